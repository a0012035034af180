"""A fixed-diagonal problem in unit form: minimise M•UUᵀ over rows u_i on, or in, the unit sphere."""

from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, aligned_zeros, largest_magnitude
from ..._linalg.threads import Team, threads_for
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from . import ordering

_MAX_TERMS = 16  # each low-rank term of C costs a sweep as much as three more neighbours a row
_ROW_ENTRIES = 4  # a row's own update costs as much as this many neighbours
_SPAN_ENTRIES = 1 << 15  # temporaries of this size stay in the cache
_THREAD_ENTRIES = 60_000  # of the factor; a thread is not woken for fewer
_ALL = slice(None)


def applies_to(problem: CompiledProblem) -> bool:
    """Whether all blocks are PSD and the rows are X_ii = d_i or X_ii <= d_i, with d_i > 0, once per index."""
    stack, n = problem.stack, problem.n
    if (
        problem.m != n
        or problem.is_least_squares.any()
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

    Rows are in sweep order. Multipliers μ give S = `unit` · D^-½ (M + diag μ) D^-½. A `<=` row
    leaves the sphere only if its diagonal cost is positive; that cost is then the lower limit on its μ.
    """

    def __init__(self, problem: CompiledProblem) -> None:
        self._problem = problem
        stack, n = problem.stack, problem.n
        self.n = n
        values, weights = problem.slack_terms(np.zeros(n))
        cost = stack.symmetric(values)
        diagonal = values[stack.diagonal_positions]
        order, self._classes = ordering.sweep_order(cost)
        self._order, self._team = order, Team()
        self._rows = np.argsort(stack.rows[stack.coefficients.indices[:n]])[order]
        lengths = (problem.b / stack.coefficients.data[:n])[self._rows]
        self._size = float(lengths.max())
        self.masses = lengths / self._size  # D, up to a factor
        self._roots = roots = np.sqrt(self.masses)
        self.is_uniform = bool((self.masses == 1).all())

        cost = ordering.off_diagonal(cost, order)
        if not self.is_uniform:
            cost.data *= np.repeat(roots, np.diff(cost.indptr)) * roots[cost.indices]
        vectors = stack.vectors[:, weights != 0].toarray()[order] if weights.any() else np.zeros((n, 0))
        vectors *= roots[:, None]
        peaks = np.abs(vectors).max(axis=0, initial=1e-300)
        self.vectors = np.ascontiguousarray(vectors / peaks)
        weights = weights[weights != 0] * peaks**2
        self.eigenvalue_unit = max(largest_magnitude(cost.data), largest_magnitude(weights)) or 1.0
        self.unit = self.eigenvalue_unit * self._size
        cost.data /= self.eigenvalue_unit
        weights = weights / self.eigenvalue_unit
        own = np.square(self.vectors) @ weights
        self.diagonal = diagonal[order] * self.masses / self.eigenvalue_unit + own
        self.lowers = np.where(problem.signs[self._rows] != 0, np.maximum(self.diagonal, 0.0), 0.0)
        if len(weights):  # row n + k of a working factor is (VᵀU)_k, so a term acts as one more neighbour
            cost = sp.hstack([cost - sp.diags_array(own), sp.csr_array(self.vectors * weights)], format="csr")
        self._matrix, self._multiply = cost, self._team.multiplier(cost)
        apart = range(n + 1) if len(weights) else self._classes  # runs of rows that are not neighbours
        self._reach = np.repeat(apart[1:], np.diff(apart))
        self._plans: dict[tuple[int, Any], tuple[list[list[int]], list[Any]]] = {}
        self._pattern = ordering.pattern_of(cost)
        self._values = {8: cost.data, 4: cost.data.astype(np.float32)}
        self.entries = cost.nnz + _ROW_ENTRIES * n  # the work of a sweep, per column

    def working_copy(self, factor: Any, precision: Any) -> Any:
        """`factor` as the kernels want it: aligned, padded with zero columns, with the rows VᵀU below."""
        from ..._linalg.simd import VECTOR_BYTES

        lanes = VECTOR_BYTES // np.dtype(precision).itemsize
        working = aligned_zeros((self._matrix.shape[1], -(-factor.shape[1] // lanes) * lanes), precision)
        working[: self.n, : factor.shape[1]] = factor[: self.n]
        self._refresh(working)
        return working

    def sweep(self, working: Any, omegas: Floats, betas: Floats | None = None, previous: Any = None) -> None:
        """One sweep for each ω, from U + β (U - `previous`) if that is given. `previous` is kept up to date.

        Threads share the rows of one colour, so their number does not change the result.
        """
        from .kernels import BATCH, sweep

        width, precision = working.shape[1], working.dtype
        if (width, precision) not in self._plans:
            stages = self._stages(width)
            spaces = [
                (aligned_zeros((BATCH, width), precision), aligned_zeros((6, BATCH), precision))
                for _ in range(max(map(len, stages)) - 1)
            ]
            self._plans[width, precision] = stages, spaces
        stages, spaces = self._plans[width, precision]
        data = *self._pattern, self._values[working.itemsize], self.lowers, self.vectors, self._reach, working
        none = np.empty(0, precision)
        moved, betas = (none, omegas) if previous is None or betas is None else (previous.ravel(), betas)

        def run(rounds: slice, moved: Any, cuts: list[int], k: int) -> None:
            sweep(*data, moved, *spaces[k], omegas[rounds], betas[rounds], cuts[k], cuts[k + 1])

        if stages == [[0, self.n]]:
            run(_ALL, moved, stages[0], 0)
        else:
            for rounds in (slice(k, k + 1) for k in range(len(omegas))):
                run(rounds, moved, [0, 0], 0)
                for cuts in stages:
                    self._team.run(partial(run, rounds, none, cuts), len(cuts) - 1)
        self._refresh(working)

    def _stages(self, width: int) -> list[list[int]]:
        """A sweep as a sequence of stages, each with the cuts between its threads' rows."""
        if self.vectors.size or self.n <= ordering.WINDOW:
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
        """Make the rows feasible, in place. One whose μ is at its lower limit stays inside the ball."""
        squares = np.einsum("ij,ij->i", factor, factor)
        factor /= np.sqrt(np.where(self.lowers[span] > 0, np.maximum(squares, 1.0), squares))[:, None]

    def measure(self, working: Any) -> tuple[Floats, Floats]:
        """The `sums` of `kernels.residuals`, and UᵀDU with Uᵀ(M + diag μ)U, all in double precision.

        U is `working` with its rows made feasible. That is done in place in double precision, and
        through the entries of M in single precision, which spares a copy of twice the size.
        """
        from .kernels import feasible_scales, residuals

        values, scales, width = self._values[8], np.ones(self.n), working.shape[1]
        if working.dtype == np.float64:
            self.normalise(working[: self.n])
            self._refresh(working)
        else:
            feasible_scales(self.lowers, working, np.zeros((1, width)), scales)
            values = scales.take(self._pattern[1])
            values *= self._values[8]
        sums, spans = np.empty((3, self.n)), self._spans(working)
        threads = threads_for(len(spans) // 8)

        def share(k: int) -> Floats:
            space, total = aligned_zeros((2, spans[0].stop, width), np.float64), np.zeros((2, width, width))
            for span in spans[k::threads]:
                rows, out = space[:, : span.stop - span.start]
                residuals(*self._pattern, values, self.lowers, scales, working, span.start, rows, out, sums)
                total[1] += rows.T @ out
                total[0] += rows.T @ (rows if self.is_uniform else self.masses[span, None] * rows)
            return total

        return sums, reduce(np.add, self._team.run(share, threads))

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
