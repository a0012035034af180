"""The augmented Lagrangian at one point, and its minimisation along a curve.

With u = λ + σ(A(YYᵀ) - b), an equality adds u²/2σ to C•YYᵀ and has the multiplier u. An inequality
would add max(u, 0)²/2σ (Rockafellar 1973), but Newton steps stumble over those kinks. So its
multiplier is the smoothed φ(u) = (u + √(u² + 4σμ))/2, which is what a logarithmic barrier of weight
μ on its slack gives, and μ falls to zero with the residual.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._linalg.arrays import Floats
from .model import Matrix, Model

LONGEST_STEP = 1e6
_WIDEST_SLACK = 10.0  # b has length 1


@dataclass(frozen=True, eq=False)
class Penalty:
    centre: Floats  # λ
    weights: Floats  # σ, per row
    barrier: float  # μ


def _smoothed(u: Floats, smoothing: Floats) -> tuple[Floats, Floats]:
    """φ(u), without cancellation where u < 0, and √(u² + 4σμ), which is φ/φ'."""
    root = np.sqrt(u * u + 4 * smoothing)
    larger = (np.abs(u) + root) / 2
    return np.where(u > 0, larger, smoothing / larger), root


class Point:
    """L and its derivatives at `factor`. Gradient and Hessian are halved."""

    def __init__(
        self, model: Model, factor: Floats, penalty: Penalty, residual: Floats | None = None
    ) -> None:
        self.model, self.factor, self.penalty = model, factor, penalty
        self.residual = model.rows_at(factor) - model.b if residual is None else residual
        # A least-squares row of variance s has the effective penalty σ / (1 + σs).
        series = 1 + penalty.weights * model.variances if len(model.soft) else 1.0
        self._weights = penalty.weights / series
        self._shifted = penalty.centre / series + self._weights * self.residual
        self.multipliers = self._shifted.copy()
        self.stiffness = self._weights.copy()  # the multipliers' derivative in the residual
        rows, signs = model.inequalities, model.inequality_signs
        self._smoothing = penalty.barrier * penalty.weights[rows]
        bound_multipliers, root = _smoothed(signs * self._shifted[rows], self._smoothing)
        # With no objective to hold it back, the barrier would push X away for ever. A linear term stops it.
        self._pull_back = 0.0 if model.has_objective else penalty.barrier / _WIDEST_SLACK
        self._bound_multipliers = bound_multipliers
        self.multipliers[rows] = signs * (bound_multipliers - self._pull_back)
        self.stiffness[rows] *= bound_multipliers / root

    @cached_property
    def slack(self) -> Matrix:
        return self.model.slack(self.multipliers)

    @cached_property
    def gradient(self) -> Floats:
        """S Y"""
        return self.model.restrict(self.slack.times(self.factor))

    @cached_property
    def cost_product(self) -> Floats:
        return self.model.cost_times(self.factor)

    @cached_property
    def value(self) -> float:
        """C•YYᵀ"""
        return float(np.vdot(self.cost_product, self.factor))

    @cached_property
    def dual_gain(self) -> float:
        """Σ (Δλ)²/σ: about what adopting this point's multipliers adds to the dual function."""
        change = self.multipliers - self.penalty.centre
        return float(change @ (change / self.penalty.weights))

    def hessian_times(self, direction: Floats) -> Floats:
        """S D + A*(σ A(Y Dᵀ + D Yᵀ)) Y"""
        out = self.slack.times(direction)
        self.model.add_adjoint(
            self.stiffness * self.model.differential(self.factor, direction), self.factor, out
        )
        return self.model.restrict(out)

    def pull(self, row_weights: Floats) -> Floats:
        """A*(row_weights) Y"""
        out = np.zeros(self.factor.shape)
        self.model.add_adjoint(row_weights, self.factor, out)
        return self.model.restrict(out)

    def rise(self, cost: float, change: Floats) -> float:
        """The growth of L when C•X grows by `cost` and A(X) by `change`."""
        model, weights = self.model, self._weights
        rows, signs = model.inequalities, model.inequality_signs
        before = self._bound_multipliers
        after = _smoothed(signs * (self._shifted + weights * change)[rows], self._smoothing)[0]
        # ∫ φ du = φ²/2 + σμ log φ
        unequal = (
            (after - before) * (after + before) / 2 + self._smoothing * np.log(after / before)
        ) / weights[rows]
        equal = (change * (self._shifted + weights / 2 * change))[model.equalities]
        return float(cost + equal.sum() + unequal.sum() - self._pull_back * (signs @ change[rows]))

    def line_search(self, costs: Floats, changes: Floats) -> tuple[float, float]:
        """A local minimiser t >= 0 of L along a path, and the fall in L.

        On the path C•X grows by Σ costs[k] t^(k+1), and A(X) by Σ changes[k] t^(k+1).
        """
        model, weights = self.model, self._weights
        powers = np.arange(1, len(costs) + 1)
        # The equalities give a polynomial; only the inequalities are summed anew at each trial.
        equal = changes[:, model.equalities]
        polynomial = np.zeros(2 * len(costs) + 1)
        polynomial[powers] = costs + equal @ self._shifted[model.equalities]
        np.add.at(polynomial, powers[:, None] + powers, (equal * weights[model.equalities]) @ equal.T / 2)
        derivative = (polynomial * np.arange(len(polynomial)))[:0:-1].tolist()
        start = model.inequality_signs * self._shifted[model.inequalities]
        unequal = model.inequality_signs * changes[:, model.inequalities]
        weighted = unequal * weights[model.inequalities]

        def slope(t: float) -> float:
            value = 0.0
            for coefficient in derivative:
                value = value * t + coefficient
            if len(start):
                bound_multipliers = _smoothed(start + t**powers @ weighted, self._smoothing)[0]
                value += float(
                    (powers * t ** (powers - 1)) @ (unequal @ (bound_multipliers - self._pull_back))
                )
            return value

        low, high = 0.0, 1.0
        while (high_slope := slope(high)) < 0 and high < LONGEST_STEP:
            low, high = high, 2 * high
        while low == 0 and high > 1e-14:
            if (quarter_slope := slope(high / 4)) < 0:
                low = high / 4
            else:
                high, high_slope = high / 4, quarter_slope
        low_slope = slope(low)
        for _ in range(4):
            middle = (low + high) / 2
            if (middle_slope := slope(middle)) < 0:
                low, low_slope = middle, middle_slope
            else:
                high, high_slope = middle, middle_slope
        t = low + (high - low) * low_slope / (low_slope - high_slope) if low_slope < 0 <= high_slope else low
        return t, -self.rise(float(t**powers @ costs), t**powers @ changes)
