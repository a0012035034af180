"""`method="ipopt"`: Algorithm 1 of Pulkkinen (2013), with Ipopt runs on NLP_d for each dimension d."""

import math

import numpy as np

from lrsdp.protocol import Budget, Iterate, Outcome, Settings, Step
from lrsdp.toolkit.arrays import Floats
from lrsdp.toolkit.engines import ConvergenceMonitor
from lrsdp.toolkit.ipopt import LINEAR, Exit, Program, Terms, run_ipopt, warm_start

from ._engine import NetworkEngine
from ._network import Network
from ._reduction import Reduction

_FIRST_ACCURACY = 1e-3
_TIGHTENING = 1e-3
_ESCAPE_STRETCH = 0.03  # the share of its squared limit that the new coordinate takes on any edge, at most
_ESCAPE_PUSH = 1e-2
_TYPICAL_MULTIPLIER = 10.0  # in Ipopt's units; smaller ones let the iterates hug the limits too early
_ROW_RANGE = 1e3  # rows keep the network's units, which Ipopt likes best, unless they are further off
_PATIENCE = 4  # runs in a row that neither narrow the bracket nor reach a new dimension

# The program is well scaled, so MUMPS can do without its safeguards; Ipopt restores pivoting if needed.
_FAST_ALGEBRA: dict[str, object] = {
    "mumps_pivtol": 1e-10,
    "mumps_scaling": 0,
    "min_refinement_steps": 0,
    "fast_step_computation": "yes",
}


