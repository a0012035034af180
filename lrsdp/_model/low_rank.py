"""Problem data given as factors."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Floats, Sparse, number_array, number_entries, real_array


class LowRank:
    """The matrix V diag(weights) Vᵀ, which is never formed. For a complex V it is V diag(weights) Vᴴ.

    V is n × k, dense or sparse, or one vector; `weights` defaults to ones. Sums with arrays,
    sparse matrices and other LowRank objects, and scalar multiples, are LowRank objects too:
    what was not given as factors is kept in `sparse`.
    """

    __array_ufunc__ = None  # makes `array + LowRank` call __radd__

    def __init__(self, V: Any, weights: Any = None) -> None:
        if not sp.issparse(V):
            V = number_array(V, "V of a LowRank")
        if V.ndim == 1:
            V = V.reshape(-1, 1)
        shape, rows, columns, values = number_entries(V, "V of a LowRank")
        self.V: Floats | Sparse = sp.csc_array((values, (rows, columns)), shape) if sp.issparse(V) else V
        self.weights = real_array(1.0 if weights is None else weights, "weights of a LowRank")
        if self.weights.ndim == 0:
            self.weights = np.full(shape[1], self.weights)
        if self.weights.shape != (shape[1],):
            raise ValueError(
                f"a LowRank has {shape[1]} columns in V, but weights of shape {self.weights.shape}"
            )
        self.sparse: Sparse | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.V.shape[0], self.V.shape[0]

    def toarray(self) -> Floats:
        vectors = self.V.toarray() if sp.issparse(self.V) else self.V  # type: ignore[union-attr]
        dense = (vectors * self.weights) @ vectors.conj().T
        return dense if self.sparse is None else dense + self.sparse.toarray()

    def __matmul__(self, other: Floats) -> Floats:
        product = self.V @ (self.weights * (self.V.conj().T @ other).T).T
        return product if self.sparse is None else product + self.sparse @ other

    def __add__(self, other: Any) -> "LowRank":
        if np.isscalar(other) and other == 0:  # lets sum() start
            return self
        if np.shape(other) != self.shape:
            raise ValueError(f"cannot add shape {np.shape(other)} to a LowRank of shape {self.shape}")
        if not isinstance(other, LowRank):
            shape, rows, columns, values = number_entries(other, "the matrix added to a LowRank")
            addend = sp.csr_array((values, (rows, columns)), shape)
            return with_sparse(self.V, self.weights, self.sparse, addend)
        if sp.issparse(self.V) or sp.issparse(other.V):
            vectors = sp.hstack([sp.csc_array(self.V), sp.csc_array(other.V)])
        else:
            vectors = np.hstack([self.V, other.V])
        return with_sparse(vectors, np.concatenate([self.weights, other.weights]), self.sparse, other.sparse)

    __radd__ = __add__

    def __mul__(self, scale: float) -> "LowRank":
        if np.ndim(scale) != 0 or isinstance(scale, LowRank):
            return NotImplemented
        return with_sparse(self.V, self.weights * scale, None if self.sparse is None else self.sparse * scale)

    __rmul__ = __mul__

    def __truediv__(self, scale: float) -> "LowRank":
        return self * (1 / scale)

    def __neg__(self) -> "LowRank":
        return self * -1.0

    def __sub__(self, other: Any) -> "LowRank":
        return self + other * -1.0

    def __rsub__(self, other: Any) -> "LowRank":
        return -self + other

    def __repr__(self) -> str:
        extra = "" if self.sparse is None else f" + {self.sparse.nnz} sparse entries"
        return f"<LowRank {self.shape[0]} × {self.shape[0]}: {len(self.weights)} factors{extra}>"


def with_sparse(vectors: Floats | Sparse, weights: Floats, *parts: Sparse | None) -> LowRank:
    total = LowRank(vectors, weights)
    present = [part for part in parts if part is not None]
    total.sparse = sum(present[1:], present[0]) if present else None
    return total
