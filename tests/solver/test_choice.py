"""How `auto` moves from one engine to the next, and what it says of that."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from relaxations import binary_quadratic, clusters, moment_form
from sdp_cases import completion

import lrsdp
from lrsdp._engines.common import tuning
from lrsdp._engines.contract import Outcome
from lrsdp._engines.dense import gram
from lrsdp._engines.dense_low_rank.engine import DenseLowRankEngine
from lrsdp._engines.projection.engine import ProjectionEngine
from lrsdp._model.problem import compiled
from lrsdp._solver import engines
from lrsdp._solver.plan import plan
from lrsdp.plugins import maxcut, mvu
from lrsdp.protocol import Structure
from lrsdp.toolkit.engines import builtin_engine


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


def test_splitting_is_tried_first_on_orthogonal_rows(capsys):
    """The least trace of [[A, M], [Mᵀ, B]] ⪰ 0 is twice the nuclear norm of M."""
    sizes, (i, j) = np.linspace(1, 2, 28), np.indices((28, 28)).reshape(2, -1)
    M = np.linalg.qr(np.random.default_rng(0).standard_normal((28, 28)))[0] * sizes
    problem = lrsdp.Problem.from_entries(np.eye(56), 28 * i + j, i, 28 + j, np.full(len(i), 0.5), M.ravel())
    result = lrsdp.solve(problem, verbose=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2 * sizes.sum(), rel=1e-5))
    assert "method: projection why: a trial on nearly orthogonal rows" in printed(capsys)
    assert result.method == "projection"


def test_slow_projection_gives_way_to_a_factor(capsys):
    C, monomials, optimum = binary_quadratic(18)
    result = lrsdp.solve(moment_form(C, monomials), verbose=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-5))
    assert "projection gave up: it was gaining too slowly method: dense-low-rank" in printed(capsys)


def test_a_growing_rank_hands_the_iterate_to_projection(capsys, monkeypatch):
    monkeypatch.setattr(tuning.Choice, "LONG_SECONDS", 0.0)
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
    monkeypatch.setattr(engines, "ENGINES", [own for own in engines.ENGINES if own.name != "interior"])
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
    monkeypatch.setattr(tuning.Projection, "SET_UP_SECONDS", -1e3)  # so that it goes first
    result = lrsdp.solve(moment_form(C, monomials), verbose=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-5))
    assert "projection gave up: memory cannot hold it" in printed(capsys)


def test_many_single_entries_stay_with_the_sparse_engine():
    result = lrsdp.solve(completion(120, 15)[0], method="low-rank")
    assert (result.status, {step.method for step in result.history}) == ("optimal", {"low-rank"})


@pytest.mark.parametrize("method", [own.name for own in engines.ENGINES] + ["sparse-low-rank", "precise"])
def test_every_engine_can_be_named(method):
    problem, optimum = maxcut.problem(nx.cycle_graph(5)), 2.5 * (1 + np.cos(np.pi / 5))
    if method == "identity-blocks":  # X = I
        rows, i, j = np.arange(3), np.array([0, 1, 0]), np.array([0, 1, 1])
        problem, optimum = (
            lrsdp.Problem.from_entries(np.array([[1.0, 5], [5, 2]]), rows, i, j, np.ones(3), [1, 1, 0]),
            3,
        )
    result = lrsdp.solve(problem, method=method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-5))
    assert result.method == {"low-rank": "fixed-diagonal", "sparse-low-rank": "low-rank"}.get(method, method)


@pytest.mark.parametrize("method", ["barrier", "lagrangian", "interior", "ipopt"])
def test_so_can_those_of_mvu(method):
    result = mvu.solve(nx.cycle_graph(12), method=method)
    assert (result.status, result.method) == ("optimal", method)
    assert result.objective == pytest.approx(3 / np.sin(np.pi / 12) ** 2, rel=1e-5)


@pytest.mark.parametrize("method", ["fixed-diagonal", "identity-blocks", "precise"])
def test_a_named_engine_that_does_not_apply_says_so(method):
    with pytest.raises(ValueError, match=f'method="{method}" cannot take this problem'):
        lrsdp.solve(completion(120, 15)[0], method=method)


def test_and_says_what_it_needs():
    linear = lrsdp.Problem(np.eye(3), [np.eye(3)], [1], blocks=[lrsdp.Nonnegative(3)])
    with pytest.raises(ValueError, match="It needs a PSD block"):
        lrsdp.solve(linear, method="dense-low-rank")
    with pytest.raises(ValueError, match="cannot limit the rank"):
        mvu.solve(nx.cycle_graph(12), 2, method="lagrangian")


def corner(b):
    """X₀₀, X₁₁ and X₀₁ are given, and the cost falls with X₂₂."""
    return lrsdp.Problem.from_entries(np.diag([1.0, 1, -1]), [0, 1, 2], [0, 1, 0], [0, 1, 1], [1, 1, 0.5], b)


@pytest.mark.parametrize("method", ["identity-blocks", "dense-low-rank", "sparse-low-rank"])
def test_a_named_engine_has_help_in_the_search_for_a_ray(method):
    assert lrsdp.solve(corner([1, 1, 0]), method=method).status == "unbounded"


def test_the_message_names_the_rows_that_conflict():
    rows = [np.diag([0.0, 1]), np.diag([1.0, 0]), np.diag([2.0, 0])]
    result = lrsdp.solve(lrsdp.Problem(np.eye(2), rows, [1, 1, 1], ["<=", ">=", "<="]))
    assert result.status == "infeasible"
    assert set(result.message.partition("largest: ")[2][:4].split(", ")) == {"1", "2"}


def test_more_digits_heed_the_rank_and_the_time():
    problem = maxcut.problem(nx.cycle_graph(5))  # whose answer is a pentagram
    result = lrsdp.solve(problem, method="precise", max_rank=2)
    assert (result.status, result.rank) == ("optimal", 2)
    assert result.objective == pytest.approx(2.5 * (1 + np.cos(np.pi / 5)), rel=1e-7)
    assert lrsdp.solve(problem, method="precise", time_limit=0).status == "time_limit"


def test_an_engine_need_not_grow():
    class Fixed:
        name = "fixed"

        def __init__(self, *given):
            self._inner = builtin_engine("interior")(*given)

        def advance(self, budget):
            return replace(self._inner.advance(budget), escape=np.ones((5, 1)))

    assert (
        lrsdp.solve(maxcut.problem(nx.cycle_graph(5)), structure=Structure(engine=Fixed)).status == "optimal"
    )


@pytest.mark.parametrize(
    ("seconds", "expected"),
    [
        ({"interior": 0.1}, "interior, low-rank"),
        ({"interior": 2, "projection": 5}, "low-rank 0.3, projection 1, interior, projection, low-rank"),
        ({"interior": 2, "projection": 50}, "low-rank 0.3, interior, projection, low-rank"),
        ({"identity-blocks": 1, "interior": 4}, "identity-blocks 4, low-rank 0.6, interior, low-rank"),
        (
            {"interior": 10, "dense-low-rank": np.inf},
            "dense-low-rank 10, low-rank 1.5, interior, dense-low-rank, low-rank",
        ),
    ],
)
def test_the_table_of_turns(seconds, expected):
    by_name, problem = (
        {own.name: own for own in engines.ENGINES},
        compiled(maxcut.problem(nx.cycle_graph(100))),
    )
    estimates = [
        engines.Estimate(by_name[name], own, engines.Trait.FULL_RANK in by_name[name].traits)
        for name, own in (seconds | {"low-rank": np.inf}).items()
    ]
    turns = [
        own.engine.name + f" {limit:g}" * (own.has(engines.Trait.STOPPABLE) and limit < np.inf)
        for own, limit, *_ in plan(estimates, problem, has_start=False, is_settled=False)
    ]
    assert ", ".join(turns) == expected
