"""Rows on one entry of X off its diagonal, as in completion problems and in θ, which come by the million.

They need no matrix: two indices say all. One pass over them samples X and applies the adjoint at once.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._linalg.arrays import Floats, Integers, aligned_zeros, spans
from ..._linalg.simd import VECTOR_BYTES
from ..._linalg.threads import Team, threads_for
from ..._model.compiled import CompiledProblem
from . import entry_kernels as kernels
from .products import MultiplyAdd, is_dense

_FEW_ROWS = 1000  # do not repay the calls of a second set of kernels
_RANGES = 8  # of indices; a power of two. More would leave a tile too few rows to use what it loads
_THREAD_WORK = 100_000  # rows times columns, which are just worth waking a thread
_SHARES = 8  # of a sum, whatever the number of threads, so that its rounding is the same


class EntryRows:
    """`rows` has their numbers in the problem: the `equalities` (and least-squares rows) first.

    The indices are cut into ranges, and the rows that join two ranges are a tile, whose part of the factor
    stays in the cache. The tiles of one stage share no range, so threads can take them in any way and
    the result is the same.
    """

    def __init__(self, problem: CompiledProblem) -> None:
        stack, rows = problem.stack, _entry_rows(problem)
        places = stack.coefficients.indices[stack.coefficients.indptr[rows]]
        ends = np.array([stack.rows[places], stack.columns[places]], dtype=np.uint32)
        del places
        keys = _tile_keys(ends, problem.n) + np.uint8(_RANGES**2) * (problem.signs[rows] != 0)
        order = np.argsort(keys, kind="stable")
        self.rows, self._ends, self._team = rows[order], ends.take(order, axis=1), Team()
        starts = np.searchsorted(keys[order], np.arange(2 * _RANGES**2 + 1, dtype=np.uint8))
        stages = (starts[first : first + _RANGES + 1] for first in range(0, 2 * _RANGES**2, _RANGES))
        self._stages = [tiles for tiles in stages if tiles[0] < tiles[-1]]
        self._plans: dict[tuple[int, int, int], list[list[int]]] = {}
        self.count, self.equalities = len(rows), int(starts[_RANGES**2])

    def sample(self, left: Floats, right: Floats, out: Floats, first: int = 0) -> None:
        """out = A(left rightᵀ + right leftᵀ), for the rows from `first` on."""
        if first < self.count:
            ends = np.ascontiguousarray(self._ends[:, first:])
            self._in_shares(kernels.sample, (ends, left, right, out), ends.shape[1], left.shape[1])

    def add_adjoint(self, weights: Floats, factor: Floats, out: Floats, first: int = 0) -> None:
        """out += A*(weights) factor, over all rows or from the `first` inequality on."""
        self._in_stages(kernels.add_adjoint, (weights, factor, out), first, self.count, factor.shape[1])

    def evaluate(
        self, b: Floats, centre: Floats, weights: Floats, factor: Floats, multipliers: Floats, out: Floats
    ) -> None:
        """What `kernels.evaluate` does, for the equalities."""
        arrays = b, centre, weights, factor, multipliers, out
        self._in_stages(kernels.evaluate, arrays, 0, self.equalities, factor.shape[1])

    def hessian(self, multipliers: Floats, stiffness: Floats, factor: Floats, is_rough: bool) -> MultiplyAdd:
        """These rows' part of the Hessian at the factor.

        A pass waits mostly for memory. So a rough one on a wide factor works in single precision.
        """
        (n, width), lanes = factor.shape, VECTOR_BYTES // 4
        if not (is_rough and self.count and width >= lanes):
            return partial(self._add_hessian, multipliers, stiffness, factor)
        singles = aligned_zeros((3, n, -(-width // lanes) * lanes), np.float32)
        singles[0, :, :width] = factor

        def multiply_add(direction: Floats, out: Floats) -> None:
            size = float(np.linalg.norm(direction)) or 1.0
            np.multiply(direction, 1 / size, out=singles[1, :, :width], casting="same_kind")
            singles[2] = 0.0
            self._add_hessian(multipliers, stiffness, *singles)
            kernels.add_widened(singles[2], size, out)

        return multiply_add

    def _add_hessian(
        self, multipliers: Floats, stiffness: Floats, factor: Any, direction: Any, out: Any
    ) -> None:
        self._in_stages(
            kernels.add_hessian,
            (multipliers, stiffness, factor, direction, out),
            0,
            self.count,
            factor.shape[1],
        )

    def add_squares(self, multipliers: Floats, out: Floats) -> None:
        self._in_stages(kernels.add_squares, (multipliers, out), 0, self.count, 1)

    def path_sums(
        self, multipliers: Floats, stiffness: Floats, factor: Floats, direction: Floats, bend: Floats | None
    ) -> Floats:
        """What `kernels.path_sums` gives for the equalities."""
        arrays = self._ends, multipliers, stiffness, factor, direction, factor[:0] if bend is None else bend
        return np.sum(self._in_shares(kernels.path_sums, arrays, self.equalities, factor.shape[1]), axis=0)

    def squared_norms(self, factor: Floats, out: Floats) -> None:
        """out begins with each ‖A_c Y‖²."""
        halves = np.vecdot(factor, factor) / 2
        for span in spans(self.count):
            first, second = self._ends[:, span]
            out[span.start : span.start + len(first)] = halves.take(first) + halves.take(second)

    def _in_shares(
        self, kernel: Callable[..., Any], arrays: tuple[Any, ...], count: int, width: int
    ) -> list[Any]:
        shares = _SHARES if count * width >= 2 * _THREAD_WORK else 1
        cuts = [k * count // shares for k in range(shares + 1)]
        return self._team.run(partial(_share, kernel, arrays, cuts), shares, threads_for(shares) > 1)

    def _in_stages(
        self, kernel: Callable[..., None], arrays: tuple[Floats, ...], first: int, stop: int, width: int
    ) -> None:
        if (first, stop, width) not in self._plans:
            self._plans[first, stop, width] = self._plan(first, stop, width)
        for cuts in self._plans[first, stop, width]:
            self._team.run(partial(_share, kernel, (self._ends, *arrays), cuts), len(cuts) - 1)

    def _plan(self, first: int, stop: int, width: int) -> list[list[int]]:
        """For each stage, the cuts between its threads' rows. Stages of one thread are joined."""
        plan: list[list[int]] = []
        for tiles in (own for own in self._stages if first <= own[0] < stop):
            threads = threads_for(int(tiles[-1] - tiles[0]) * width // _THREAD_WORK)
            even = np.linspace(tiles[0], tiles[-1], threads + 1)
            cuts = np.unique(tiles[np.abs(tiles - even[:, None]).argmin(axis=1)]).tolist()
            if len(cuts) == 2 and plan and len(plan[-1]) == 2:
                plan[-1][1] = cuts[1]
            else:
                plan.append(cuts)
        return plan


def _share(kernel: Callable[..., Any], arrays: tuple[Any, ...], cuts: list[int], k: int) -> Any:
    return kernel(*arrays, cuts[k], cuts[k + 1])


def _entry_rows(problem: CompiledProblem) -> Integers:
    """None where they are few, or where BLAS on the whole of X is faster."""
    stack, is_entry = problem.stack, problem.stack.is_entry()[:-1]
    count = np.count_nonzero(is_entry)
    is_entry &= count >= _FEW_ROWS and not is_dense(problem.n, len(stack.rows))
    return np.flatnonzero(is_entry).astype(stack.coefficients.indptr.dtype)


def _tile_keys(ends: Integers, n: int) -> Integers:
    """_RANGES · stage + tile. The ranges hold equally many ends, and a and b meet in the stage a XOR b."""
    totals = np.cumsum(np.bincount(ends[0], minlength=n) + np.bincount(ends[1], minlength=n))
    ranges = (totals * _RANGES // (totals[-1] + 1)).astype(np.uint8)
    first = ranges[ends[0]]
    return (first ^ ranges[ends[1]]) * np.uint8(_RANGES) + first
