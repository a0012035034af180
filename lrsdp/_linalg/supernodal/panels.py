"""The numbers of a supernodal factor, and the division of their work between threads."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays import Floats
from ..ldl import Factorisation
from ..threads import Team
from . import kernels, substitution
from .supernodes import WIDEST, Supernodes
from .tiles import TALL

# Adds the columns of one span of supernodes to the values. Those that threads share lie a `spill` further on.
Assembler = Callable[[Floats, int, int], None]

_SHARED_WORK = 4e6  # operations; for fewer, waking the threads costs more than it saves
_ENTRY_WORK = 10  # operations that take as long as streaming one entry of the factor


class Workshop:
    """Makes one factorisation after another, in the same memory."""

    def __init__(self) -> None:
        self._team, self._storage = Team(), np.empty(0)

    def release(self) -> None:
        self._storage = np.empty(0)

    def pivots(self, shape: Supernodes) -> Floats:
        """The sizes of the last factorisation's, for one unknown a node."""
        return self._storage[shape.diagonals.sum(axis=1)[shape.position]] ** -2

    def factor(self, shape: Supernodes, d: int, assemble: Assembler, limit: int) -> Factorisation | None:
        """None if the matrix is singular, or has more than `limit` negative eigenvalues."""
        size = (shape.fill + (shape.threads - 1) * (shape.fill - shape.offsets[shape.cuts[-2]])) * d * d
        if len(self._storage) < size + TALL:
            self.release()
            self._storage = np.zeros(size + TALL)
        self._storage[size : size + TALL] = 0.0  # read by the last panel, and multiplied by zero
        panels = _Panels(shape, d, self._storage[:size], limit, self._team)
        negative = panels.compute(assemble)
        return Factorisation(negative, panels.solve) if 0 <= negative <= limit else None


class _Panels:
    """`values` holds the panels, and then a copy of the shared ones for each thread but the first."""

    def __init__(self, shape: Supernodes, d: int, values: Floats, limit: int, team: Team) -> None:
        self._shape, self._d, self._values, self._limit, self._team = shape, d, values, limit, team
        self._signs = np.empty(len(shape.order) * d)
        self._top, self._starts = int(shape.cuts[-2]), shape.offsets[shape.cuts] * d * d
        self._own, self._shared = int(self._starts[-1]), int(self._starts[-1] - self._starts[-2])
        self._tallest = int(shape.heights.max()) * d
        self._workspaces = [kernels.workspace(self._tallest, WIDEST * d) for _ in range(shape.threads)]

    def compute(self, assemble: Assembler) -> int:
        """Returns the number of negative pivots, or -1 if the factorisation was given up."""
        shape, values, own, shared = self._shape, self._values, self._own, self._shared

        def eliminate_subtrees(k: int) -> int:
            values[self._starts[k] : self._starts[k + 1]] = 0.0
            values[own + (k - 1) * shared : own + k * shared] = 0.0
            assemble(values, k, k * shared)
            return self._eliminate(k, shape.cuts[k], shape.cuts[k + 1], spill=k * shared)

        counts = self._on_each_thread(eliminate_subtrees, 5 * _ENTRY_WORK * own)
        if min(counts) < 0:
            return -1
        for copy in values[own:].reshape(shape.threads - 1, shared):
            values[own - shared : own] += copy
        assemble(values, shape.threads, 0)
        counts.append(self._eliminate_shared())
        return -1 if counts[-1] < 0 else sum(counts)

    def _on_each_thread(self, job: Callable[[int], int], work: float) -> list[int]:
        return self._team.run(job, self._shape.threads, work >= _SHARED_WORK)

    def _eliminate(self, k: int, start: int, stop: int, spill: int = 0, low: int = 0, high: int = -1) -> int:
        shape = self._shape
        part = start, stop, self._top, spill, low, self._tallest if high < 0 else high
        arrays = self._values, self._signs, self._limit, *self._workspaces[k]
        return kernels.factor(*shape.layout, shape.owner, self._d, *part, *arrays)

    def _eliminate_shared(self) -> int:
        """The threads divide a supernode's updates by columns. The first also factors the next panel."""
        shape, stop = self._shape, int(self._shape.cuts[-1])
        widths, heights = np.append(np.diff(shape.first), 0), np.append(np.diff(shape.pointers), 0)

        def update(s: int, cuts: list[int], k: int) -> int:
            self._eliminate(k, s, s + 1, low=cuts[k], high=cuts[k + 1])
            return 0 if k else self._eliminate(k, s + 1, min(s + 2, stop), high=0)

        negative = latest = self._eliminate(0, self._top, min(self._top + 1, stop), high=0)
        for s in range(self._top, stop):
            if latest < 0:
                break
            width, height = int(widths[s]), int(heights[s])
            # The last c columns cost width · c², and a panel runs at about half the speed of an update.
            work = width * (height - width) ** 2 + 3 * int(widths[s + 1] ** 2 * heights[s + 1])
            tails = np.sqrt(work / width * np.arange(shape.threads - 1, -1, -1) / shape.threads)
            cuts = np.clip(height - tails.astype(int), min(width + widths[s + 1], height), height)
            latest = self._on_each_thread(partial(update, s, [width, *cuts.tolist()]), work * self._d**3)[0]
            negative += latest
        return -1 if latest < 0 else negative

    def solve(self, right: Floats) -> Floats:
        shape, d, n, spare = self._shape, self._d, len(self._shape.order), self._shape.threads - 1
        copied, unknowns = n - int(shape.first[self._top]), shape.unknowns(d)
        sides = np.zeros((right.size // (n * d), n + spare * copied, d))
        sides[:, :n] = right.reshape(-1, n, d).take(shape.order, axis=1)

        def substitute(is_forward: bool, k: int) -> int:
            part = shape.cuts[k : k + 2], self._top, k % shape.threads * copied * is_forward, is_forward
            arrays = self._values, self._signs, sides.reshape(len(sides), -1), np.empty(self._tallest + TALL)
            substitution.solve(shape.first, shape.pointers, unknowns, shape.offsets, d, *part, *arrays)
            return 0

        work = _ENTRY_WORK * (self._own - self._shared) * len(sides)
        self._on_each_thread(partial(substitute, True), work)
        if spare:
            sides[:, n - copied : n] += sides[:, n:].reshape(len(sides), spare, copied, d).sum(axis=1)
            substitute(True, shape.threads)
            substitute(False, shape.threads)
        self._on_each_thread(partial(substitute, False), work)
        return sides.take(shape.position, axis=1).reshape(right.shape)
