"""Rows of rounding noise are not enforced, and rows in tiny units are."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

from lrsdp.interfaces.cvxpy import LRSDP


def outcome(cost, *rows):
    """The value, and whether the message speaks of noise."""
    problem = cp.Problem(cp.Minimize(cost), list(rows))
    problem.solve(solver=LRSDP())
    return problem.value, "rounding noise" in problem.solver_stats.extra_stats["result"].message


def rotated(eigenvalues, seed):
    order = len(eigenvalues)
    unitary = np.linalg.qr(np.random.default_rng(seed).standard_normal((order, order, 2)) @ [1, 1j])[0]
    return unitary @ np.diag(eigenvalues) @ unitary.conj().T + 3e-17j * eigenvalues[0] * np.eye(order)


@pytest.mark.parametrize("unit", [1, 1e-19, 1e6])
@pytest.mark.parametrize("seed", range(4))
def test_the_imaginary_part_of_a_real_number(seed, unit):
    B, H = rotated(unit * np.array([1.0, 2, 4]), seed), rotated([-1.0, 0.5, 2], seed + 9)
    rho = cp.Variable((3, 3), hermitian=True)
    value, says_so = outcome(cp.real(cp.trace(H @ rho)), rho >> 0, cp.trace(B @ rho) == unit * (1 + 2e-17j))
    assert (value, says_so) == (pytest.approx(scipy.linalg.eigvalsh(H, B / unit)[0], rel=1e-5), True)


def test_a_hermitian_constant_with_a_complex_diagonal():
    X = cp.Variable((3, 3), hermitian=True)
    assert outcome(cp.real(cp.trace(X)), X >> 0, rotated([1.0, 2, 3], 0) == X) == (pytest.approx(6), True)


def test_it_is_noise_again_when_another_model_was_compiled_between():
    x, weights = cp.Variable(2, nonneg=True), cp.Parameter(2)
    problem = cp.Problem(cp.Minimize(weights @ x), [np.array([1 + 1e-17j, 1]) @ x == 1])
    for weights.value in [1, 2], [1, 3]:
        assert problem.solve(solver="LRSDP") == pytest.approx(1)
        outcome(cp.sum(x), x >= 1)


@pytest.mark.parametrize("is_apart", [False, True])
def test_what_is_left_of_a_row_that_cancels(is_apart):
    generator, x = np.random.default_rng(1), cp.Variable(5, nonneg=True)
    first, second = generator.uniform(1, 2, (2, 5))
    left = (first + second) - first - second
    rows = [cp.sum(x) == 1, left @ x == 0] if is_apart else [np.array([np.ones(5), left]) @ x == [1, 0]]
    assert left.any()
    assert outcome(-x[np.abs(left).argmax()], *rows) == (pytest.approx(-1), True)


def test_a_constant_that_should_be_zero():
    x = cp.Variable(2)
    assert outcome(cp.sum(x), np.eye(3, 2) @ x >= [1, 2, 0.1 + 0.2 - 0.3]) == (pytest.approx(3), True)


@pytest.mark.parametrize("unit", [1e-8, 1e-12, 1e-15, 1e-17, 1.602176634e-19, 1e-30])
def test_rows_in_tiny_units_count(unit):
    x, row = cp.Variable(2, nonneg=True), np.random.default_rng(0).uniform(1, 2, 2)
    for rows, value in [
        ([cp.sum(x) == 1, unit * (x[0] - 3 * x[1]) == 0], 0.75),
        ([cp.sum(x) == 1, unit * x[0] >= unit / 4], 0.25),
        ([x[1] == 1, unit * row @ x == unit * row.sum()], 1),
        ([np.array([[0, 1], unit * row]) @ x == [1, unit * row.sum()]], 1),
    ]:
        assert outcome(x[0], *rows) == (pytest.approx(value, rel=1e-5), False)


def test_rows_in_every_unit_count():
    x, units = cp.Variable(19), np.logspace(-18, 0, 19) * np.random.default_rng(0).uniform(1, 2, 19)
    assert outcome(cp.sum(x), cp.multiply(units, x) >= 0, x >= -1) == (pytest.approx(0, abs=1e-5), False)


def test_a_false_constant_is_no_noise_beside_a_huge_one():
    x = cp.Variable()
    assert outcome(x, x * np.array([1, 0]) == [1e16, 1]) == (np.inf, False)


@pytest.mark.parametrize("unit", [1, 1e-12, 1e-15, 1e-18, 1e-25])
@pytest.mark.parametrize("lower", [0, 1])
def test_a_limit_on_a_share_in_tiny_units(unit, lower):
    generator, x = np.random.default_rng(lower), cp.Variable(8)
    prices, shares = generator.uniform(10, 20, 8), generator.uniform(1, 9, 8)
    rows = x >= lower, x <= 100, cp.sum(x) <= 500, (unit * shares) @ x <= 4 * unit * cp.sum(x)
    best = scipy.optimize.linprog(-prices, [np.ones(8), shares - 4], [500, 0], bounds=(lower, 100)).fun
    assert outcome(-prices @ x, *rows) == (pytest.approx(best, rel=1e-5), False)


def test_an_equality_that_cannot_be_told_from_noise_brings_a_warning():
    x, row = cp.Variable(3, nonneg=True), np.random.default_rng(0).uniform(1, 2, 3)
    with pytest.warns(UserWarning, match="taken for rounding noise"):
        assert outcome(x[0], cp.sum(x) == 1, 1e-16 * row @ x == 0) == (pytest.approx(0, abs=1e-6), True)
