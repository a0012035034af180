"""From a factor to a cut: random hyperplanes, simulated annealing, and a descent by single flips."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from lrsdp.protocol import Budget
from lrsdp.toolkit.arrays import Flags, Floats

from .._graph import Graph, components

_PLANES, _PLANE_BATCHES = 8, 4
_SWEEPS, _WORK = 8000, 2e9  # at effort 1: the most sweeps, and the most nodes and edges that they visit
_RUNS = 12  # anneals that share the full number of sweeps
_CALL_WORK = 2e7  # between looks at the budget
_HOT, _COLD = 0.32, 0.09  # as shares of a typical node's field in a random cut; it freezes in between
_EXTRA_THRESHOLDS = 1 << 14
_DESCENT_SWEEPS = 1000


def cut_weight(graph: Graph, partition: Flags) -> float:
    return math.fsum(graph.weights[partition[graph.edges[:, 0]] != partition[graph.edges[:, 1]]])


def find_cut(
    graph: Graph,
    factor: Floats,
    ceiling: float,
    effort: float,
    generator: np.random.Generator,
    budget: Budget,
) -> Flags:
    """The best cut found, with the first node on the False side. No cut weighs more than `ceiling`."""
    best = np.zeros(graph.n, dtype=bool)
    if not (graph.weights > 0).any():
        return best
    try:
        for best in _improving_cuts(graph, factor, effort, generator, budget):
            if budget.expired or cut_weight(graph, best) >= ceiling:
                break
    except KeyboardInterrupt:  # a second Ctrl-C does not wait for the step to end
        budget.interrupted = True
    return best


def _improving_cuts(
    graph: Graph, factor: Floats, effort: float, generator: np.random.Generator, budget: Budget
) -> Iterator[Flags]:
    search = _Search(graph, generator)
    signs = search.best_hyperplane(factor, budget)
    search.descend(signs)
    best = max(np.zeros(graph.n, dtype=bool), signs != signs[0], key=lambda side: cut_weight(graph, side))
    yield best
    sweeps = int(effort * min(_SWEEPS, _WORK / (graph.n + graph.m)))
    runs = min(sweeps, max(1, round(math.sqrt(sweeps / _SWEEPS) * _RUNS)))
    for _ in range(runs):
        search.anneal(signs, sweeps // runs, budget)
        search.descend(signs)
        merged = np.where(_merged(graph, best, signs > 0), 1.0, -1.0)
        search.descend(merged)
        best = merged != merged[0]
        yield best


def _merged(graph: Graph, first: Flags, second: Flags) -> Flags:
    """A cut at least as heavy as both: each connected region in which they differ gets the better one.

    On grid-like graphs two anneals make their mistakes in different places, which this mends.
    """
    i, j = graph.edges.T
    for mirrored in (False, True):  # a partition and its mirror image are the same cut
        differs = (first != second) ^ mirrored
        count, regions = components(graph.n, graph.edges[differs[i] & differs[j]])
        border = np.flatnonzero(differs[i] != differs[j])
        inner, outer = np.where(differs[i[border]], graph.edges[border].T, graph.edges[border].T[::-1])
        changes = graph.weights[border] * np.where(first[inner] == first[outer], 1.0, -1.0)
        first = first ^ (np.bincount(regions[inner], changes, count) > 0)[regions]
    return first


class _Search:
    """Works on signs s_i = ±1. Flipping node i adds s_i (W s)_i to the cut."""

    def __init__(self, graph: Graph, generator: np.random.Generator) -> None:
        self._n, self._generator = graph.n, generator
        weights = graph.weights / np.abs(graph.weights).max()
        upper = sp.csr_array((weights, tuple(graph.edges.T)), shape=(graph.n, graph.n))
        self._matrix = matrix = sp.csr_array(upper + upper.T)
        self._arrays = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data

    def best_hyperplane(self, factor: Floats, budget: Budget) -> Floats:
        best, lowest = np.ones(self._n), math.inf
        for _ in range(_PLANE_BATCHES):
            signs = np.where(
                factor @ self._generator.standard_normal((factor.shape[1], _PLANES)) < 0, -1.0, 1.0
            )
            energies = np.einsum("ij,ij->j", signs, self._matrix @ signs)
            if energies.min() < lowest:
                best, lowest = signs[:, energies.argmin()].copy(), energies.min()
            if budget.expired:
                break
        return best

    def descend(self, signs: Floats) -> None:
        from ._kernels import flip

        noise = -1e-12 * abs(self._matrix).sum(axis=1)  # a gain under this may be rounding error
        offsets = np.zeros(_DESCENT_SWEEPS, dtype=np.int64)
        flip(*self._arrays, signs, self._matrix @ signs, noise, offsets, np.ones(_DESCENT_SWEEPS), True)

    def anneal(self, signs: Floats, sweeps: int, budget: Budget) -> None:
        """Metropolis sweeps. Each reads its random thresholds from one table, at a random offset."""
        from ._kernels import flip

        sizes = np.sqrt(self._matrix.power(2).sum(axis=1))
        typical, fields = sizes[sizes > 0].mean(), self._matrix @ signs
        thresholds = self._generator.standard_exponential(self._n + _EXTRA_THRESHOLDS)
        count = max(1, int(_CALL_WORK / (self._n + self._matrix.nnz)))
        for first in range(0, sweeps, count):
            if budget.expired:
                break
            progress = np.arange(first + 1, min(first + count, sweeps) + 1) / sweeps
            temperatures = typical * (_HOT + (_COLD - _HOT) * progress)
            offsets = self._generator.integers(_EXTRA_THRESHOLDS, size=len(progress))
            flip(*self._arrays, signs, fields, thresholds, offsets, temperatures, False)
