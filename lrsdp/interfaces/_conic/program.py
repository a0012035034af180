"""minimise cᵀx + ½xᵀPx + constant   subject to   Gx + h ∈ {0} × (the cones of `blocks`)

A matrix has one row per entry of its upper triangle, row by row and unscaled, and a Hermitian one then
a row per imaginary part above the diagonal. Dual vectors z have the same rows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import EPSILON, Flags, Floats, Integers, Sparse
from ..._linalg.sparse import compressed, owners, row_range, stacked, taken_rows, with_values
from ..._model.cones import PSD, Block, Hermitian
from ..._model.weights import Weights

_CANCELLING = 1e6  # times what is left of them, for the terms of a row
_SAME = 1e-12  # of their size, for two rows that differ by rounding


class Quadratic(NamedTuple):
    """½xᵀPx as ½ rᵀWr, with r = scales · x[variables]. A diagonal P needs no `weights`."""

    variables: Integers = np.arange(0)
    scales: Floats = np.zeros(0)
    weights: Weights | None = None

    @classmethod
    def of(cls, P: Sparse) -> "Quadratic":
        """From a compressed P."""
        used = P.data.nonzero()[0]
        i, j, values = P.indices[used], owners(P)[used], P.data[used]
        if (i == j).all() and (values > 0).all() and (j[1:] > j[:-1]).all():
            return cls(j, np.sqrt(values))
        is_used = np.zeros(P.shape[0], dtype=bool)
        is_used[i] = is_used[j] = True
        variables, place = is_used.nonzero()[0], is_used.cumsum() - 1
        weights = Weights.of_entries(place[i], place[j], values, len(variables))
        return cls(variables, np.ones(len(variables)), weights)


@dataclass(frozen=True, eq=False)
class Conic:
    c: Floats
    quadratic: Quadratic
    constant: float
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
        """Without the constant."""
        variables, scales, weights = self.quadratic
        residuals = scales * x[variables]
        return float(
            self.c @ x + residuals @ (residuals if weights is None else weights.matrix @ residuals) / 2
        )

    def rounding_of_atoms(self, x: Floats, z: Floats) -> float:
        """About how far the objective moves when its atoms are evaluated at x, where their arguments cancel.

        A matrix or an equality is the model's own constraint, unless it defines the terms of a quadratic.
        """
        terms, is_argument = abs(self.G) @ np.abs(x), np.ones(len(self.h), dtype=bool)
        is_argument[: self.zero] = len(self.quadratic.variables) > 0
        for block, span in zip(self.blocks, self.spans, strict=True):
            is_argument[span] = not isinstance(block, PSD | Hermitian)
        is_argument &= terms > _CANCELLING * (np.abs(self.G @ x + self.h) + np.abs(self.h))
        return EPSILON / 4 * float(np.abs(z[is_argument]) @ terms[is_argument])


def row_count(block: Block) -> int:
    if isinstance(block, Hermitian):
        return block.size**2
    return block.size * (block.size + 1) // 2 if isinstance(block, PSD) else block.size


def share_between_mirrored_rows(conic: Conic, shapes: list[tuple[int, ...]], z: Floats) -> None:
    """An equality of symmetric or skew matrices has each row twice. Both get the same dual, in place."""
    start, probed = 0, None
    for shape in shapes:
        stop = start + math.prod(shape)
        if len(shape) == 2 and shape[0] == shape[1] > 1:
            if probed is None:  # two rows that agree at a random point agree everywhere
                point = np.random.default_rng(0).random(len(conic.c))
                probed = row_range(conic.G, 0, conic.zero) @ point + conic.h[: conic.zero]
            values, duals = probed[start:stop].reshape(shape), z[start:stop].reshape(shape)
            signs = np.sign(values * values.T)
            is_twin = np.abs(values - signs * values.T) < _SAME * np.abs(values)
            duals[is_twin] = (duals + signs * duals.T)[is_twin] / 2
        start = stop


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
                    G, h, np.arange(rows.start, rows.stop, count), size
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
        self.G = stacked([own for own, _ in parts])
        self.h = np.concatenate([own for _, own in parts])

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
    return np.array_equal(first[1], second[1]) and _are_alike(first[0], second[0])


def _are_alike(first: Sparse, second: Sparse) -> bool:
    """For matrices with sorted indices and no stored zeros."""
    names = "indptr", "indices", "data"
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in names)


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


def _packed(G: Sparse, h: Floats, lines: Integers, size: int) -> Packed:
    """The block, its rows, and the way from their dual values to the whole dual matrix."""

    def entries(i: Integers, j: Integers, sign: float = 1.0) -> Rows:
        own, mirror = lines[i * size + j], lines[j * size + i]
        mean, second = taken_rows(G, own), taken_rows(G, mirror)
        if not _are_alike(mean, second):
            mean = sp.csr_array((mean + second) / 2)
            mean.eliminate_zeros()
        return mean if sign == 1 else with_values(mean, -mean.data), sign * (h[own] + h[mirror]) / 2

    n = size // 2
    corners = ((row_range(G, k, k + 1), h[k]) for k in lines[[0, n * size + n]].tolist())
    if size % 2 == 0 and size > 2 and _are_equal(*corners):
        i, j = upper_half(n).nonzero()
        real, imaginary = entries(i, j), entries(n + i, j)
        if _are_equal(real, entries(n + i, n + j)) and _are_equal(imaginary, entries(i, n + j, -1.0)):
            above = (i < j).nonzero()[0]
            rows = (
                stacked([real[0], taken_rows(imaginary[0], above)]),
                np.append(real[1], imaginary[1][above]),
            )
            return Hermitian(n), rows, partial(_embedded, n=n)
    i, j = upper_half(size).nonzero()
    return PSD(size), entries(i, j), partial(_symmetric, size=size)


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
    turn[~upper_half(n).T], whole = z[count:], np.empty((2 * n, 2 * n))
    whole[:n, :n] = whole[n:, n:] = _symmetric(z[:count], n)
    whole[:n, n:], whole[n:, :n] = turn.T - turn, turn - turn.T
    return whole / 2
