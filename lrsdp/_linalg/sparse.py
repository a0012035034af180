"""Small jobs on sparse patterns. SciPy's constructors check so much that they outweigh these."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .arrays import Floats, Integers, Sparse

# Up to here the calls into NumPy cost more than the data. Beyond, code takes more steps to save passes and
# memory: narrow indices, SciPy's sort of each row, and shortcuts for rows of one entry.
FEW_ENTRIES = 100_000
_HAS_PLAIN_PRODUCT = hasattr(sp.csr_array, "_matmul_vector")
_HAS_KNOWN_FIELDS = set(vars(sp.csr_array((1, 1)))) == {"_shape", "maxprint", "data", "indices", "indptr"}


def compressed(
    kind: type, values: Floats, indices: Integers, pointers: Integers, shape: tuple[int, int]
) -> Sparse:
    """A CSR or CSC array from parts that are known to fit. It is filled as a pickle would fill it."""
    if not _HAS_KNOWN_FIELDS:
        return kind((values, indices, pointers), shape=shape)
    matrix: Sparse = object.__new__(kind)
    matrix.__dict__ = {
        "_shape": shape,
        "maxprint": 50,
        "data": values,
        "indices": indices,
        "indptr": pointers,
    }
    return matrix


def with_values(matrix: Sparse, values: Floats) -> Sparse:
    """A compressed matrix that shares its indices with this one."""
    return compressed(type(matrix), values, matrix.indices, matrix.indptr, matrix.shape)


def transposed(matrix: Sparse) -> Sparse:
    kind = sp.csc_array if matrix.format == "csr" else sp.csr_array
    return compressed(kind, matrix.data, matrix.indices, matrix.indptr, matrix.shape[::-1])


def applied(matrix: Sparse, vector: Floats) -> Floats:
    """`matrix @ vector`, whose checks take longer than the product of a small matrix does."""
    if _HAS_PLAIN_PRODUCT and len(vector) == matrix.shape[1]:
        return matrix._matmul_vector(vector)  # noqa: SLF001
    return matrix @ vector


def mirrored(triangle: Sparse) -> Sparse:
    """The symmetric matrix, in the same form, of one compressed triangle."""
    return triangle + transposed(
        with_values(triangle, np.where(triangle.indices == owners(triangle), 0.0, triangle.data))
    )


def symmetric_times(triangle: Sparse, columns: Floats) -> Floats:
    """The product with `mirrored(triangle)`, which is not formed. Each line begins on the diagonal."""
    product = triangle @ columns
    product += transposed(triangle) @ columns
    product -= (triangle.data[triangle.indptr[:-1]] * columns.T).T
    return product


def index_type(count: int) -> Any:
    """For indices up to this. Few are quickest in NumPy's own type; many take half the memory in 32 bits."""
    return np.int32 if FEW_ENTRIES < count < 2**31 else np.int64


def narrowed(matrix: Sparse) -> Sparse:
    """A large compressed matrix with the least memory for its indices."""
    if index_type(max(len(matrix.data), *matrix.shape)) is np.int64:
        return matrix
    indices, pointers = (own.astype(np.int32, copy=False) for own in (matrix.indices, matrix.indptr))
    return compressed(type(matrix), matrix.data, indices, pointers, matrix.shape)


def empty(kind: type, shape: tuple[int, int]) -> Sparse:
    pointers = np.zeros(shape[kind is sp.csc_array] + 1, dtype=np.int32)
    return compressed(kind, np.zeros(0), pointers[:0], pointers, shape)


def row_range(matrix: Sparse, start: int, stop: int) -> Sparse:
    """Rows start:stop of a CSR matrix, which share its entries."""
    pointers = matrix.indptr[start : stop + 1]
    span, shape = slice(pointers[0], pointers[-1]), (len(pointers) - 1, matrix.shape[1])
    return compressed(sp.csr_array, matrix.data[span], matrix.indices[span], pointers - pointers[0], shape)


def diagonal_block(matrix: Sparse, span: slice) -> Sparse:
    """Of a CSR matrix whose rows in the span have no entries outside it."""
    rows, size = row_range(matrix, span.start, span.stop), span.stop - span.start
    columns = rows.indices - int(span.start) if span.start else rows.indices
    return compressed(sp.csr_array, rows.data, columns, rows.indptr, (size, size))


def taken_rows(matrix: Sparse, rows: Integers) -> Sparse:
    """These rows of a CSR matrix, as a copy."""
    if len(rows) + len(matrix.data) > FEW_ENTRIES:
        return matrix[rows]
    starts, pointers = matrix.indptr[rows], np.zeros(len(rows) + 1, dtype=matrix.indices.dtype)
    counts = matrix.indptr[rows + 1] - starts
    counts.cumsum(out=pointers[1:])
    places = np.arange(pointers[-1]) + (starts - pointers[:-1]).repeat(counts)
    shape = (len(rows), matrix.shape[1])
    return compressed(sp.csr_array, matrix.data[places], matrix.indices[places], pointers, shape)


