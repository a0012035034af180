"""Which side to factor, and what that costs, from counts alone."""

import numpy as np

from ..._model.compiled import CompiledProblem
from ..vectorised import expanded_entries


def factors_the_dual(problem: CompiledProblem) -> bool:
    """The side with fewer degrees of freedom holds the moments of a relaxation, and so has the low rank."""
    sizes = problem.layout.sizes[problem.layout.block_is_psd].astype(np.float64)
    return not problem.is_bound.any() and bool(4 * problem.m < np.square(sizes).sum())


class ProductCost:
    """Modelled seconds."""

    def __init__(self, problem: CompiledProblem) -> None:
        sizes = problem.layout.sizes[problem.layout.block_is_psd].astype(np.float64)
        self._squares, self.eigenvalue_flops = float(np.square(sizes).sum()), 10 * float(sizes.max()) ** 3
        rows = np.count_nonzero(~problem.is_bound)
        self._passes = 1e-4 + 5e-9 * self._squares + 3e-9 * expanded_entries(problem) + 2e-8 * rows
        self.update_seconds = (
            1.5 * float((5e-6 + 8e-8 * sizes**2 + 1e-10 * sizes**3).sum()) + 5 * self._passes
        )

    def seconds(self, rank: int) -> float:
        """Of one product with the Hessian."""
        return self._passes + 2e-10 * self._squares * rank
