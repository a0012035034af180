"""Elementary models of each kind that lies between a user and an engine, with their closed forms.

Each goes the short path, and also through presolve to our own interior method.
"""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import nnls

from lrsdp.interfaces.cvxpy import LRSDP

METHODS = pytest.mark.parametrize("method", ["auto", "interior"])
DATA = np.random.default_rng(5).standard_normal((40, 7))


def least(cost, *rows):
    return cp.Problem(cp.Minimize(cost), list(rows))


def solved(problem, method="auto"):
    problem.solve(solver=LRSDP(method=method))
    assert problem.status == "optimal"
    return problem.value


def square_and_line():
    x = cp.Variable(2)
    return least(cp.sum_squares(x) + x @ [6, -8]), -25


def quadratic_on_a_cone():
    x = cp.Variable(2, nonneg=True)
    return least(cp.sum_squares(x) + x @ [6, -8]), -16


def squared_norms():
    A, b, x = DATA[:, :4], DATA[:, 4], cp.Variable(4)
    return least(cp.norm(A @ x - b) ** 2 + 3 * cp.norm(x) ** 2), b @ np.linalg.solve(
        np.eye(40) + A @ A.T / 3, b
    )


def nonnegative_least_squares():
    x = cp.Variable(6)
    return least(cp.sum_squares(DATA[:, :6] @ x - DATA[:, 6]), x >= 0), nnls(DATA[:, :6], DATA[:, 6])[1] ** 2


def exact_fit_of_a_norm():
    x = cp.Variable(5)
    return least(cp.norm(DATA[:3, :5] @ x - 1), x <= 10), 0


def squared_bound_on_a_norm():
    x, radius = cp.Variable(4), cp.Variable(nonneg=True)
    return least(500 * radius**2, cp.norm(x / 50) <= radius, cp.sum(x) == 1, x >= 0, x <= 1), 500 / 50**2 / 4


def chain_of_deadlines(origin=0.0):
    t = cp.Variable(4)
    return least(t[3] - (origin or t[0]), t[0] >= (origin or 500), cp.diff(t) >= [1, 2, 5]), 8


def deadlines_since_an_epoch():
    return chain_of_deadlines(origin=1.7e9)


def expanded_square():
    x = cp.Variable()
    return least(cp.square(x) - 600 * x + 90000, x <= 299.5), 0.25


def two_levels_of_zeros_beside_a_scalar():
    X, y = cp.Variable((4, 4), PSD=True), cp.Variable(nonneg=True)
    return least(cp.trace(X) + y, X[3, 3] == 0, X[2, 2] == X[2, 3] - X[0, 3], X[0, 0] == 2), 2


def squared_perspective():
    x, scale = cp.Variable(), cp.Variable(nonneg=True)
    return least(cp.perspective(cp.square(x), scale) + 4 * scale, x == 3), 12


def gradient_descent(steps=6):
    """Drori and Teboulle's bound. Only differences of points are used, so the data has a null vector."""
    unit = np.eye(steps + 3)
    points = [unit[0], *(unit[1] - unit[2 : 2 + k].sum(axis=0) for k in range(steps + 1))]
    slopes, G, f = [0 * unit[0], *unit[2:]], cp.Variable((steps + 3,) * 2, PSD=True), cp.Variable(steps + 2)
    rows = [
        f[i] >= f[j] + slopes[j] @ G @ (points[i] - points[j]) + cp.quad_form(slopes[i] - slopes[j], G) / 2
        for i, j in np.argwhere(np.eye(steps + 2) == 0)
    ]
    return least(f[0] - f[-1], cp.quad_form(unit[1] - unit[0], G) <= 1, *rows), -1 / (4 * steps + 2)


def proximal_point(steps=5):
    """The bound of Taylor, Hendrickx and Glineur, from subgradients whose norms nothing limits."""
    unit = np.eye(steps + 2)
    points = [unit[0], *(unit[1] - unit[2 : 3 + k].sum(axis=0) for k in range(steps))]
    slopes, G, f = [0 * unit[0], *unit[2:]], cp.Variable((steps + 2,) * 2, PSD=True), cp.Variable(steps + 1)
    rows = [
        f[i] >= f[j] + slopes[j] @ G @ (points[i] - points[j]) for i, j in np.argwhere(np.eye(steps + 1) == 0)
    ]
    return least(f[0] - f[-1], cp.quad_form(unit[1] - unit[0], G) <= 1, *rows), -1 / (4 * steps)


