"""The code that is trusted, against exact arithmetic and closed forms. It is handed bad points on purpose."""

import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from flint import arb, fmpq, fmpq_mat
from planted_cones import FAMILIES, is_member

from lrsdp import PSD, Free, LowRank, Nonnegative, Problem
from lrsdp._enclosure import cones, floating, lemmas
from lrsdp._enclosure.rational import RationalProblem, exact
from lrsdp._model.problem import compiled
from lrsdp._proof.rays import without_objective

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def is_exactly_definite(matrix):
    rows = [[exact(own) for own in row] for row in matrix]
    return all(fmpq_mat([row[:k] for row in rows[:k]]).det() > 0 for k in range(1, len(rows) + 1))


def test_no_matrix_is_called_definite_that_is_not():
    generator, fooled, accepted = np.random.default_rng(0), 0, 0
    for _ in range(400):
        factor = generator.standard_normal((5, 4)) * 10.0 ** generator.integers(-4, 5, (5, 1))
        matrix = factor @ factor.T
        matrix += np.diag(matrix.diagonal()) * generator.choice([0, 1e-12])
        is_said, is_true = lemmas.is_definite(matrix.copy(), np.zeros(5)), is_exactly_definite(matrix)
        assert is_true or not is_said
        assert is_said == lemmas.is_definite(np.array([matrix, matrix]), np.zeros((2, 5)))
        accepted += is_said
        fooled += not is_true and np.linalg.eigvalsh(matrix)[0] > 0
    assert accepted > 150
    assert fooled > 10  # so these matrices do put the allowance to the test


@pytest.mark.parametrize("entry", [math.nan, math.inf, 1e200])
def test_a_matrix_that_is_no_number_is_not_definite(entry):
    assert not lemmas.is_definite(np.array([[1.0, entry], [entry, 1.0]]), np.zeros(2))
    assert not lemmas.is_definite(np.array([[[1.0, entry], [entry, 1.0]]] * 2), np.zeros((2, 2)))


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_a_solution_is_promised_only_within_the_unit_ball(form):
    generator, promised = np.random.default_rng(1), 0
    for _ in range(200):
        rows, side = generator.standard_normal((3, 8)), generator.standard_normal(3) * generator.uniform(0, 3)
        if lemmas.is_solvable(form(rows @ rows.T), np.linalg.norm(rows, axis=1), 8, np.abs(side)):
            promised += 1
            assert np.linalg.norm(np.linalg.lstsq(rows, side)[0]) < 1
    assert 40 < promised < 160


@pytest.mark.parametrize("seed", range(10))
def test_implied_rows_are_exactly_those_that_add_no_rank(seed):
    generator = np.random.default_rng(seed)
    rows = (
        generator.integers(-2, 3, (7, 4))
        @ generator.integers(-9, 9, (4, 6))
        * 2.0 ** generator.integers(-40, 40, 6)
    )
    rows[5, 0] = np.nextafter(rows[5, 0] or 1.0, np.inf)
    ranks = [0] + [fmpq_mat([[exact(own) for own in row] for row in rows[:k]]).rank() for k in range(1, 8)]
    assert lemmas.is_implied(sp.csr_array(rows)).tolist() == (np.diff(ranks) == 0).tolist()


@pytest.mark.parametrize("family", ["second-order", "rotated", "exponential", "power"])
def test_cones_and_their_duals(family):
    generator = np.random.default_rng(2)
    block = FAMILIES[family](generator)
    points = generator.standard_normal((3000, block.size)) + 0.5
    inside = np.array([cones.is_in_cone(block, [*map(arb, own)]) for own in points])
    assert inside.tolist() == [bool(is_member(block, own)) for own in points]
    duals = np.array([cones.is_in_dual_cone(block, [*map(arb, own)]) for own in points])
    products = points @ points[inside].T
    assert products[duals].min() >= 0
    assert (products[~duals].min(axis=1) < 0).mean() > 0.9
    assert cones.is_in_cone(block, [arb(0)] * block.size)
    assert not cones.is_in_cone(block, [arb(own, 10) for own in points[inside][0]])


def quadratic_form_problem(as_factor, sense):
    """The least vᵀXv with Σ X_jj = 1 and uᵀXu >= ½ ‖u‖², for v = 2u, is 2‖u‖². The greatest is 4‖u‖²."""
    u = np.arange(1.0, 13)
    square = LowRank(u) if as_factor else np.outer(u, u)
    problem = Problem(4 * square, [np.eye(12), square], [1, u @ u / 2], ["=", ">="], sense < 0, constant=3.0)
    return compiled(problem), u, sense * ((2 if sense > 0 else 4) * u @ u + 3)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("as_factor", [False, True])