class IpoptEngine(NetworkEngine):
    """A dimension is solved only as accurately as it takes to see that κ stays below 1."""

    name = "ipopt"

    def __init__(self, reduction: Reduction, settings: Settings, start: Iterate | None) -> None:
        super().__init__(reduction, settings, start)
        network, points = self.network, self.start_points
        self._multipliers = self.start_multipliers
        if points is None or not points.any():
            points, self._multipliers = np.zeros((network.n, 0)), None
        self._is_unmeasured = self._multipliers is not None
        rank = min(settings.rank or 1, network.n - 1)
        reach = math.sqrt(network.squares.min() / rank) / 2  # no edge can be stretched (section 4.2.1)
        shape = network.n, max(0, rank - points.shape[1])
        fresh = np.random.default_rng(settings.seed).uniform(-reach, reach, shape)
        self._points = network.centred(np.hstack([points, fresh]))
        # Any multipliers bound the spread, and these give the first idea of its size.
        self._spread = network.m / float(self.spectrum(1 / network.squares, 1, 0.1).values[0])
        self._accuracy, self._push, self._shortfall = _FIRST_ACCURACY, _ESCAPE_PUSH, 1.0
        self._monitor, self._highest_rank, self._iterations = ConvergenceMonitor(_PATIENCE), 0, 0

    def advance(self, budget: Budget) -> Step:
        network, tol = self.network, self.settings.tol
        if self._is_unmeasured and self._multipliers is not None:  # the start may be optimal already
            self._is_unmeasured, multipliers = False, np.maximum(self._multipliers, 1e-100)
            return self.report(self._points, multipliers, self.spectrum(multipliers).values[0])
        exit, multipliers = self._run(budget)
        has_converged = exit in (Exit.CONVERGED, Exit.NEARLY_CONVERGED)
        points, rank, spread = self._points, self._points.shape[1], network.spread(self._points)
        self._spread = spread if has_converged else max(spread, self._spread)
        values, vectors = self.spectrum(multipliers)
        # The part of the bracket that is due to Ipopt's tolerance, and the part that is due to κ < 1.
        error = abs(float(network.squares @ multipliers) * network.stretch(points) / spread - 1)
        self._shortfall = max(1 - float(values[0]), 0.0)
        self._monitor.record(error + self._shortfall, has_gained=has_converged and rank > self._highest_rank)
        self._highest_rank = max(self._highest_rank, rank)

        lacks_rank = self._shortfall > max(tol / 2, 2 * error) and rank < network.n - 1
        may_grow = rank < (self.settings.max_rank or math.inf)
        escape, outcome = None, Outcome.PROGRESS
        if self._monitor.has_stalled or exit is Exit.TIME_LIMIT:
            escape, outcome = vectors[:, :1] if lacks_rank and has_converged else None, Outcome.STALLED
        elif lacks_rank and (may_grow or (has_converged and error <= tol)):
            escape, outcome = vectors[:, :1], Outcome.SADDLE
        elif has_converged:
            self._push = _TIGHTENING * self._accuracy
            self._accuracy = min(max(tol / 2, _TIGHTENING * self._accuracy), self._accuracy / 5)
        return self.report(
            points, multipliers, values[0], outcome=outcome, escape=escape, factorisations=self._iterations
        )

    def grow(self, directions: Floats) -> None:
        """Theorem 3.2: the eigenvector of κ, as a new coordinate, is a direction of negative curvature."""
        network = self.network
        column = directions * math.sqrt(_ESCAPE_STRETCH / network.stretch(directions))
        points = np.hstack([self._points, column])
        self._points = points / math.sqrt(network.stretch(points))
        self._accuracy = min(self._accuracy, max(self.settings.tol / 2, self._shortfall / 100))
        self._push = _ESCAPE_PUSH * self._shortfall

    def _run(self, budget: Budget) -> tuple[Exit, Floats]:
        network, (n, d), accuracy = self.network, self._points.shape, self._accuracy
        # In these units the relative gap is the barrier parameter over a typical multiplier.
        unit = self._spread / network.m / _TYPICAL_MULTIPLIER
        rows = np.clip(1.0, network.squares / _ROW_RANGE, network.squares * _ROW_RANGE)
        units = np.concatenate([rows, np.full(d, float(n)), [unit]])
        options: dict[str, object] = {
            "tol": 1e3,  # the next three decide
            "compl_inf_tol": accuracy * _TYPICAL_MULTIPLIER,
            "constr_viol_tol": accuracy / 10,
            # Measured against the start, so that the stationary point Y = 0 cannot pass.
            "dual_inf_tol": accuracy * math.sqrt(network.spread(self._points) / n) / unit,
            "mu_min": accuracy * _TYPICAL_MULTIPLIER / 10,
            "acceptable_iter": 0,
            **_FAST_ALGEBRA,
            **({} if self._multipliers is None else warm_start(self._push)),
            **self.settings.ipopt_options,
        }
        start = None if self._multipliers is None else np.pad(self._multipliers, (0, d))
        run = run_ipopt(program(network, d), self._points.ravel(), start, options, budget, units)
        self._iterations += run.iterations
        points = network.centred(run.x.reshape(n, d))
        # A column that has collapsed would hold the next run on a saddle, and cost as much as any other.
        _, sizes, axes = np.linalg.svd(points, full_matrices=False)
        is_alive = sizes >= 1e-3 * math.sqrt(min(accuracy, self.settings.tol)) * sizes[0]
        self._points = points if is_alive.all() else points @ axes[is_alive].T
        self._multipliers = np.maximum(run.multipliers[: network.m], 1e-100)
        return run.exit, self._multipliers


def program(network: Network, d: int) -> Program:
    """NLP_d (equation 19), with the edges' rows first and then d linear rows for the centring."""
    n, m, masses = network.n, network.m, network.masses[:, None]
    y = np.arange(n * d).reshape(n, d)
    rows, i, j = np.arange(m)[:, None], y[network.edges[:, 0]], y[network.edges[:, 1]]
    edges = [(rows, i, i, 1.0), (rows, j, j, 1.0), (rows, i, j, -2.0)]
    terms = Terms.joined([*edges, (m + np.arange(d), y, LINEAR, masses), (m + d, y, y, -masses)])
    unlimited = np.full(n * d, np.inf)
    row_lower, row_upper = np.pad(np.full(m, -np.inf), (0, d)), np.pad(network.squares, (0, d))
    return Program(terms, row_lower, row_upper, -unlimited, unlimited, np.ones(n * d))
