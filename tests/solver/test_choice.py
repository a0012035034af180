"""How `auto` moves from one engine to the next, and what it says of that."""

from dataclasses import replace

import numpy as np
import pytest
from relaxations import binary_quadratic, clusters, moment_form
from sdp_cases import completion

import lrsdp
from lrsdp._engines import choice, dense_low_rank, gram, projection
from lrsdp._engines.contract import Outcome
from lrsdp._engines.dense_low_rank.engine import DenseLowRankEngine
from lrsdp._engines.projection.engine import ProjectionEngine


def printed(capsys):
    return " ".join(capsys.readouterr().out.split())


def nonnegative_theta(n):
    i, j = np.triu_indices(n, 1)
    edges = np.flatnonzero(np.random.default_rng(0).random(len(i)) < 0.3)
    rows, b = np.arange(1, len(edges) + 1), np.eye(1, len(edges) + 1)[0]
    return lrsdp.Problem.from_entries(
        np.ones((n, n)),
        rows,
        i[edges],
        j[edges],
        np.ones(len(edges)),
        b,
        maximize=True,
        extra={0: np.eye(n)},
        lower=0,
    )


def test_slow_projection_gives_way_to_a_factor(capsys):
    C, monomials, optimum = binary_quadratic(18)
    result = lrsdp.solve(moment_form(C, monomials), verbose=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-5))
    assert "projection gave up: it was gaining too slowly method: dense-low-rank" in printed(capsys)


def test_a_growing_rank_hands_the_iterate_to_projection(capsys, monkeypatch):
    monkeypatch.setattr(dense_low_rank, "_RIVAL_SECONDS", 0.0)
    problem = nonnegative_theta(100)
    result = lrsdp.solve(problem, verbose=True)
    assert (result.status, result.method) == ("optimal", "projection")
    assert result.objective == pytest.approx(lrsdp.solve(problem, method="projection").objective, rel=1e-5)
    words = printed(capsys)
    assert "method: dense-low-rank why: a trial of about" in words
    assert "dense-low-rank gave up: the rank kept growing method: projection why: it should take" in words
    assert "it starts from the best iterate of dense-low-rank" in words


def test_the_next_engine_begins_where_a_stalled_one_was(monkeypatch):
    advance = ProjectionEngine.advance

    def stalls_near_the_end(engine, budget):
        step = advance(engine, budget)
        return replace(step, outcome=Outcome.STALLED) if step.residuals.worst < 1e-2 else step

    monkeypatch.setattr(ProjectionEngine, "advance", stalls_near_the_end)
    monkeypatch.setattr(
        choice, "BIDDERS", [own for own in choice.BIDDERS if "interior" not in own.__module__]
    )
    problem, _, optimum = clusters(60, 3)
    result, cold = lrsdp.solve(problem), lrsdp.solve(problem, method="low-rank")
    first = next(step for step in result.history if step.method == DenseLowRankEngine.name)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-5))
    assert abs(first.objective - optimum) < 0.01 * abs(cold.history[0].objective - optimum)


def test_an_engine_that_memory_cannot_hold_gives_way(monkeypatch, capsys):
    monkeypatch.setattr(gram, "_MOST_FILL", 0)
    monkeypatch.setattr(gram, "_by_elimination", gram._by_ldl)
    C, monomials, optimum = binary_quadratic(10)
    with pytest.raises(MemoryError, match="Gram matrix has a factor of"):
        lrsdp.solve(moment_form(C, monomials), method="projection")
    monkeypatch.setattr(projection, "iteration_seconds", lambda _: -1.0)  # so that it goes first
    result = lrsdp.solve(moment_form(C, monomials), verbose=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-5))
    assert "projection gave up: memory cannot hold it" in printed(capsys)


def test_many_single_entries_stay_with_the_sparse_engine():
    result = lrsdp.solve(completion(120, 15)[0], method="low-rank")
    assert (result.status, {step.method for step in result.history}) == ("optimal", {"low-rank"})
