"""Trace rows, fixed diagonals and balance rows that are met exactly, beside other rows."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import null_space

import lrsdp
from lrsdp._engines.common.spheres import Spheres
from lrsdp._engines.low_rank.model import Model
from lrsdp._model.problem import compiled


def random_spheres(directions):
    generator, groups = np.random.default_rng(directions), np.r_[np.arange(20), np.full(6, 20), 21, 21]
    weights = sp.csr_array((generator.lognormal(size=28), (groups, np.arange(28))), (22, 30))
    face = np.linalg.qr(generator.standard_normal((30, directions)))[0]
    return Spheres(np.arange(22), weights, generator.uniform(1, 2, 22), face), generator


@pytest.mark.parametrize("directions", [0, 1, 3])
def test_retraction_projection_and_curvature(directions):
    spheres, generator = random_spheres(directions)
    factor = spheres.retracted(generator.standard_normal((30, 4)))
    np.testing.assert_allclose(spheres.weights @ np.square(factor).sum(axis=1), spheres.b, rtol=1e-13)
    np.testing.assert_allclose(spheres.face.T @ factor, 0, atol=1e-12)
    normals = [(row[:, None] * factor).ravel() for row in spheres.weights.toarray()]
    basis = null_space(np.vstack([normals, np.kron(spheres.face.T, np.eye(4))]))
    direction, tangent = generator.standard_normal((30, 4)), spheres.tangent(factor)
    wanted = basis @ (basis.T @ direction.ravel())
    tangent.project(direction)
    np.testing.assert_allclose(direction.ravel(), wanted, atol=1e-11)
    moved = factor + 1e-3 * direction + 1e-6 * tangent.curvature(direction)
    np.testing.assert_allclose(spheres.weights @ np.square(moved).sum(axis=1), spheres.b, atol=1e-7)


def test_a_zero_row_has_no_way_back():
    spheres, generator = random_spheres(0)
    assert spheres.retracted(generator.standard_normal((30, 4)) * (np.arange(30) > 0)[:, None]) is None


def on_a_diagonal(C, *rows, diagonal=1.0, **options):
    """The further rows, as (matrix, relation, b), stand before the diagonal's."""
    n, count, k = C.shape[0], len(rows), np.arange(C.shape[0])
    b, relations = (
        np.r_[[row[2] for row in rows], diagonal * np.ones(n)],
        [row[1] for row in rows] + ["="] * n,
    )
    extra = {place: row[0] for place, row in enumerate(rows)}
    return lrsdp.Problem.from_entries(C, count + k, k, k, np.ones(n), b, relations, extra=extra, **options)


def laplacian(n=120, seed=0):
    return nx.laplacian_matrix(nx.gnm_random_graph(n, 4 * n, seed=seed)).astype(float)


def test_of_a_diagonal_and_its_trace_only_the_diagonal_is_held():
    problem = on_a_diagonal(laplacian(), (sp.eye_array(120), "=", 120.0))
    assert Model(compiled(problem)).spheres.rows.tolist() == list(range(1, 121))
    result = lrsdp.solve(problem, method="sparse-low-rank")
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-4))


ONES, RAMP = lrsdp.LowRank(np.ones(120)), lrsdp.LowRank(np.linspace(1, 3, 120))
FURTHER_ROWS = {
    "balance": [(ONES, "=", 0.0)],
    "balance, negated and as an inequality": [(-1e3 * ONES, ">=", 0.0)],
    "two balances": [(ONES, "=", 0.0), (RAMP, "<=", 0.0)],
    "the same balance twice": [(ONES, "=", 0.0), (2 * ONES, "=", 0.0)],
    "unequal parts": [(ONES, "=", 40.0**2)],
    "nearly equal parts": [(ONES, "<=", 10.0**2)],
    "a balance and an entry": [(ONES, "=", 0.0), (sp.csr_array(([1.0], ([0], [5])), (120, 120)), "=", 0.9)],
}


@pytest.mark.parametrize("name", FURTHER_ROWS)
@pytest.mark.parametrize("method", ["low-rank", "sparse-low-rank"])
def test_further_rows_leave_the_diagonal_exact(name, method):
    diagonal = np.linspace(1, 2, 120) if "two" in name else 1.0
    problem = on_a_diagonal(laplacian(), *FURTHER_ROWS[name], diagonal=diagonal)
    result, reference = lrsdp.solve(problem, method=method), lrsdp.solve(problem, method="interior")
    assert result.status == reference.status == "optimal"
    assert result.objective == pytest.approx(reference.objective, rel=5e-6)
    np.testing.assert_allclose(np.square(result.factor).sum(axis=1), diagonal, rtol=1e-11)
    is_swept = method == "low-rank" and all(b == 0 for *_, b in FURTHER_ROWS[name])
    assert (result.history[0].method == "fixed-diagonal") == is_swept


@pytest.mark.parametrize("method", ["fixed-diagonal", "sparse-low-rank"])
def test_clear_communities_are_recovered_at_rank_one(method):
    graph = nx.planted_partition_graph(2, 100, 0.4, 0.02, seed=0)
    problem = on_a_diagonal(nx.laplacian_matrix(graph) / 4, (lrsdp.LowRank(np.ones(200)), "=", 0.0))
    result = lrsdp.solve(problem, method=method)
    assert (result.status, result.rank) == ("optimal", 1)
    assert result.objective == pytest.approx(nx.cut_size(graph, range(100)), rel=2e-6)


def test_the_bisection_of_a_cycle_is_its_second_eigenvalue():
    n = 301
    problem = on_a_diagonal(nx.laplacian_matrix(nx.cycle_graph(n)), (lrsdp.LowRank(np.ones(n)), "=", 0.0))
    result = lrsdp.solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(n * (2 - 2 * np.cos(2 * np.pi / n)), rel=1e-5)
    warm = lrsdp.solve(problem, start=result)
    assert (warm.status, warm.objective) == ("optimal", pytest.approx(result.objective, rel=1e-5))


@pytest.mark.parametrize("method", ["auto", "low-rank", "sparse-low-rank"])
def test_a_balance_that_one_node_outweighs_is_infeasible(method):
    problem = on_a_diagonal(laplacian(), (lrsdp.LowRank(np.r_[500.0, np.ones(119)]), "=", 0.0))
    assert lrsdp.solve(problem, method=method).status == "infeasible"


def test_three_colours_with_a_bound_on_each_edge():
    graph = nx.complete_multipartite_graph(3, 4, 5)
    graph = nx.disjoint_union_all([graph] * 25)
    (i, j), n, k = np.array(graph.edges).T, len(graph), np.arange(len(graph))
    entries = np.arange(n + len(i)), np.r_[k, i], np.r_[k, j], np.r_[np.ones(n), np.full(len(i), 0.5)]
    b, relations = np.r_[np.ones(n), np.full(len(i), -0.5)], ["="] * n + [">="] * len(i)
    problem = lrsdp.Problem.from_entries(
        nx.laplacian_matrix(graph) / 3, *entries, b, relations, maximize=True
    )
    result = lrsdp.solve(problem, method="sparse-low-rank")
    assert (result.status, result.objective) == ("optimal", pytest.approx(len(i), rel=3e-6))
