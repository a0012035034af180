"""The augmented Lagrangian of the primal or dual form at a factor, and a Newton step on it.

    L(y) = oᵀv + σ/2 · dist(v, affine set)² + ‖max(z + σ·excess(v), 0)‖² / 2σ,   v = point(y)

o is the last value of S, or of X, and z has the last multiplier of each entrywise bound.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._linalg.arrays import Floats
from ..._linalg.steihaug import Solution, minimise_model
from ..budget import Budget
from ..dense.form import Bounds
from .factors import Factors
from .forms import Multipliers, PrimalOrDual

_LENGTHS = 1e-4, 8.0


@dataclass(frozen=True, eq=False)
class Penalty:
    affine: PrimalOrDual
    bounds: Bounds
    centre: Multipliers
    bound_multipliers: Floats  # z
    sigma: float


class Point:
    def __init__(self, penalty: Penalty, factors: Factors, y: Floats) -> None:
        self.penalty, self.factors, self.y, self.v = penalty, factors, y, factors.point(y)
        self.multipliers = penalty.affine.updated(penalty.centre, self.v, penalty.sigma)
        self._shifted = penalty.bound_multipliers + penalty.sigma * penalty.bounds.excess(self.v)
        self.bound_multipliers = np.maximum(self._shifted, 0.0)
        self.other = penalty.bounds.added_to(self.multipliers.other, self.bound_multipliers)

    @cached_property
    def gradient(self) -> Floats:
        return self.factors.pull(self.other, self.y)

    @cached_property
    def change(self) -> Floats:
        """What adopting this point's multipliers does to o."""
        penalty = self.penalty
        return self.other - penalty.bounds.added_to(penalty.centre.other, penalty.bound_multipliers)

    def newton_step(self, radius: float, products: int, budget: Budget) -> tuple["Point", Solution, float]:
        """The next point, the direction to it, and the multiple of that direction."""
        factors, y, affine, sigma = self.factors, self.y, self.penalty.affine, self.penalty.sigma
        curvature = factors.curvature(self.other)
        held = self.penalty.bounds.counts(len(self.v), self.bound_multipliers > 0)

        def hessian_times(direction: Floats) -> Floats:
            change = factors.differential(y, direction)
            resisted = affine.normal(change)
            if len(self.bound_multipliers):
                resisted += held * change
            return curvature(direction) + sigma * factors.pull(resisted, y)

        found = minimise_model(
            hessian_times,
            self.gradient,
            factors.preconditioner(y, sigma * (held + affine.share), self.other),
            radius,
            products,
            lambda: budget.expired,
        )
        length = self._best_length(found.direction)
        return Point(self.penalty, factors, y + length * found.direction), found, length

    def _best_length(self, direction: Floats) -> float:
        """To within a factor of two. Along the line v moves by t·first + t²·second."""
        affine, bounds, sigma = self.penalty.affine, self.penalty.bounds, self.penalty.sigma
        first, second = self.factors.differential(self.y, direction), self.factors.curve(direction)
        off_first, off_second, other = affine.normal(first), affine.normal(second), self.multipliers.other
        quartic: list[Any] = [
            sigma / 2 * (second @ off_second),
            sigma * (first @ off_second),
            sigma / 2 * (first @ off_first) + other @ second,
            other @ first,
            0.0,
        ]
        pushes = sigma * bounds.rows_at(first), sigma * bounds.rows_at(second)

        def rise(t: float) -> float:
            after = np.maximum(self._shifted + t * (pushes[0] + t * pushes[1]), 0.0)
            return float(
                np.polyval(quartic, t)
                + (after - self.bound_multipliers) @ (after + self.bound_multipliers) / 2 / sigma
            )

        length, least = 1.0, rise(1.0)
        for factor in (0.5, 2.0):
            while _LENGTHS[0] <= length * factor <= _LENGTHS[1] and (
                (trial := rise(length * factor)) < least or (factor < 1 and not least < 0)
            ):
                length, least = length * factor, trial
            if length < 1:
                break
        return length if least < 0 else 0.0