def polynomial_in_raw_units():
    t, weights = np.linspace(0, 100, 40), cp.Variable(5)
    residual = np.linalg.lstsq(np.vander(t / 100, 5), np.sin(t / 20))[1][0]
    return least(cp.sum_squares(np.vander(t, 5) @ weights - np.sin(t / 20))), residual


@METHODS
@pytest.mark.parametrize(
    "model",
    [
        square_and_line,
        quadratic_on_a_cone,
        squared_norms,
        nonnegative_least_squares,
        exact_fit_of_a_norm,
        squared_bound_on_a_norm,
        chain_of_deadlines,
        deadlines_since_an_epoch,
        expanded_square,
        two_levels_of_zeros_beside_a_scalar,
        squared_perspective,
        gradient_descent,
        proximal_point,
        polynomial_in_raw_units,
    ],
)
def test_the_value(model, method):
    problem, value = model()
    assert solved(problem, method) == pytest.approx(value, rel=1e-5, abs=1e-6)


def test_a_sine_of_pi_does_not_set_the_units():
    """At the last frequency the filter's imaginary part is about 1e-16, and the target's is sin(π/6)."""
    angles, taps = np.linspace(0, np.pi, 200)[:, None], cp.Variable(15)
    errors = [
        wave(angles * np.arange(15)) @ taps - wave(angles[:, 0] * (7 + 1 / 6)) for wave in (np.cos, np.sin)
    ]
    assert solved(least(cp.max(cp.square(errors[0]) + cp.square(errors[1])))) == pytest.approx(0.25, rel=1e-5)


@pytest.mark.parametrize("horizon", [8, 30, 150])
def test_linear_dynamics_keep_their_units(horizon):
    """Against the Riccati recursion."""
    A, B, cost = 0.9 * np.eye(5) + 0.04 * DATA[:5, :5], DATA[5:10, :2], np.eye(5)
    for _ in range(horizon):
        cost = np.eye(5) + A.T @ np.linalg.solve(np.linalg.inv(cost) + B @ B.T, A)
    x, u = cp.Variable((5, horizon + 1)), cp.Variable((2, horizon))
    rows = x[:, 1:] == A @ x[:, :-1] + B @ u, x[:, 0] == 1, cp.abs(u) <= 50
    problem = least(cp.sum_squares(x) + cp.sum_squares(u), *rows)
    assert solved(problem) == pytest.approx(cost.sum(), rel=1e-5)
    assert problem.solver_stats.num_iters == 1


@pytest.mark.parametrize("excess", [1e-2, 1e-4, -1e-4])
def test_a_product_just_out_of_reach(excess):
    """The steps of a bisection."""
    x, y = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    problem = least(0, x <= 5, y <= 9, x >= 45 * (1 + excess) * cp.inv_pos(y))
    problem.solve(solver=LRSDP())
    assert problem.status == ("infeasible" if excess > 0 else "optimal")


def test_a_fit_that_cannot_be_good_enough():
    x = cp.Variable(6)
    problem = least(0, cp.sum_squares(DATA[:6, :6] @ (x - 3)) / 6 <= 1e-3, x[1:] == 0)
    problem.solve(solver=LRSDP())
    assert problem.status == "infeasible"


@METHODS
@pytest.mark.parametrize("order", [2, 6])
def test_a_zero_on_the_diagonal_forces_its_row(order, method):
    """The positive real lemma for a system whose storage function is the identity."""
    A, B = DATA[:order, :order] - DATA[:order, :order].T - np.eye(order), DATA[10 : 10 + order, :1]
    P = cp.Variable((order, order), symmetric=True)
    solved(least(0, P >> 0, cp.bmat([[A.T @ P + P @ A, P @ B - B], [B.T @ P - B.T, [[0]]]]) << 0), method)
    np.testing.assert_allclose(P.value @ B, B, atol=1e-6)
    assert np.abs(P.value).max() < 1e4


@METHODS
@pytest.mark.parametrize("is_inequality", [False, True])
def test_a_feasible_point_is_moderate_and_inside(is_inequality, method):
    x, X = cp.Variable(2), cp.Variable((2, 2), PSD=True)
    matrix = cp.diag(x) - np.ones((2, 2)) if is_inequality else X
    rows = [matrix >> 0] if is_inequality else [cp.diag(X) == x, X[0, 1] == 1]
    solved(least(0, x <= 1e9, *rows), method)
    assert x.value.max() < 1e3
    assert np.linalg.eigvalsh(matrix.value)[0] > 1e-3


