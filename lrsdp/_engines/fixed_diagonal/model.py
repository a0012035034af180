"""A fixed-diagonal problem in unit form: minimise M•UUᵀ over rows u_i on, or in, the unit sphere."""

import math
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, aligned_zeros, largest_magnitude
from ..._linalg.sparse import lengths
from ..._linalg.threads import Team, threads_for
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._presolve.face import find_face
from ..common.tuning import FixedDiagonal as tuning
from . import ordering
from .balance import are_balances, balanced

_MAX_TERMS = 16  # each low-rank term of C costs a sweep as much as three more neighbours a row
_ROW_ENTRIES = 4  # a row's own update costs as much as this many neighbours
_SPAN_ENTRIES = 1 << 15  # temporaries of this size stay in the cache
_THREAD_ENTRIES = 60_000  # of the factor; a thread is not woken for fewer
_ALL = slice(None)


def applies_to(problem: CompiledProblem) -> bool:
    """Whether all blocks are PSD and the rows are X_ii = d_i or X_ii <= d_i, with d_i > 0, once per index.

    A few balance rows may stand among them.
    """
    stack, n = problem.stack, problem.n
    if (
        not n <= problem.m <= n + _MAX_TERMS
        or problem.is_least_squares.any()
        or problem.layout.is_complex
        or not problem.layout.block_is_psd.all()
        or n >= 2**31 - _MAX_TERMS
        or stack.vector_weights.nnz > _MAX_TERMS
    ):
        return False
    counts = lengths(stack.coefficients)[:-1]
    is_own = (counts == 1) & (lengths(stack.vector_weights)[:-1] == 0)
    if np.count_nonzero(is_own) != n or counts.sum() != n:
        return False
    positions, signs = stack.coefficients.indices[:n], np.sign(stack.coefficients.data[:n])
    indices = stack.rows[positions]
    return bool(
        (indices == stack.columns[positions]).all()
        and np.bincount(indices, minlength=n).all()
        and (signs * problem.b[is_own] > 0).all()
        and (signs * problem.signs[is_own] >= 0).all()
        and (problem.m == n or are_balances(problem, ~is_own))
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
        values, weights = problem.slack_terms(np.zeros(problem.m))
        cost = stack.symmetric(values)
        diagonal = values[stack.diagonal_positions]
        order, self._classes = ordering.sweep_order(cost)
        self._order, self._team = order, Team()
        entries = np.argsort(stack.rows[stack.coefficients.indices[:n]])[order]
        self._rows = lengths(stack.coefficients)[:-1].nonzero()[0][entries]
        squares = problem.b[self._rows] / stack.coefficients.data[entries]
        self._size = float(squares.max())
        self.masses = squares / self._size  # D, up to a factor
        self._roots = roots = np.sqrt(self.masses)
        self.is_uniform = bool((self.masses == 1).all())

        cost = ordering.off_diagonal(cost, order)
        if not self.is_uniform:
            cost.data *= np.repeat(roots, np.diff(cost.indptr)) * roots[cost.indices]
        vectors = stack.vectors[:, weights != 0].toarray()[order] if weights.any() else np.zeros((n, 0))
        vectors *= roots[:, None]
        peaks = np.abs(vectors).max(axis=0, initial=1e-300)
        vectors /= peaks
        weights = weights[weights != 0] * peaks**2
        self.eigenvalue_unit = max(largest_magnitude(cost.data), largest_magnitude(weights)) or 1.0
        self.unit = self.eigenvalue_unit * self._size
        cost.data /= self.eigenvalue_unit
        weights = weights / self.eigenvalue_unit
        self.has_dense_cost, self._face = bool(len(weights)), find_face(problem) if problem.m > n else None
        self._forbidden = np.zeros((n, 0)) if self._face is None else self._face.columns(n)[order]
        self._balances = slice(n + len(weights), n + len(weights) + self._forbidden.shape[1])
        if self._face is not None:
            balances = np.linalg.qr(self._forbidden * roots[:, None])[0]
            size = np.abs(cost.data).sum() / n + np.abs(weights) @ np.square(vectors).sum(axis=0) or 1.0
            vectors = np.hstack([vectors, balances * math.sqrt(n)])
            weights = np.append(weights, np.full(balances.shape[1], tuning.BALANCE_WEIGHT * size / n))
        self.vectors, self._weights = np.ascontiguousarray(vectors), weights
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
        """`factor` as the kernels want it: aligned, padded with zero columns, with the rows VᵀU below.

        The balances' offsets come last, and are added to their rows of VᵀU. A working factor passes them on.
        """
        from ..._linalg.simd import VECTOR_BYTES

        lanes = VECTOR_BYTES // np.dtype(precision).itemsize
        height = self._balances.stop + self._forbidden.shape[1]
        working = aligned_zeros((height, -(-factor.shape[1] // lanes) * lanes), precision)
        working[: len(factor), : factor.shape[1]] = factor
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

        if self._face is not None:
            for k, omega in enumerate(omegas):
                run(slice(k, k + 1), none, stages[0], 0)
                # The rows oscillate about their places, so an offset moves no faster than that is damped.
                change = tuning.OFFSET_RATE * (2 - omega) * self.imbalance(working)
                working[self._balances] += change
                working[self._balances.stop :] += change
        elif stages == [[0, self.n]]:
            run(_ALL, moved, stages[0], 0)
        else:
            for rounds in (slice(k, k + 1) for k in range(len(omegas))):
                run(rounds, moved, [0, 0], 0)
                for cuts in stages:
                    self._team.run(partial(run, rounds, none, cuts), len(cuts) - 1)
        self._refresh(working)

    def imbalance(self, working: Any) -> Any:
        """VᵀU for the balances, whose entries have a mean square of 1."""
        return working[self._balances] - working[self._balances.stop :]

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
            values = np.append(scales, np.ones(len(self._weights))).take(self._pattern[1])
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
        """S x, in `eigenvalue_unit`, and where the balance rows allow."""
        x = self._allowed(x)
        if not self.is_uniform:
            x = x / self._roots
        product = self._multiply(np.append(x, x @ self.vectors) if self.vectors.size else x)
        product += multipliers * x
        return self._allowed(product if self.is_uniform else product / self._roots)

    def _allowed(self, x: Floats) -> Floats:
        return x if self._face is None else x - self._forbidden.dot(x @ self._forbidden)

    def trace(self, squares: Floats) -> float:
        return self._size * float(self.masses @ squares)

    def to_unit_rows(self, factor: Floats) -> Floats:
        return factor[self._order] / (self._roots * np.sqrt(self._size))[:, None]

    def to_user_rows(self, factor: Floats) -> Floats:
        rows = np.empty(factor.shape)
        rows[self._order] = factor
        return rows

    def iterate(self, factor: Any, axes: Floats, multipliers: Floats, allowance: float) -> Iterate:
        """The user's point for `factor @ axes`, made feasible. There is room for an η of `allowance`."""
        problem, users = self._problem, np.zeros(self._problem.m)
        users[self._rows] = self.unit * (multipliers - self.diagonal) / problem.b[self._rows]
        scaled = np.empty((self.n, axes.shape[1]))
        for span in self._spans(factor):
            rows = factor[span] @ axes
            self.normalise(rows, span)
            scaled[self._order[span]] = rows * (self._roots[span, None] * np.sqrt(self._size))
        point = Iterate(scaled, problem.clipped(users))
        return point if self._face is None else balanced(problem, self._face, point, allowance)

    def _spans(self, factor: Any) -> list[slice]:
        step = max(1, _SPAN_ENTRIES // factor.shape[1])
        return [slice(start, min(start + step, self.n)) for start in range(0, self.n, step)]

    def _refresh(self, working: Any) -> None:
        if self.vectors.size:
            sums = (self.vectors[span].T @ working[span] for span in self._spans(working))
            working[self.n : self._balances.stop] = reduce(np.add, sums)
            working[self._balances] += working[self._balances.stop :]
