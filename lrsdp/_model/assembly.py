"""Checks a user's matrices and gathers them into one MatrixStack."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Floats, Integers, number_array, number_entries
from .._linalg.sparse import index_type, owners as row_of_entries, summed
from .cones import PSD, Block, Hermitian
from .embedding import Embedding
from .layout import Layout
from .low_rank import LowRank
from .stack import MatrixStack

_SHORT_VECTOR = 8  # a factor with at most this many nonzeros is cheaper as entries


class Assembly:
    """Collects the matrices A[0], ..., A[m - 1] and C, which takes index m."""

    def __init__(self, C: Any, m: int, blocks: Sequence[Block] | None) -> None:
        if not isinstance(C, LowRank) and not sp.issparse(C):
            C = number_array(C, "C")
        if len(C.shape) != 2 or C.shape[0] != C.shape[1] or C.shape[0] == 0:
            raise ValueError(f"C must be a square matrix with at least one row, but has shape {C.shape}")
        self.m, self.n = m, C.shape[0]
        if isinstance(blocks, Block):
            blocks = [blocks]
        self._blocks = None if blocks is None else list(blocks)
        self.layout = Layout([PSD(self.n)] if self._blocks is None else self._blocks)
        if (order := sum(block.size for block in self.layout.blocks)) != self.n:
            raise ValueError(f"the blocks add up to size {order}, but C is {self.n} × {self.n}")
        self._block_of = np.repeat(np.arange(len(self.layout.blocks)), [b.size for b in self.layout.blocks])
        self._entries: list[tuple[Integers, Integers, Integers, Floats]] = []
        self._vectors: list[tuple[int, Integers, Floats, float]] = []
        self.add_matrix(m, C)

    def _name(self, k: int) -> str:
        return "C" if k == self.m else f"A[{k}]"

    def add_matrix(self, k: int, matrix: Any) -> None:
        if isinstance(matrix, LowRank):
            self._check_shape(k, matrix.shape)
            self._add_factors(k, matrix)
            if matrix.sparse is None:
                return
            matrix = matrix.sparse
        shape, i, j, values = number_entries(matrix, self._name(k))
        self._check_shape(k, shape)
        self._add_unmirrored(k, i, j, values)

    def add_entries(self, rows: Any, i: Any, j: Any, values: Any) -> None:
        values = number_array(values, "values")
        limits = [("rows", rows, self.m), ("i", i, self.n), ("j", j, self.n)]
        rows, i, j = (_indices(array, name, limit, values.shape) for name, array, limit in limits)
        self._entries.append((rows, i, j, values))

    def _check_shape(self, k: int, shape: tuple[int, int]) -> None:
        if tuple(shape) != (self.n, self.n):
            raise ValueError(f"{self._name(k)} has shape {shape}, but C is {self.n} × {self.n}")

    def _add_unmirrored(self, k: int, i: Integers, j: Integers, values: Floats) -> None:
        # (i, j) and (j, i) land on one pattern entry, so halves give the symmetric part.
        self._entries.append((np.full(len(i), k), i, j, np.where(i == j, values, values / 2)))

    def _add_factors(self, k: int, matrix: LowRank) -> None:
        vectors = sp.csc_array(matrix.V)
        for column, weight in enumerate(matrix.weights):
            span = slice(*vectors.indptr[column : column + 2])
            used = vectors.data[span] != 0
            support, values = vectors.indices[span][used], vectors.data[span][used]
            if weight == 0 or len(support) == 0:
                continue
            self._check_inside_blocks(np.full(len(support), k), support, np.full_like(support, support[0]))
            if len(support) > _SHORT_VECTOR:
                self._vectors.append((k, support, values, weight))
            else:
                i, j = np.repeat(support, len(support)), np.tile(support, len(support))
                square = np.outer(values, values.conj()).ravel()
                self._add_unmirrored(k, i, j, weight * np.where(i == j, np.abs(square), square))

    def _check_inside_blocks(self, matrix: Integers, i: Integers, j: Integers, is_used: Any = True) -> None:
        layout = self.layout
        if len(layout.blocks) == 1 and layout.block_is_psd[0]:
            return
        outside = (
            is_used
            & (i != j)
            & ((self._block_of[i] != self._block_of[j]) | ~layout.block_is_psd[self._block_of[i]])
        )
        if outside.any():
            k = np.flatnonzero(outside)[0]
            raise ValueError(
                f"{self._name(int(matrix[k]))} has a nonzero at entry ({i[k]}, {j[k]}), which lies outside "
                "the blocks (all but PSD and Hermitian blocks hold a diagonal only)"
            )

    def finish(self) -> MatrixStack:
        *indices, parts = zip((np.arange(0),) * 3 + (np.zeros(0),), *self._entries, strict=True)
        self._entries, values = [], np.concatenate(parts)
        del parts
        kind = index_type(max(len(values), self.m, 2 * self.n))
        matrix, i, j = (np.concatenate(own, dtype=kind, casting="unsafe") for own in indices)
        self._check_inside_blocks(matrix, i, j, values != 0)
        matrix, i, j, values = self._embedded(matrix, i, j, values)
        vectors = weights = None
        if self._vectors:
            owners, supports, data, scales = zip(*self._vectors, strict=True)
            count = len(owners)
            pointers = np.cumsum([0, *map(len, supports)])
            vectors = sp.csc_array(
                (np.concatenate(data), np.concatenate(supports), pointers), (self.layout.n, count)
            )
            weights = sp.csr_array((scales, (owners, np.arange(count))), (self.m + 1, count))
        return MatrixStack.from_entries(self.m + 1, self.layout.n, (matrix, i, j, values), vectors, weights)

    def _embedded(self, matrix: Integers, i: Integers, j: Integers, values: Any) -> tuple[Any, ...]:
        """The real entries, with the vectors made real too. Without `blocks`, complex data is Hermitian."""
        complex_vectors = [(k, support[0]) for k, support, own, _ in self._vectors if own.imag.any()]
        owners, indices = np.array(complex_vectors, dtype=np.int64).reshape(-1, 2).T
        if np.iscomplexobj(values):
            owners = np.append(owners, matrix[values.imag != 0])
            indices = np.append(indices, i[values.imag != 0])
        if self._blocks is None and len(owners):
            self.layout = Layout([Hermitian(self.n)])
        if not (self.layout.is_complex or len(owners)):
            self._vectors = [(k, support, own.real, weight) for k, support, own, weight in self._vectors]
            return matrix, i, j, values.real
        embedding = Embedding(self.layout)
        if (is_misplaced := embedding.offset[indices] == 0).any():
            name, index = self._name(int(owners[is_misplaced][0])), indices[is_misplaced][0]
            raise ValueError(f"{name} is complex at index {index}, which is not in a Hermitian block")
        self._vectors = [
            (k, *term, weight)
            for k, support, own, weight in self._vectors
            for term in embedding.vectors(support, own)
        ]
        return embedding.entries(*_merged(matrix, i, j, values, self.n))


def _merged(matrix: Integers, i: Integers, j: Integers, values: Any, n: int) -> tuple[Any, ...]:
    """One entry for each place. Sums taken after the embedding could round its copies differently."""
    places = np.minimum(i, j).astype(np.int64) * n + np.maximum(i, j)
    values = np.where(i > j, values.conj(), values)
    merged = summed(values, matrix, places, (int(matrix.max(initial=0)) + 1, n * n))
    return row_of_entries(merged), *np.divmod(merged.indices.astype(np.int64), n), merged.data


def _indices(values: Any, name: str, limit: int, shape: tuple[int, ...]) -> Integers:
    array = np.asarray(values)
    if array.ndim != 1 or array.shape != shape:
        raise ValueError(f"{name} and values must be vectors of one length; got {array.shape} and {shape}")
    if array.size and array.dtype.kind not in "iu":
        raise ValueError(f"{name} must hold integers, but has dtype {array.dtype}")
    outside = np.flatnonzero((array < 0) | (array >= limit))
    if len(outside):
        raise ValueError(f"{name}[{outside[0]}] is {array[outside[0]]}, outside the range 0 to {limit - 1}")
    return array
