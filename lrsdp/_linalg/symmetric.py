"""Products with a sparse symmetric matrix plus a low-rank one, as Lanczos needs them by the hundred."""

from functools import partial, reduce

import numpy as np

from .arrays import Floats, Sparse
from .lanczos import Product
from .sparse import mirrored, symmetric_times, transposed
from .threads import Team, row_bands

_DENSE_SHARE = 0.1  # of the whole matrix, in one triangle, from which BLAS is faster
_MANY_ENTRIES = 300_000  # repay loading a kernel that reads each of them once, and needs no mirrored copy


def symmetric_product(upper: Sparse, vectors: Floats | Sparse, weights: Floats) -> Product:
    """With U + Uᵀ - diag U + V diag(weights) Vᵀ. U is in CSR form, and each row begins with its diagonal."""
    n = upper.shape[0]
    multiply: Product
    if upper.nnz >= _DENSE_SHARE * n * n:
        multiply = mirrored(upper).toarray().dot
    elif upper.nnz < _MANY_ENTRIES:
        multiply = mirrored(upper).dot
    else:
        multiply = partial(_by_bands, Team(), upper)
    if not weights.any():
        return multiply
    if not isinstance(vectors, np.ndarray) and 2 * vectors.nnz >= n * len(weights):
        vectors = vectors.toarray()
    rows = vectors.T if isinstance(vectors, np.ndarray) else transposed(vectors)

    def add_both(x: Floats) -> Floats:
        product = multiply(x)
        product += vectors.dot((weights * rows.dot(x).T).T)
        return product

    return add_both


def _by_bands(team: Team, upper: Sparse, x: Floats) -> Floats:
    """Each thread takes a band of rows, and has a sum of its own."""
    from .symmetric_kernel import add_band

    if x.ndim > 1:
        return symmetric_times(upper, x)
    bands = row_bands(upper.indptr, 2 * upper.nnz // _MANY_ENTRIES)
    # Unsigned indices spare the kernel a test for negative ones.
    pointers, columns = (own.view(f"u{own.itemsize}") for own in (upper.indptr, upper.indices))

    def band(k: int) -> Floats:
        pairs = x.astype(np.complex128)
        add_band(pointers, columns, upper.data, pairs.view(np.float64), *bands[k])
        return pairs.imag

    return np.ascontiguousarray(reduce(np.add, team.run(band, len(bands))))
