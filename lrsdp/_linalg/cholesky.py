"""Tests of definiteness by dense factorisation. After an overflow, LAPACK may let a NaN pivot pass."""

import numpy as np
from scipy.linalg.lapack import dpftrf, dpotrf

from .arrays import Floats, Integers, Sparse
from .sparse import owners


def has_cholesky_factor(matrix: Floats) -> bool:
    """Overwrites the symmetric matrix."""
    root, failure = dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
    return not failure and bool((root.diagonal() > 0).all())


def has_packed_cholesky_factor(matrix: Sparse) -> bool:
    """For a symmetric CSR matrix, which fills half a square in LAPACK's rectangular full packed format."""
    half = (matrix.shape[0] + 1) // 2  # an odd order gets one more row, of the identity

    def places(i: Integers, j: Integers) -> Integers:
        return np.where(j < half, j * (2 * half + 1) + i + 1, (i - half) * (2 * half + 1) + j - half)

    packed, diagonal = np.zeros(half * (2 * half + 1)), places(*[np.arange(2 * half)] * 2)
    packed[diagonal[matrix.shape[0] :]] = 1.0
    is_lower = (i := matrix.indices.astype(np.int64)) >= (j := owners(matrix))
    packed[places(i[is_lower], j[is_lower])] = matrix.data[is_lower]
    root, failure = dpftrf(2 * half, packed, uplo="L", overwrite_a=True)
    return not failure and bool((root[diagonal] > 0).all())
