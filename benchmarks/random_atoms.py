"""CVXPY's continuous DCP atoms and cones, applied to random arguments that are valid at a planted point.

A name in `ATOMS` or `CONES` starts with the attribute of CVXPY that it needs. What the installed CVXPY lacks
is left out, so a seed means the same model only under the same version.
"""

import inspect
import re
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np


class Draw:
    """Random data, and random affine expressions in variables that hold the planted point as their value."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.is_integer = self.chance(0.5)  # small integers make ties and degeneracy common
        self.density = self.pick(1.0, 1.0, 0.6, 0.3)
        self.bases = self.count(3, 5)  # CVXPY cannot compile general power cones of different sizes together
        self.unknowns: Any = None  # a real vector expression, which the family sets
        self.notes: list[str] = []

    def chance(self, probability: float, note: str = "") -> bool:
        happens = bool(self.rng.random() < probability)
        if happens and note:
            self.notes.append(note)
        return happens

    def pick(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def count(self, least: int = 1, most: int = 4) -> int:
        return int(self.rng.integers(least, most + 1))

    def numbers(self, *shape: int) -> np.ndarray:
        return self.rng.integers(-2, 3, shape) * 1.0 if self.is_integer else self.rng.standard_normal(shape)

    def weights(self, *shape: int) -> np.ndarray:
        return self.rng.integers(1, 4, shape) * 1.0 if self.is_integer else self.rng.uniform(0.2, 3, shape)

    def slack(self, *shape: int) -> np.ndarray:
        return self.weights(*shape) * (self.rng.random(shape) < 0.7)

    def sparse(self, *shape: int) -> np.ndarray:
        return self.numbers(*shape) * (self.rng.random(shape) < self.density)

    def symmetric_data(self, order: int) -> np.ndarray:
        upper = np.triu(self.sparse(order, order))
        return upper + np.triu(upper, 1).T

    def gram(self, order: int, rank: int | None = None) -> np.ndarray:
        factor = self.numbers(order, self.count(1, order) if rank is None else rank)
        return factor @ factor.T

    def definite_data(self, order: int) -> np.ndarray:
        return self.gram(order) + np.eye(order)

    def ill_conditioned(self, order: int) -> np.ndarray:
        basis = np.linalg.qr(self.rng.standard_normal((order, order)))[0]
        matrix = basis * np.logspace(self.count(0, 3), -self.count(3, 7), order) @ basis.T
        return (matrix + matrix.T) / 2

    def linear(self, size: int) -> Any:
        if size <= self.unknowns.size and self.chance(0.35):  # users often pass a variable as it is
            start = self.count(0, self.unknowns.size - size)
            return self.unknowns if size == self.unknowns.size else self.unknowns[start : start + size]
        return self.sparse(size, self.unknowns.size) @ self.unknowns

    def vector(self, size: int = 0) -> Any:
        linear = self.linear(size or self.count(2, 4))
        return linear + self.numbers(linear.size) if self.chance(0.7) else linear

    def through(self, target: Any) -> Any:
        """An affine vector that equals `target` at the planted point."""
        linear = self.linear(len(target))
        return linear + (target - linear.value)

    def positive(self, size: int = 0) -> Any:
        linear = self.linear(size or self.count(2, 4))
        is_positive = linear.value.min() > 0.1
        return linear if is_positive else linear + (self.weights(linear.size) - linear.value)

    def matrix(self, rows: int = 0, columns: int = 0) -> Any:
        rows, columns = rows or self.count(2, 3), columns or self.count(2, 4)
        return cp.reshape(self.vector(rows * columns), (rows, columns), order="F")

    def symmetric(self, order: int = 0, target: Any = None) -> Any:
        order = order or self.count(2, 4)
        variable = self.unknowns.variables()[0]
        if variable.shape == (order, order) and variable.is_symmetric() and not variable.is_complex():
            linear = variable
        else:
            columns = [self.symmetric_data(order).ravel() for _ in range(self.unknowns.size)]
            linear = cp.reshape(np.transpose(columns) @ self.unknowns, (order, order), order="F")
        offset = self.symmetric_data(order) if target is None else target - linear.value
        return linear + (offset + offset.T) / 2

    def definite(self, order: int = 0) -> Any:
        order = order or self.count(2, 4)
        return self.symmetric(order, self.definite_data(order))


def _quadratic(draw: Draw, data: Callable[[int], np.ndarray]) -> Any:
    vector = draw.vector(draw.pick(0, min(draw.unknowns.size, 12)))
    return cp.quad_form(vector, cp.psd_wrap(data(vector.size)))


def _declared(draw: Draw, order: int) -> Any:
    """A definite matrix, for the atoms that refuse one whose symmetry CVXPY cannot infer."""
    return cp.symmetric_wrap(draw.definite(order))


def _perspective(draw: Draw) -> Any:
    """CVXPY wants a plain variable as the scale; a bounded one keeps the infimum attained."""
    scale, vector = cp.Variable(nonneg=True), cp.Variable(draw.count(1, 3))
    scale.value, vector.value = draw.weights(), draw.numbers(vector.size)
    inner = draw.pick(cp.sum_squares, cp.norm1, cp.log_sum_exp)(vector - draw.numbers(vector.size))
    penalty = cp.square(scale - 1) - cp.log(scale) + cp.sum_squares(vector - draw.vector(vector.size))
    return cp.perspective(inner, scale) + penalty


def _support(draw: Draw) -> Any:
    member = cp.Variable(draw.count(2, 3))
    ball = cp.norm(member - draw.numbers(member.size), draw.pick(1, 2, "inf")) <= draw.weights()
    return cp.suppfunc(member, [ball])(draw.vector(member.size))


def _power(draw: Draw, **options: bool) -> Any:
    exponent = draw.pick(-2, -1, -0.5, 0.25, 1 / 3, 0.7, 1.5, 2, 2.5, 3, 4)
    return cp.power(draw.vector() if exponent in (2, 4) else draw.positive(), exponent, **options)


def _pnorm(draw: Draw, **options: bool) -> Any:
    exponent = draw.pick(-1, 0.5, 0.8, 1.2, 1.5, 3, 4, 7)
    return cp.pnorm(draw.vector() if exponent > 1 else draw.positive(), exponent, **options)


def _geometric_mean(draw: Draw, **options: bool) -> Any:
    vector = draw.positive(draw.bases)
    return cp.geo_mean(vector, draw.pick(None, [draw.count() for _ in range(vector.size)]), **options)


def _exponential_cone(draw: Draw) -> Any:
    size = draw.count(1, 3)
    scale, ratio = draw.weights(size), draw.numbers(size)
    return cp.ExpCone(*map(draw.through, (ratio * scale, scale, scale * np.exp(ratio) + draw.slack(size))))


def _power_cone(draw: Draw) -> Any:
    size, share = draw.count(1, 3), draw.pick(0.05, 0.25, 0.5, 2 / 3, 0.9)
    first, second = draw.weights(2, size)
    mean = first**share * second ** (1 - share) * draw.pick(-1, 0, 0.5, 1)
    sides = [draw.through(own) if size > 1 else draw.through(own)[0] for own in (first, second, mean)]
    return cp.PowCone3D(*sides, share)


def _general_power_cone(draw: Draw) -> Any:
    bases, shares = draw.weights(2, draw.bases)
    shares /= shares.sum()
    mean = np.prod(bases**shares) * draw.pick(-1, 0, 0.5, 1)
    return cp.PowConeND(draw.through(bases), draw.through([mean])[0], shares)


def _quadrature_cone(draw: Draw) -> Any:
    first, second = draw.weights(2, 2)
    bound = first * np.log(first / second) + draw.weights(2)
    return cp.RelEntrConeQuad(*map(draw.through, (first, second, bound)), 2, 2)


def _second_order_cones(draw: Draw) -> Any:
    columns = draw.matrix()
    heights = np.linalg.norm(columns.value, axis=0) + draw.slack(columns.shape[1])
    return cp.SOC(draw.through(heights), columns)


def _second_order_cone(draw: Draw) -> Any:
    vector = draw.vector(draw.count(1, 5))
    return cp.SOC(draw.through(np.linalg.norm(vector.value) + draw.slack(1))[0], vector)


def _semidefinite_cone(draw: Draw) -> Any:
    order = draw.count(2, 4)
    return draw.symmetric(order, draw.gram(order)) >> 0


def _applied(names: str, argument: Callable[[Draw], Any]) -> dict[str, Callable[[Draw], Any]]:
    return {name: lambda draw, name=name: getattr(cp, name)(argument(draw)) for name in names.split()}


def _installed(table: dict[str, Callable[[Draw], Any]]) -> dict[str, Callable[[Draw], Any]]:
    def is_installed(name: str) -> bool:
        function = getattr(cp, re.split(r"\W", name)[0], None)
        keywords = re.findall(r"(\w+)=", name)
        return function is not None and all(own in inspect.signature(function).parameters for own in keywords)

    return {name: build for name, build in table.items() if is_installed(name)}


ATOMS = _installed(
    {
        **_applied("abs pos neg square exp logistic log_normcdf max min ptp std var tv", Draw.vector),
        **_applied("norm1 norm2 norm_inf sum_squares log_sum_exp cummax", Draw.vector),
        **_applied("sqrt inv_pos log log1p entr loggamma harmonic_mean inv_prod", Draw.positive),
        **_applied("sigma_max normNuc", Draw.matrix),
        **_applied("lambda_max lambda_min", Draw.symmetric),
        **_applied("log_det tr_inv", Draw.definite),
        "xexp": lambda draw: cp.xexp(cp.pos(draw.vector())),  # convex only where the sign is known
        "huber": lambda draw: cp.huber(draw.vector(), draw.pick(0.1, 1, 2)),
        "scalene": lambda draw: cp.scalene(draw.vector(), *draw.weights(2)),
        "maximum": lambda draw: cp.maximum(draw.vector(3), draw.vector(3), draw.pick(0, -1)),
        "minimum": lambda draw: cp.minimum(draw.vector(3), draw.vector(3), draw.pick(0, 1)),
        "kl_div": lambda draw: cp.kl_div(draw.positive(3), draw.pick(draw.positive, draw.weights)(3)),
        "rel_entr": lambda draw: cp.rel_entr(draw.positive(3), draw.pick(draw.positive, draw.weights)(3)),
        "power": _power,
        "power(approx=False)": lambda draw: _power(draw, approx=False),
        "pnorm": _pnorm,
        "pnorm(approx=False)": lambda draw: _pnorm(draw, approx=False),
        "geo_mean": _geometric_mean,
        "geo_mean(approx=False)": lambda draw: _geometric_mean(draw, approx=False),
        "inv_prod(approx=False)": lambda draw: cp.inv_prod(draw.positive(draw.bases), approx=False),
        "quad_form": lambda draw: _quadratic(draw, draw.definite_data),
        "quad_form(singular)": lambda draw: _quadratic(draw, lambda size: draw.gram(size, 1 + size // 3)),
        "quad_form(ill-conditioned)": lambda draw: _quadratic(draw, draw.ill_conditioned),
        "quad_form(concave)": lambda draw: cp.quad_form(draw.vector(3), -draw.definite_data(3)),
        "quad_over_lin": lambda draw: cp.quad_over_lin(draw.vector(), draw.positive(1)[0]),
        "sum_largest": lambda draw: cp.sum_largest(draw.vector(4), draw.count(1, 3)),
        "sum_smallest": lambda draw: cp.sum_smallest(draw.vector(4), draw.count(1, 3)),
        "dotsort": lambda draw: cp.dotsort(draw.vector(4), draw.numbers(draw.count(2, 4))),
        "cvar": lambda draw: cp.cvar(draw.vector(5), draw.pick(0.2, 0.5, 0.9)),
        "tv(matrix)": lambda draw: cp.tv(draw.matrix()),
        "norm(fro)": lambda draw: cp.norm(draw.matrix(), "fro"),
        "norm(induced)": lambda draw: cp.norm(draw.matrix(), draw.pick(1, "inf")),
        "norm(axis=)": lambda draw: cp.norm(draw.matrix(), 2, axis=draw.count(0, 1)),
        "max(axis=)": lambda draw: cp.max(draw.matrix(), axis=draw.count(0, 1)),
        "log_sum_exp(axis=)": lambda draw: cp.log_sum_exp(draw.matrix(), axis=draw.count(0, 1)),
        "sum_squares(axis=)": lambda draw: cp.sum_squares(draw.matrix(), axis=draw.count(0, 1)),
        "mixed_norm": lambda draw: cp.mixed_norm(draw.matrix(), draw.pick(1, 2), draw.pick(1, 2, "inf")),
        "perspective": _perspective,
        "suppfunc": _support,
        "lambda_sum_largest": lambda draw: cp.lambda_sum_largest(draw.symmetric(draw.count(3, 4)), 2),
        "lambda_sum_smallest": lambda draw: cp.lambda_sum_smallest(draw.symmetric(draw.count(3, 4)), 2),
        "matrix_frac": lambda draw: cp.matrix_frac(draw.vector(3), draw.definite(3)),
        "matrix_frac(matrix)": lambda draw: cp.matrix_frac(draw.matrix(2, 2), draw.definite(2)),
        "von_neumann_entr": lambda draw: cp.von_neumann_entr(_declared(draw, draw.count(2, 3))),
        # The coarsest quadrature, since each node and each square root adds a block of order 8 or more.
        "quantum_rel_entr": lambda draw: cp.quantum_rel_entr(_declared(draw, 2), _declared(draw, 2), (1, 1)),
        "partial_trace": lambda draw: cp.lambda_max(cp.partial_trace(draw.symmetric(4), (2, 2), 1)),
        "partial_transpose": lambda draw: cp.lambda_min(cp.partial_transpose(draw.symmetric(4), (2, 2), 1)),
        "kron": lambda draw: cp.lambda_max(cp.kron(draw.symmetric_data(2), draw.symmetric(2))),
        "bmat": lambda draw: cp.sigma_max(cp.bmat([[draw.matrix(2, 2), draw.numbers(2, 1)]])),
        "cumsum": lambda draw: cp.norm_inf(cp.cumsum(draw.vector())),
        "diff": lambda draw: cp.sum_squares(cp.diff(draw.vector(4), draw.count(1, 2))),
        "convolve": lambda draw: cp.norm1(cp.convolve(draw.numbers(2), draw.vector())),
        "outer": lambda draw: cp.normNuc(cp.outer(draw.vector(2), draw.numbers(2)) + draw.numbers(2, 2)),
        "upper_tri": lambda draw: cp.norm1(cp.upper_tri(draw.symmetric())),
        "mean": lambda draw: cp.mean(cp.logistic(cp.multiply(draw.numbers(4), draw.vector(4)))),
        "log(nested)": lambda draw: cp.log(cp.min(cp.sqrt(draw.positive()))),
        "square(nested)": lambda draw: cp.square(cp.pos(cp.norm2(draw.vector()) - 1)),
    }
)

CONES = _installed(
    {
        "SOC": _second_order_cone,
        "SOC(several)": _second_order_cones,
        "ExpCone": _exponential_cone,
        "PowCone3D": _power_cone,
        "PowConeND": _general_power_cone,
        "RelEntrConeQuad": _quadrature_cone,
        "PSD": _semidefinite_cone,
    }
)
