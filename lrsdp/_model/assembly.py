"""Checks a user's matrices and gathers them into one MatrixStack."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Floats, Integers, real_array, real_entries
from .cones import PSD, Block
from .layout import Layout
from .low_rank import LowRank
from .stack import MatrixStack

_SHORT_VECTOR = 8  # a factor with at most this many nonzeros is cheaper as entries


class Assembly:
    """Collects the matrices A[0], ..., A[m - 1] and C, which takes index m."""

    def __init__(self, C: Any, m: int, blocks: Sequence[Block] | None) -> None:
        if not isinstance(C, LowRank) and not sp.issparse(C):
            C = real_array(C, "C")
        if len(C.shape) != 2 or C.shape[0] != C.shape[1] or C.shape[0] == 0:
            raise ValueError(f"C must be a square matrix with at least one row, but has shape {C.shape}")
        self.m, self.n = m, C.shape[0]
        if isinstance(blocks, Block):
            blocks = [blocks]
        self.layout = Layout([PSD(self.n)] if blocks is None else list(blocks))
        if self.layout.n != self.n:
            raise ValueError(f"the blocks add up to size {self.layout.n}, but C is {self.n} × {self.n}")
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
        shape, i, j, values = real_entries(matrix, self._name(k))
        self._check_shape(k, shape)
        self._add_unmirrored(k, i, j, values)

    def add_entries(self, rows: Any, i: Any, j: Any, values: Any) -> None:
        values = real_array(values, "values")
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
                self._add_unmirrored(k, i, j, weight * np.outer(values, values).ravel())

    def _check_inside_blocks(self, matrix: Integers, i: Integers, j: Integers) -> None:
        layout = self.layout
        if len(layout.blocks) == 1 and layout.block_is_psd[0]:
            return
        outside = (i != j) & ((layout.block_of[i] != layout.block_of[j]) | ~layout.is_psd[i])
        if outside.any():
            k = np.flatnonzero(outside)[0]
            raise ValueError(
                f"{self._name(int(matrix[k]))} has a nonzero at entry ({i[k]}, {j[k]}), which lies outside "
                "the blocks (Nonnegative and Free blocks hold a diagonal only)"
            )

    def finish(self) -> MatrixStack:
        empty = (np.zeros(0, dtype=np.int64),) * 3 + (np.zeros(0),)
        matrix, i, j, values = (np.concatenate(part) for part in zip(empty, *self._entries, strict=True))
        used = values != 0
        self._check_inside_blocks(matrix[used], i[used], j[used])
        vectors = weights = None
        if self._vectors:
            owners, supports, data, scales = zip(*self._vectors, strict=True)
            count = len(owners)
            pointers = np.cumsum([0, *map(len, supports)])
            vectors = sp.csc_array(
                (np.concatenate(data), np.concatenate(supports), pointers), (self.n, count)
            )
            weights = sp.csr_array((scales, (owners, np.arange(count))), (self.m + 1, count))
        return MatrixStack.from_entries(self.m + 1, self.n, (matrix, i, j, values), vectors, weights)


def _indices(values: Any, name: str, limit: int, shape: tuple[int, ...]) -> Integers:
    array = np.asarray(values)
    if array.ndim != 1 or array.shape != shape:
        raise ValueError(f"{name} and values must be vectors of one length; got {array.shape} and {shape}")
    if array.size and array.dtype.kind not in "iu":
        raise ValueError(f"{name} must hold integers, but has dtype {array.dtype}")
    outside = np.flatnonzero((array < 0) | (array >= limit))
    if len(outside):
        raise ValueError(f"{name}[{outside[0]}] is {array[outside[0]]}, outside the range 0 to {limit - 1}")
    return array.astype(np.int64, copy=False)