def test_no_point_gives_a_false_bound(as_factor, sense):
    (problem, u, optimum), generator = quadratic_form_problem(as_factor, sense), np.random.default_rng(3)
    along, across = u / np.linalg.norm(u), np.append([2, -1], np.zeros(10)) / math.sqrt(5)
    best = np.column_stack([along, across]) / math.sqrt(2) if sense > 0 else along[:, None]
    lowers, uppers = [], []
    for size in 10.0 ** generator.uniform(-17, -1, 400):
        share = size * generator.uniform(-30, 30) + 0.5
        factor = best * (np.sqrt(np.abs([2 * share, 2 - 2 * share])) if sense > 0 else 1.0)
        factor = factor * math.sqrt(abs(1 - 12 * size * generator.choice([1, 1, 0, 3])))
        uppers.append(floating.upper(problem, factor, np.zeros(0), np.full(12, math.sqrt(size))))
        multipliers = np.array([0.0, -4.0] if sense > 0 else [4 * u @ u, 0.0])
        multipliers += size * generator.standard_normal(2) * [1e3, 1]
        lowers.append(floating.lower(problem, multipliers, np.zeros(2)))
    assert optimum - 1e-6 < max(lowers) <= optimum <= min(uppers) < optimum + 1e-6


@pytest.mark.parametrize("weights", [None, [[2.0, 1.0], [1.0, 2.0]]])
def test_free_scalars_and_fitted_rows(weights):
    """The residuals r = (x - 1, y - 3) with x = y: ½ rᵀWr is least at r = (1, -1), where it is 1."""
    rows = [np.diag([1.0, 0]), np.diag([0, 1.0]), np.diag([1.0, -1]), np.diag([2.0, -2])]
    problem = compiled(
        Problem(np.zeros((2, 2)), rows, [1, 3, 0, 0], list("~~=="), blocks=[Free(2)], weights=weights)
    )
    generator, lowers, uppers = np.random.default_rng(4), [], []
    for size in 10.0 ** generator.uniform(-17, 0, 300):
        room = size * 10 ** generator.uniform(-1, 2)
        x, multipliers = (
            own + size * generator.standard_normal(len(own)) for own in ([2, 2], [1, -1, -1, 0])
        )
        uppers.append(floating.upper(problem, np.zeros((2, 1)), x, np.full(2, math.sqrt(room))))
        lowers.append(floating.lower(problem, multipliers, np.full(4, room)))
    assert 1 - 1e-11 < max(lowers) <= 1 <= min(uppers) < 1 + 1e-11


def test_weights_that_are_not_convex_give_no_lower_bound():
    rows, weights = [np.diag([1.0, 0]), np.diag([0, 1.0])], [[1, 1 + 2e-16], [1 + 2e-16, 1]]
    problem = compiled(Problem(np.zeros((2, 2)), rows, [0, 0], "~", blocks=[Free(2)], weights=weights))
    assert floating.lower(problem, np.zeros(2), np.zeros(2)) == -math.inf
    assert RationalProblem(problem).lower([fmpq(0)] * 2) == -math.inf


def test_rational_points_are_judged_exactly():
    """The least X₀₀ + X₁₁ + s with 3·X₀₁ = 1 and s >= 0 is 2/3, which no double holds."""
    row = np.array([[0, 1.5, 0], [1.5, 0, 0], [0, 0, 0]])
    rational = RationalProblem(compiled(Problem(np.eye(3), [row], [1], blocks=[PSD(2), Nonnegative(1)])))
    third, tiny = fmpq(1, 3), fmpq(1, 2**40)
    upper, lower = (
        rational.upper([third + tiny, third, third + tiny, fmpq(0)]),
        rational.lower([tiny - 2 * third]),
    )
    assert (
        Fraction(2, 3) - Fraction(1, 2**39)
        < lower
        < Fraction(2, 3)
        < upper
        < Fraction(2, 3) + Fraction(1, 2**38)
    )
    hair = fmpq(1, 10**40)
    assert rational.upper([third + tiny, third + hair, third + tiny, fmpq(0)]) == math.inf
    assert rational.upper([third - hair, third, third, fmpq(0)]) == math.inf
    assert rational.upper([third + tiny, third, third + tiny, -hair]) == math.inf
    assert rational.lower([-hair - 2 * third]) == -math.inf


def test_a_proof_leaves_the_sizes_of_the_terms_as_they_were():
    vectors, weights = np.random.default_rng(5).standard_normal((12, 3)), np.array([1e10, 1, -1e-10])
    rows = without_objective(compiled(Problem(np.eye(12), [LowRank(vectors, weights)], [1])))
    for _ in range(2):
        assert (rows.stack.absolute.vector_weights.toarray()[0] == np.abs(weights)).all()
        floating.upper(rows, np.ones((12, 1)), np.zeros(0), np.ones(12))
