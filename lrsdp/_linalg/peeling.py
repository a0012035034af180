"""Cholesky's method for expander-like patterns, whose factor is one dense core and little else.

Pivots of low degree that are not adjacent are eliminated together, by one sparse product a round.
LAPACK then takes the core, several times faster than a sparse code would.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf

from .arrays import Sparse
from .threads import parallel_blas

_LEAST_SHARE = 0.04  # of the rows; a round that removes fewer is the last


def is_positive_definite(matrix: Sparse, largest_core: int) -> bool | None:
    """For a symmetric CSR matrix with its diagonal stored. None if the core would be larger than allowed."""
    while n := matrix.shape[0]:
        degrees, diagonal = np.diff(matrix.indptr), matrix.diagonal()
        if not (diagonal > 0).all():
            return False
        keys = degrees * np.int64(n) + np.arange(n)
        keys[degrees > np.sqrt(n)] = np.iinfo(np.int64).max
        is_pivot = np.zeros(n, dtype=bool)
        for _ in range(3):  # each pass takes the rows that come first among their undecided neighbours
            is_open = keys < np.iinfo(np.int64).max
            is_pivot |= is_open & (keys == np.minimum.reduceat(keys[matrix.indices], matrix.indptr[:-1]))
            keys[np.logical_or.reduceat(is_pivot[matrix.indices], matrix.indptr[:-1])] = np.iinfo(
                np.int64
            ).max
        if np.count_nonzero(is_pivot) < _LEAST_SHARE * n:
            break
        pivots, rest = np.flatnonzero(is_pivot), np.flatnonzero(~is_pivot)
        rows = matrix[rest]
        columns = rows[:, pivots] @ sp.diags_array(diagonal[pivots] ** -0.5)
        matrix = sp.csr_array(rows[:, rest] - columns @ columns.T)
    if n > largest_core:
        return None
    with parallel_blas(n**3 / 3):
        return n == 0 or dpotrf(matrix.toarray().T, lower=True, clean=False, overwrite_a=True)[1] == 0
