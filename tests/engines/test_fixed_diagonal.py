"""The fixed-diagonal engine, checked by dense eigenvalues."""

import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial import Delaunay
from sdp_cases import Case, dense_residuals, random_symmetric

import lrsdp
from lrsdp._engines.fixed_diagonal import model as model_module, ordering
from lrsdp._engines.fixed_diagonal.model import Model, applies_to
from lrsdp._linalg import threads
from lrsdp._model.problem import compiled
from lrsdp.protocol import Iterate, Structure
from lrsdp.toolkit.engines import builtin_engine


def solve(problem, **options):
    return lrsdp.solve(problem, structure=Structure(engine=builtin_engine("fixed-diagonal")), **options)


def unit_diagonal(C, relations="="):
    nodes, ones = np.arange(C.shape[0]), np.ones(C.shape[0])
    return lrsdp.Problem.from_entries(C, nodes, nodes, nodes, ones, ones, relations)


def adjacency(graph):
    return nx.to_scipy_sparse_array(graph, dtype=float)


def spin_glass(side):
    upper = sp.csr_array(sp.triu(adjacency(nx.grid_2d_graph(side, side, periodic=True))))
    upper.data = np.random.default_rng(0).choice([-1.0, 1.0], upper.nnz)
    return upper + upper.T


def assert_optimal(C, result, tol=1e-6):
    """For X_ii = 1, with C dense."""
    assert result.status == "optimal"
    Y, multipliers = result.factor, result.multipliers
    eta = max(0.0, -np.linalg.eigvalsh(C + np.diag(multipliers))[0])
    objective, bound = np.vdot(Y, C @ Y), -multipliers.sum()
    np.testing.assert_allclose(np.square(Y).sum(axis=1), 1, atol=2 * tol)
    assert abs(objective - bound) + eta * len(Y) <= tol * (1 + abs(objective) + abs(bound))


