"""The three residuals of a whole problem, in the user's units and in equilibrated ones."""

import math
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import EPSILON, Floats, is_real, largest_magnitude, length, spans
from .._model.compiled import CompiledProblem
from .._model.problem import Problem, compiled


class Residuals(NamedTuple):
    primal: float
    dual: float
    gap: float

    @property
    def worst(self) -> float:
        return math.inf if math.isnan(sum(self)) else max(self)


def worst_of(first: Residuals, second: Residuals) -> Residuals:
    """Kind by kind. A figure that is not a number is the worse."""
    return Residuals(
        *[float(a if a >= b or math.isnan(a) else b) for a, b in zip(first, second, strict=True)]
    )


def gap_and_size(objective: float, bound: float, constant: float) -> tuple[float, float]:
    """For values that lack the objective's constant.

    A constant that cancels them leaves less room for a gap, and its rounding counts as one. A constant
    that dwarfs them gives no more room.
    """
    gap, size = abs(objective - bound), abs(objective) + abs(bound)
    if constant and (shifted := abs(objective + constant) + abs(bound + constant)) < size:
        return gap + EPSILON * size, shifted
    return gap, size


class Measure:
    """To equilibrate, each A[i] is divided by its norm, and then b and C by their largest entries."""

    def __init__(self, problem: CompiledProblem) -> None:
        norms = problem.norms[:-1]
        filled = norms > 0
        self._largest_b, self._constant = largest_magnitude(problem.b), problem.constant
        self._largest_c = problem.largest_cost
        self.b_unit = (
            largest_magnitude(np.divide(problem.b, norms, out=np.zeros(problem.m), where=filled)) or 1.0
        )
        self.c_unit = self._largest_c or 1.0
        # An empty row has no norm, and is measured against its own right-hand side.
        self.row_units = norms
        if np.count_nonzero(filled) < problem.m:
            self.row_units = np.where(
                filled, norms, np.where(problem.b, np.abs(problem.b) / self.b_unit, 1.0)
            )

    def dual_room(self, tol: float) -> float:
        return tol * min(1 + self._largest_c, 2 * self.c_unit)

    def gap_room(self, objective: float, bound: float, tol: float) -> float:
        gap, size = gap_and_size(objective, bound, self._constant)
        return tol * (min(1.0, self.b_unit * self.c_unit) + size) - gap

    def lengths(self, violation: Floats) -> tuple[float, float]:
        """In the user's units, and in equilibrated ones. No entries stand for no violation."""
        if not len(violation):
            return 0.0, 0.0
        parts = (length(violation[span] / self.row_units[span]) for span in spans(len(violation)))
        return length(violation), math.hypot(*parts)

    def in_both_units(
        self,
        objective: float,
        bound: float,
        violation: tuple[float, float],
        eta: float,
        paid: float,
        outside: Floats | None = None,
    ) -> tuple[Residuals, Residuals]:
        """`paid` is what η adds to the gap, and `outside` is how far the scalars are from their cones."""
        distance = 0.0 if outside is None else length(outside)
        gap, size = gap_and_size(objective, bound, self._constant)
        gap += paid
        plain = Residuals(
            math.hypot(violation[0], distance) / (1 + self._largest_b),
            eta / (1 + self._largest_c),
            gap / (1 + size),
        )
        equilibrated = Residuals(
            math.hypot(violation[1], distance) / (2 * self.b_unit),
            eta / (2 * self.c_unit),
            gap / (self.b_unit * self.c_unit + size),
        )
        return plain, equilibrated


class Yardstick:
    """An engine's estimate of how far its points are from optimal. The certificate tests more.

    In every method `violation` is the part of A(X) - b that breaks the relations, `eta` is
    max(0, -λ_min(S)) and `trace` is tr X, all in the problem's own units. `objective` and `bound` leave out
    the problem's `constant`.
    """

    def __init__(self, problem: Problem | CompiledProblem) -> None:
        self._measure, self._severity = Measure(compiled(problem)), Residuals(1.0, 1.0, 1.0)

    def residuals(
        self, objective: float, bound: float, violation: Floats, eta: float, trace: float
    ) -> Residuals:
        """Each residual as the worse of its two units. A proof is worth trying when none exceeds tol."""
        primal, dual, gap = self._severity
        paid = dual * eta * trace / gap if trace else 0.0
        lengths = self._measure.lengths(violation)
        worse = worst_of(*self._measure.in_both_units(objective, bound, lengths, dual * eta, paid))
        return Residuals(worse.primal * primal, worse.dual, worse.gap * gap)

    def allowance(self, objective: float, bound: float, trace: float, tol: float) -> float:
        """The largest η with which the dual residual and the gap meet `tol`; negative if none does."""
        dual_room = self._measure.dual_room(tol) / self._severity.dual
        gap_room = self.gap_room(objective, bound, tol)
        if trace == 0:
            return dual_room if gap_room >= 0 else -1.0
        return min(dual_room, gap_room / trace * self._severity.gap / self._severity.dual)

    def gap_room(self, objective: float, bound: float, tol: float) -> float:
        """How much further the objective and the bound could be apart."""
        return self._measure.gap_room(objective, bound, tol / self._severity.gap)

    def tighten(self, factors: Residuals) -> None:
        """From now on, count each kind of error this many times larger. A smaller gap needs a smaller η."""
        primal, dual, gap = self._severity
        gap *= factors.gap
        self._severity = Residuals(primal * factors.primal, max(dual * factors.dual, gap), gap)


def check_tolerance(tol: float) -> None:
    if not (is_real(tol) and 0 < tol < 1):
        raise ValueError(f"tol must be a number between 0 and 1; got {tol!r}")