def stacked(matrices: list[Sparse]) -> Sparse:
    """CSR matrices, one under another."""
    values, indices = (
        np.concatenate([getattr(own, name) for own in matrices]) for name in ("data", "indices")
    )
    kind = indices.dtype if len(values) < 2**31 else np.int64
    pointers = np.concatenate([[0], *map(lengths, matrices)]).cumsum(dtype=kind)
    shape = len(pointers) - 1, matrices[0].shape[1]
    return compressed(sp.csr_array, values, indices.astype(kind, copy=False), pointers, shape)


def side_by_side(matrices: list[Sparse]) -> Sparse:
    """CSR matrices with as many rows."""
    starts = np.cumsum([0, *(own.shape[1] for own in matrices)])
    parts = [
        (own.data, owners(own), own.indices + start) for own, start in zip(matrices, starts, strict=False)
    ]
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return summed(values, rows, columns, (matrices[0].shape[0], int(starts[-1])))


def of_dense(matrix: Floats | Sparse) -> Sparse:
    """In CSR form."""
    if not isinstance(matrix, np.ndarray):
        return sp.csr_array(matrix)
    rows, columns = matrix.nonzero()
    pointers = rows.searchsorted(np.arange(len(matrix) + 1))
    return compressed(sp.csr_array, matrix[rows, columns], columns, pointers, (len(matrix), matrix.shape[1]))


def summed(values: Floats, rows: Integers, columns: Integers, shape: tuple[int, int]) -> Sparse:
    """The CSR array of these entries, in order, with those at one place added up."""
    if len(values) > FEW_ENTRIES:
        kind = index_type(max(len(values), *shape))
        return sp.csr_array(
            (values, (rows.astype(kind, copy=False), columns.astype(kind, copy=False))), shape
        )
    keys = rows * np.int64(shape[1]) + columns
    order = keys.argsort()
    keys, values = keys[order], values[order]
    if np.count_nonzero(is_repeat := keys[1:] == keys[:-1]):
        firsts = np.concatenate([[True], ~is_repeat]).nonzero()[0]
        order, values = order[firsts], np.add.reduceat(values, firsts)
    pointers = np.bincount(rows[order] + 1, minlength=shape[0] + 1).cumsum()
    return compressed(sp.csr_array, values, columns[order].astype(np.int64, copy=False), pointers, shape)


def identity_but_for(batches: list[tuple[Integers, Floats]], order: int) -> Sparse | None:
    """The identity with small blocks on its diagonal, or None if there are none.

    A batch has its count × size indices, and the entries of one block or of each.
    """
    if not batches:
        return None
    parts, is_plain = [], np.ones(order, dtype=bool)
    for indices, blocks in batches:
        size, is_plain[indices] = indices.shape[1], False
        values = (blocks + np.zeros((len(indices), 1, 1))).ravel()
        parts.append((indices.repeat(size), indices.repeat(size, axis=0).ravel(), values))
    plain = is_plain.nonzero()[0]
    i, j, values = map(np.concatenate, zip(*parts, (plain, plain, np.ones(len(plain))), strict=True))
    used = values.nonzero()[0]
    return summed(values[used], i[used], j[used], (order, order))


def by_rows(matrix: Sparse) -> Sparse:
    """A CSR copy of a CSC matrix, with sorted indices."""
    if len(matrix.data) > FEW_ENTRIES // 100:
        return matrix.tocsr(copy=True)
    return summed(matrix.data, matrix.indices, owners(matrix), matrix.shape)


def lengths(matrix: Sparse) -> Integers:
    """The number of entries in each row of a CSR matrix, or in each column of a CSC one."""
    return matrix.indptr[1:] - matrix.indptr[:-1]


def owners(matrix: Sparse) -> Integers:
    """The row of each entry of a CSR matrix, or the column of each in a CSC one."""
    return np.arange(len(matrix.indptr) - 1).repeat(lengths(matrix))


def pairs_in_runs(pointers: Integers) -> tuple[Integers, Integers]:
    """All (a, b) with b <= a that lie in one of the runs pointers[k]:pointers[k + 1], in order."""
    firsts, places = pointers[:-1].repeat(np.diff(pointers)), np.arange(pointers[-1])
    counts = places - firsts + 1
    return places.repeat(counts), np.arange(counts.sum()) + (places + 1 - counts.cumsum()).repeat(counts)


def components(n: int, i: Integers, j: Integers) -> tuple[int, Integers]:
    """The number of connected parts of a graph, and each node's. They are numbered by their first nodes.

    Each round hangs every tree under the lowest root next to it, so the trees halve in two rounds.
    """
    roots = nodes = np.arange(n)
    while len(apart := (i != j).nonzero()[0]):
        i, j, roots = i[apart], j[apart], roots.copy()
        np.minimum.at(roots, np.maximum(i, j, dtype=roots.dtype), np.minimum(i, j, dtype=roots.dtype))
        while np.count_nonzero(roots != (roots := roots[roots])):
            pass
        i, j = roots[i], roots[j]
    labels = (roots == nodes).cumsum()
    return int(labels[-1]), labels[roots] - 1
