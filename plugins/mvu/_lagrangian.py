"""An augmented Lagrangian method on the factor, for graphs that fill in when they are factored.

It factors nothing. Slack edges get multipliers of exactly zero, so the one factorisation of the
proof sees the active edges alone.
"""

import math
from dataclasses import replace

import numpy as np

from lrsdp.protocol import Budget, Iterate, Outcome, Settings, Step
from lrsdp.toolkit.arrays import Floats
from lrsdp.toolkit.engines import ConvergenceMonitor
from lrsdp.toolkit.linalg import Eigenpairs

from .._graph import components
from ._conjugate import Stiffness
from ._engine import NetworkEngine
from ._network import Network
from ._penalty import CONVEX, Penalty, relieved
from ._reduction import Reduction
from ._spectrum import refined

_FIRST_RANK, _GUARDS = 16, 3
# The stiffness of an edge relative to its multiplier: the first, the usual last, and the highest of all.
_LEVELS = 0.3, 70.0, 1e3
_WORST, _BOOST, _MOST_BOOST = 0.05, 3.0, 1e4  # edges with this share of the worst misfit stiffen faster
_SHARE, _STEPS = 0.3, 60  # the imbalance that a minimisation may leave, and its steps between two reports
_SETTLED = 1e-3  # an error below which the rank grows by a few columns at most
_MOST_ROOM = 4e-8
_PATIENCE = 8  # reports that do not halve the gap, before giving up


