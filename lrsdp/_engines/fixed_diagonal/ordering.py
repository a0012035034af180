"""The order in which a sweep takes the rows."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._linalg.arrays import Integers, Sparse

WINDOW = 1 << 15  # rows that are reordered among themselves; about as many stay in the cache


def sweep_order(matrix: Sparse) -> tuple[Integers, list[int]]:
    """Neighbours near each other, and within each window by colour and then by degree.

    Rows of one colour do not wait for each other's results, and equal degrees keep the processor's
    branch prediction right. No row comes before a neighbour of an earlier colour, so a grid is swept as in
    the red-black order, with no seams between windows. The list holds the positions at which a colour
    begins, and n.
    """
    from .kernels import colour, postpone

    n = matrix.shape[0]
    order = np.arange(n)
    if n > WINDOW:
        order = reverse_cuthill_mckee(matrix, symmetric_mode=True).astype(np.int64)
        matrix = off_diagonal(matrix, order)
    colours = np.zeros(n, dtype=np.int64)
    colour(*pattern_of(matrix), colours, np.full(n + 1, -1))
    windows = -1 - np.arange(n) // WINDOW
    if n > WINDOW:
        postpone(*pattern_of(matrix), np.argsort(colours, kind="stable"), windows)
    within = np.lexsort((np.diff(matrix.indptr), colours, windows))
    return order[within], [*np.flatnonzero(np.diff(colours[within], prepend=-1)).tolist(), n]


def off_diagonal(matrix: Sparse, order: Integers) -> Sparse:
    """matrix[order][:, order], without its diagonal."""
    from .kernels import reorder

    places, pointers = np.empty(len(order), dtype=np.int64), np.empty(len(order) + 1, dtype=np.int64)
    places[order] = np.arange(len(order))
    columns, values = np.empty(matrix.nnz, dtype=np.int32), np.empty(matrix.nnz)
    reorder(*pattern_of(matrix), matrix.data, order, places, pointers, columns, values)
    count = int(pointers[-1])
    narrow = pointers.astype(np.int32) if count < 2**31 else pointers  # or SciPy would widen the columns
    return sp.csr_array((values[:count], columns[:count], narrow), shape=matrix.shape)


def pattern_of(matrix: Sparse) -> tuple[Integers, Integers]:
    """A CSR matrix's pointers and columns, in the types that the kernels are compiled for."""
    return matrix.indptr.astype(np.int64, copy=False), matrix.indices.astype(np.int32, copy=False)
