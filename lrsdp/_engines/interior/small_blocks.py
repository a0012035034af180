"""The part of the Schur complement that comes from small blocks, by dense products on a whole batch.

    M[i, j] = Σ over blocks of (A_i X) • (A_j S⁻¹)ᵀ

Scalars are blocks of order one, and a second-order cone has its own such product.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, Integers
from ..common.cost import CALL, ENTRY, FLOP
from .cones import Batch
from .entries import Entries, accumulated
from .parts import CHUNK_ENTRIES, PART_SECONDS, Part, Poll, as_slice

_MOST_SHARED_ENTRIES = 2e7
_TILE = 56  # terms of one line that are handled together


def local_seconds(cone: Batch, widths: Floats | float) -> Floats | float:
    """For a block that this many rows touch."""
    products = 4 * cone.stride / cone.size + 2 * widths
    return widths * cone.stride * (2 * ENTRY + products * FLOP) + 3 * ENTRY * widths**2


def pooled_seconds(cone: Batch, width: int) -> float:
    products = 4 * cone.stride / cone.size + 2 * width
    return cone.count * width * cone.stride * (3 * ENTRY + products * FLOP) + ENTRY * width**2


class _Dense:
    """`matrices` is count × width × the shape of a block, for the blocks `members` of a batch."""

    def __init__(self, cone: Batch, members: Integers | slice, matrices: Floats) -> None:
        self._cone, self._members, self._matrices = cone, members, matrices

    def _products(self, X: Floats, Z: Floats, step: int) -> Iterator[tuple[slice, Floats, Floats]]:
        X, Z = X[self._members], Z[self._members]
        for start in range(0, len(X), step):
            span = slice(start, start + step)
            yield span, *self._cone.schur_factors(self._matrices[span], X[span], Z[span])


class Local(_Dense):
    """Each block with the `rows` that touch it, padded with -1."""

    def __init__(self, cone: Batch, members: Integers | slice, matrices: Floats, rows: Integers) -> None:
        super().__init__(cone, members, matrices)
        self.rows = rows
        self._step = max(1, CHUNK_ENTRIES // max(matrices[0].size, rows.shape[1] ** 2))

    def squares(self, X: Floats, Z: Floats) -> Iterator[tuple[slice, Floats]]:
        """Some blocks at a time, each one's part of M on its own rows."""
        for span, left, right in self._products(X, Z, self._step):
            shape = (len(left), self.rows.shape[1], -1)
            yield span, left.reshape(shape) @ right.reshape(shape).mT

    def add_half(self, X: Floats, Z: Floats, half: Floats, poll: Poll) -> None:
        for span, squares in self.squares(X, Z / 2):
            rows = np.maximum(self.rows[span], 0)
            np.add.at(
                half.ravel(), ((rows * len(half))[:, :, None] + rows[:, None, :]).ravel(), squares.ravel()
            )
            poll()


