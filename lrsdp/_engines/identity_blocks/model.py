"""The problem in unit form: minimise Q•YYᵀ over blocks of orthonormal rows, with the free rows eliminated."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, Sparse, largest_magnitude
from ..._linalg.ldl import affordable_analysis
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..common.cost import CALL, ENTRY
from ..common.tuning import IdentityBlocks as tuning
from .pattern import FixedBlocks
from .stiefel import Stiefel

Solve = Callable[[Floats], Floats]

_RIDGE = 1e-13  # lets the free rows have a null space, as translations do when none is held at zero


def product_seconds(entries: int, rank: int) -> float:
    """The modelled time of one preconditioned product, for a cost with so many entries in a triangle."""
    return 200 * CALL + 5 * ENTRY * entries * rank


class DefiniteSolver:
    """Factors matrices that lie within one symmetric pattern, which holds the diagonal."""

    def __init__(self, pattern: Sparse) -> None:
        lower = sp.csc_array(sp.tril(pattern))
        lower.sort_indices()
        self._places = lower.indices, np.repeat(np.arange(lower.shape[0]), np.diff(lower.indptr))
        analysis = affordable_analysis(lower, tuning.MOST_FILL)
        self.analysis = analysis if analysis and analysis.flops <= tuning.MOST_FLOPS else None

    def factor(self, matrix: Sparse) -> Solve | None:
        """None unless the matrix is positive definite."""
        factors = self.analysis and self.analysis.factor(sp.csr_array(matrix)[self._places])
        return factors.solve if factors and factors.negative == 0 else None


class Model:
    """With X = D Z D, the cost is `unit` · M•Z, and the fixed blocks of Z are identities.

    M = `cost` = [[F, Gᵀ], [G, H]] has the fixed indices first. The best free rows for fixed ones Y are
    -H⁻¹GY, which leaves Q = F - GᵀH⁻¹G (Rosen, Carlone, Bandeira and Leonard, SE-Sync). Q is never formed.
    """

    def __init__(self, problem: CompiledProblem, blocks: FixedBlocks) -> None:
        self._problem, self.manifold = problem, Stiefel([group.shape for group in blocks.groups])
        self._order = np.concatenate([*(group.ravel() for group in blocks.groups), blocks.free])
        self._lengths, n = blocks.lengths[self._order], self.manifold.n
        cost = problem.stack.symmetric(problem.slack_terms(np.zeros(problem.m))[0])
        scaling = sp.diags_array(self._lengths)
        cost = sp.csr_array(scaling @ cost[self._order][:, self._order] @ scaling)
        self.unit = largest_magnitude(cost.data) or 1.0
        self.cost = cost = cost / self.unit
        self._fixed, self._coupling, self._free = cost[:n, :n], cost[n:, :n], cost[n:, n:]
        self._pull, self.has_free_rows = cost[:n, n:], len(blocks.free) > 0
        self.seconds = 0.0  # modelled, of all work so far

    @cached_property
    def _solve_free(self) -> Solve | None:
        diagonal = self._free.diagonal()
        is_unused = (abs(self.cost).sum(axis=1) == 0)[self.manifold.n :]
        ridged = self._free + sp.diags_array(_RIDGE * diagonal + is_unused)
        return DefiniteSolver(ridged).factor(ridged) if (ridged.diagonal() > 0).all() else None

    @property
    def can_eliminate(self) -> bool:
        """False if H is too costly to factor, or not semidefinite: the problem is then unbounded."""
        return not self.has_free_rows or self._solve_free is not None

    def free_rows(self, factor: Floats, refined: bool = False) -> Floats:
        if not self.has_free_rows or self._solve_free is None:
            return np.zeros((self._free.shape[0], factor.shape[1]))
        right = -(self._coupling @ factor)
        rows = self._solve_free(right)
        return rows + self._solve_free(right - self._free @ rows) if refined else rows

    def times(self, factor: Floats, free_rows: Floats | None = None) -> Floats:
        """Q `factor`."""
        self.seconds += product_seconds(self.cost.nnz // 2, factor.shape[1])
        product = self._fixed @ factor
        if self.has_free_rows:
            product += self._pull @ (self.free_rows(factor) if free_rows is None else free_rows)
        return product

    def to_unit_rows(self, factor: Floats) -> Floats:
        return (factor[self._order] / self._lengths[:, None])[: self.manifold.n]

    def to_user_rows(self, factor: Floats, free_rows: Floats) -> Floats:
        rows = np.empty((len(self._order), factor.shape[1]))
        rows[self._order] = np.vstack([factor, free_rows]) * self._lengths[:, None]
        return rows

    def iterate(self, factor: Floats, free_rows: Floats, multipliers: Sparse) -> Iterate:
        """The user's point, where the slack of the unit form is Q + `multipliers`."""
        _, i, j, coefficients = self._problem.stack.entries(self._problem.m)
        i, j = np.argsort(self._order)[np.array([i, j])]
        users = self.unit * multipliers[i, j] / (coefficients * self._lengths[i] * self._lengths[j])
        return Iterate(self.to_user_rows(factor, free_rows), users)