@METHODS
def test_the_price_of_a_row_that_closes_a_branch(method):
    """With one unit of `first`, `second` could make one too, for a gain of 5 - 1."""
    first, second, other = (cp.Variable(2, nonneg=True) for _ in range(3))
    closed = cp.sum(first) <= 0
    rows = closed, cp.sum(second) <= cp.sum(first), other <= 1, other[0] + second[0] <= 3
    assert solved(least(first @ [1, 3] - second @ [5, 4] - cp.sum(other), *rows), method) == pytest.approx(-2)
    assert 4 - 1e-5 <= closed.dual_value < 40


@METHODS
@pytest.mark.parametrize("order", [8, 60])
def test_the_price_of_a_balance(order, method):
    """On a cycle the Laplacian's second eigenvalue, over the order, is enough."""
    ring, X = np.roll(np.eye(order), 1, axis=1), cp.Variable((order, order), PSD=True)
    balance, second = cp.sum(X) == 0, 2 - 2 * np.cos(2 * np.pi / order)
    problem = least(cp.trace((2 * np.eye(order) - ring - ring.T) @ X), balance, cp.diag(X) == 1)
    assert solved(problem, method) == pytest.approx(order * second, rel=1e-5)
    assert second / order <= 1.001 * abs(balance.dual_value) < 10


def test_the_duals_of_a_sum_of_squares_are_moments():
    """x² + 4x + 7 is least at -2, and the basis goes up to x³."""
    Q, floor, degrees = cp.Variable((4, 4), PSD=True), cp.Variable(), np.add.outer(range(4), range(4))
    coefficients = cp.hstack([cp.sum(Q[degrees == k]) + floor * (k == 0) for k in range(7)])
    matching = coefficients == [7, 4, 1, 0, 0, 0, 0]
    problem = least(-floor, matching)
    assert solved(problem) == pytest.approx(-3, rel=1e-6)
    np.testing.assert_allclose(matching.dual_value[:3], [1, -2, 4], atol=1e-2)
    assert np.abs(matching.dual_value).max() < 1e5
    assert "multipliers are Clarabel's" in problem.solver_stats.extra_stats["result"].message


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("offset", [1e6, 5e8, 1.7e9])
@pytest.mark.parametrize("size", [3, 20])
@pytest.mark.parametrize("loss", [cp.sum_squares, cp.norm1])
def test_a_common_offset_excuses_no_violation(loss, size, offset):
    """Times that must be half a second apart. The answer may be unproved, but not wrong."""
    seen, t = np.arange(size) * -0.1 + 3 * DATA[:size, 1], cp.Variable(size)
    value = least(loss(t - seen), cp.diff(t) >= 0.5).solve(solver=cp.CLARABEL)
    assert least(loss(t - (seen + offset)), cp.diff(t) >= 0.5).solve(solver=LRSDP()) == pytest.approx(
        value, rel=1e-4
    )
    assert np.diff(t.value).min() > 0.5 - 1e-4


@METHODS
def test_the_dual_of_a_hermitian_equality_is_hermitian(method):
    """Helstrom's measurement: the dual is (ρ + σ + |ρ - σ|) / 2."""
    states = [np.outer(own, own.conj()) / 20 for own in DATA[:2, :3] + 1j * DATA[2:4, :3]]
    effects = [cp.Variable((3, 3), hermitian=True) for _ in states]
    complete = effects[0] + effects[1] == np.eye(3)
    gain = sum(cp.real(cp.trace(state @ effect)) for state, effect in zip(states, effects, strict=True))
    solved(least(-gain, complete, *(effect >> 0 for effect in effects)), method)
    values, axes = np.linalg.eigh(states[0] - states[1])
    np.testing.assert_allclose(
        complete.dual_value, (sum(states) + axes * abs(values) @ axes.conj().T) / 2, atol=1e-4
    )


@pytest.mark.parametrize("order", [4, 12])
def test_an_unstable_system_has_no_lyapunov_function(order):
    """Every ray is singular: it lies on the unstable modes."""
    A, P = (
        np.random.default_rng(0).standard_normal((order, order)),
        cp.Variable((order, order), symmetric=True),
    )
    assert np.linalg.eigvals(A).real.max() > 0
    assert least(0, P >> np.eye(order), A.T @ P + P @ A << 0).solve(solver=LRSDP()) == np.inf