class Pooled(_Dense):
    """All blocks with the same span of rows, so that one product sums over them."""

    def __init__(self, cone: Batch, members: Integers | slice, matrices: Floats, first: int) -> None:
        super().__init__(cone, members, matrices)
        self._rows = slice(first, first + matrices.shape[1])
        self._step = max(1, max(CHUNK_ENTRIES, 256 * matrices.shape[1]) // matrices[0].size)

    def add_half(self, X: Floats, Z: Floats, half: Floats, poll: Poll) -> None:
        shape = self._matrices.shape[1], -1
        for _, left, right in self._products(X, Z / 2, self._step):
            half[self._rows, self._rows] += (
                left.swapaxes(0, 1).reshape(shape) @ right.swapaxes(0, 1).reshape(shape).T
            )
            poll()


class SharedLines:
    """For sparse rows that use the same few lines in many blocks.

    A term t is a row and a line p, with the vector r that the row has on that line of each block. Two terms
    add Σ over blocks of (r_tᵀ X)[p_s] (r_sᵀ S⁻¹)[p_t], which for two lines is one matrix product.
    """

    def __init__(self, entries: Entries, count: int, size: int) -> None:
        block, (i, j) = entries.places // size**2, np.divmod(entries.places % size**2, size)
        height = int(entries.owners[-1]) + 1
        keys, term = np.unique(i * height + entries.owners, return_inverse=True)
        counts = np.bincount(keys // height, minlength=size)
        # Lines with equally many terms stand together, and make one batch of products.
        self._lines = np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :]
        order = np.argsort(counts[keys // height], kind="stable")
        term, owners, total = np.argsort(order)[term], keys[order] % height, len(keys)
        self._r = sp.csc_array(
            (entries.values, (block * total + term, block * size + j)), (count * total, count * size)
        )
        self._fold = sp.csr_array((np.ones(total), (owners, np.arange(total))))
        firsts = [*np.flatnonzero(np.diff(counts[self._lines], prepend=0)).tolist(), len(self._lines)]
        starts = np.append(0, counts[self._lines].cumsum()).tolist()
        self._runs = [(slice(a, b), slice(starts[a], starts[b]), b - a) for a, b in pairwise(firsts)]
        r, step = accumulated((block * size + j) * total + term, entries.values, (count, size, total)), _TILE
        self._tiles = [
            [
                (as_slice(owners[a:stop][:step]), r[:, :, a:stop][:, :, :step].copy())
                for a in range(start, stop, step)
            ]
            for start, stop in pairwise(starts)
        ]

    def add_half(self, X: Floats, Z: Floats, half: Floats, poll: Poll) -> None:
        (height, total), count, X = self._fold.shape, len(X), X[:, self._lines] / 2
        for line, tiles in zip(self._lines.tolist(), self._tiles, strict=True):
            rZ = (self._r @ Z[:, line].ravel()).reshape(count, total)
            for rows, r in tiles:
                rX, pairs = (X @ r).swapaxes(0, 1), np.empty((total, r.shape[2]))
                for lines, terms, run in self._runs:
                    left = rZ[:, terms].reshape(count, run, -1).transpose(1, 2, 0)
                    np.matmul(left, rX[lines], out=pairs[terms].reshape(run, -1, r.shape[2]))
                half[rows, :height] += (self._fold @ pairs).T
            poll()


class SmallBlocks:
    """Plans the parts for a batch, from which rows touch which blocks."""

    def __init__(self, entries: Entries, cone: Batch) -> None:
        self._entries, self._cone, self._count, self._size = entries, cone, cone.count, cone.size
        self._block, self._place = np.divmod(entries.places, cone.stride)
        self._first, last = entries.owners[[0, -1]].tolist()
        self._width = last + 1 - self._first

    def plan(self) -> tuple[float, Callable[[], Sequence[Part]]]:
        """The seconds for one Schur complement, and what builds the parts."""
        pooled = pooled_seconds(self._cone, self._width)
        if pooled < 2 * PART_SECONDS:
            return pooled, self._pooled
        widths = self._touches[0]
        local = PART_SECONDS + 1.2 * float(np.sum(local_seconds(self._cone, widths.astype(np.float64))))
        plans: list[tuple[float, Callable[[], Sequence[Part]]]] = [
            (pooled, self._pooled),
            (local, self.local_parts),
        ]
        if min(pooled, local) > 10 * PART_SECONDS and self._count > 1 and self._cone.stride > self._size:
            plans.append(
                (self._shared_seconds(), lambda: [SharedLines(self._entries, self._count, self._size)])
            )
        return min(plans, key=lambda plan: plan[0])

    def _shared_seconds(self) -> float:
        keys = np.unique(self._entries.owners * self._size + self._place // self._size)
        terms, runs = float(len(keys)), len(np.unique(np.bincount(keys % self._size)))
        tables = terms * self._count * self._size
        if 2 * tables > _MOST_SHARED_ENTRIES:
            return math.inf
        calls = (self._size + terms / _TILE) * (PART_SECONDS + 4 * CALL * runs)
        flops = 2 * self._count * terms**2 + 2 * self._size * tables
        return calls + 1.5 * ENTRY * terms**2 + 2 * ENTRY * tables + flops * FLOP

    @cached_property
    def _touches(self) -> tuple[Integers, Integers]:
        """How many rows touch each block, and which of its block's rows each entry belongs to."""
        keys = self._block * self._width + self._entries.owners - self._first
        pairs, pair = np.unique(keys, return_inverse=True)
        widths = np.bincount(pairs // self._width, minlength=self._count)
        return widths, pair - (np.cumsum(widths) - widths)[self._block]

    def local_parts(self) -> list[Local]:
        widths, slots = self._touches
        order = np.argsort(widths, kind="stable")[np.count_nonzero(widths == 0) :]
        return [self._local(np.sort(own), int(widths[own[-1]]), slots) for own in self._classes(order)]

    def _classes(self, order: Integers) -> list[Integers]:
        """Blocks in order of width, split wherever that saves more padding than it costs."""
        seconds = np.asarray(local_seconds(self._cone, self._touches[0][order].astype(np.float64)))
        savings = np.arange(1, len(order) + 1) * (seconds[-1] - seconds)
        if savings.max() <= max(PART_SECONDS, 0.05 * len(order) * seconds[-1]):
            return [order]
        cut = int(savings.argmax()) + 1
        return [*self._classes(order[:cut]), *self._classes(order[cut:])]

    def _filled(self, keys: Integers, values: Floats, count: int, width: int) -> Floats:
        return accumulated(keys, values, (count, width, *self._cone.block_shape))

    def _pooled(self) -> list[Pooled]:
        keys = (
            self._block * self._width + self._entries.owners - self._first
        ) * self._cone.stride + self._place
        matrices = self._filled(keys, self._entries.values, self._count, self._width)
        return [Pooled(self._cone, slice(None), matrices, self._first)]

    def _local(self, members: Integers, width: int, slots: Integers) -> Local:
        number = np.full(self._count, -1)
        number[members] = np.arange(len(members))
        own = np.flatnonzero(number[self._block] >= 0)
        slots = number[self._block[own]] * width + slots[own]
        rows = np.full(len(members) * width, -1)
        rows[slots] = self._entries.owners[own]
        keys = slots * self._cone.stride + self._place[own]
        matrices = self._filled(keys, self._entries.values[own], len(members), width)
        chosen = slice(None) if len(members) == self._count else members
        return Local(self._cone, chosen, matrices, rows.reshape(-1, width))
