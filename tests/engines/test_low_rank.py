"""The low-rank engine's derivatives and preconditioners, and problems on its sparse path."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from sdp_cases import completion, cycle_theta, lovasz_theta, planted

import lrsdp
from lrsdp._engines.common.spectrum import Effort, SpectrumProbe
from lrsdp._engines.low_rank import kernels
from lrsdp._engines.low_rank.jacobian import Jacobian
from lrsdp._engines.low_rank.lagrangian import Path, Penalty, Point
from lrsdp._engines.low_rank.model import Model
from lrsdp._engines.low_rank.newton import descend
from lrsdp._engines.low_rank.newton_matrix import NewtonMatrix
from lrsdp._engines.low_rank.products import SparseProducts
from lrsdp._model.problem import compiled


def sparse_problem(n=120):
    generator = np.random.default_rng(0)
    rows, (i, j) = np.repeat(np.arange(50), 3), generator.integers(n, size=(2, 150))
    C, relations = (
        sp.random_array((n, n), density=0.02, rng=generator),
        generator.choice(["=", "<=", ">="], 50),
    )
    return lrsdp.Problem.from_entries(C, rows, i, j, generator.standard_normal(150), np.ones(50), relations)


def random_point(problem):
    model, generator = Model(compiled(problem)), np.random.default_rng(1)
    scalars = generator.random(len(model.layout.scalar_indices))
    factor = model.lifted(generator.standard_normal((problem.n, 4)) / 3, scalars)
    penalty = Penalty(generator.standard_normal(model.m), generator.uniform(1, 3, model.m), 0.1)
    return Point(model, factor, penalty), model.restrict(generator.standard_normal(factor.shape))


@pytest.mark.parametrize("problem", [planted(0).problem(), sparse_problem(), cycle_theta(101)[0]])
def test_derivatives_match_finite_differences(problem):
    point, direction = random_point(problem)
    ahead, behind = (Point(point.model, point.factor + t * direction, point.penalty) for t in (1e-6, -1e-6))
    rise = ahead.height[0] - behind.height[0]
    assert rise / 2e-6 == pytest.approx(2 * np.vdot(point.gradient, direction), rel=1e-6)
    np.testing.assert_allclose(
        (ahead.gradient - behind.gradient) / 2e-6, point.hessian()(direction), atol=1e-6
    )


@pytest.mark.parametrize("problem", [planted(0).problem(), sparse_problem()])
def test_the_factorised_matrix_is_the_hessian(problem):
    point, direction = random_point(problem)
    matrix = NewtonMatrix(point.model, Jacobian(point.model.whole, point.model.layout.n))
    factors = matrix.factor(point, 4, np.ones(point.model.order), [50.0])
    solution = factors.solve((point.hessian()(direction) + 50 * direction).ravel())
    np.testing.assert_allclose(solution, direction.ravel(), atol=1e-10)


@pytest.mark.parametrize("width", [4, 12, 32])
def test_inverted_blocks_are_inverses_in_both_forms(width):
    generator, counts = np.random.default_rng(width), np.array([0, 1, 2, width - 1, 3, 3 * width])
    pointers, sizes = np.append(0, np.cumsum(counts)), [*counts[:4], width, width]
    rows, shifts = generator.standard_normal((counts.sum(), width)), generator.lognormal(-3, 2, 6)
    rows[2] = rows[1]
    starts, right = np.append(0, np.cumsum(sizes)), generator.standard_normal((6, width))
    blocks, out = np.zeros((starts[-1], width)), np.empty((6, width))
    kernels.invert_blocks(pointers, rows, shifts, starts, blocks)
    work = np.arange(len(blocks), dtype=np.int32), np.empty(len(blocks))
    kernels.multiply_blocks(starts, blocks, shifts, *work, right, out)
    for R, shift, x, y in zip(np.split(rows, pointers[1:-1]), shifts, out, right, strict=True):
        np.testing.assert_allclose(shift * x + R.T @ (R @ x), y, atol=1e-8)


@pytest.mark.parametrize("width", [4, 16, 28])
def test_sparse_products_against_dense_ones(width):
    generator = np.random.default_rng(width)
    upper = np.triu(generator.standard_normal((60, 60)) * (generator.random((60, 60)) < 0.1))
    products, (left, right) = SparseProducts(60, *upper.nonzero()), generator.random((2, 60, width))
    np.testing.assert_allclose(products.sample(left, right), (left @ right.T + right @ left.T)[upper != 0])
    out = right.copy()
    products.matrix(upper[upper != 0])(left, out)
    np.testing.assert_allclose(out, right + (upper + np.triu(upper, 1).T) @ left)


def test_the_probe_finds_a_negative_eigenvalue_beside_a_cluster_when_work_allows():
    diagonal = np.concatenate([[-1e-6], np.linspace(0, 1e-4, 150), np.linspace(1e-2, 10, 149)])
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((300, 300)))[0]
    model = Model(compiled(lrsdp.Problem((rotation * diagonal) @ rotation.T, [np.eye(300)], [1.0])))
    point = Point(model, np.tile(rotation[:, [1]], 4), Penalty(np.zeros(1), np.full(1, 1e-30), 0.0))
    probe = SpectrumProbe(model.pattern, model.layout, model.face, np.random.default_rng(0))
    spectrum = probe(model.slack_terms(point.multipliers), point.factor, 8, Effort(30, seconds=1.0))
    assert spectrum.lowest * model.cost_unit == pytest.approx(-1e-6, rel=1e-6)


def test_matrix_completion_recovers_the_rank():
    problem, value = completion(600, 25, rank=3)
    result = lrsdp.solve(problem, method="low-rank")
    assert (result.status, result.rank) == ("optimal", 3)
    assert result.objective == pytest.approx(value, rel=2e-6)


def test_theta_of_a_long_cycle_turns_to_factorisations():
    problem, value = cycle_theta(1001)
    result = lrsdp.solve(problem, tol=1e-5, method="low-rank")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(value, rel=2e-5)
    assert result.history[-1].factorisations > 0


def test_theta_of_a_perfect_graph_is_its_independence_number():
    graph = nx.bipartite.gnmk_random_graph(100, 100, 350, seed=0)
    matched = len(nx.bipartite.maximum_matching(graph, range(100))) // 2
    result = lrsdp.solve(lovasz_theta(200, list(graph.edges)), method="low-rank")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(200 - matched, rel=2e-6)


def test_phase_retrieval_from_factored_rows():
    generator = np.random.default_rng(0)
    signal, probes = generator.standard_normal(30), generator.standard_normal((240, 30))
    problem = lrsdp.Problem(np.eye(30), [lrsdp.LowRank(probe) for probe in probes], (probes @ signal) ** 2)
    result = lrsdp.solve(problem, method="low-rank")
    assert result.status == "optimal"
    np.testing.assert_allclose(result.factor @ result.factor.T, np.outer(signal, signal), atol=1e-4)


def test_a_step_does_not_end_in_a_valley_that_lies_higher():
    point, direction = random_point(cycle_theta(101)[0])
    slope = np.polynomial.Polynomial.fromroots([0.01, 0.7, 1.2])
    assert slope.integ()(1.2) > 0
    path = Path(slope.integ().coef, np.zeros((2, 0)), 0.0, point.curve(direction, None).inequalities)
    _, t, fall = descend(point, path, lambda t: point.factor + t * direction)
    assert (t, fall) == pytest.approx((0.01, -slope.integ()(0.01)), rel=1e-2)
