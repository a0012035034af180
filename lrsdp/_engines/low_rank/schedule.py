"""How the multipliers, the penalty and the barrier move from one minimisation to the next."""

import math
from dataclasses import replace

import numpy as np

from ..._linalg.arrays import Floats
from ..common.tuning import LowRank as tuning
from .lagrangian import Penalty, Point
from .model import Model


class Schedule:
    def __init__(self, model: Model, weight: float) -> None:
        self._rows = max(len(model.inequalities), 1)
        self._most_barrier = math.inf if model.has_objective else tuning.BARRIER_SHARE / max(model.m, 1)
        self._weight, self._infeasibility = weight, math.inf
        barrier = tuning.BARRIER_SHARE / max(model.m, 1)
        self.penalty = Penalty(np.zeros(model.m), np.full(model.m, weight), barrier, model.spheres)

    def retreat(self) -> None:
        """Newton's method did not cope: keep the multipliers, and lower σ."""
        shrink = 0.5 if self._weight > tuning.PENALTY_RANGE[0] else 1.0
        self._weight *= shrink
        self.penalty = replace(self.penalty, weights=self.penalty.weights * shrink)

    def proceed(
        self, point: Point, steps: int, row_squares: Floats, gap_room: float, holds_weight: bool
    ) -> None:
        """Adopt the point's multipliers, and raise σ if feasibility is slow to come.

        `row_squares` holds each ‖A_c Y‖². Dividing σ by it equilibrates the Jacobian, which unit
        norms of the matrices do not. `gap_room` is the gap that the barrier may leave.
        """
        infeasibility = math.sqrt(point.dual_gain / self._weight)
        if infeasibility > tuning.WANTED_FALL * self._infeasibility and not holds_weight:
            self._weight = min(
                self._weight * (4 if steps <= tuning.EASY_STEPS else 2), tuning.PENALTY_RANGE[1]
            )
        self._infeasibility = infeasibility if steps else math.inf
        mean = row_squares.mean() if row_squares.any() else 1.0
        row_squares += mean / tuning.MOST_ROW_BOOST
        weights = np.divide(self._weight * mean, row_squares, out=row_squares)
        # This rounds the kinks over a part of a typical change of multiplier, and widens the gap by μ a row.
        barrier = max(tuning.BARRIER_SHARE * point.dual_gain, gap_room, 1e-60) / self._rows
        self.penalty = Penalty(
            point.multipliers, weights, min(barrier, self._most_barrier), point.penalty.spheres
        )
