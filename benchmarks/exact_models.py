"""Ill-conditioned CVXPY models whose optimal values are known exactly, for the data as doubles hold them.

Each family draws a `Model` from a generator. All minimise. A value is a fraction, or right to 60 digits.
"""

from decimal import Context, Decimal, localcontext
from fractions import Fraction
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

fractions = np.frompyfunc(Fraction, 1, 1)
_DIGITS = Context(prec=60)


class Model(NamedTuple):
    problem: cp.Problem
    value: Fraction
    has_interior: bool = True  # the model as it is written is strictly feasible


def least(cost: Any, *rows: Any) -> cp.Problem:
    return cp.Problem(cp.Minimize(cost), list(rows))


def doubles(exact: Any) -> np.ndarray | None:
    """None unless doubles hold these numbers exactly."""
    rounded = np.asarray(exact).astype(np.float64)
    return rounded if (fractions(rounded) == exact).all() else None


def solved(matrix: np.ndarray, side: np.ndarray) -> np.ndarray:
    """By Gauss–Jordan elimination in fractions."""
    rows = fractions(np.column_stack([matrix, side]))
    for k in range(len(rows)):
        pivot = k + np.flatnonzero(rows[k:, k])[0]
        rows[[k, pivot]] = rows[[pivot, k]]
        own = rows[k] / rows[k, k]
        rows -= np.outer(rows[:, k], own)
        rows[k] = own
    return rows[:, -1]


def _decimal(value: Fraction) -> Decimal:
    return _DIGITS.divide(value.numerator, value.denominator)


def square_coefficients(size: int) -> cp.Expression:
    """Those of a sum of squares with so many monomials, the constant first."""
    degrees = np.add.outer(range(size), range(size)).ravel()
    return (degrees == np.arange(2 * size - 1)[:, None]) @ cp.vec(
        cp.Variable((size, size), PSD=True), order="F"
    )


def far_roots(rng: np.random.Generator, degrees: tuple[int, int] = (1, 6), farthest: float = 1000) -> Model:
    """The least value of (x - r)² Π (x² + a) + c is c, at r. There is a local minimum near zero."""
    while True:
        count = int(rng.integers(*degrees))
        root = int(rng.choice([-1, 1]) * 2 * (farthest / 2) ** rng.random())
        p, lowest = fractions([root**2, -2 * root, 1]), Fraction(int(rng.integers(-5, 6)))
        for a in rng.integers(1, 9, count).tolist():
            p = np.convolve(p, [Fraction(a, 4), 0, 1])
        p[0] += lowest
        if (coefficients := doubles(p)) is not None:
            t = cp.Variable()
            return Model(
                least(-t, square_coefficients(count + 2) + t * np.eye(len(p))[0] == coefficients), -lowest
            )


def near_roots(rng: np.random.Generator) -> Model:
    """The same with a small root, and a degree of up to 18. The data then looks tame."""
    return far_roots(rng, degrees=(5, 9), farthest=12)