@pytest.mark.parametrize("seed", range(108))
def test_any_scaling_order_sense_relation_and_blocks(seed):
    generator = np.random.default_rng(seed)
    blocks = [lrsdp.PSD(size) for size in generator.integers(1, 16 + seed // 36 * 20, 1 + seed % 3)]
    C = random_symmetric(generator, blocks)
    n = len(C)
    C += np.diag(generator.uniform(-12, 12, n))  # so that some capped rows stay inside their ball
    coefficients = generator.choice([-1, 1], n) * generator.lognormal(0, 2, n)
    A = np.array([np.diag(row) for row in np.eye(n)[generator.permutation(n)] * coefficients[:, None]])
    is_capped = generator.random(n) < [0, 0.5, 1][seed // 12 % 3]
    relations = np.where(is_capped, np.where(coefficients > 0, "<=", ">="), "=").tolist()
    case = Case(C, A, coefficients * generator.lognormal(0, 1, n), relations, blocks, np.nan, seed % 2 == 1)
    result = solve(case.problem(), seed=seed)
    assert result.status == "optimal"
    assert max(dense_residuals(case, result)) <= 1e-6


def test_threads_change_no_sweep_and_no_product(monkeypatch):
    C, results = adjacency(nx.gnm_random_graph(500, 1500, seed=0)), []
    monkeypatch.setattr(ordering, "WINDOW", 128)
    monkeypatch.setattr(model_module, "_THREAD_ENTRIES", 50)
    monkeypatch.setattr(model_module, "_SPAN_ENTRIES", 200)
    monkeypatch.setattr(threads, "_ENTRIES_PER_THREAD", 10)
    for count in (1, 3):
        monkeypatch.setattr(threads, "thread_limit", lambda count=count: count)
        model, U = Model(compiled(unit_diagonal(C))), np.random.default_rng(0).standard_normal((500, 8))
        working = model.working_copy(U, np.float32)
        model.sweep(working, np.full(3, 1.5))
        model.sweep(working, np.ones(3), np.full(3, 0.8), working.copy())
        results.append((working, model.slack_product(np.ones(500), U[:, 0])))
        assert_optimal(C.toarray(), solve(unit_diagonal(C)))
    np.testing.assert_equal(*results)


def test_a_rank_far_too_low_is_left_in_one_jump_that_respects_max_rank():
    C = adjacency(nx.gnm_random_graph(2000, 40_000, seed=0))
    result = solve(unit_diagonal(C), rank=16, max_rank=30)
    assert {step.rank for step in result.history} == {16, 30}
    assert_optimal(C.toarray(), result)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("rank", [1, 5, 8, 20, 48, 53, 100])
def test_a_sweep_is_coordinate_descent_at_every_width(rank, precision):
    generator = np.random.default_rng(rank)
    sparse, vector = adjacency(nx.gnp_random_graph(30, 0.3, seed=0)), generator.uniform(-1, 1, 30)
    model = Model(compiled(unit_diagonal(lrsdp.LowRank(vector, [0.3]) + sparse)))
    order = model.to_unit_rows(np.arange(30.0)[:, None])[:, 0].astype(int)
    M = (sparse.toarray() + 0.3 * np.outer(vector, vector))[np.ix_(order, order)]
    np.fill_diagonal(M, 0)
    U = generator.standard_normal((30, rank))
    model.normalise(U)
    working = model.working_copy(U, precision)
    model.sweep(working, np.ones(1))
    for i in range(30):
        U[i] = -M[i] @ U / np.linalg.norm(M[i] @ U)
    np.testing.assert_allclose(working[:30, :rank], U, atol=1e3 * np.finfo(precision).eps)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("rank", [3, 16, 24, 32, 40])
def test_batches_with_momentum_are_the_plain_recurrence(rank, precision):
    C = adjacency(nx.gnm_random_graph(150, 300, seed=0))  # colours of many sizes, and isolated nodes
    model = Model(compiled(unit_diagonal(C)))
    order = model.to_unit_rows(np.arange(150.0)[:, None])[:, 0].astype(int)
    M, U = C.toarray()[np.ix_(order, order)], np.random.default_rng(rank).standard_normal((150, rank))
    model.normalise(U)
    working, previous = model.working_copy(U, precision), U.copy()
    omegas, betas = np.array([1.3, 0.7, 1.0]), np.array([0.2, 0.5, 0.3])
    model.sweep(working, omegas, betas, working.copy())
    for omega, beta in zip(omegas, betas, strict=True):
        U, previous = U + beta * (U - previous), U
        for i in np.flatnonzero(M.any(axis=1)):
            pull = M[i] @ U
            row = -omega * pull - (omega - 1) * max(-pull @ U[i], 0) * U[i]
            U[i] = row / np.linalg.norm(row)
    np.testing.assert_allclose(working[:, :rank], U, atol=1e3 * np.finfo(precision).eps)


def test_windows_leave_a_grid_in_the_red_black_order(monkeypatch):
    monkeypatch.setattr(ordering, "WINDOW", 50)
    C = spin_glass(20)
    order, _ = ordering.sweep_order(C)
    is_first = np.sum(np.divmod(order, 20), axis=0) % 2 == sum(divmod(order[0], 20)) % 2
    earlier, later = sp.triu(C[order][:, order]).nonzero()
    assert np.count_nonzero(np.diff(is_first)) > 5
    assert is_first[earlier].all()
    assert not is_first[later].any()


@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-9])
def test_a_triangulation(tol):
    triangles = Delaunay(np.random.default_rng(0).random((400, 2))).simplices
    C = adjacency(nx.Graph(zip(triangles.ravel(), np.roll(triangles, 1, axis=1).ravel(), strict=True)))
    assert_optimal(C.toarray(), solve(unit_diagonal(C), tol=tol), tol)


@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-8, 1e-10])
def test_a_toroidal_grid(tol):
    C = spin_glass(26)
    assert_optimal(C.toarray(), solve(unit_diagonal(C), tol=tol), tol)


def test_cliques_get_momentum_and_need_no_newton_finish():
    C, engines = adjacency(nx.random_geometric_graph(500, 0.08, seed=0)), []

    def factory(*arguments):
        engines.append(builtin_engine("fixed-diagonal")(*arguments))
        return engines[0]

    assert_optimal(C.toarray(), lrsdp.solve(unit_diagonal(C), structure=Structure(engine=factory)))
    assert engines[0]._newton is None


