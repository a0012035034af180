"""The sizes of an answer's entries, against which its margins and misses are measured."""

from functools import cached_property

import numpy as np

from ..._linalg.arrays import Floats, largest, median
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate

_NOISE = 1e-12  # of the largest: smaller data is rounding error
_IDLE_SHARE = 0.1  # a cap with this much unused, or a cost with this much unpaid, may be as large as it likes


class Sizes:
    """Each is the entry's own size, or that of its terms, plus a usual one. So a zero gets a margin too.

    `primal` and `dual` are for the diagonals of X and S. `value` is the size that the data gives the
    objective, and at most 1.
    """

    def __init__(self, problem: CompiledProblem, point: Iterate) -> None:
        self._problem, self._point = problem, point
        layout, stack, units, sides = problem.layout, problem.stack, problem.units, np.abs(problem.b)
        self._multipliers = np.zeros(problem.m) if point.multipliers is None else point.multipliers
        squares, norms = units**2, stack.scaled(units).norms[:-1]
        norms = np.where(norms > 0, norms, 1.0)
        self._own = np.einsum("ij,ij->i", point.factor, point.factor) + np.abs(layout.diagonal(point.scalars))
        usual = _usual((sides / norms)[~problem.is_cap]) or (largest(self._own / squares) * sides.any()) or 1.0
        self.primal = self._own + usual * squares
        self.rows = stack.absolute.inner_products(np.sqrt(self.primal)[:, None])[:-1] + sides
        self.rows[self.rows == 0] = 1.0

        prices = np.abs(self._multipliers)
        price = _usual(units * problem.cost_sums(units)) or largest(prices * norms) or 1.0
        self.multipliers = prices + price / norms
        self.dual = problem.slack_sums(prices, units) / units + price / squares
        self.value = min(usual * price, 1.0)

    @cached_property
    def terms(self) -> float:
        """Of S•X. A relative change in the data moves the value by up to this many times as much."""
        roots = np.sqrt(self._own)
        return float(roots @ self._problem.slack_sums(self._multipliers, roots))

    @cached_property
    def side_spread(self) -> float:
        """The largest right-hand side that matters, over the smallest."""
        problem, sides = self._problem, np.abs(self._problem.b)
        if np.count_nonzero(problem.is_cap):
            diagonal = problem.layout.diagonal(self._point.scalars)
            diagonal[problem.slack_entries[1]] = 0.0
            used = np.abs(problem.stack.inner_products(self._point.factor, diagonal)[:-1])
            sides = sides[~problem.is_cap | (used > (1 - _IDLE_SHARE) * sides)]
        return _spread(sides)

    @cached_property
    def cost_spread(self) -> float:
        """The same for the entries of C."""
        stack, (costs, _) = self._problem.stack, self._problem.slack_terms(np.zeros(self._problem.m))
        is_idle = (stack.rows == stack.columns) & self._problem.layout.is_nonnegative[stack.rows] & (costs > 0)
        return _spread(np.abs(costs[~is_idle | (self._problem.slack_terms(self._multipliers)[0] < _IDLE_SHARE * costs)]))


def _real(data: Floats) -> Floats:
    return data[data > _NOISE * largest(data)]


def _usual(data: Floats) -> float:
    return median(data) if len(data := _real(data)) else 0.0


def _spread(data: Floats) -> float:
    return float(data.max() / data.min()) if len(data := _real(data)) else 1.0
