"""A fault in presolve or an engine costs time, and never the answer."""

import signal
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from sdp_cases import assert_solved, planted

import lrsdp
from lrsdp import PSD, _presolve
from lrsdp._engines import clarabel
from lrsdp._engines.clarabel.engine import ClarabelEngine
from lrsdp._engines.contract import Outcome
from lrsdp._engines.interior.engine import InteriorEngine
from lrsdp._presolve.reduction import Reduction

CASE = planted(3, [PSD(20)], m=12)


def broken(*_):
    raise IndexError("off by one")


@pytest.fixture
def as_for_users(monkeypatch):
    monkeypatch.delenv("LRSDP_RAISE_FAULTS")


def break_the_search(monkeypatch):
    monkeypatch.setattr(_presolve, "split_blocks", broken)


def break_the_way_back(monkeypatch):
    monkeypatch.setattr(_presolve, "split_blocks", lambda problem: Reduction(problem, restore=broken))


def break_the_engine(monkeypatch):
    monkeypatch.setattr(InteriorEngine, "advance", broken)


FAULTS = pytest.mark.parametrize("damage", [break_the_search, break_the_way_back, break_the_engine])


@FAULTS
def test_the_answer_survives_and_the_message_tells(damage, monkeypatch, as_for_users):
    damage(monkeypatch)
    result = lrsdp.solve(CASE.problem())
    assert_solved(CASE, result)
    assert "was passed over (IndexError: off by one)" in result.message


@FAULTS
def test_in_tests_it_stays_an_error(damage, monkeypatch):
    damage(monkeypatch)
    with pytest.raises(IndexError, match="off by one"):
        lrsdp.solve(CASE.problem())


def test_a_named_method_is_kept(monkeypatch, as_for_users):
    break_the_search(monkeypatch)
    result = lrsdp.solve(CASE.problem(), method="low-rank")
    assert (result.status, {step.method for step in result.history}) == ("optimal", {"low-rank"})
    break_the_engine(monkeypatch)
    with pytest.raises(IndexError, match="off by one"):
        lrsdp.solve(CASE.problem(), method="interior")


def test_a_reduction_that_is_silently_wrong(monkeypatch):
    monkeypatch.setattr(
        _presolve, "split_blocks", lambda problem: Reduction(replace(problem, b=2 * problem.b))
    )
    assert_solved(CASE, lrsdp.solve(CASE.problem()))


def test_clarabel_has_a_turn_at_a_plain_sdp(monkeypatch):
    advance = InteriorEngine.advance
    monkeypatch.setattr(
        InteriorEngine, "advance", lambda *given: replace(advance(*given), outcome=Outcome.STALLED)
    )
    result = lrsdp.solve(CASE.problem())
    assert_solved(CASE, result)
    assert [step.method for step in result.history][:2] == ["interior", "clarabel"]


def test_a_panic_in_clarabel_is_a_fault_like_any_other(monkeypatch, as_for_users):
    class Solver:
        def __init__(self, *_):
            self.set_termination_callback = id

        def solve(self):
            raise type("PanicException", (BaseException,), {})("Eigval error")

    monkeypatch.setattr("clarabel.DefaultSolver", Solver)
    result = lrsdp.solve(lrsdp.Problem(np.diag([1.0, 2]), [np.eye(2)], [3]))
    assert (result.status, result.objective, result.method) == ("optimal", pytest.approx(3), "interior")
    assert "Clarabel panicked" in result.message


def test_the_callers_own_errors_are_no_faults(as_for_users):
    with pytest.raises(IndexError, match="off by one"):
        lrsdp.solve(CASE.problem(), callback=broken)


class Handler:
    def __call__(self, number, frame):
        broken()


def handle_once(*arguments):
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    broken()


def handle_without_arguments(number, frame):
    del number, frame
    broken()


@pytest.mark.parametrize(
    "handler", [broken, partial(broken, 1), Handler(), handle_once, handle_without_arguments]
)
def test_nor_is_an_error_from_a_signal_handler(handler, monkeypatch, as_for_users):
    monkeypatch.setattr(InteriorEngine, "advance", lambda *_: signal.raise_signal(signal.SIGTERM))
    previous = signal.signal(signal.SIGTERM, handler)
    try:
        with pytest.raises(IndexError, match="off by one"):
            lrsdp.solve(CASE.problem())
    finally:
        signal.signal(signal.SIGTERM, previous)


def test_a_tiny_problem_skips_presolve_and_not_the_proof(monkeypatch):
    problem = lrsdp.Problem(np.diag([1.0, 2]), [np.eye(2)], [3])
    with monkeypatch.context() as patch:
        break_the_search(patch)
        assert lrsdp.solve(problem).method == "clarabel"

    def for_other_rows(form, settings, start):
        return ClarabelEngine(replace(form, b=1.001 * form.b), settings, start)

    monkeypatch.setattr(clarabel, "short_path", for_other_rows)
    result = lrsdp.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(3))
    assert result.history[0].objective == pytest.approx(3.003)
