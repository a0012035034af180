"""`method="auto"`: the barrier method, unless its factorisations cost more than doing without them."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from lrsdp.protocol import Budget, Iterate, Outcome, Settings, Step
from lrsdp.toolkit.arrays import Floats

from ._barrier import BarrierEngine
from ._engine import NetworkEngine
from ._network import DENSE_NODES, Network
from ._reduction import Reduction

_EXPECTED_RANK = 5
# Conjugate gradients slow down as a graph gets deeper. The two methods take about as long where one
# factorisation has this many operations for each edge and each squared hop of the diameter.
_BREAK_EVEN = 150.0
_USUAL_REPORTS = 12  # of the Lagrangian method, in a whole solve
_QUICK, _BEARABLE = 1e9, 1e12  # operations of one factorisation


class RoutedEngine:
    """Changes to the Lagrangian method at most once, and back to the barrier method if that stalls."""

    def __init__(self, reduction: Reduction, settings: Settings, start: Iterate | None) -> None:
        self._reduction, self._settings, network = reduction, settings, reduction.network
        self._may_change = settings.max_rank is None and network.n > DENSE_NODES
        self._limit = _BREAK_EVEN * network.m * _depth(network) ** 2 if self._may_change else np.inf
        self._rank, self._earlier, self._last = _EXPECTED_RANK, 0, 0
        self._engine: Any
        # With equal lengths, the barrier method's opening solves a symmetric graph outright.
        is_even = start is None and np.ptp(network.squares) == 0 and network.factorisation_cost(1) < _QUICK
        if self._is_heavy() and not is_even:
            self._engine = self._lagrangian(start)
        else:
            self._engine = BarrierEngine(reduction, settings, start)
        self._stalled: Step | None = None
        self._has_begun, self._reports = False, 0
        self.name = self._engine.name

    def advance(self, budget: Budget) -> Step:
        if self._stalled is not None:
            start, self._stalled, self._earlier = self._stalled.iterate(), None, self._last
            self._engine = BarrierEngine(self._reduction, replace(self._settings, rank=None), start)
        elif self._has_begun and self._is_heavy():
            self._engine, self._earlier = self._lagrangian(None), self._last
        step = self._engine.advance(budget)
        self.name, self._has_begun = self._engine.name, True
        self._rank, self._last = max(step.rank, _EXPECTED_RANK), self._earlier + step.factorisations
        if not isinstance(self._engine, BarrierEngine) and self._should_return(step):
            step = self._stalled = replace(step, outcome=Outcome.PROGRESS)
        return replace(step, factorisations=self._last)

    def grow(self, directions: Floats) -> None:
        self._engine.grow(directions)

    def _should_return(self, step: Step) -> bool:
        """After a stall, or slow progress at a rank so low that the barrier method is not much dearer."""
        self._reports += 1
        cost = self._reduction.network.factorisation_cost(step.rank)
        is_slow = self._reports >= _USUAL_REPORTS and step.residuals.gap > 10 * self._settings.tol
        return cost < _BEARABLE and (step.outcome is Outcome.STALLED or (is_slow and cost < 2 * self._limit))

    def _is_heavy(self) -> bool:
        return self._may_change and self._reduction.network.factorisation_cost(self._rank) > self._limit

    def _lagrangian(self, start: Iterate | None) -> NetworkEngine:
        from ._lagrangian import LagrangianEngine

        self._may_change = False
        return LagrangianEngine(self._reduction, self._settings, start)


def _depth(network: Network) -> float:
    """The hops from a far node to the one farthest from it, which is at least half the diameter."""
    pattern = sp.csr_matrix((np.ones(network.m), tuple(network.edges.T)), shape=(network.n, network.n))
    far = dijkstra(pattern, directed=False, indices=0, unweighted=True).argmax()
    return float(dijkstra(pattern, directed=False, indices=far, unweighted=True).max())
