"""What a solve of minutes owes its user: a sign of life, an end at its limit, and no death by memory."""

import io
import sys
import time

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from sdp_cases import completion

import lrsdp
from lrsdp._engines import budget
from lrsdp._engines.low_rank import engine
from lrsdp._linalg import ldl, resources
from lrsdp._solver import solve as solving, staircase
from lrsdp._solver.verification import doubles


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "quiet", "options", "is_shown"),
    [
        (Terminal, 0.0, {}, True),
        (Terminal, 60.0, {}, False),
        (io.StringIO, 0.0, {}, False),
        (Terminal, 0.0, {"callback": lambda step: None}, False),
    ],
)
def test_progress_shows_late_and_only_on_a_terminal(stream, quiet, options, is_shown, monkeypatch):
    record = staircase.Staircase._record
    monkeypatch.setattr(staircase.Staircase, "_record", lambda *own: (record(*own), time.sleep(0.4))[0])
    monkeypatch.setattr(solving, "_QUIET_SECONDS", quiet)
    monkeypatch.setattr(sys, "stderr", stream())
    assert lrsdp.solve(lrsdp.Problem(np.diag([1.0, 2]), [np.eye(2)], [1.0]), **options).status == "optimal"
    shown = sys.stderr.getvalue()
    assert ("gap" in shown and shown.endswith(" \r")) if is_shown else shown == ""


def test_a_certificate_with_no_time_left_starts_no_factorisation_and_stays_true(monkeypatch):
    monkeypatch.setattr(budget, "_GRACE_SECONDS", 0.0)
    monkeypatch.setattr(ldl.SparseLDL, "__init__", lambda *_, **__: pytest.fail("an analysis was begun"))
    n, k = 900, np.arange(900)
    C = nx.laplacian_matrix(nx.grid_2d_graph(30, 30)) / 4
    problem = lrsdp.Problem.from_entries(C, k, k, k, np.ones(n), np.ones(n), maximize=True)
    result = lrsdp.solve(problem, callback=lambda step: True)
    assert (result.status, result.certificate.method) == ("interrupted", "gershgorin")
    assert "not yet proved" in result.message
    assert result.objective <= 2 * 30 * 29 * (1 + 1e-12) <= result.bound < np.inf  # every edge is cut


def test_the_grace_begins_when_the_certificate_finds_the_time_up(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(budget.time, "perf_counter", lambda: now[0])
    own, left = budget.Budget(10.0), []
    for now[0] in 7.0, 50.0, 52.0, 60.0:
        left.append(own.with_grace())
    assert left == [6.0, 3.0, 1.0, -7.0]


@pytest.mark.parametrize("method", ["auto", "sparse-low-rank"])
def test_what_memory_cannot_hold_is_refused_before_a_step(method, monkeypatch):
    monkeypatch.setattr(resources, "spare_memory", lambda: 6e7)
    n = 400_000
    problem = lrsdp.Problem.from_entries(sp.eye_array(n), [0], [0], [1], [1.0], [1.0])
    with pytest.raises(MemoryError, match=r"order 400,000 .* 0\.06 GB are at hand"):
        lrsdp.solve(problem, method=method, callback=lambda step: pytest.fail("a step was taken"))


@pytest.mark.parametrize("method", ["fixed-diagonal", "sparse-low-rank"])
def test_a_first_rank_that_memory_cannot_hold_is_refused(method, monkeypatch):
    monkeypatch.setattr(resources, "spare_memory", lambda: 6e7)
    n, k = 20_000, np.arange(20_000)
    problem = lrsdp.Problem.from_entries(sp.eye_array(n, k=1), k, k, k, np.ones(n), np.ones(n))
    with pytest.raises(MemoryError, match="a factor of 20,000 × 500"):
        lrsdp.solve(problem, method=method, rank=500)


def test_a_shortage_on_the_way_returns_the_best_point(monkeypatch):
    calls = []

    def require_memory(size, purpose):
        calls.append(size)
        if len(calls) > 4:
            raise MemoryError(f"{purpose} is too much")

    monkeypatch.setattr(engine, "require_memory", require_memory)
    problem, value = completion(3000, 25, rank=3)
    result = lrsdp.solve(problem, method="sparse-low-rank")
    assert (result.status, len(result.history)) == ("inaccurate", 3)
    assert "Memory ran short: a factor of 3,000" in result.message
    assert result.objective == pytest.approx(value, rel=0.05)


def test_a_verification_that_memory_cannot_hold_keeps_the_answer(monkeypatch):
    def refuse(*_):
        raise MemoryError("an array of 90 GiB")

    monkeypatch.setattr(doubles, "thoroughly", refuse)
    result = lrsdp.solve(lrsdp.Problem(np.diag([1.0, 2]), [np.eye(2)], [1.0]), verify=True)
    assert (result.status, result.objective) == ("inaccurate", pytest.approx(1))
    assert "Memory ran short: an array of 90 GiB" in result.message
