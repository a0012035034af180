"""minimise cᵀx + ½‖Fx‖²   subject to   Gx + h ∈ {0} × (the cones of `blocks`)

A matrix has one row per entry of its upper triangle, row by row and unscaled, and a Hermitian one then
a row per imaginary part above the diagonal. Dual vectors z have the same rows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..._linalg.arrays import Flags, Floats, Integers, Sparse
from ..._linalg.sparse import compressed, row_range, stacked
from ..._model.cones import PSD, Block, Hermitian


@dataclass(frozen=True, eq=False)
class Conic:
    c: Floats
    F: Sparse
    G: Sparse
    h: Floats
    zero: int
    blocks: list[Block]

    @cached_property
    def spans(self) -> list[slice]:
        """The rows of each block."""
        ends = self.zero + np.cumsum([0, *map(row_count, self.blocks)])
        return [slice(start, stop) for start, stop in zip(ends.tolist(), ends[1:].tolist(), strict=False)]

    def objective(self, x: Floats) -> float:
        return float(self.c @ x + (np.square(self.F @ x).sum() / 2 if self.F.shape[0] else 0.0))


def row_count(block: Block) -> int:
    if isinstance(block, Hermitian):
        return block.size**2
    return block.size * (block.size + 1) // 2 if isinstance(block, PSD) else block.size


def square_root(P: Sparse) -> Sparse:
    """F with FᵀF = P, for a positive semidefinite P. It is as sparse as P is block diagonal."""
    P = sp.csr_array(P, copy=True)
    P.eliminate_zeros()
    labels = connected_components(P, directed=False)[1]
    sizes, diagonal, identity = np.bincount(labels), P.diagonal(), sp.eye_array(P.shape[0], format="csr")
    lone = np.flatnonzero((sizes[labels] == 1) & (diagonal > 0))
    parts = [identity[lone] * np.sqrt(diagonal[lone])[:, None]]
    coupled = np.flatnonzero(sizes[labels] > 1)
    for members in np.split(
        coupled[np.argsort(labels[coupled], kind="stable")], np.cumsum(sizes[sizes > 1])[:-1]
    ):
        if len(members):
            scales = np.sqrt(np.where(diagonal[members] > 0, diagonal[members], 1.0))
            values, axes = np.linalg.eigh(P[members][:, members].toarray() / np.outer(scales, scales))
            kept = values > len(members) * 1e-15 * values[-1]
            parts.append(sp.csr_array((axes[:, kept] * np.sqrt(values[kept])).T * scales) @ identity[members])
    return sp.vstack(parts, format="csr")


class FullMatrices:
    """Between `Conic` and rows that list every entry of each matrix, whose symmetric part must be PSD.

    `shapes` are those of the matrix constraints, in column-major order from row `start` on; leading axes
    hold a batch. A matrix [[R, -I], [I, R]] becomes a Hermitian block, and one that repeats another goes.
    """

    def __init__(self, G: Sparse, h: Floats, start: int, shapes: list[tuple[int, ...]]) -> None:
        self._given, self._start = h, start
        self.blocks: list[Block] = []
        self._writers: list[tuple[slice, Callable[[Floats], Floats]]] = []
        parts = [(row_range(G, 0, start), h[:start])]
        seen: dict[tuple[object, ...], Rows] = {}
        for shape in shapes:
            size, count = shape[-1], math.prod(shape[:-2])
            for k in range(count):
                # Entry (i, j) is row first + count · (i + size · j).
                rows = slice(start + k, start + count * size * size, count)
                block, own, writer = (count == 1 and _variable(G, h, start, size)) or _packed(
                    G[rows], h[rows], size
                )
                key = (
                    block,
                    own[0].nnz,
                    float(own[0].data.sum()),
                    int(own[0].indices.sum()),
                    float(own[1].sum()),
                )
                if (earlier := seen.setdefault(key, own)) is own or not _are_equal(earlier, own):
                    self.blocks.append(block)
                    self._writers.append((rows, writer))
                    parts.append(own)
            start += count * size * size
        self._end, count = start, sum(math.prod(shape[:-2]) for shape in shapes)
        self._is_plain = sum(isinstance(block, PSD) for block in self.blocks) == count
        parts.append((row_range(G, start, len(h)), h[start:]))
        self.G, self.h = (
            stacked([own for own, _ in parts]),
            np.concatenate([own for _, own in parts]),
        )

    def constants(self, h: Floats) -> Floats | None:
        """What `self.h` is for other constants. None if a matrix might stop being Hermitian, or a repeat."""
        start, end = self._start, self._end
        if np.array_equal(h[start:end], self._given[start:end]):
            packed = [self.h[start : len(self.h) - len(h) + end]]
        elif self._is_plain:
            pairs = zip(self.blocks, self._writers, strict=True)
            squares = [h[rows].reshape(block.size, -1) for block, (rows, _) in pairs]
            packed = [(square + square.T)[upper_half(len(square))] / 2 for square in squares]
        else:
            return None
        return np.concatenate([h[:start], *packed, h[end:]])

    def full(self, z: Floats) -> Floats:
        full, position = np.zeros(len(self._given)), self._start
        full[:position] = z[:position]
        for block, (rows, writer) in zip(self.blocks, self._writers, strict=True):
            full[rows] = writer(z[position : (position := position + row_count(block))]).ravel()
        full[self._end :] = z[position:]
        return full


Rows = tuple[Sparse, Floats]
Packed = tuple[Block, Rows, Callable[[Floats], Floats]]


def _are_equal(first: Rows, second: Rows) -> bool:
    return np.array_equal(first[1], second[1]) and not (first[0] - second[0]).data.any()


def _variable(G: Sparse, h: Floats, start: int, size: int) -> Packed | None:
    """`_packed` without its copies, for a symmetric matrix with one term in each entry."""
    pointers = G.indptr[start : start + size * size + 1]
    if pointers[-1] - pointers[0] != size * size or not (pointers[1:] > pointers[:-1]).all():
        return None
    span, is_upper = slice(pointers[0], pointers[-1]), upper_half(size)
    squares: list[Any] = [
        own.reshape(size, size) for own in (G.data[span], G.indices[span], h[start : start + size * size])
    ]
    if not all(np.array_equal(own, own.T) for own in squares):
        return None
    values, columns, constants = (own[is_upper] for own in squares)
    pointers = np.arange(len(values) + 1, dtype=columns.dtype)
    rows = compressed(sp.csr_array, values, columns, pointers, (len(values), G.shape[1]))
    return PSD(size), (rows, constants), partial(_symmetric, size=size)


def _packed(G: Sparse, h: Floats, size: int) -> Packed:
    """The block, its rows, and the way from their dual values to the whole dual matrix."""

    def entries(i: Integers, j: Integers, sign: float = 1.0) -> Rows:
        first, second = G[i * size + j], G[j * size + i]
        is_mirrored = all(
            np.array_equal(getattr(first, name), getattr(second, name))
            for name in ("indptr", "indices", "data")
        )
        mean = first if is_mirrored else sp.csr_array((first + second) / 2)
        mean.eliminate_zeros()
        return mean if sign == 1 else -mean, sign * (h[i * size + j] + h[j * size + i]) / 2

    n = size // 2
    corner = np.zeros(1, dtype=np.int64)
    if size % 2 == 0 and size > 2 and _are_equal(entries(corner, corner), entries(corner + n, corner + n)):
        i, j = np.triu_indices(n)
        real, imaginary = entries(i, j), entries(n + i, j)
        if _are_equal(real, entries(n + i, n + j)) and _are_equal(imaginary, entries(i, n + j, -1.0)):
            rows = (
                sp.vstack([real[0], imaginary[0][i < j]], format="csr"),
                np.append(real[1], imaginary[1][i < j]),
            )
            return Hermitian(n), rows, partial(_embedded, n=n)
    return PSD(size), entries(*np.triu_indices(size)), partial(_symmetric, size=size)


def upper_half(size: int) -> Flags:
    """The entries of a matrix that have a row, with the diagonal."""
    indices = np.arange(size)
    return indices[:, None] <= indices


def _symmetric(triangle: Floats, size: int) -> Floats:
    matrix, is_upper = np.empty((size, size)), upper_half(size)
    matrix.T[is_upper] = matrix[is_upper] = triangle
    return matrix


def _embedded(z: Floats, n: int) -> Floats:
    """The real dual matrix, of order 2n, for that of a Hermitian block."""
    count, turn = n * (n + 1) // 2, np.zeros((n, n))
    real, turn[np.triu_indices(n, 1)] = _symmetric(z[:count], n), z[count:]
    return np.block([[real, turn.T - turn], [turn - turn.T, real]]) / 2