@pytest.mark.parametrize("penalty", [-0.05, 0.05, 1, 300])
def test_a_low_rank_penalty(penalty):
    sparse = -adjacency(nx.gnp_random_graph(120, 0.05, seed=1))
    result = solve(unit_diagonal(lrsdp.LowRank(np.ones(120), [penalty]) + sparse))
    assert_optimal(sparse.toarray() + penalty, result)


@pytest.mark.parametrize("price", [1e12, 1e25, 1e60])
def test_a_capped_row_with_a_huge_price_vanishes(price):
    C = sp.block_diag([adjacency(nx.cycle_graph(5)), [[price]]], format="lil")
    C[0, 5] = C[5, 0] = 1.0
    result = solve(unit_diagonal(C.tocsr(), ["="] * 5 + ["<="]))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(-10 * np.cos(np.pi / 5), rel=2e-6)


def test_a_large_shuffled_graph():
    n = 40_000
    labels = np.random.default_rng(0).permutation(n).reshape(-1, 5)
    upper = sp.csr_array((np.ones(n), (labels.ravel(), np.roll(labels, 1, axis=1).ravel())), shape=(n, n))
    result = solve(unit_diagonal(upper + upper.T))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(-2 * n * np.cos(np.pi / 5), rel=2e-6)


def test_the_rank_grows_and_dead_columns_go():
    C = adjacency(nx.gnp_random_graph(200, 0.1, seed=0))
    low, high = (solve(unit_diagonal(C), rank=rank, tol=1e-8) for rank in (1, 40))
    assert (low.history[0].rank, high.history[0].rank) == (1, 40)
    for result in (low, high):
        assert_optimal(C.toarray(), result, 1e-8)
    eigenvalues = np.linalg.eigvalsh(C.toarray() + np.diag(low.multipliers))
    assert low.rank == high.rank == np.count_nonzero(eigenvalues < 1e-5)


@pytest.mark.parametrize("max_rank", [1, 2, 3])
def test_max_rank(max_rank):
    result = solve(unit_diagonal(adjacency(nx.gnp_random_graph(200, 0.1, seed=0))), max_rank=max_rank)
    assert result.status == "rank_limit"
    assert max(step.rank for step in result.history) == result.rank == max_rank


@pytest.mark.parametrize("factor", [np.zeros((60, 3)), np.ones((60, 1)), np.ones((60, 13))])
def test_degenerate_starts(factor):
    C = adjacency(nx.gnp_random_graph(60, 0.2, seed=0))
    assert_optimal(C.toarray(), solve(unit_diagonal(C), start=Iterate(factor)))


def test_an_unreachable_tolerance_ends_as_inaccurate():
    result = solve(unit_diagonal(spin_glass(8)), tol=1e-17)
    assert result.status == "inaccurate"
    assert result.certificate.gap < 1e-8


def test_what_it_applies_to():
    C, first, second = np.ones((2, 2)), np.diag([1.0, 0]), np.diag([0, 1.0])
    assert applies_to(compiled(lrsdp.Problem(C, [second, -first], [2, -1], ["<=", ">="])))
    others = [
        lrsdp.Problem(C, [first], [1]),
        lrsdp.Problem(C, [first, first], [1, 1]),
        lrsdp.Problem(C, [first, np.eye(2)], [1, 2]),
        lrsdp.Problem(C, [first, 1 - np.eye(2)], [1, 1]),
        lrsdp.Problem(C, [first, lrsdp.LowRank(np.ones(2)) + sp.csr_array(second)], [1, 1]),
        lrsdp.Problem(C, [first, second], [1, 0]),
        lrsdp.Problem(C, [first, second], [1, -1]),
        lrsdp.Problem(C, [first, second], [1, 1], ">="),
        lrsdp.Problem(np.eye(2), [first, second], [1, 1], blocks=[lrsdp.PSD(1), lrsdp.Free(1)]),
    ]
    assert [applies_to(compiled(problem)) for problem in others] == [False] * len(others)


def test_importing_does_not_load_numba():
    code = "import sys, lrsdp._engines.fixed_diagonal; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
