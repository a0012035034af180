"""An approximate inverse of the slack, from a sparse factor of the cost with its diagonal blocks changed."""

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, Sparse
from ..budget import Budget
from ..common.cost import factorisation_seconds
from ..common.tuning import IdentityBlocks as tuning
from .model import DefiniteSolver, Model, Solve


class Preconditioner:
    """Solves with Q + `multipliers`, shifted until definite; or with a diagonal, where a factor is dear.

    The solve is one with the whole cost and no force on the free rows, whose Schur complement is Q.
    """

    def __init__(self, model: Model, budget: Budget) -> None:
        self._model, manifold = model, model.manifold
        sums = abs(model.cost).sum(axis=1)
        self._sums = np.where(sums > 0, sums, 1.0)
        blocks = self._padded(manifold.block_diagonal(np.ones(len(manifold.rows))))
        self._solver = DefiniteSolver(abs(model.cost) + blocks + sp.diags_array(self._sums))
        self._solve: Solve | None = None
        analysis = self._solver.analysis
        flops = analysis.flops if analysis else np.inf
        self._seconds = factorisation_seconds(analysis.fill if analysis else np.inf, flops)
        self.multipliers = manifold.block_diagonal(np.zeros(len(manifold.rows)))
        self._fitted_at, self._patience, self._shift = 0.0, 1.0, 0.0
        is_cheap = flops <= tuning.WORTH_IN_PRODUCTS * model.cost.nnz
        # A cost with free rows is usually a sum of squares, and semidefinite as it stands.
        if not (model.has_free_rows and self._factor(self.multipliers, tuning.LEAST_SHIFT)):
            self.multipliers = self._laplacian_multipliers()
            if is_cheap:
                self.fit(self.multipliers, budget)

    def __call__(self, columns: Floats) -> Floats:
        n = len(columns)
        if self._solve is None:
            return columns / self._sums[:n, None]
        right = np.zeros((len(self._sums), columns.shape[1]))
        right[:n] = columns
        return self._solve(right)[:n]

    @property
    def factorisations(self) -> int:
        return self._solver.analysis.factorisations if self._solver.analysis else 0

    @property
    def is_diagonal(self) -> bool:
        return self._solve is None

    @property
    def is_due(self) -> bool:
        """Whether the products since the last fit have cost enough to be worth another."""
        return self._model.seconds - self._fitted_at > 10 * self._patience * self._seconds

    def fit(self, multipliers: Sparse, budget: Budget) -> None:
        """Factor Q + `multipliers`, with the first of a rising series of shifts that makes it definite."""
        shift = max(tuning.LEAST_SHIFT, self._shift / tuning.SHIFT_GROWTH**2)
        while shift < tuning.SHIFT_GROWTH and not budget.expired and not self._factor(multipliers, shift):
            shift *= tuning.SHIFT_GROWTH
        self._fitted_at, self._patience = self._model.seconds, 2 * self._patience

    def _factor(self, multipliers: Sparse, shift: float) -> bool:
        self._model.seconds += self._seconds
        matrix = self._model.cost + self._padded(multipliers) + sp.diags_array(shift * self._shifted_rows())
        if (solve := self._solver.factor(matrix)) is not None:
            self._solve, self.multipliers, self._shift = solve, multipliers, shift
        return solve is not None

    def _shifted_rows(self) -> Floats:
        """Free rows can be very long, so they get only enough to be definite."""
        return np.where(np.arange(len(self._sums)) < self._model.manifold.n, 1.0, 1e-3) * self._sums

    def _padded(self, matrix: Sparse) -> Sparse:
        entries = matrix.tocoo()
        return sp.csr_array((entries.data, (entries.row, entries.col)), self._model.cost.shape)

    def _laplacian_multipliers(self) -> Sparse:
        """The optimal ones if all couplings were multiples of rotations that agree with each other."""
        manifold = self._model.manifold
        fixed, count = self._model.cost[: manifold.n, : manifold.n], len(manifold.sizes)
        entries = fixed.tocoo()
        i, j = manifold.block_of[entries.row], manifold.block_of[entries.col]
        squares = sp.csr_array((entries.data**2 * (i != j), (i, j)), (count, count))
        degrees = (squares.sqrt().sum(axis=1) / np.sqrt(manifold.sizes))[manifold.block_of]
        rows, columns = manifold.rows, manifold.columns
        return manifold.block_diagonal(degrees[rows] * (rows == columns) - fixed[rows, columns])
