"""Symmetry and forced zeros: the reduced problem's answer must be proved on the problem as stated."""

import itertools

import networkx as nx
import numpy as np
import pytest
from relaxations import least_shift
from sdp_cases import lovasz_theta

import lrsdp
from lrsdp import PSD, Free, LowRank, Problem
from lrsdp._model.iterate import Iterate
from lrsdp._model.problem import compiled, stated
from lrsdp._presolve.dual_facial_reduction import dual_facial_reduction
from lrsdp._presolve.facial_reduction import facial_reduction
from lrsdp._presolve.null_space import drop_null_vectors
from lrsdp._presolve.symmetry import split_by_symmetry


def solved_through(problem, reduction):
    small = reduction.problem
    result = lrsdp.solve(stated(small), tol=1e-7)
    factor, scalars = small.layout.stack(result.blocks, "blocks")
    point = reduction.restore(Iterate(factor, result.multipliers, scalars))
    back = reduction.reduce(point)
    np.testing.assert_allclose(
        small.products(back.factor, back.scalars), small.products(factor, scalars), atol=1e-9
    )
    np.testing.assert_allclose(back.multipliers, result.multipliers, atol=1e-9)
    return lrsdp.certify(
        problem, compiled(problem).layout.split(point.factor, point.scalars), point.multipliers
    )


@pytest.mark.parametrize(
    ("graph", "theta", "blocks"),
    [
        (nx.cycle_graph(15), 15 / (1 + 1 / np.cos(np.pi / 15)), 2),
        (nx.petersen_graph(), 4, 4),
        (nx.hypercube_graph(4), 8, 8),
        (nx.grid_2d_graph(4, 5), 10, 4),
    ],
)
def test_theta_splits_along_the_graphs_symmetries(graph, theta, blocks):
    problem = lovasz_theta(len(graph), list(nx.convert_node_labels_to_integers(graph).edges))
    reduction = split_by_symmetry(compiled(problem))
    assert len(reduction.problem.layout.blocks) == blocks
    certificate = solved_through(problem, reduction)
    assert (certificate.holds, certificate.objective) == (True, pytest.approx(theta, rel=1e-6))


def mirrored_problem(seed, flaw=0.0):
    """Random data and its mirror image, with fits, inequalities, factors, a fixed index and a scalar."""
    generator, n = np.random.default_rng(seed), 11
    mirror = np.append(np.arange(n)[::-1], n)
    dense, vector = np.zeros((4, n + 1, n + 1)), np.append(generator.standard_normal(n), 0)
    dense[:, :n, :n], dense[1, n, n] = generator.standard_normal((4, n, n)), 1
    images = dense[:, mirror][:, :, mirror]
    rows = [*dense[1:], *images[1:], LowRank(vector), LowRank(vector[mirror]), np.diag(np.arange(n + 1) < n)]
    b, relations = [0.1, -0.2, 3, 0.1, -0.2, 3 + flaw, 0.5, 0.5, 1], ["=", "<=", "~"] * 2 + ["<=", "<=", "="]
    return Problem(dense[0] + images[0], rows, b, relations, blocks=[PSD(n), Free(1)])


@pytest.mark.parametrize("seed", range(6))
def test_every_kind_of_row_goes_through(seed):
    problem = mirrored_problem(seed)
    reduction = split_by_symmetry(compiled(problem))
    assert (reduction.problem.m, reduction.problem.layout.sizes.tolist()) == (5, [6, 5, 1])
    certificate = solved_through(problem, reduction)
    assert certificate.holds
    assert certificate.objective == pytest.approx(lrsdp.solve(problem, method="clarabel").objective, rel=1e-5)


def test_a_near_symmetry_is_none():
    assert split_by_symmetry(compiled(mirrored_problem(0, flaw=1e-9))) is None


def test_a_regular_graph_without_symmetry_is_left_whole():
    assert split_by_symmetry(compiled(lovasz_theta(12, list(nx.frucht_graph().edges)))) is None


def test_auto_splits_a_long_solve(capsys):
    """Words of 8 bits are joined if they differ in 1 or 2; Delsarte's bound without signs is 2⁷/5."""
    edges = [pair for pair in itertools.combinations(range(256), 2) if (pair[0] ^ pair[1]).bit_count() <= 2]
    result = lrsdp.solve(lovasz_theta(256, edges), method="interior", verbose=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(25.6, rel=1e-6))
    assert "symmetry leaves" in " ".join(capsys.readouterr().out.split())


def rosenbrock(degree):
    """100(y - x²)² + (1 - x)² - 1, whose least value is -1, in the whole basis of a degree."""
    basis = [own for own in itertools.product(range(degree + 1), repeat=2) if sum(own) <= degree]
    return least_shift({(0, 2): 100, (2, 1): -200, (4, 0): 100, (1, 0): -2, (2, 0): 1}, basis)


