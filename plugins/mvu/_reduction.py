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

        pattern = sp.csr_array((np.ones(graph.m), tuple(labels[edges].T)), (count, count))
        self.labels = np.argsort(reverse_cuthill_mckee(pattern))[labels]
        outer, keys = self._outer_rows(count)
        # Of the edges that merging has made parallel, the shortest stands for all.
        order = np.argsort(keys) if count == n else np.lexsort((lengths[outer], keys))
        order = order[np.diff(keys[order], prepend=-1) > 0]
        self._rows, ends = outer[order], np.stack(np.divmod(keys[order], count), axis=1, dtype=np.int32)
        self.network = Network(ends, lengths[self._rows] ** 2, np.bincount(self.labels).astype(float))
        self._path_squares, self._reach = self.network.squares, float(np.linalg.norm(self._forest.reach))
        if self._reach:
            self._path_squares = (
                lengths[self._rows] + self._forest.reach[edges[self._rows]].sum(axis=1)
            ) ** 2

    def _outer_rows(self, count: int) -> tuple[Integers, Integers]:
        """The graph's edges between different nodes of the network, and a sort key for each pair of those."""
        i, j = self.labels[self.graph.edges.T]
        rows = np.flatnonzero(i != j)
        return rows, (np.minimum(i, j) * count + np.maximum(i, j))[rows]

    def restricted_points(self, points: Floats) -> Floats:
        sums = np.zeros((self.network.n, points.shape[1]))
        np.add.at(sums, self.labels, points / self.unit)
        return self.network.centred(sums / self.network.masses[:, None])

    def restricted_multipliers(self, multipliers: Floats) -> Floats:
        rows, keys = self._outer_rows(self.network.n)
        merged = np.unique(keys, return_inverse=True)[1]
        return np.bincount(merged, multipliers[rows], self.network.m).astype(float)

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
        forces = (1 + balance) * multipliers * np.sqrt(self._path_squares)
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
