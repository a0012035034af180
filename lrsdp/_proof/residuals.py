"""The one definition of optimal: three residuals, in the user's units and in equilibrated ones."""

import math
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Floats, is_real, largest_magnitude
from .._model.compiled import CompiledProblem
from .._model.problem import Problem, compiled


class Residuals(NamedTuple):
    primal: float
    dual: float
    gap: float

    @property
    def worst(self) -> float:
        return math.inf if math.isnan(sum(self)) else max(self)


class Yardstick:
    """Measures points of one problem.

    The equilibrated problem has each A[i] divided by its Frobenius norm, and then b and C divided
    by their largest entries. In every method `violation` is the part of A(X) - b that breaks the
    relations, `eta` is max(0, -λ_min(S)) and `trace` is tr X, all in the problem's own units.
    """

    def __init__(self, problem: Problem | CompiledProblem) -> None:
        problem = compiled(problem)
        norms = problem.stack.norms[:-1]
        filled = norms > 0
        self._largest_b = largest_magnitude(problem.b)
        self._largest_c = problem.stack.largest_entry(problem.m)
        self._b_unit = largest_magnitude(problem.b[filled] / norms[filled]) or 1.0
        self._c_unit = self._largest_c or 1.0
        # An empty row has no norm, and is measured against its own right-hand side.
        self._row_units = np.where(filled, norms, np.where(problem.b, np.abs(problem.b) / self._b_unit, 1.0))

    def residuals(
        self, objective: float, bound: float, violation: Floats, eta: float, trace: float
    ) -> Residuals:
        """Each residual as the worse of its two units: the point is optimal when none exceeds tol."""
        return Residuals(*np.maximum(*self._both(objective, bound, violation, eta, trace)).tolist())

    def allowance(self, objective: float, bound: float, trace: float, tol: float) -> float:
        """The largest η with which the dual residual and the gap meet `tol`; negative if none does."""
        dual_room = tol * min(1 + self._largest_c, 2 * self._c_unit)
        gap_room = self._gap_room(objective, bound, tol)
        if trace == 0:
            return dual_room if gap_room >= 0 else -1.0
        return min(dual_room, gap_room / trace)

    def _gap_room(self, objective: float, bound: float, tol: float) -> float:
        size = min(1.0, self._b_unit * self._c_unit) + abs(objective) + abs(bound)
        return tol * size - abs(objective - bound)

    def _both(
        self,
        objective: float,
        bound: float,
        violation: Floats,
        eta: float,
        trace: float,
        negativity: Floats | None = None,
        sign_error: float = 0.0,
    ) -> tuple[Residuals, Residuals]:
        """The residuals in the user's units and in equilibrated ones.

        Engines keep their signs. In an answer from elsewhere, negative entries of Nonnegative blocks
        count as violations, and multipliers of the wrong sign count in the dual residual.
        """
        outside = 0.0 if negativity is None else _length(negativity)
        dual = max(eta, sign_error)
        gap = abs(objective - bound) + (eta * trace if trace else 0.0)
        size = abs(objective) + abs(bound)
        plain = Residuals(
            math.hypot(_length(violation), outside) / (1 + self._largest_b),
            dual / (1 + self._largest_c),
            gap / (1 + size),
        )
        equilibrated = Residuals(
            math.hypot(_length(violation / self._row_units), outside) / (2 * self._b_unit),
            dual / (2 * self._c_unit),
            gap / (self._b_unit * self._c_unit + size),
        )
        return plain, equilibrated


def _length(vector: Floats) -> float:
    unit = largest_magnitude(vector)
    return unit * float(np.linalg.norm(vector / unit)) if 0 < unit < np.inf else unit


def check_tolerance(tol: float) -> None:
    if not (is_real(tol) and 0 < tol < 1):
        raise ValueError(f"tol must be a number between 0 and 1; got {tol!r}")
