"""Solves with σ A Aᵀ + D, the one linear system of the splitting method."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError, inv

from ..._linalg.arrays import Floats, Sparse
from ..._linalg.ldl import SparseLDL

RIDGE = 1e-9  # rows have unit length, and may be dependent
_DENSE_ORDER = 4000

Solver = Callable[[Floats], Floats]


class Gram:
    """Diagonal, dense or sparse; or bordered by A where a column of it would fill A Aᵀ."""

    def __init__(self, A: Sparse, softness: Floats) -> None:
        m, self._softness = A.shape[0], softness
        pairs = float(np.square(np.bincount(A.indices, minlength=1), dtype=np.float64).sum())
        self._border = 0
        self._matrix: Sparse
        if m <= _DENSE_ORDER and pairs > 0.3 * m * m:
            dense = A.toarray() if A.nnz > 0.02 * m * A.shape[1] else A
            self._matrix = dense @ dense.T if isinstance(dense, np.ndarray) else (A @ A.T).toarray()
        elif pairs <= 30 * A.nnz + 1e6:
            self._matrix = sp.tril(A @ A.T + RIDGE * sp.eye_array(m), format="csc")
        else:
            self._border = A.shape[1]
            self._matrix = sp.block_array(
                [[-sp.eye_array(self._border), None], [A, RIDGE * sp.eye_array(m)]], format="csc"
            )
        self._analysis = None
        if sp.issparse(self._matrix) and self._matrix.nnz > m:
            self._matrix.sort_indices()
            self._analysis = SparseLDL(self._matrix, ordering="amd")
        self._known: tuple[float, Solver] | None = None
        self.factorisations = 0

    def solver(self, sigma: float) -> Solver:
        """For A Aᵀ + D/σ + RIDGE·I."""
        if self._known is None or (self._known[0] != sigma and self._softness.any()):
            self._known, self.factorisations = (
                (sigma, self._factored(self._softness / sigma)),
                self.factorisations + 1,
            )
        return self._known[1]

    def _factored(self, added: Floats) -> Solver:
        if isinstance(self._matrix, np.ndarray):
            return inv(self._matrix + np.diag(added + RIDGE), check_finite=False).dot
        values, border = self._matrix.data.copy(), self._border
        values[self._matrix.indptr[border:-1]] += added
        if self._analysis is None:
            return lambda right: right / values
        if (factors := self._analysis.factor(values)) is None:
            raise LinAlgError("the rows are too nearly dependent")
        return (lambda right: factors.solve(np.pad(right, (border, 0)))[border:]) if border else factors.solve
