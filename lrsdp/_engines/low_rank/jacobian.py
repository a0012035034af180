"""The constraint Jacobian, as the nonzero rows of every A_c Y."""

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats
from ..._model.stack import MatrixStack

_CROWD_ENTRIES = 1e5


class Jacobian:
    """One row per pair of an `index` i and a `constraint` c that touches it, sorted by index.

    Where dense factors are `crowded`, their rows would outgrow the data by the rank. They are left out,
    and `crowd` stands for them.
    """

    def __init__(self, stack: MatrixStack, n: int) -> None:
        """Of all matrices but the last. Only the first `n` indices move."""
        self._count = count = stack.count - 1
        matrix, i, j, values = stack.entries(count)
        off = i != j
        # A factor v of A_c adds v_i (vᵀY) to row i. vᵀY is stacked under Y, as a row of its own.
        terms = stack.vector_weights[:-1].tocoo()
        self.crowded = isinstance(stack.basis, np.ndarray) and terms.nnz * stack.n > _CROWD_ENTRIES
        if self.crowded:
            squares = np.square(stack.basis)
            self._crowd_weights = sp.csr_array(terms.power(2) @ sp.diags_array(squares.sum(axis=0)))
            self._crowd_shares = squares @ terms.power(2).sum(axis=0) / self._crowd_weights.sum()
            terms = sp.coo_array(terms.shape)
        spread = (stack.vectors[:, terms.col] @ sp.diags_array(terms.data)).tocoo()
        owners = np.concatenate([matrix, matrix[off], terms.row[spread.col]])
        rows = np.concatenate([i, j[off], spread.row])
        sources = np.concatenate([j, i[off], stack.n + terms.col[spread.col]])
        values = np.concatenate([values, values[off], spread.data])
        moves = rows < n
        keys, pair = np.unique(rows[moves] * np.int64(count) + owners[moves], return_inverse=True)
        self.index, self.constraint = np.divmod(keys, max(count, 1))
        self.pointers = np.searchsorted(self.index, np.arange(stack.n + 1))
        self._terms = sp.csr_array(
            (values[moves], (pair, sources[moves])), (len(keys), stack.n + stack.vectors.shape[1])
        )
        self._basis = stack.basis

    def _rows(self, factor: Floats) -> Floats:
        return self._terms @ np.vstack([factor, self._basis.T @ factor])

    def squared_norms(self, factor: Floats) -> Floats:
        """‖A_c Y‖² for every constraint."""
        rows = self._rows(factor)
        squares = np.bincount(self.constraint, np.einsum("ij,ij->i", rows, rows), self._count).astype(
            np.float64
        )
        if self.crowded:
            squares += self._crowd_weights @ np.square(self._basis.T @ factor).sum(axis=1)
        return squares

    def crowd(self, factor: Floats, stiffness: Floats) -> tuple[Floats, Floats]:
        """s and M: the dense factors add about s_i M to the Hessian's diagonal block i."""
        images = self._basis.T @ factor
        return self._crowd_shares, (images.T * (2 * stiffness @ self._crowd_weights)) @ images

    def weighted_rows(self, factor: Floats, stiffness: Floats) -> Floats:
        """The rows of J, scaled so that JᵀJ is the penalty's part of the Hessian."""
        rows = self._rows(factor)
        rows *= np.sqrt(2 * stiffness)[self.constraint, None]
        return rows

    def summed(self, rows: Floats) -> Floats:
        """For each index, the sum of its rows."""
        shape = len(self.pointers) - 1, len(rows)
        return sp.csr_array((np.ones(len(rows)), np.arange(len(rows)), self.pointers), shape) @ rows
