"""Which side to factor, and what that costs, from counts alone."""

import numpy as np

from ..._model.compiled import CompiledProblem
from ..form import eigenvalue_seconds
from ..vectorised import expanded_entries

_MANY = 0.15  # of the entries of X


def has_thin_primal(problem: CompiledProblem) -> bool:
    """Whether many entries are bounded, or tied to one another as in a moment matrix."""
    is_tie = (problem.signs == 0) & (np.diff(problem.stack.coefficients.indptr)[:-1] == 2)
    return bool(np.count_nonzero(is_tie | problem.is_bound) >= _MANY * _entries(problem))


def has_thin_dual(problem: CompiledProblem) -> bool:
    """Whether many short rows share out the entries, as in a sum of squares. S is then the moment matrix."""
    stack, entries, m = problem.stack, _entries(problem), problem.m
    terms = stack.coefficients.indices[: stack.coefficients.indptr[m]]
    if not (5 * problem.layout.sizes[problem.layout.block_is_psd].max() <= m <= entries / 2 <= len(terms)):
        return False
    is_shared_out = (
        1.5 * m <= len(terms) <= 8 * entries and np.count_nonzero(np.bincount(terms)) >= entries / 2
    )
    return bool(is_shared_out and not problem.is_bound.any())


def _entries(problem: CompiledProblem) -> float:
    return float(np.square(problem.layout.sizes[problem.layout.block_is_psd].astype(np.float64)).sum()) / 2


class ProductCost:
    """Modelled seconds."""

    def __init__(self, problem: CompiledProblem) -> None:
        sizes = problem.layout.sizes[problem.layout.block_is_psd].astype(np.float64)
        self._squares, self.eigenvalue_flops = float(np.square(sizes).sum()), 10 * float(sizes.max()) ** 3
        rows = np.count_nonzero(~problem.is_bound)
        self._passes = 1e-4 + 5e-9 * self._squares + 3e-9 * expanded_entries(problem) + 2e-8 * rows
        self.update_seconds = 1.5 * eigenvalue_seconds(problem) + 5 * self._passes

    def seconds(self, rank: int) -> float:
        """Of one product with the Hessian."""
        return self._passes + 2e-10 * self._squares * rank