def _slow_system(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A stable triangular matrix with no negative entry off its diagonal, and a change of basis both ways."""
    n = int(rng.integers(2, 6))
    poles = np.append(2.0 ** -rng.integers(3, 21), 2.0 ** rng.integers(-3, 3, n - 1))
    matrix = np.triu(rng.integers(0, 3, (n, n)), 1) / 2 - np.diag(rng.permutation(poles))
    basis = np.eye(n) + np.tril(rng.integers(-1, 2, (n, n)), -1) * rng.integers(2)
    return matrix, basis, np.linalg.inv(basis).round()


def lyapunov(rng: np.random.Generator) -> Model:
    """The least P with AᵀP + PA + I ⪯ 0 solves the equation."""
    matrix, basis, inverse = _slow_system(rng)
    A, identity = basis @ matrix @ inverse, np.eye(len(matrix))
    least_P = solved(np.kron(A.T, identity) + np.kron(identity, A.T), -identity.ravel())
    P = cp.Variable(A.shape, symmetric=True)
    return Model(least(cp.trace(P), A.T @ P + P @ A + identity << 0, P >> 0), least_P[:: len(A) + 1].sum())


def h_infinity(rng: np.random.Generator) -> Model:
    """By the bounded real lemma. A positive system has its greatest gain at frequency zero."""
    matrix, basis, inverse = _slow_system(rng)
    b, c = rng.integers(1, 4, (2, len(matrix)))
    A, B, C = basis @ matrix @ inverse, (basis @ b)[:, None], (c @ inverse)[None]
    P, gain = cp.Variable(A.shape, symmetric=True), cp.Variable((1, 1))
    zero = np.zeros((1, 1))
    lemma = cp.bmat([[A.T @ P + P @ A, P @ B, C.T], [B.T @ P, -gain, zero], [C, zero, -gain]])
    return Model(least(gain, lemma << 0, P >> 0), -solved(matrix, b.astype(float)) @ c.astype(object))


def raw_years(rng: np.random.Generator) -> Model:
    """A polynomial in the year itself, fitted by least squares, by the norm, or by the largest error."""
    degree, count, kind = int(rng.integers(1, 5)), int(rng.integers(8, 26)), int(rng.integers(3))
    years = int(rng.integers(1900, 2000)) + np.arange(count) * int(rng.integers(1, 4))
    A, w = np.vander(years.astype(float), degree + 1), cp.Variable(degree + 1)
    trend = np.polyval(rng.integers(-3, 4, min(degree, 2) + 1), np.arange(count)) + 100.0
    noise = rng.integers(-15, 16, count) / 4
    if kind == 0:  # the error is largest at degree + 2 years, with alternating signs, so no fit does better
        noise[np.sort(rng.choice(count, degree + 2, replace=False))] = 4.0 * (-1) ** np.arange(degree + 2)
        return Model(least(cp.norm(A @ w - (trend + noise), "inf")), Fraction(4))
    rows, y = fractions(A), fractions(trend + noise)
    errors = rows @ solved(rows.T @ rows, rows.T @ y) - y
    if kind == 1:
        return Model(least(cp.sum_squares(A @ w - (trend + noise)) / 2), errors @ errors / 2)
    return Model(least(cp.norm(A @ w - (trend + noise))), Fraction(_DIGITS.sqrt(_decimal(errors @ errors))))


def utilities(rng: np.random.Generator) -> Model:
    """A budget from 1e-3 to 1e9, shared among goods of these weights and prices."""
    count, kind, budget = (
        int(rng.integers(2, 8)),
        int(rng.integers(5)),
        float(f"{10 ** rng.uniform(-3, 9):.2g}"),
    )
    weights, prices, x = rng.integers(1, 10, count), rng.integers(1, 6, count), cp.Variable(count)
    row = prices @ x <= budget if kind < 4 and rng.integers(2) else prices @ x == budget
    with localcontext(_DIGITS):
        w, p, B = (np.frompyfunc(Decimal, 1, 1)(own) for own in (weights.tolist(), prices.tolist(), budget))
        if kind == 0:
            cost, value = (
                -weights @ cp.log(x),
                -sum(own.ln() * share for own, share in zip(w * B / p / w.sum(), w, strict=True)),
            )
        elif kind == 1:
            cost, value = -weights @ cp.sqrt(x), -(B * (w * w / p).sum()).sqrt()
        elif kind == 2:
            cost, value = weights @ cp.inv_pos(x), np.sqrt(w * p).sum() ** 2 / B
        elif kind == 3:
            cost, value = -weights @ cp.power(x, 0.75), -((w**4 / p**3).sum() * B**3).sqrt().sqrt()
        else:
            cost, value = -prices @ cp.entr(x), B * (B / p.sum()).ln()
    return Model(least(cost, row), Fraction(value))


def _planted(rng: np.random.Generator, has_interior: bool) -> Model:
    """Whole numbers in mixed units, with a redundant row and a loose cap. X and S share their eigenvectors.

    The row of the trace gives S an interior. The others also hold at a multiple of I, which gives X one.
    """
    n, units = int(rng.integers(3, 8)), 2.0 ** rng.integers(-8, 9, 8)
    rank, basis = int(rng.integers(1, n)), np.eye(n) + np.tril(rng.integers(-1, 2, (n, n)), -1)
    left, right = basis[:, :rank], np.linalg.inv(basis).round()[rank:].T
    best, slack = left @ left.T, right @ right.T
    away, rows = n * best - np.trace(best) * np.eye(n), [np.eye(n)]
    for own in rng.integers(-3, 4, (int(rng.integers(1, 2 * n)), n, n)):
        rows.append((own + own.T) * np.vdot(away, away) - np.vdot(own + own.T, away) * away)
    rows.append(rows[0] + 2 * rows[1])
    if not has_interior:
        rows.append(np.outer(right[:, 0], right[:, 0]))
    cost = slack + np.tensordot(rng.integers(-2, 3, len(rows)), rows, 1)
    X, scale = cp.Variable((n, n), PSD=True), np.outer(units[:n], units[:n])
    constraints = [cp.sum(cp.multiply(own * scale, X)) == np.vdot(own, best) for own in rows]
    constraints.append(X[0, 0] <= 1e9)
    problem = least(cp.sum(cp.multiply(cost * scale, X)), *constraints)
    return Model(problem, Fraction(np.vdot(cost, best)), has_interior)


def mixed_units(rng: np.random.Generator) -> Model:
    return _planted(rng, has_interior=True)


def on_a_face(rng: np.random.Generator) -> Model:
    return _planted(rng, has_interior=False)


FAMILIES = (far_roots, lyapunov, h_infinity, raw_years, utilities, near_roots, mixed_units, on_a_face)


def model(seed: int) -> tuple[str, Model]:
    family = FAMILIES[seed % len(FAMILIES)]
    return family.__name__, family(np.random.default_rng(seed))
