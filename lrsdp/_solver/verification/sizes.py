"""The sizes of an answer's entries, against which its margins and misses are measured."""

from functools import cached_property

import numpy as np

from ..._linalg.arrays import Floats, largest, largest_by_label, median
from ..._linalg.sparse import owners
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate

_HUGE = 1e6  # times the usual size: a point this far out may be feasible only in the limit
_NOISE = 1e-12  # of the largest: smaller data is rounding error
_IDLE_SHARE = (
    0.1  # an upper bound with this much unused, or a cost with this much unpaid, may be as large as it likes
)


class Sizes:
    """Each is the entry's own size, or that of its terms, plus a usual one. So a zero gets a margin too.

    `primal` and `dual` are for the diagonals of X and S. `value` is the size that the data gives the
    objective, and at most 1.
    """

    def __init__(self, problem: CompiledProblem, point: Iterate) -> None:
        self._problem, self._point = problem, point
        layout, stack, units, rhs = problem.layout, problem.stack, problem.units, np.abs(problem.b)
        self._multipliers = np.zeros(problem.m) if point.multipliers is None else point.multipliers
        squares, norms, magnitudes = units**2, problem.natural_norms, np.abs(self._multipliers)
        norms, costs = np.where(norms > 0, norms, 1.0), problem.natural_costs
        self.diagonal = np.einsum("ij,ij->i", point.factor, point.factor) + np.abs(
            layout.diagonal(point.scalars)
        )
        lengths = rhs / norms
        usual = _usual(lengths[~problem.is_upper_bound]) or max(
            largest(self.diagonal / squares), min(_usual(lengths), 1.0) or 1.0
        )
        cost = _usual(costs) or largest(magnitudes * norms) or 1.0
        self.value = min(usual * cost, 1.0)
        self.usual_primal = usual * squares
        self.usual_dual = cost / squares
        self._usual_multipliers = cost / norms

        # A small side holds its entries far under the usual size, and a loose bound its multiplier.
        floors, (rows, indices, slopes) = usual * squares, stack.diagonal_entries(np.arange(problem.n))
        limits = np.concatenate([rhs * (lengths > _NOISE * usual), [0.0]])[rows] / np.abs(slopes)
        np.minimum.at(floors, indices[limits > 0], limits[limits > 0])
        # A large entry of S does the same.
        slack = np.abs(stack.diagonal_of(*problem.slack_terms(self._multipliers)))
        gap = float(magnitudes @ rhs) + self.value
        self.primal = self.diagonal + floors / np.maximum(floors * slack / gap, 1.0)
        self.multipliers = magnitudes + cost / norms / np.maximum(lengths / usual, 1.0)
        self.dual = problem.slack_sums(magnitudes, units) / units + cost / squares
        self.rows = stack.absolute.inner_products(np.sqrt(self.primal)[:, None])[:-1] + rhs
        self.rows[self.rows == 0] = 1.0

        # What margins of these whole sizes would add to the gap, with the room that the proofs take.
        self.primal_cost = float(
            self.primal @ (slack + costs / squares) + self.rows @ (magnitudes * (problem.signs != 0))
        )
        self.dual_cost = float(self.dual @ self.diagonal + self.multipliers @ rhs)

    @property
    def is_primal_huge(self) -> bool:
        return largest(self.diagonal / self.usual_primal) > _HUGE

    @property
    def is_dual_huge(self) -> bool:
        return largest(np.abs(self._multipliers) / self._usual_multipliers) > _HUGE

    @cached_property
    def terms(self) -> float:
        """Of S•X. A relative change in the data moves the value by up to this many times as much."""
        roots = np.sqrt(self.diagonal)
        return float(roots @ self._problem.slack_sums(self._multipliers, roots))

    @cached_property
    def rhs_spread(self) -> float:
        """The largest right-hand side that matters, over the smallest."""
        problem, rhs = self._problem, np.abs(self._problem.b)
        if np.count_nonzero(problem.is_upper_bound):
            diagonal = problem.layout.diagonal(self._point.scalars)
            diagonal[problem.slack_entries[1]] = 0.0
            used = np.abs(problem.stack.inner_products(self._point.factor, diagonal)[:-1])
            rhs = rhs[~problem.is_upper_bound | (used > (1 - _IDLE_SHARE) * rhs)]
        return _spread(rhs)

    @cached_property
    def row_spread(self) -> float:
        """The same for the largest coefficients of each row, and of each entry of X."""
        entries, m = self._problem.stack.absolute.coefficients, self._problem.m
        end = entries.indptr[m]
        rows, places, sizes = owners(entries)[:end], entries.indices[:end], entries.data[:end]
        return _spread(
            np.concatenate(
                [largest_by_label(rows, sizes, m), largest_by_label(places, sizes, entries.shape[1])]
            )
        )

    @cached_property
    def cost_spread(self) -> float:
        """The same for the entries of C."""
        stack, (costs, _) = self._problem.stack, self._problem.slack_terms(np.zeros(self._problem.m))
        is_idle = (
            (stack.rows == stack.columns) & self._problem.layout.is_nonnegative[stack.rows] & (costs > 0)
        )
        return _spread(
            np.abs(costs[~is_idle | (self._problem.slack_terms(self._multipliers)[0] < _IDLE_SHARE * costs)])
        )


def _real(data: Floats) -> Floats:
    return data[data > _NOISE * largest(data)]


def _usual(data: Floats) -> float:
    return median(data) if len(data := _real(data)) else 0.0


def _spread(data: Floats) -> float:
    return float(data.max() / data.min()) if len(data := _real(data)) else 1.0
