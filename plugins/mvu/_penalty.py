"""The augmented Lagrangian of a network at fixed multipliers, and Newton steps that lower it.

With the tensions u_e = λ_e + σ_e (‖y_i - y_j‖² - b_e), it is Σ max(u_e, 0)² / 2σ_e - Σ m_i ‖y_i‖².
Only the active edges, where u_e > 0, enter its derivatives.
"""

import math

import numpy as np

from lrsdp.protocol import Budget
from lrsdp.toolkit.arrays import Floats, Integers
from lrsdp.toolkit.kernels import kernel

from ._conjugate import Stiffness
from ._kernels import add_pulls
from ._network import Network

_ACCURACY, _MOST_PRODUCTS = 0.15, 200  # of one Newton step
_FAR, _ROUNDING = 0.2, 1e-12  # the largest change in the multipliers that counts, and the least imbalance
CONVEX = 1.5  # a damping that makes the Newton matrix definite, even at nodes without an active edge
_STUCK = 1e-3  # a step length
_HOLD = 0.03  # of a typical force
_OVERSHOOT = 1.5  # of each projection in `relieved`


class Penalty:
    """`factor` is the present point, and `damping` the shift that the Newton matrix has needed, fading."""

    def __init__(
        self, network: Network, factor: Floats, multipliers: Floats, penalties: Floats, damping: float
    ) -> None:
        self._network, self._multipliers, self._penalties = network, multipliers, penalties
        self.factor, self.damping = np.ascontiguousarray(factor), damping
        self._tensions = multipliers + penalties * (network.squared_lengths(factor) - network.squares)
        # The earlier multipliers have κ near 1, so keeping them keeps the matrix nearly definite.
        # A short edge is held even while it is slack, or any step would tear it.
        self._least, short = multipliers.copy(), network.short_rows
        force = network.spread(factor) / network.n
        self._least[short] = np.maximum(multipliers[short], _HOLD * force / np.sqrt(network.squares[short]))
        self._is_held = self._least > 0

    @property
    def estimates(self) -> Floats:
        """The multipliers that follow from the present point."""
        return np.maximum(self._tensions, 0.0)

    def minimise(self, share: float, steps: int, budget: Budget) -> bool:
        """Take steps until the unbalanced forces are this share of the change in the multipliers."""
        network, masses = self._network, self._network.masses
        for count in range(steps):
            factor, rows = self.factor, np.flatnonzero((self._tensions > 0) | self._is_held)
            before, penalties = self._multipliers[rows], self._penalties[rows]
            after = np.maximum(self._tensions[rows], 0.0)
            weights, rigidities = np.maximum(self._least[rows], after), 2 * penalties * (after > 0)
            matrix = Stiffness(network, rows, weights, rigidities, factor)
            forces = masses[:, None] * factor
            spread = float(np.vdot(forces, factor))
            add_pulls(matrix.edges, -after, factor, forces)
            imbalance = math.sqrt(matrix.energy(forces) / spread)
            change = math.sqrt((after - before) ** 2 @ (1 / penalties) / spread)
            if count and imbalance <= max(share * min(change, _FAR), _ROUNDING):
                return True
            if budget.expired:
                break
            step, is_concave = matrix.solve(forces, 1 - self.damping, _ACCURACY, _MOST_PRODUCTS)
            if self._move(network.centred(step), spread) < _STUCK or is_concave:
                self.damping = min(CONVEX, max(4 * self.damping, 0.1 * imbalance))
            else:
                self.damping /= 2
        return False

    def widen(self, columns: Floats, deficit: float) -> None:
        """Add centred columns whose Rayleigh quotients fall short of 1 by about the deficit.

        They take that share of the tightest edges, since a column that starts too small grows slowly.
        """
        network = self._network
        rates = network.squared_lengths(columns)
        size = deficit / (float(np.quantile(rates / network.squares, 0.99)) or 1.0)
        self._tensions += self._penalties * (size * rates)
        self.factor = np.hstack([self.factor, math.sqrt(size) * columns])

    def _move(self, step: Floats, spread: float) -> float:
        """Go to the lowest point along the step, and return how far that is."""
        network = self._network
        rates, _, bends = network.stretches(self.factor, self.factor, step)
        gain, curve = 2 * float(np.vdot(network.masses[:, None] * step, self.factor)), network.spread(step)
        if not 0 < curve < math.inf:
            return 0.0
        guess = min(1.0, math.sqrt(spread / curve))
        length = _line_minimum(self._tensions, self._penalties, rates, bends, gain, curve, guess)
        self._tensions += self._penalties * (length * (rates + length * bends))
        self.factor = self.factor + length * step
        return length


def relieved(network: Network, points: Floats, sweeps: int) -> Floats:
    """Nearby points that stretch their edges far less, so that scaling them to fit loses little."""
    ratios, points = network.squared_lengths(points) / network.squares, points.copy()
    near = np.flatnonzero(ratios > 1 - min(30 * (ratios.max() - 1), 0.3))
    for rows in (near, network.short_rows):  # the short edges last, since the least move stretches them
        _project(network.edges[rows], network.squares[rows], points, sweeps)
    return points


@kernel(fastmath=True)
def _project(edges: Integers, squares: Floats, points: Floats, sweeps: int) -> None:
    moved = np.zeros(len(points), np.int64)  # the sweep after each node's last move
    for sweep in range(sweeps):
        for e in range(len(edges)):
            i, j, square = np.uint64(edges[e, 0]), np.uint64(edges[e, 1]), 0.0
            if max(moved[i], moved[j]) < sweep:
                continue
            for a in range(points.shape[1]):
                square += (points[i, a] - points[j, a]) ** 2
            if square > squares[e]:
                moved[i] = moved[j] = sweep + 1
                share = _OVERSHOOT * (1 - math.sqrt(squares[e] / square)) / 2
                for a in range(points.shape[1]):
                    move = share * (points[i, a] - points[j, a])
                    points[i, a] -= move
                    points[j, a] += move


@kernel(fastmath=True)
def _line_minimum(
    tensions: Floats, penalties: Floats, rates: Floats, bends: Floats, gain: float, curve: float, t: float
) -> float:
    """The best t, where the squared lengths grow by rates·t + bends·t², and the spread by gain·t + curve·t².

    Newton's method runs on the slope, inside a bracket that widens until it closes.
    """
    low, high = 0.0, -1.0
    for _ in range(80):
        slope, second = -gain - 2 * t * curve, -2 * curve
        for e in range(len(tensions)):
            tension = max(tensions[e] + penalties[e] * t * (rates[e] + t * bends[e]), 0.0)
            rate = rates[e] + 2 * t * bends[e]
            slope += tension * rate
            second += 2 * tension * bends[e] + (penalties[e] * rate * rate if tension > 0 else 0.0)
        if slope < 0:
            low = t
        else:
            high = t
        trial = t - slope / second if second > 0 else -1.0
        if abs(trial - t) <= 0.01 * t:
            return trial
        if not low < trial < (high if high > 0 else 4 * t):
            trial = (low + high) / 2 if high > 0 else 4 * t
        t = trial
    return low
