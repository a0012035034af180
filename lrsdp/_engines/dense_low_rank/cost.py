"""Whether to factor X or S, and what that costs, from counts alone."""

import math

import numpy as np

from ..._model.compiled import CompiledProblem
from ..common.cost import CALL, ENTRY, FLOP, eigenvalue_seconds
from ..common.tuning import DenseLowRank as tuning
from ..dense.form import is_affordable
from ..dense.vectorised import expanded_entries
from ..settings import Settings


def estimate(problem: CompiledProblem, settings: Settings) -> float | None:
    """Its time cannot be foretold. Unless it is named, it needs a large block that is thin in one form."""
    layout = problem.layout
    if layout.vector_cones or problem.is_least_squares.any() or not layout.groups:
        return None
    is_named = settings.method == "dense-low-rank"
    if not ((is_named or layout.orders.max() > tuning.LEAST_ORDER) and is_affordable(problem, settings)):
        return None
    return math.inf if is_named or has_thin_primal(problem) or has_thin_dual(problem) else None


def has_thin_primal(problem: CompiledProblem) -> bool:
    """Whether many entries are bounded, or in doubleton equalities as in a moment matrix."""
    is_doubleton = (problem.signs == 0) & (np.diff(problem.stack.coefficients.indptr)[:-1] == 2)
    return bool(np.count_nonzero(is_doubleton | problem.is_bound) >= tuning.MANY * _entries(problem))


def has_thin_dual(problem: CompiledProblem) -> bool:
    """Whether many short rows share out the entries, as in a sum of squares. S is then the moment matrix."""
    stack, entries, m = problem.stack, _entries(problem), problem.m
    terms = stack.coefficients.indices[: stack.coefficients.indptr[m]]
    if not (5 * problem.layout.orders.max() <= m <= entries / 2 <= len(terms)):
        return False
    is_shared_out = (
        1.5 * m <= len(terms) <= 8 * entries and np.count_nonzero(np.bincount(terms)) >= entries / 2
    )
    return bool(is_shared_out and not problem.is_bound.any())


def _entries(problem: CompiledProblem) -> float:
    return float(np.square(problem.layout.orders).sum()) / 2


class ProductCost:
    """Modelled seconds."""

    def __init__(self, problem: CompiledProblem) -> None:
        sizes = problem.layout.orders
        self._squares, self.eigenvalue_flops = float(np.square(sizes).sum()), 10 * float(sizes.max()) ** 3
        rows = np.count_nonzero(~problem.is_bound)
        self._passes = 100 * CALL + ENTRY * (5 * self._squares + 3 * expanded_entries(problem) + 20 * rows)
        self.update_seconds = 1.5 * eigenvalue_seconds(sizes) + 5 * self._passes

    def seconds(self, rank: int) -> float:
        """Of one product with the Hessian."""
        return self._passes + 8 * FLOP * self._squares * rank
