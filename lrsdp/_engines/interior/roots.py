"""Factors of one large block. Each gives the operator L⁻¹ change L⁻ᵀ, whose eigenvalues limit a step."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError
from scipy.linalg.blas import dsymv, dtrmm, dtrmv, dtrsv
from scipy.linalg.lapack import dpotrf, dtrtri

from ..._linalg.arrays import Floats, Integers, Sparse
from ..._linalg.sparse import applied, with_values

Operator = Callable[[Floats], Floats]

_SPLIT_ORDER = 64
_REORDERED_FILL = 100_000  # on a fuller factor, the better ordering can take longer than a step


def cholesky_factor(X: Floats) -> Floats:
    factor, failure = dpotrf(X.T, lower=True)
    if failure:
        raise LinAlgError("a block is not positive definite")
    return factor


def inverted(factor: Floats) -> Floats:
    """A lower triangle, which may be overwritten. By halves, as products are faster than LAPACK here."""
    if len(factor) <= _SPLIT_ORDER:
        return dtrtri(factor, lower=True, overwrite_c=True)[0]
    cut = len(factor) // 2
    first = factor[:cut, :cut] = inverted(factor[:cut, :cut])
    last = factor[cut:, cut:] = inverted(factor[cut:, cut:])
    corner = dtrmm(1.0, first, factor[cut:, :cut], side=1, lower=True)
    factor[cut:, :cut] = dtrmm(-1.0, last, corner, lower=True, overwrite_b=True)
    return factor


def scaled_by_inverse(root: Floats, change: Floats) -> Operator:
    return lambda x: dtrmv(root, dsymv(1.0, change.T, dtrmv(root, x, lower=True, trans=1)), lower=True)


class DenseFactor(NamedTuple):
    """For X, whose inverse is never needed."""

    lower: Floats

    def scaled(self, change: Floats) -> Operator:
        L = self.lower
        return lambda x: dtrsv(L, dsymv(1.0, change.T, dtrsv(L, x, lower=True, trans=1)), lower=True)


class Elimination:
    """The entries that a slack's factor fills. `pattern` holds the place of each of its own in the block."""

    def __init__(self, pattern: Sparse) -> None:
        from ..._linalg.supernodal import orderings, supernodes

        n, edges = pattern.shape[0], np.column_stack(sp.triu(pattern, 1).nonzero())
        position = orderings.minimum_degree(n, edges)
        if supernodes.factor_pattern(n, position[edges]).nnz <= _REORDERED_FILL:
            position = orderings.minimum_mean_fill(n, edges)
        self.pattern, self.order = pattern, np.argsort(position)
        by_turn = supernodes.factor_pattern(n, position[edges])[position]
        self.rows = by_turn.indptr.astype(np.int64), self.order[by_turn.indices]
        transposed = sp.csr_array((np.arange(by_turn.nnz), *self.rows[::-1]), (n, n)).tocsc()
        self.columns = transposed.indptr.astype(np.int64), transposed.indices.astype(np.int64)
        self.sources: Integers = transposed.data


class SparseFactor:
    """Of a slack. A product with its inverse costs the factor's entries for each column, and not n²."""

    def __init__(self, elimination: Elimination, S: Floats) -> None:
        from . import kernels

        self._kernels, self._pattern, order, n = kernels, elimination.pattern, elimination.order, len(S)
        values, pivots = np.empty(len(elimination.sources)), np.empty(n)
        if not kernels.cholesky(order, *elimination.rows, S, values, pivots, np.zeros(n)):
            raise LinAlgError("a block is not positive definite")
        self._forward = order, *elimination.rows, values, pivots
        self._backward = order[::-1].copy(), *elimination.columns, values[elimination.sources], pivots

    def _solved(self, right: Floats, *sweeps: tuple) -> Floats:
        """In place."""
        rows = right.reshape(len(right), -1)
        for sweep in sweeps:
            self._kernels.substitute(*sweep, rows, np.empty(rows.shape[1]))
        return right

    def invert(self, out: Floats) -> None:
        out[:] = 0.0
        np.fill_diagonal(out, 0.5)
        self._kernels.mirror(self._solved(out, self._forward, self._backward))

    def response(self, change: Floats, X: Floats, out: Floats) -> None:
        """-sym(S⁻¹ change X)"""
        pattern = self._pattern
        self._kernels.product(pattern.indptr, pattern.indices, change.take(pattern.data) * -0.5, X, out)
        self._kernels.mirror(self._solved(out, self._forward, self._backward))

    def scaled(self, change: Floats) -> Operator:
        sparse = with_values(self._pattern, change.take(self._pattern.data))
        return lambda x: self._solved(applied(sparse, self._solved(x.copy(), self._backward)), self._forward)
