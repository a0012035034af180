"""The low-rank engine's derivatives and preconditioners, and problems on its sparse path."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from sdp_cases import completion, cycle_theta, lovasz_theta, planted

import lrsdp
from lrsdp._engines.low_rank.jacobian import Jacobian
from lrsdp._engines.low_rank.lagrangian import Penalty, Point
from lrsdp._engines.low_rank.model import Model
from lrsdp._engines.low_rank.newton_matrix import NewtonMatrix


def sparse_problem(n=120):
    generator = np.random.default_rng(0)
    rows, (i, j) = np.repeat(np.arange(50), 3), generator.integers(n, size=(2, 150))
    C, relations = (
        sp.random_array((n, n), density=0.02, rng=generator),
        generator.choice(["=", "<=", ">="], 50),
    )
    return lrsdp.Problem.from_entries(C, rows, i, j, generator.standard_normal(150), np.ones(50), relations)


def random_point(problem):
    model, generator = Model(problem), np.random.default_rng(1)
    scalars = generator.random(len(problem._layout.scalar_indices))
    factor = model.lifted(generator.standard_normal((problem.n, 4)) / 3, scalars)
    penalty = Penalty(generator.standard_normal(model.m), generator.uniform(1, 3, model.m), 0.1)
    return Point(model, factor, penalty), model.restrict(generator.standard_normal(factor.shape))


@pytest.mark.parametrize("problem", [planted(0).problem(), sparse_problem(), cycle_theta(101)[0]])
def test_derivatives_match_finite_differences(problem):
    point, direction = random_point(problem)
    ahead, behind = (Point(point.model, point.factor + t * direction, point.penalty) for t in (1e-6, -1e-6))
    rise = behind.rise(ahead.value - behind.value, ahead.residual - behind.residual)
    assert rise / 2e-6 == pytest.approx(2 * np.vdot(point.gradient, direction), rel=1e-6)
    np.testing.assert_allclose(
        (ahead.gradient - behind.gradient) / 2e-6, point.hessian_times(direction), atol=1e-6
    )


@pytest.mark.parametrize("problem", [planted(0).problem(), sparse_problem()])
def test_the_factorised_matrix_is_the_hessian(problem):
    point, direction = random_point(problem)
    matrix = NewtonMatrix(point.model, Jacobian(point.model))
    factors = matrix.factor(matrix.assemble(point, 4), np.full(point.model.order, 50.0))
    solution = factors.solve((point.hessian_times(direction) + 50 * direction).ravel())
    np.testing.assert_allclose(solution, direction.ravel(), atol=1e-10)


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
