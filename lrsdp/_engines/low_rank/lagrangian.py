"""The augmented Lagrangian at one point.

With u = λ + σ(A(YYᵀ) - b), an equality adds u²/2σ to C•YYᵀ and has the multiplier u. An inequality
would add max(u, 0)²/2σ (Rockafellar 1973), but Newton steps stumble over those kinks. So its
multiplier is the smoothed φ(u) = (u + √(u² + 4σμ))/2, which is what a logarithmic barrier of weight
μ on its slack gives, and μ falls to zero with the residual.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._linalg.arrays import Floats, Integers, spans
from ..._linalg.sparse import lengths
from .model import Model
from .path import Inequalities, Path
from .products import zeros_like

if TYPE_CHECKING:
    from ..common.spheres import Spheres

_SPHERES_SHARE = 0.1  # enough to end a minimisation whose other rows are idle
_WIDEST_SLACK = 10.0  # b has length 1


@dataclass(frozen=True, eq=False)
class Penalty:
    centre: Floats  # λ
    weights: Floats  # σ, per row
    barrier: float  # μ
    spheres: "Spheres | None" = None  # rows that are met exactly


def unpenalised(multipliers: Floats) -> Penalty:
    """So small a penalty leaves these multipliers alone."""
    return Penalty(multipliers, np.full(len(multipliers), 1e-30), 1e-60)


class Point:
    """L and its derivatives at `factor`. Gradient and Hessian are halved.

    The factor is first moved onto the spheres. Where that fails, their rows are left to the penalty.
    """

    def __init__(self, model: Model, factor: Floats, penalty: Penalty) -> None:
        if penalty.spheres is not None:
            moved = penalty.spheres.retracted(factor)
            factor, penalty = (factor, replace(penalty, spheres=None)) if moved is None else (moved, penalty)
        self.model, self.factor, self.penalty = model, factor, penalty
        # A least-squares row of variance s has the effective penalty σ / (1 + σs).
        centre, self._weights = penalty.centre, penalty.weights
        if len(model.soft):
            series = 1 + penalty.weights * model.variances
            centre, self._weights = centre / series, penalty.weights / series
        self._shifted, gradient, first = np.empty(model.m), zeros_like(factor), model.entries.equalities
        model.entries.evaluate(model.b, centre, self._weights, factor, self._shifted, gradient)
        residual = model.rows_at(factor, first) - model.b[first:]
        self._shifted[first:] = centre[first:] + self._weights[first:] * residual
        self.multipliers, self.stiffness = self._shifted, self._weights  # and its derivative in the residual
        rows, signs = model.inequalities, model.inequality_signs
        # With no objective to hold it back, the barrier would push X away for ever. A linear term stops it.
        pull_back = 0.0 if model.has_objective else penalty.barrier / _WIDEST_SLACK
        own = Inequalities(signs * self._shifted[rows], self._weights[rows], penalty.barrier, pull_back)
        self._inequalities = own
        if len(rows):
            self.multipliers, self.stiffness = self._shifted.copy(), self._weights.copy()
            self.multipliers[rows] = signs * (own.multipliers - pull_back)
            self.stiffness[rows] *= own.multipliers / own.roots
        model.entries.add_adjoint(self.multipliers, factor, gradient, first)
        self.others_slack = model.others_slack(self.multipliers)
        self.others_slack.multiply_add(factor, gradient)
        self._tangent = None
        self._exact: Integers = rows[:0]
        if penalty.spheres is not None:  # their multipliers are those that make the gradient least
            self._tangent = penalty.spheres.tangent(factor)
            self._exact = model.first_other + penalty.spheres.rows
            self.multipliers[self._exact] += self._tangent.project(gradient)
            self._shifted[self._exact] = self.multipliers[self._exact]
            self.others_slack = model.others_slack(self.multipliers)
        self.gradient = model.restrict(gradient)  # S Y

    def residual(self) -> Floats:
        """A(X) - b"""
        residual = self.model.rows_at(self.factor)
        residual -= self.model.b
        return residual

    def restrict(self, direction: Floats) -> Floats:
        """Remove, in place, what would leave the face or the spheres, or move the anchor."""
        if self._tangent is None:
            return self.model.restrict(direction)
        direction[self.model.layout.n :] = 0.0
        self._tangent.project(direction)
        return direction

    @cached_property
    def value(self) -> float:
        """C•YYᵀ"""
        return float(np.vdot(self.model.cost_times(self.factor), self.factor))

    @cached_property
    def dual_gain(self) -> float:
        """Σ (Δλ)²/σ: about what adopting this point's multipliers adds to the dual function."""
        multipliers, centre, weights = self.multipliers, self.penalty.centre, self.penalty.weights
        return self._sum_but_for(
            self._exact, lambda own: np.square(multipliers[own] - centre[own]) / weights[own]
        )

    def _sum_but_for(self, left_out: Integers, terms_of: Callable[[slice], Floats]) -> float:
        """Over the rows."""
        is_counted = np.ones(self.model.m, dtype=bool)
        is_counted[left_out] = False
        return float(sum(terms_of(span).sum(where=is_counted[span]) for span in spans(self.model.m)))

    @cached_property
    def height(self) -> tuple[float, float]:
        """L, but for a constant, and the size of its terms. Near a minimum a `Path` gives its fall better."""
        own, shifted, weights = self._inequalities, self._shifted, self._weights
        unequal = own.integrals(own.multipliers, np.sqrt(own.smoothing))
        left_out = np.append(self._exact, self.model.inequalities)
        equal = self._sum_but_for(left_out, lambda span: np.square(shifted[span]) / weights[span]) / 2
        return self.value + equal + unequal.sum(), abs(self.value) + equal + np.abs(unequal).sum()

    def hessian(self, is_rough: bool = False) -> Callable[[Floats], Floats]:
        """The map from D to S D + A*(σ A(Y Dᵀ + D Yᵀ)) Y. A rough one may have only seven digits."""
        model, first = self.model, self.model.first_other
        add_entries = model.entries.hessian(self.multipliers, self.stiffness, self.factor, is_rough)

        def times(direction: Floats) -> Floats:
            out = self.others_slack.times(direction)
            add_entries(direction, out)
            if self.has_penalised_others:
                changes = model.differential(self.factor, direction, first)
                model.add_others_adjoint(self.stiffness[first:] * changes, self.factor, out)
            return self.restrict(out)

        return times

    def modelled_stiffness(self, holds: float) -> Floats:
        """For a preconditioner. A sphere of one index gets this many times its σ, and a wider one none."""
        if (spheres := self.penalty.spheres) is None:
            return self.stiffness
        stiffness = self.stiffness.copy()
        stiffness[self._exact] = (
            holds * np.maximum(stiffness[self._exact], 1.0) * (lengths(spheres.weights) == 1)
        )
        return stiffness

    def way_back(self, direction: Floats) -> Floats | None:
        """The shortest B with which Y + tD + t²B stays on the spheres to second order, if there are any."""
        return None if self._tangent is None else self._tangent.curvature(direction)

    @property
    def has_penalised_others(self) -> bool:
        return self.model.first_other + len(self._exact) < self.model.m

    def pull(self, row_weights: Floats) -> Floats:
        """A*(row_weights) Y"""
        out = zeros_like(self.factor)
        self.model.add_adjoint(row_weights, self.factor, out)
        return self.model.restrict(out)

    def coming_gradient(self) -> float:
        """About the length of the gradient that adopting these multipliers will cause.

        The spheres' own cause none. But how far they have moved still shows how unsettled S is.
        """
        pull = self.pull(self.multipliers - self.penalty.centre)
        whole = float(np.linalg.norm(pull))
        if self._tangent is None or len(self._exact) == self.model.m:
            return whole
        return max(float(np.linalg.norm(self.restrict(pull))), _SPHERES_SHARE * whole)

    def curve(self, direction: Floats, bend: Floats | None) -> Path:
        """Y + tD + t²B"""
        model, factor, first = self.model, self.factor, self.model.entries.equalities
        cost_direction = model.cost_times(direction)
        costs = [2 * np.vdot(cost_direction, factor), np.vdot(cost_direction, direction)]
        changes = [model.differential(factor, direction, first), model.rows_at(direction, first)]
        if bend is not None:
            cost_bend = model.cost_times(bend)
            costs[1] += 2 * np.vdot(cost_bend, factor)
            costs += [2 * np.vdot(cost_direction, bend), np.vdot(cost_bend, bend)]
            changes[1] += model.differential(factor, bend, first)
            changes += [model.differential(direction, bend, first), model.rows_at(bend, first)]
        path = self._path(np.array(costs), np.array(changes), first)
        if not first:
            return path
        *powers, stretch = model.entries.path_sums(self._shifted, self._weights, factor, direction, bend)
        path.polynomial[1:] += powers[: len(path.polynomial) - 1]
        return path._replace(stretch=path.stretch + stretch)

    def ray(self, columns: Floats) -> Path:
        """X + t V Vᵀ"""
        cost = np.vdot(self.model.cost_times(columns), columns)
        return self._path(np.array([cost]), self.model.rows_at(columns)[None], 0)

    def _path(self, costs: Floats, changes: Floats, first: int) -> Path:
        """C•X grows by Σ costs[k] t^(k+1), and the rows from `first` on by Σ changes[k] t^(k+1)."""
        powers, rows = np.arange(1, len(costs) + 1), self.model.inequalities - first
        stretch = float(np.square(changes[1]) @ self.stiffness[first:]) if len(costs) > 1 else 0.0
        unequal, polynomial = changes[:, rows], np.zeros(2 * len(costs) + 1)
        changes[:, rows] = 0.0
        polynomial[powers] = costs + changes @ self._shifted[first:]
        np.add.at(polynomial, powers[:, None] + powers, (changes * self._weights[first:]) @ changes.T / 2)
        return Path(polynomial, self.model.inequality_signs * unequal, stretch, self._inequalities)
