"""Models whose residuals can be tiny while their values are far off, and a slice of `known_values.py`."""

import math
import sys
from fractions import Fraction
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import lrsdp
from lrsdp.interfaces.cvxpy import LRSDP

sys.path.append(str(Path(__file__).resolve().parents[2] / "benchmarks"))
import exact_models
import known_values
from exact_models import least, square_coefficients

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
CLAIMS = (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED)


def outcome(problem, **options):
    """The status, and lrsdp's own result."""
    solver = LRSDP(**options)
    data, chain, inverse = problem.get_problem_data(solver)
    solution = chain.solve_via_data(problem, data)
    if solution["status"] != cp.SOLVER_ERROR:
        problem.unpack_results(solution, chain, inverse)
    return solution["status"], solution["statistics"][cp.settings.EXTRA_STATS]["result"]


@pytest.mark.parametrize("seed", range(16))
def test_a_slice_of_the_known_values(seed):
    record = known_values.judged(seed)
    assert record.verdict in ("proved", "right")
    assert not record.misses


def test_coefficients_that_doubles_cannot_hold_are_not_optimal():
    """A quartic in raw years. Its value is proved, but its rounded coefficients do not attain that."""
    assert known_values.judged(1875).verdict == "unsolved"


def test_those_fail_without_the_allowance_for_rounding():
    seeds = range(1, 200, 8)  # the Lyapunov problems
    assert any(known_values.judged(seed, has_allowance=False).misses for seed in seeds)


@pytest.mark.parametrize("root", [2, 20, 50, 1000])
def test_a_polynomial_with_a_far_minimum(root):
    p, t = np.polymul(np.polymul([1, -2 * root, root**2], [1, 0, 0.5]), [1, 0, 1])[::-1], cp.Variable()
    problem = least(-t, square_coefficients(4) + (t + 3) * np.eye(7)[0] == p)
    status, result = outcome(problem)
    assert (status, problem.value) == (cp.OPTIMAL, pytest.approx(3, rel=1e-5))
    lower, upper = result.certificate.enclosure
    assert 3 - 1e-4 < lower <= 3 <= upper < 3 + 1e-4


def test_certify_accepts_an_answer_from_more_digits():
    problem = exact_models.model(0)[1].problem
    problem.solve(solver=LRSDP())
    own = problem.solver_stats.extra_stats
    assert own["result"].method == "precise"
    assert lrsdp.certify(own["problem"], own["result"]).holds


def test_a_named_method_is_not_replaced_but_is_not_believed_either():
    p, t = np.polymul(np.polymul([1, -100, 2500], [1, 0, 0.5]), [1, 0, 1])[::-1], cp.Variable()
    status, result = outcome(least(-t, square_coefficients(4) + t * np.eye(7)[0] == p), method="clarabel")
    assert (status, result.method) == (cp.OPTIMAL_INACCURATE, "clarabel")
    assert result.certificate.enclosure == pytest.approx((0, 0), abs=1e-9)


@pytest.mark.parametrize("budget", [1e-3, 1e6, 1e9])
def test_reciprocals_on_a_budget(budget):
    weights, x = np.arange(1.0, 7), cp.Variable(6)
    problem = least(weights @ cp.inv_pos(x), cp.sum(x) == budget)
    assert outcome(problem)[0] == cp.OPTIMAL
    assert problem.value == pytest.approx(np.sqrt(weights).sum() ** 2 / budget, rel=3e-5)


def test_more_digits_on_request():
    x = cp.Variable(2)
    status, result = outcome(least(cp.sum(cp.exp(x)), cp.sum(x) == 2), verify=True, tol=1e-13)
    lower, upper = sorted(map(abs, result.certificate.enclosure))
    assert status == cp.OPTIMAL
    assert lower < Fraction("5.43656365691809047072057494270532") < upper < lower * (1 + 1e-13)


def test_a_duality_gap_is_not_optimal():
    x, y = cp.Variable(), cp.Variable()
    status, result = outcome(least(x, cp.bmat([[0, x, 0], [x, y, 0], [0, 0, x + 1]]) >> 0))
    assert status not in CLAIMS
    assert "duality gap" in result.message


@pytest.mark.parametrize("order", [2, 4, 5, 9])
def test_levels_of_forced_zeros(order):
    """x - t = s₀ + x·s₁ + (x² - 1)·s₂ forces s₂ = 0 at every order, so the best t is 0. Nearby it is 1."""
    t, size = cp.Variable(), 2 * order + 1
    s1, s2 = (np.eye(size, size - 2) @ square_coefficients(order) for _ in range(2))
    sums = square_coefficients(order + 1) + np.eye(size, k=-1) @ s1 + (np.eye(size, k=-2) - np.eye(size)) @ s2
    problem = least(-t, sums + t * np.eye(size)[0] == np.eye(size)[1])
    status, _ = outcome(problem)
    assert status == cp.OPTIMAL or (order > 4 and status not in CLAIMS)
    assert status != cp.OPTIMAL or abs(problem.value) < 1e-5


@pytest.mark.parametrize("has_cost", [False, True])
@pytest.mark.parametrize("cone", ["norm", "matrix"])
def test_rows_that_are_met_only_in_the_limit(cone, has_cost):
    x, y = cp.Variable(), cp.Variable()
    row = cp.norm(cp.hstack([x, 1])) <= x if cone == "norm" else cp.bmat([[0, 1], [1, x]]) >> 0
    assert outcome(least(y * has_cost, row))[0] not in (cp.OPTIMAL, cp.UNBOUNDED)


def test_a_nearly_singular_quadratic_is_not_unbounded():
    x, matrix = cp.Variable(2), np.array([[1, 1], [1, 1 + 2.0**-44]])
    problem = least(cp.quad_form(x, cp.psd_wrap(matrix)) / 2 + x[0])
    assert outcome(problem)[0] not in (cp.UNBOUNDED, cp.INFEASIBLE)
    assert problem.value == pytest.approx(-(2.0**44 + 1) / 2, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_rounding_noise_does_not_overrule_what_was_meant(seed):
    """An equality is given as two inequalities in different units, which agree only to rounding."""
    generator, x = np.random.default_rng(seed), cp.Variable(4)
    row, target = generator.uniform(1, 2, 4), 100 * generator.standard_normal(4)
    problem = least(cp.norm(x - target), row @ x <= 0.1, (0.3 * row) @ x >= 0.03)
    assert outcome(problem)[0] == cp.OPTIMAL
    assert problem.value == pytest.approx(abs(row @ target - 0.1) / math.hypot(*row), rel=1e-5)


def test_a_value_that_is_zero_but_for_rounding():
    A, x = np.random.default_rng(0).standard_normal((6, 3)), cp.Variable(3)
    y = A @ [100.0, -200.0, 0.3]
    problem = least(cp.quad_form(x, A.T @ A) - 2 * (y @ A) @ x + y @ y)
    assert (outcome(problem)[0], problem.value) == (cp.OPTIMAL, pytest.approx(0, abs=1e-6))
