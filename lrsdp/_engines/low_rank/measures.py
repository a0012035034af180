"""How far a point of the engine is from optimal, in the terms of the certificate."""

from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Floats
from ..._proof.residuals import Residuals, Yardstick
from .lagrangian import Point

_NO_VIOLATION = np.zeros(0)


class Verdict(NamedTuple):
    shift: float  # by which the multipliers to report raise S
    bound: float
    eta: float
    residuals: Residuals
    allowance: float  # the η that the tolerance leaves room for, in the engine's units


class Measures:
    """What is known of a point and multipliers before the spectrum of S is."""

    def __init__(self, point: Point, multipliers: Floats, yardstick: Yardstick, tol: float) -> None:
        self._model, self._yardstick, self._tol = (model := point.model), yardstick, tol
        residual, unit = point.residual(), model.value_unit
        self._primal = yardstick.residuals(0.0, 0.0, model.violation(residual), 0.0, 0.0).primal
        self.objective = self.bound = self._trace = self._allowance = 0.0
        paid = 0.0
        if model.has_objective:  # otherwise any feasible point is optimal, and zero multipliers prove it
            squares = np.vecdot(point.factor, point.factor)[: model.layout.n]
            squares[model.free] = np.abs(point.factor[model.free, 0])
            self._trace = model.x_unit * float(squares.sum())
            soft, variances = model.soft, model.variances[model.soft]
            fitted, forces = residual[soft], multipliers[soft]
            self.objective = unit * (point.value + float(np.square(fitted) @ (0.5 / variances)))
            self.bound = -unit * float(model.b @ multipliers + np.square(forces) @ variances / 2)
            # objective - bound = S•X - λᵀ(A(X) - b), and a larger penalty only helps with the second term.
            paid = float(multipliers @ residual - forces @ fitted)
            paid += float(np.square(fitted - variances * forces) @ (0.5 / variances))
            self._allowance = (
                yardstick.allowance(self.objective, self.objective, self._trace, tol) / model.cost_unit
            )
        self.error_without_eta = self._residuals(self.bound, 0.0).worst
        self.primal_error = self._residuals(self.objective + unit * paid, 0.0).worst  # if S Y = 0
        self.gap_room = self._allowance * self._trace / model.x_unit  # in the engine's units

    def _residuals(self, bound: float, eta: float) -> Residuals:
        others = self._yardstick.residuals(self.objective, bound, _NO_VIOLATION, eta, self._trace)
        return others._replace(primal=self._primal)

    def verdict(self, lowest: float) -> Verdict:
        """Given this λ_min(S), which is at most zero."""
        model, unit = self._model, self._model.value_unit
        shift, bound, eta, allowance = 0.0, self.bound, abs(lowest) * model.has_objective, self._allowance
        if model.has_objective and (trace := model.trace_limit) is not None:
            # Where the rows limit tr X, η can be paid for in the gap, which may have far more room.
            affordable = (
                self._yardstick.gap_room(self.objective, self.objective, self._tol) / abs(unit) / trace
            )
            if affordable > 4 * allowance:
                shift, eta, allowance = max(1.5 * eta, affordable / 4), 0.0, affordable
                bound -= unit * shift * trace
        eta *= model.cost_unit
        return Verdict(shift, bound, eta, self._residuals(bound, eta), allowance)