def test_a_face_that_no_row_shows_is_found_by_widening_the_cone():
    """Rosenbrock's chain in 8 variables has zeros at infinity. Less its constant 7, its least value is -7."""
    unit, coefficients = np.eye(8, dtype=int), {}
    for x, y in itertools.pairwise(unit):
        for monomial, value in (2 * y, 100), (2 * x + y, -200), (4 * x, 100), (x, -2), (2 * x, 1):
            coefficients[tuple(monomial)] = coefficients.get(tuple(monomial), 0) + value
    basis = [a + b for a, b in itertools.combinations_with_replacement([0 * unit[0], *unit], 2)]
    result = lrsdp.solve(least_shift(coefficients, basis), method="interior", tol=1e-8)
    assert (result.status, result.objective) == ("optimal", pytest.approx(7, rel=1e-7))


def test_the_sieve_leaves_half_the_newton_polytope():
    assert facial_reduction(compiled(rosenbrock(2))).problem.n == len(["1", "x", "y", "x²"])


@pytest.mark.parametrize("tol", [1e-6, 1e-8])
def test_a_sum_of_squares_with_no_interior_is_proved(tol):
    problem = rosenbrock(2)
    result = lrsdp.solve(problem, tol=tol)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1, rel=10 * tol))
    assert lrsdp.certify(problem, result, tol=tol).holds


@pytest.mark.parametrize("excess", [1e-4, 1e-1])
def test_its_huge_multipliers_hide_no_error(excess):
    """X₀₀ is raised, and the dual value with it, so that only the eigenvalue can give the point away."""
    problem = rosenbrock(2)
    result = lrsdp.solve(problem, method="interior")  # which seeks no moderate ones
    factor = np.column_stack([result.factor, np.sqrt(excess) * np.eye(problem.n)[0]])
    multipliers = result.multipliers - excess * problem.b / (problem.b @ problem.b)
    certificate = lrsdp.certify(problem, factor, multipliers)
    assert np.abs(multipliers).max() > 1e20
    assert certificate.bound == pytest.approx(certificate.objective, rel=1e-5)
    assert not certificate.holds


@pytest.mark.parametrize("seed", range(24))
def test_forced_zeros_change_no_optimum(seed):
    """Each level's row also reads the level before. Without those indices, it is an eigenvalue problem."""
    generator, n, depth, sense = np.random.default_rng(seed), 9, 2 + seed % 3, (-1) ** (seed // 3)
    C, rows = np.zeros((n + 1, n + 1)), np.zeros((depth, n + 1, n + 1))
    C[:n, :n], C[n, n] = generator.standard_normal((n, n)), -sense * 100
    turns = generator.choice([-3, 0.5], depth)
    rows[0, n, n] = turns[0]
    for level in range(depth):
        rows[level, level, level] = turns[level]
        rows[level, :level, depth:n] = generator.standard_normal((level, n - depth))
    relations = ["=" if seed % 2 else "<=" if turn > 0 else ">=" for turn in turns]
    problem = Problem(
        C,
        [*rows, np.eye(n + 1)],
        np.eye(depth + 1)[-1],
        [*relations, "="],
        sense < 0,
        [PSD(n), lrsdp.Nonnegative(1)],
    )
    optimum = sense * np.linalg.eigvalsh(sense * (C + C.T)[depth:n, depth:n] / 2)[0]
    assert facial_reduction(compiled(problem)).problem.n == n - depth
    result = lrsdp.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-5))
    assert lrsdp.solve(problem, start=result).objective == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("order", [4, 40])
def test_a_shared_null_vector_costs_one_index(order):
    """The widest path of unit edges, with no row to centre it."""
    steps = [LowRank(row) for row in np.diff(np.eye(order), axis=0)]
    problem = Problem(np.eye(order) - 1 / order, steps, np.ones(order - 1), maximize=True)
    reduction = drop_null_vectors(compiled(problem))
    assert reduction.problem.n == order - 1
    certificate = solved_through(problem, reduction)
    assert (certificate.holds, certificate.objective) == (True, pytest.approx(order * (order**2 - 1) / 12))


def test_a_nearly_null_vector_is_none():
    steps = [LowRank(row) for row in np.diff(np.eye(4), axis=0)]
    assert drop_null_vectors(compiled(Problem(np.eye(4) - (1 - 1e-9) / 4, steps, np.ones(3)))) is None


def test_a_zero_of_the_slack_whose_optimum_is_only_approached():
    """X₁₁ falls to zero as X₀₀ grows, with X₀₁ = 1."""
    problem = Problem(np.diag([0, 1.0, 1]), [np.eye(3, k=1) * [0, 1, 0], np.diag([0, 0, 1.0])], [1, 1])
    reduction = dual_facial_reduction(compiled(problem))
    assert reduction.problem.layout.blocks == (PSD(2), Free(1))
    result = lrsdp.solve(stated(reduction.problem), tol=1e-9)
    factor, scalars = reduction.problem.layout.stack(result.blocks, "blocks")
    point = reduction.restore(Iterate(factor, result.multipliers, scalars))
    certificate = lrsdp.certify(problem, point.factor, point.multipliers)
    assert (certificate.holds, certificate.objective) == (True, pytest.approx(1, rel=1e-6))
