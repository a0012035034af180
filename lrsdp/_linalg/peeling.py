"""Cholesky's method for expander-like patterns, whose factor is one dense core and little else.

Pivots of low degree that are not adjacent are eliminated together, by one sparse product a round.
LAPACK then takes the core, several times faster than a sparse code would.
"""

import numpy as np
import scipy.sparse as sp

from .arrays import Flags, Floats, Sparse
from .cholesky import has_packed_cholesky_factor
from .sparse import compressed, lengths
from .threads import parallel_blas

_LEAST_SHARE = 0.04  # of the rows; a round that removes fewer is the last
_DECIDED = np.iinfo(np.int64).max


def is_positive_definite(matrix: Sparse, largest_core: int) -> bool | None:
    """For a symmetric CSR matrix with its diagonal stored. None if the core would be larger than allowed."""
    while n := matrix.shape[0]:
        if not ((diagonal := matrix.diagonal()) > 0).all():
            return False
        if np.count_nonzero(is_pivot := _pivots(matrix)) < _LEAST_SHARE * n:
            break
        matrix = _schur_complement(matrix, diagonal, is_pivot)
    if n > largest_core:
        return None
    with parallel_blas(n**3 / 3):
        return n == 0 or has_packed_cholesky_factor(matrix)


def _pivots(matrix: Sparse) -> Flags:
    n, degrees = matrix.shape[0], lengths(matrix)
    keys = np.where(degrees > np.sqrt(n), _DECIDED, degrees * np.int64(n) + np.arange(n))
    is_pivot = np.zeros(n, dtype=bool)
    for _ in range(3):  # each pass takes the rows that come first among their undecided neighbours
        is_first = (keys < _DECIDED) & (
            keys == np.minimum.reduceat(keys.take(matrix.indices), matrix.indptr[:-1])
        )
        keys[matrix.indices[is_first.repeat(degrees)]] = _DECIDED
        is_pivot |= is_first
    return is_pivot


def _schur_complement(matrix: Sparse, diagonal: Floats, is_pivot: Flags) -> Sparse:
    """A_rr - A_rp D⁻¹ A_pr, as the one product [A_rr, A_rp D^-½] [I; -D^-½ A_pr]."""
    n, degrees, is_rest = matrix.shape[0], lengths(matrix), ~is_pivot
    scales, place = np.where(is_pivot, diagonal**-0.5, 1.0), is_rest.cumsum() - 1
    count, in_pivot_row = int(place[-1]) + 1, is_pivot.repeat(degrees)
    columns = matrix.indices[~in_pivot_row]
    pointers = np.concatenate([[0], degrees[is_rest].cumsum()])
    left = compressed(
        sp.csr_array, matrix.data[~in_pivot_row] * scales.take(columns), columns, pointers, (count, n)
    )
    # A pivot's row of the right factor keeps its length, with a zero for its own entry.
    widths, columns = np.where(is_pivot, degrees, 1), matrix.indices[in_pivot_row]
    values, indices, is_own = np.ones(widths.sum()), place.repeat(widths), is_pivot.repeat(widths)
    values[is_own] = (
        -matrix.data[in_pivot_row] * scales[is_pivot].repeat(degrees[is_pivot]) * is_rest[columns]
    )
    indices[is_own] = np.maximum(place[columns], 0)
    right = compressed(sp.csr_array, values, indices, np.concatenate([[0], widths.cumsum()]), (n, count))
    return left @ right if count else sp.csr_array((0, 0))