class LagrangianEngine(NetworkEngine):
    name = "lagrangian"

    def __init__(self, reduction: Reduction, settings: Settings, start: Iterate | None) -> None:
        super().__init__(reduction, settings, start)
        network = self.network
        self._generator = np.random.default_rng(settings.seed)
        self._level, self._boosts, self._share = _LEVELS[0], np.ones(network.m), _SHARE
        self._monitor, self._error, self._highest_rank = ConvergenceMonitor(_PATIENCE), math.inf, 0
        # Whatever tol is, κ is found closely enough to be reported without a second factorisation.
        self._room = min(self._room, _MOST_ROOM)
        self._guards = np.zeros((network.n, 0))
        self._opening: Step | None = None
        points, multipliers = self.start_points, self.start_multipliers
        is_warm = points is not None and 0 < network.stretch(points) < math.inf
        if is_warm and points is not None and multipliers is not None and multipliers.any():
            kappa = self._pairs(multipliers, points, points.shape[1] + _GUARDS, self._room / 10).values[0]
            self._opening = self.report(points, multipliers, kappa)
            if (gap := self._opening.residuals.gap) < 0.1:
                self._level = _level_for(gap)
                self._restart(points, multipliers / kappa, gap)
                return
        # The first guess is the spectral embedding for the weights 1 / D_e.
        weights = network.squares**-0.5
        rank = min(settings.rank or _FIRST_RANK, network.n - 1)
        values, vectors = self._pairs(weights, self._guards, rank, 0.03)
        points = vectors / values
        points /= math.sqrt(np.quantile(network.squared_lengths(points) / network.squares, 0.85))
        self._multipliers = np.zeros(network.m)
        penalties = self._penalties(weights @ network.squares / values[0])
        self._penalty = Penalty(network, points, self._multipliers, penalties, CONVEX)

    def advance(self, budget: Budget) -> Step:
        if self._opening is not None:
            step, self._opening = self._opening, None
            return step
        network, penalty, tol = self.network, self._penalty, self.settings.tol
        has_converged = penalty.minimise(self._share, _STEPS, budget)
        multipliers = penalty.estimates
        errors = np.abs(network.squared_lengths(penalty.factor) - network.squares)
        errors *= (multipliers > 0) | (self._multipliers > 0)
        error = float(multipliers @ errors) / (float(multipliers @ network.squares) or 1.0)
        factor, basis = self._live_columns(penalty.factor, multipliers, max(error, tol))

        rank, spare = basis.shape[1], _GUARDS
        if self._monitor.least_error <= tol:  # and yet there is no proof, so an eigenvalue has been missed
            spare, self._guards = 4 * _GUARDS, self._guards[:, :0]
        elif rank == penalty.factor.shape[1] and error > _SETTLED:  # every column is in use
            spare = max(_GUARDS, rank // 2)
        proposed = self._connected(multipliers)
        accuracy = self._room / 10 if error <= 2 * tol else min(error, 1.0) / 100
        pairs = self._pairs(proposed, basis, rank + spare, accuracy)
        step = self.report(
            relieved(network, factor, 10 if error > 1000 * tol else 60), proposed, pairs.values[0]
        )
        gap, deficit = step.residuals.gap, 1 - float(pairs.values[0])

        outside, is_new, wanted = self.new_directions(pairs, basis, max(0.3 * deficit, error, tol / 10))
        self._guards, is_growing = outside[:, is_new], has_converged and wanted.any()
        if is_growing:
            self._level, self._share = min(self._level, _level_for(deficit)), _SHARE
            self._restart(factor, multipliers, penalty.damping)
            self._penalty.widen(outside[:, wanted], min(deficit, 1.0))
            if rank >= self._highest_rank:  # new ground, on which the earlier gaps set no standard
                self._highest_rank, self._monitor = rank + 1, ConvergenceMonitor(_PATIENCE)
        elif has_converged:
            if deficit > max(0.8 * gap, 10 * error):  # κ falls short as the forces are out of balance
                self._share = max(self._share / 3, 0.01)
            else:
                self._stiffen(errors / np.sqrt(network.squares), error)
            self._restart(factor, multipliers, penalty.damping)

        self._monitor.record(gap, has_gained=gap <= tol < self._monitor.least_error)
        return replace(step, outcome=Outcome.STALLED) if self._monitor.has_stalled else step

    def _live_columns(self, factor: Floats, multipliers: Floats, error: float) -> tuple[Floats, Floats]:
        """The principal axes, at their size and normalised, without those that are small and shrinking."""
        roots, active = np.sqrt(self.network.masses)[:, None], np.flatnonzero(multipliers)
        left, sizes, axes = np.linalg.svd(roots * factor, full_matrices=False)
        basis = left / roots
        quotients = multipliers[active] @ np.square(self.network.incidence[active] @ basis)
        is_dead = (quotients > 1 + error) & (sizes**2 < 0.01 * min(error, 0.01) * (sizes @ sizes))
        is_live = ~is_dead & (sizes > 1e-7 * sizes[0])
        return factor @ axes[is_live].T, basis[:, is_live]

    def _stiffen(self, misfits: Floats, error: float) -> None:
        """Stiffness slows conjugate gradients, so it passes the usual level only while the error lingers."""
        if self._level < _LEVELS[1] or error > self._error / 2:
            self._level = min(2 * self._level, _LEVELS[2])
        worst, self._error = misfits > _WORST * misfits.max(), error
        self._boosts[worst] = np.minimum(_BOOST * self._boosts[worst], _MOST_BOOST)

    def _restart(self, factor: Floats, multipliers: Floats, damping: float) -> None:
        self._multipliers = multipliers
        value = max(float(multipliers @ self.network.squares), self.network.spread(factor))
        self._penalty = Penalty(self.network, factor, multipliers, self._penalties(value), damping)

    def _penalties(self, value: float) -> Floats:
        """In proportion to each multiplier, or to the one that a typical force would give the edge."""
        squares = self.network.squares
        typical = value / self.network.n / np.sqrt(squares * squares.mean())
        return self._level * self._boosts * (self._multipliers + typical) / squares

    def _connected(self, multipliers: Floats) -> Floats:
        """With some weight on the edges between the parts that no active edge joins, so that κ > 0."""
        network = self.network
        labels = components(network.n, network.edges[multipliers > 0])[1]
        return np.where(labels[network.edges[:, 0]] == labels[network.edges[:, 1]], multipliers, 1.0)

    def _pairs(self, weights: Floats, known: Floats, count: int, accuracy: float) -> Eigenpairs:
        """The lowest eigenpairs, from these columns, the guards and random ones."""
        network, rows = self.network, np.flatnonzero(weights)
        active, weights = Network(network.edges[rows], network.squares[rows], network.masses), weights[rows]
        count = min(count, network.n - 1)
        matrix = Stiffness(network, rows, weights, np.zeros(active.m), np.zeros((active.n, count)))

        def invert(right: Floats) -> Floats:
            sizes = np.maximum(np.sqrt(np.einsum("ia,ia->a", right, right)), 1e-300)
            return matrix.solve(right / sizes, 0.0, 0.1, 50)[0] * sizes

        start = np.hstack([known, self._guards])[:, :count]
        if start.shape[1] < count:
            fresh = network.centred(self._generator.standard_normal((network.n, count - start.shape[1])))
            start = np.hstack([start, invert(network.masses[:, None] * fresh)])
        return refined(active, weights, invert, start, accuracy, rounds=12)


def _level_for(gap: float) -> float:
    """The stiffness at which a solve usually passes this gap."""
    return min(_LEVELS[0] / math.sqrt(min(gap, 1.0) + 1e-16), _LEVELS[1])
