"""Cholesky's method for long, thin patterns such as strips, rings and small grids."""

import numpy as np
from scipy.linalg.lapack import dpbtrf
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .arrays import Sparse
from .sparse import lengths, owners

_MOST_ENTRIES = 5e6


def is_positive_definite(matrix: Sparse, widest: int) -> bool | None:
    """For a symmetric CSR matrix. None if its band would reach further from the diagonal than allowed."""
    n = matrix.shape[0]
    widest = min(widest, int(_MOST_ENTRIES / n))
    if lengths(matrix).max() > 2 * widest:
        return None
    place = np.empty(n, dtype=np.int64)
    place[reverse_cuthill_mckee(matrix, symmetric_mode=True)] = np.arange(n)
    columns = place[owners(matrix)]
    depths = place[matrix.indices] - columns
    if (width := int(depths.max(initial=0))) > widest:
        return None
    band, is_lower = np.zeros((n, width + 1)), depths >= 0
    band[columns[is_lower], depths[is_lower]] = matrix.data[is_lower]
    factor, failed = dpbtrf(band.T, lower=True, overwrite_ab=True)
    # LAPACK may let a pivot pass that is not a number.
    return not failed and bool((factor[0] > 0).all())
