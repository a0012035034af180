"""From a user's graph to the network that an engine solves, and back."""

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra, reverse_cuthill_mckee

from lrsdp.toolkit.arrays import EPSILON, Floats, Integers

from .._graph import Graph, components
from ._graded import spanning_tree
from ._network import Network
from ._proof import KappaTest

_MERGING_SHARE = 0.02  # of tol: an edge this much shorter than a typical one is contracted


class Reduction:
    """Rescales a connected graph, merges nodes that (nearly) coincide, and numbers neighbours closely.

    Merged nodes share a position, which is feasible for the graph. For the dual, a network edge
    stands for a path of graph edges with lengths ℓ_k, and (Σ a_k)² <= (Σ ℓ_k)(Σ a_k² / ℓ_k). So its
    multiplier λ is matched by the force λ Σ ℓ_k along that path, or force / ℓ_k on each edge.
    """

    def __init__(self, graph: Graph, tol: float, seed: int | None) -> None:
        self.graph, self.test = graph, KappaTest(graph, seed)
        self.kappa: tuple[Floats, float] | None = None  # the last multipliers whose estimated κ was confirmed
        n, edges = graph.n, graph.edges
        typical = float(graph.weights[spanning_tree(n, edges, graph.weights)].sum()) / max(1, n - 1)
        self.unit = math.ldexp(1.0, math.frexp(typical)[1])
        lengths, threshold = graph.weights / self.unit, _MERGING_SHARE * min(tol, 1e-5) * typical / self.unit
        farthest = 4 * threshold
        while True:
            is_short = lengths <= threshold
            count, labels = components(n, edges[is_short])
            # Any positive lengths give a valid dual, and these cost next to nothing more than the true ones.
            self._lengths = np.maximum(lengths, (threshold or 1.0) / (16 * np.bincount(labels).max()))
            roots = np.unique(labels, return_index=True)[1]
            self._forest = _Forest(graph, self._lengths, np.flatnonzero(is_short), roots)
            if not threshold or self._forest.reach.max() <= farthest:
                break
            threshold /= 2  # short edges have chained up to a length that matters
        self._slack = tol / 100

        self._outer = np.flatnonzero(labels[edges[:, 0]] != labels[edges[:, 1]])
        pattern = sp.csr_array(
            (np.ones(len(self._outer)), tuple(labels[edges[self._outer]].T)), (count, count)
        )
        self.labels = np.argsort(reverse_cuthill_mckee(pattern))[labels]
        ends = np.sort(self.labels[edges[self._outer]], axis=1)
        by_length = np.argsort(lengths[self._outer])
        self._outer, ends = self._outer[by_length], ends[by_length]
        _, shortest, self._merged_row = np.unique(
            ends[:, 0] * count + ends[:, 1], return_index=True, return_inverse=True
        )
        self._rows = self._outer[shortest]
        self.network = Network(
            ends[shortest], lengths[self._rows] ** 2, np.bincount(self.labels).astype(float)
        )
        self._path_lengths = lengths[self._rows] + self._forest.reach[edges[self._rows]].sum(axis=1)
        self._path_squares, self._reach = self._path_lengths**2, float(np.linalg.norm(self._forest.reach))

    def restricted_points(self, points: Floats) -> Floats:
        sums = np.zeros((self.network.n, points.shape[1]))
        np.add.at(sums, self.labels, points / self.unit)
        return self.network.centred(sums / self.network.masses[:, None])

    def restricted_multipliers(self, multipliers: Floats) -> Floats:
        return np.bincount(self._merged_row, multipliers[self._outer], self.network.m).astype(float)

    def embedding(self, points: Floats) -> Floats:
        """The graph's points: centred, on their principal axes, and with no edge stretched by rounding."""
        network = self.network
        points = network.centred(points)
        axes = np.linalg.svd(np.sqrt(network.masses)[:, None] * points, full_matrices=False)[2]
        points = points @ axes.T
        margin = extra = 4 * (points.shape[1] + 2) * EPSILON
        while network.m and (stretch := network.stretch(points)) > 1 - margin:
            extra *= 4
            points /= math.sqrt(stretch + extra)
        points = points[self.labels] * self.unit
        return points * np.where(points.max(axis=0) < -points.min(axis=0), -1.0, 1.0)

    def bound(self, multipliers: Floats) -> float:
        """What `lifted` multipliers will prove at most, in the network's units."""
        bound = float(self._path_squares @ multipliers)
        balance = self._balance(multipliers)
        return (1 + balance) * bound + (1 + 1 / balance) * self._reach**2 if self._reach else bound

    def lifted(self, multipliers: Floats) -> Floats:
        """Multipliers with κ >= 1 on the graph, from ones with κ >= 1 on the network.

        A merged node lies at its root plus an offset, and ‖a + b‖² <= (1 + ε)‖a‖² + (1 + 1/ε)‖b‖².
        """
        balance, forest = self._balance(multipliers), self._forest
        lifted = np.zeros(self.graph.m)
        if not self._reach:
            lifted[self._rows] = multipliers
            return lifted
        forces = (1 + balance) * multipliers * self._path_lengths
        loads = np.bincount(self.graph.edges[self._rows].ravel(), np.repeat(forces, 2), self.graph.n)
        lifted[self._rows] = forces / self._lengths[self._rows]
        return lifted + forest.multipliers(loads + (1 + 1 / balance) * forest.reach)

    def tree_multipliers(self) -> Floats:
        """A dual that needs no algebra. It proves tr K <= Σ (distance along the graph from node 0)²."""
        forest = _Forest(self.graph, self._lengths, np.arange(self.graph.m), np.zeros(1, dtype=np.int64))
        return forest.multipliers(forest.reach) * (1 + 4 * self.graph.n * EPSILON)

    def _balance(self, multipliers: Floats) -> float:
        return max(self._reach / math.sqrt(self._path_squares @ multipliers), self._slack)


class _Forest:
    """Shortest paths from the roots along some rows of the graph. `reach` holds their lengths."""

    def __init__(self, graph: Graph, lengths: Floats, rows: Integers, roots: Integers) -> None:
        n, self._lengths = graph.n, lengths
        paths = sp.csr_matrix((lengths[rows], tuple(graph.edges[rows].T)), shape=(n, n))
        self.reach, parents, _ = dijkstra(
            paths, directed=False, indices=roots, min_only=True, return_predecessors=True
        )
        children = np.flatnonzero(parents >= 0)
        self._children = children[np.argsort(-self.reach[children])]
        self._parents = parents[self._children].astype(np.int64)
        keys = np.minimum(self._children, self._parents) * n + np.maximum(self._children, self._parents)
        self._rows = np.searchsorted(graph.edges[:, 0] * n + graph.edges[:, 1], keys)

    def multipliers(self, loads: Floats) -> Floats:
        """Carry each node's load to its root, and divide the force in each edge by its length."""
        forces, multipliers = loads.tolist(), np.zeros(len(self._lengths))
        for child, parent in zip(self._children.tolist(), self._parents.tolist(), strict=True):
            forces[parent] += forces[child]
        multipliers[self._rows] = np.array(forces)[self._children] / self._lengths[self._rows]
        return multipliers
