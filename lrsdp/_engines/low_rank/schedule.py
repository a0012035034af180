"""How the multipliers, the penalty and the barrier move from one minimisation to the next."""

import math
from collections.abc import Callable

import numpy as np

from ..._linalg.arrays import COLUMN_MULTIPLE, Floats
from ..common.tuning import LowRank as tuning
from .lagrangian import Penalty, Point
from .model import Model


class Schedule:
    """Each row's σ is made when a minimisation asks for it, which leaves a proof more memory.

    `row_squares` gives each ‖A_c Y‖². Dividing σ by it equilibrates the Jacobian, which unit norms of the
    matrices do not.
    """

    def __init__(
        self,
        model: Model,
        factor: Floats,
        row_squares: Callable[[Floats], Floats],
        generator: np.random.Generator,
    ) -> None:
        self._rows, self._row_squares = max(len(model.inequalities), 1), row_squares
        self._barrier = tuning.BARRIER_SHARE / max(model.m, 1)
        self._most_barrier = math.inf if model.has_objective else self._barrier
        self._weight, self._infeasibility = self._first_weight(model, factor, generator), math.inf
        self._centre, self._spheres = np.zeros(model.m), model.spheres
        self._factor: Floats | None = None  # at which the rows are equilibrated

    def _first_weight(self, model: Model, factor: Floats, generator: np.random.Generator) -> float:
        """Spheres fix the size of Y, so the curvature of the rows can be set against that of the cost."""
        if model.spheres is None or not model.first_other:
            return 1.0
        image = generator.standard_normal((model.order, COLUMN_MULTIPLE))
        for _ in range(3):
            image = model.cost_times(image / (np.linalg.norm(image) or 1.0))
        curvature = self._row_squares(factor)[: model.first_other].sum() / model.order
        weight = tuning.FIRST_WEIGHT * float(np.linalg.norm(image) / curvature) if curvature else 1.0
        return float(np.clip(weight, *tuning.PENALTY_RANGE))

    def penalty(self) -> Penalty:
        if self._factor is None:
            weights = np.full(len(self._centre), self._weight)
        else:
            squares = self._row_squares(self._factor)
            mean = squares.mean() if squares.any() else 1.0
            squares += mean / tuning.MOST_ROW_BOOST
            weights = np.divide(self._weight * mean, squares, out=squares)
        return Penalty(self._centre, weights, self._barrier, self._spheres)

    def retreat(self) -> None:
        """Newton's method did not cope: keep the multipliers, and lower σ."""
        self._weight *= 0.5 if self._weight > tuning.PENALTY_RANGE[0] else 1.0

    def proceed(self, point: Point, steps: int, factor: Floats, gap_room: float, holds_weight: bool) -> None:
        """Adopt the point's multipliers, and raise σ if feasibility is slow to come.

        The next minimisation starts near `factor`. `gap_room` is the gap that the barrier may leave.
        """
        infeasibility = math.sqrt(point.dual_gain / self._weight)
        if infeasibility > tuning.WANTED_FALL * self._infeasibility and not holds_weight:
            self._weight = min(
                self._weight * (4 if steps <= tuning.EASY_STEPS else 2), tuning.PENALTY_RANGE[1]
            )
        self._infeasibility = infeasibility if steps else math.inf
        # This rounds the kinks over a part of a typical change of multiplier, and widens the gap by μ a row.
        barrier = max(tuning.BARRIER_SHARE * point.dual_gain, gap_room, 1e-60) / self._rows
        self._centre, self._factor = point.multipliers, factor
        self._barrier = min(barrier, self._most_barrier)
        if point.penalty.spheres is None and steps:  # the way back to them has failed
            self._spheres = None
