"""A fixed-diagonal problem in unit form: minimise M•UUᵀ over rows u_i on, or in, the unit sphere."""

from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._linalg.arrays import Floats, Integers, Sparse, largest_magnitude
from ..._linalg.threads import Team, threads_for
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate

_WINDOW = 1 << 15  # rows that are reordered among themselves; about as many stay in the cache
_MAX_TERMS = 16  # each low-rank term of C costs a sweep as much as three more neighbours a row
_ROW_ENTRIES = 4  # a row's own update costs as much as this many neighbours
_CACHE_LINE = 64
_SPAN_ENTRIES = 1 << 16  # temporaries of this size stay in the cache
_THREAD_ENTRIES = 60_000  # of the factor; a thread is not woken for fewer
_ALL = slice(None)


def applies_to(problem: CompiledProblem) -> bool:
    """Whether all blocks are PSD and the rows are X_ii = d_i or X_ii <= d_i, with d_i > 0, once per index."""
    stack, n = problem.stack, problem.n
    if (
        problem.m != n
        or problem.is_soft.any()
        or problem.layout.is_complex
        or not problem.layout.block_is_psd.all()
        or n >= 2**31 - _MAX_TERMS
    ):
        return False
    if (np.diff(stack.coefficients.indptr[: n + 1]) != 1).any():
        return False
    if stack.vector_weights.indptr[n] > 0 or stack.vector_weights.nnz > _MAX_TERMS:
        return False
    positions, signs = stack.coefficients.indices[:n], np.sign(stack.coefficients.data[:n])
    indices = stack.rows[positions]
    return bool(
        (indices == stack.columns[positions]).all()
        and np.bincount(indices, minlength=n).all()
        and (signs * problem.b > 0).all()
        and (signs * problem.signs >= 0).all()
    )


