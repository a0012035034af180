"""What is known of one problem's optimum, and the ways to learn more short of solving it again."""

import math
from functools import cached_property

import numpy as np

from ..._enclosure import floating
from ..._engines.budget import Budget
from ..._linalg.arrays import Floats
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._model.layout import trimmed
from . import nudge, repair
from .repair import Repair, Side
from .sizes import Sizes

# In the multiplications of a dense repair: a millisecond or two, and ten seconds.
CHEAP_WORK, _MOST_WORK, _MOST_ENTRIES = 1.2e7, 3e11, 5e7
_PASSES = 12  # of the repair
_EXACT_ENTRIES = 50_000  # of the rows, for exact arithmetic on them
_PRIMAL_SHARE, _WHOLE_SHARE = 0.1, 0.9  # of the width that is allowed: what the nudges may spend
_INNER_SHARES = 0.45, 0.1  # and what an inner point may, on each side
_SNAP = 1e-7  # of its size: an entry under this is tried as an exact zero


class Evidence:
    """Bounds on the minimised objective, from points near this one."""

    def __init__(
        self, problem: CompiledProblem, point: Iterate, objective: float, tol: float, budget: Budget
    ) -> None:
        self.problem, self.point, self._budget = problem, point, budget
        self.objective, self.tol = objective, tol
        self._multipliers = np.zeros(problem.m) if point.multipliers is None else point.multipliers

    @cached_property
    def sizes(self) -> Sizes:
        return Sizes(self.problem, self.point)

    @property
    def allowed(self) -> float:
        """The width that is wanted."""
        is_zero = abs(self.objective) <= self.tol * self.sizes.value
        return self.tol * (self.sizes.value if is_zero else abs(self.objective))

    @cached_property
    def _repair(self) -> Repair:
        return Repair(self.problem, self.sizes, self.allowed)

    @property
    def can_repair(self) -> bool:
        entries = self.problem.m * repair.width(self.problem)
        return repair.work(self.problem) <= _MOST_WORK and entries <= _MOST_ENTRIES

    @property
    def can_be_exact(self) -> bool:
        return (self.problem.m + 1) * (self.problem.m + entry_count(self.problem)) <= _EXACT_ENTRIES

    def repaired_upper(self, passes: int = _PASSES) -> Side:
        problem = self.problem
        if not np.count_nonzero(problem.b):  # X = 0 is then optimal, if anything is
            zeros = np.zeros(problem.n)
            bound = floating.upper(problem, zeros[:, None], zeros[problem.layout.scalar_indices], zeros)
            if problem.variances is None or not problem.norms[-1]:
                return Side(bound, bound)
        return self._repair.upper(self.point, passes)

    def repaired_lower(self, passes: int = _PASSES) -> Side:
        if not self.problem.cost_norm and self._multipliers @ self.problem.b >= -self.allowed:
            bound = floating.lower(self.problem, *np.zeros((2, self.problem.m)))
            return Side(bound, bound)
        return self.definite_lower(passes)

    def definite_lower(self, passes: int = _PASSES) -> Side:
        """From an S that is strictly inside the dual cone."""
        return self._repair.lower(self._multipliers, passes)

    def of_problem(self, other: CompiledProblem, point: Iterate) -> "Evidence":
        return Evidence(other, point, self.objective, self.tol, self._budget)

    def mixed_with(self, inner: Iterate) -> "Evidence":
        """With as much of a point from further inside the cone as the width allows."""
        problem, point = self.problem, self.point
        assert inner.multipliers is not None
        values = (
            problem.objective(problem.products(inner.factor, inner.scalars)),
            problem.dual_value(inner.multipliers),
        )
        primal, dual = (
            most
            * self.allowed
            / max(abs(problem.sense * (value + problem.constant) - self.objective), most * self.allowed)
            for value, most in zip(values, _INNER_SHARES, strict=True)
        )
        factor = trimmed(np.hstack([math.sqrt(primal) * inner.factor, math.sqrt(1 - primal) * point.factor]))
        scalars = primal * inner.scalars + (1 - primal) * point.scalars
        mixed = Iterate(factor, dual * inner.multipliers + (1 - dual) * self._multipliers, scalars)
        return Evidence(problem, mixed, self.objective, self.tol, self._budget)

    def unmoved_lower(self) -> float:
        return nudge.unmoved_lower(self.problem, self._multipliers, self.sizes)

    def unmoved_upper(self) -> float:
        return nudge.unmoved_upper(self.problem, self.point, self.sizes, _PRIMAL_SHARE * self.allowed)

    def nudged_upper(self) -> float:
        return nudge.upper(self.problem, self.point, self.sizes, _PRIMAL_SHARE * self.allowed, self.is_late)

    def nudged_lower(self, upper: float) -> float:
        problem = self.problem
        gap = upper - problem.sense * (problem.dual_value(self._multipliers) + problem.constant)
        left = _WHOLE_SHARE * self.allowed - (gap if gap < _WHOLE_SHARE * self.allowed else 0.0)
        return nudge.lower(problem, self._multipliers, self.sizes, min(left, self.allowed), self.is_late)

    def is_late(self) -> bool:
        return self._budget.expired

    def snapped_upper(self) -> float:
        """In exact arithmetic, with the entries that are nearly zero taken for zeros."""
        from . import exact

        problem, point = self.problem, self.point
        diagonal = np.square(point.factor).sum(axis=1) + np.abs(problem.layout.diagonal(point.scalars))
        slacks = problem.signs * (problem.b - problem.products(point.factor, point.scalars)[:-1])
        with exact.rational_form(problem) as rational:
            x = exact.entries_of(rational, point)
            return exact.upper(
                rational, x, diagonal <= _SNAP * self.sizes.primal, slacks <= _SNAP * self.sizes.rows
            )

    def snapped_lower(self) -> float:
        from . import exact

        problem, multipliers = self.problem, self._multipliers
        slack: Floats = np.abs(problem.stack.diagonal_of(*problem.slack_terms(multipliers)))
        is_idle = np.abs(multipliers) <= _SNAP * self.sizes.multipliers
        with exact.rational_form(problem) as rational:
            return exact.lower(
                rational, exact.rationals(multipliers), slack <= _SNAP * self.sizes.dual, is_idle
            )


def entry_count(problem: CompiledProblem) -> int:
    """The independent entries of X."""
    sizes = problem.layout.sizes[problem.layout.block_is_psd]
    return int(sizes @ (sizes + 1)) // 2 + len(problem.layout.scalar_indices)