class Model:
    """With X = D^½ U Uᵀ D^½, the cost is `unit` · (M•UUᵀ + Σ `diagonal`_i ‖u_i‖²), and M_ii = 0.

    Rows are in sweep order. Multipliers μ give S = `unit` · D^-½ (M + diag μ) D^-½. A capped row
    leaves the sphere only if its diagonal cost is positive; that cost is then the floor under its μ.
    """

    def __init__(self, problem: CompiledProblem) -> None:
        self._problem = problem
        stack, n = problem.stack, problem.n
        self.n = n
        values, weights = problem.slack_terms(np.zeros(n))
        cost = stack.symmetric(values)
        diagonal = values[stack.diagonal_positions]
        cost = sp.csr_array(cost - sp.diags_array(diagonal))
        order, self._classes = _sweep_order(cost)
        self._order, self._team = order, Team()
        self._rows = np.argsort(stack.rows[stack.coefficients.indices[:n]])[order]
        lengths = (problem.b / stack.coefficients.data[:n])[self._rows]
        self._size = float(lengths.max())
        self.masses = lengths / self._size  # D, up to a factor
        self._roots = roots = np.sqrt(self.masses)
        self.is_uniform = bool((self.masses == 1).all())

        cost = cost[order][:, order]
        if not self.is_uniform:
            cost.data *= np.repeat(roots, np.diff(cost.indptr)) * roots[cost.indices]
        vectors = stack.vectors[:, weights != 0].toarray()[order] * roots[:, None]
        peaks = np.abs(vectors).max(axis=0, initial=1e-300)
        self.vectors = np.ascontiguousarray(vectors / peaks)
        weights = weights[weights != 0] * peaks**2
        self.eigenvalue_unit = max(largest_magnitude(cost.data), largest_magnitude(weights)) or 1.0
        self.unit = self.eigenvalue_unit * self._size
        cost.data /= self.eigenvalue_unit
        weights = weights / self.eigenvalue_unit
        own = np.square(self.vectors) @ weights
        self.diagonal = diagonal[order] * self.masses / self.eigenvalue_unit + own
        self.floors = np.where(problem.signs[self._rows] != 0, np.maximum(self.diagonal, 0.0), 0.0)
        if len(weights):  # row n + k of a working factor is (VᵀU)_k, so a term acts as one more neighbour
            cost = sp.hstack([cost - sp.diags_array(own), sp.csr_array(self.vectors * weights)], format="csr")
        self._matrix, self._multiply = cost, self._team.multiplier(cost)
        self._known_stages: dict[int, list[list[int]]] = {}
        self._pattern = cost.indptr.astype(np.int64), cost.indices.astype(np.int32, copy=False)
        self._values = {8: cost.data, 4: cost.data.astype(np.float32)}
        self.entries = cost.nnz + _ROW_ENTRIES * n  # the work of a sweep, per column

    def working_copy(self, factor: Any, precision: Any) -> Any:
        """`factor` as the kernels want it: aligned, padded with zero columns, with the rows VᵀU below."""
        from ..._linalg.simd import VECTOR_BYTES

        size = np.dtype(precision).itemsize
        lanes = VECTOR_BYTES // size
        shape = self._matrix.shape[1], -(-factor.shape[1] // lanes) * lanes
        store = np.zeros(shape[0] * shape[1] + _CACHE_LINE, dtype=precision)
        skipped = -store.ctypes.data % _CACHE_LINE // size
        working = store[skipped : skipped + shape[0] * shape[1]].reshape(shape)
        working[: self.n, : factor.shape[1]] = factor[: self.n]
        self._refresh(working)
        return working

    def sweep(self, working: Any, omega: float, count: int) -> None:
        """Threads share the rows of one colour, so their number does not change the result."""
        from .kernels import sweep

        def run(rounds: int, cuts: list[int], k: int) -> None:
            arrays = self._values[working.itemsize], self.floors, self.vectors, working
            sweep(*self._pattern, *arrays, np.empty_like(working[:1]), omega, rounds, cuts[k], cuts[k + 1])

        if (stages := self._known_stages.get(width := working.shape[1])) is None:
            stages = self._known_stages[width] = self._stages(width)
        rounds = count if len(stages) == 1 else 1
        for cuts in stages * (count // rounds):
            self._team.run(partial(run, rounds, cuts), len(cuts) - 1)
        self._refresh(working)

    def _stages(self, width: int) -> list[list[int]]:
        """A sweep as a sequence of stages, each with the cuts between its threads' rows."""
        if self.vectors.size or self.n <= _WINDOW:
            return [[0, self.n]]
        stages: list[list[int]] = []
        for start, stop in pairwise(self._classes):
            threads = threads_for((stop - start) * width // _THREAD_ENTRIES)
            if threads == 1 and stages and len(stages[-1]) == 2:
                stages[-1][1] = stop
            else:
                works = self._pattern[0][start : stop + 1] + _ROW_ENTRIES * np.arange(stop - start + 1)
                cuts = np.searchsorted(works, np.linspace(works[0], works[-1], threads + 1))
                stages.append((start + cuts).tolist())
        return stages

    def normalise(self, factor: Any, span: slice = _ALL) -> None:
        """Make the rows feasible, in place."""
        factor /= self._row_lengths(factor, span)[:, None]

    def _row_lengths(self, factor: Any, span: slice = _ALL, precision: Any = None) -> Floats:
        """What each row must be divided by. A row that a floor holds inside the ball stays there."""
        squares = np.einsum("ij,ij->i", factor, factor, dtype=precision)
        return np.sqrt(np.where(self.floors[span] > 0, np.maximum(squares, 1.0), squares))

    def sum_over_rows(self, working: Any, visit: Callable[[slice, Floats, Floats], Floats]) -> Floats:
        """The sum of visit(span, U[span], (M U)[span]) in double precision, a few rows at a time.

        U is `working` with its rows made feasible. That is done in place in double precision, and
        through the entries of M in single precision, which spares a copy of twice the size.
        """
        from .kernels import multiply

        (pointers, columns), values, scales = self._pattern, self._values[8], np.ones(self.n)
        if working.dtype == np.float64:
            self.normalise(working[: self.n])
            self._refresh(working)
        else:
            scales = 1 / self._row_lengths(working, precision=np.float64)
            values = values * scales[columns]

        def at(span: slice) -> Floats:
            product = np.empty((span.stop - span.start, working.shape[1]))
            multiply(pointers[span.start :], columns, values, working, product)
            return visit(span, working[span] * scales[span, None], product)

        spans = self._spans(working)
        threads = threads_for(len(spans) // 4)
        return reduce(np.add, self._team.run(lambda k: reduce(np.add, map(at, spans[k::threads])), threads))

    def slack_product(self, multipliers: Floats, x: Floats) -> Floats:
        """S x, in `eigenvalue_unit`."""
        if not self.is_uniform:
            x = x / self._roots
        product = self._multiply(np.append(x, x @ self.vectors) if self.vectors.size else x)
        product += multipliers * x
        return product if self.is_uniform else product / self._roots

    def trace(self, squares: Floats) -> float:
        return self._size * float(self.masses @ squares)

    def to_unit_rows(self, factor: Floats) -> Floats:
        return factor[self._order] / (self._roots * np.sqrt(self._size))[:, None]

    def to_user_rows(self, factor: Floats) -> Floats:
        rows = np.empty(factor.shape)
        rows[self._order] = factor
        return rows

    def iterate(self, factor: Any, axes: Floats, multipliers: Floats) -> Iterate:
        """The user's point for `factor @ axes`, made feasible."""
        problem, users = self._problem, np.empty(self.n)
        users[self._rows] = self.unit * (multipliers - self.diagonal) / problem.b[self._rows]
        scaled = np.empty((self.n, axes.shape[1]))
        for span in self._spans(factor):
            rows = factor[span] @ axes
            self.normalise(rows, span)
            scaled[self._order[span]] = rows * (self._roots[span, None] * np.sqrt(self._size))
        return Iterate(scaled, problem.clipped(users))

    def _spans(self, factor: Any) -> list[slice]:
        step = max(1, _SPAN_ENTRIES // factor.shape[1])
        return [slice(start, min(start + step, self.n)) for start in range(0, self.n, step)]

    def _refresh(self, working: Any) -> None:
        if self.vectors.size:
            working[self.n :] = self.vectors.T @ working[: self.n]


def _sweep_order(matrix: Sparse) -> tuple[Integers, list[int]]:
    """Neighbours near each other, and within each window by colour and then by degree.

    Rows of one colour do not wait for each other's results, and equal degrees keep the processor's
    branch prediction right. On a grid this is the red-black order. The list holds the positions at
    which a colour begins, and n.
    """
    from .kernels import colour

    n = matrix.shape[0]
    order = np.arange(n)
    if n > _WINDOW:
        order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
        matrix = matrix[order][:, order]
    colours = np.zeros(n, dtype=np.int64)
    colour(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), colours, np.full(n + 1, -1))
    within = np.lexsort((np.diff(matrix.indptr), colours, np.arange(n) // _WINDOW))
    return order[within], [*np.flatnonzero(np.diff(colours[within], prepend=-1)).tolist(), n]
