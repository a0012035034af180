"""Samples, and who is near whom: from features, from all their distances, or from some of those."""

from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrsdp.toolkit.arrays import Floats, Integers, Sparse

from ._neighbours import Nearest, check_neighbours, graph_from_edges, joined, pairs_in_table, point_table
from ._search import TREE_DIMENSIONS, distances, search

_PAIRS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Samples:
    """`data` has a dense or sparse row of features for each sample.

    `index` is scikit-learn's fitted `NearestNeighbors`. Without one, the metric is Euclidean.
    """

    data: Any
    index: Any = None

    @property
    def n(self) -> int:
        return self.data.shape[0]

    @property
    def coordinates(self) -> Floats | None:
        """The samples as dense points of Euclidean space, if that is what they are."""
        return self.data if self._is_euclidean and not sp.issparse(self.data) else None

    @property
    def extent(self) -> float:
        """The widest range of a feature, or for sparse ones the largest entry. Zero under other metrics."""
        if not self._is_euclidean:
            return 0.0
        if sp.issparse(self.data):
            return float(np.abs(self.data.data).max(initial=0.0))
        with np.errstate(over="ignore"):
            return float(np.ptp(self.data, axis=0).max())

    def subset(self, rows: Integers, coordinates: Floats | None = None) -> "Samples":
        """These samples, perhaps moved to other `coordinates`."""
        return self._with(self.data[rows] if coordinates is None else coordinates)

    def narrowed(self, X: Any, rows: Integers) -> Any:
        """Queries to these samples, as queries to `subset(rows)`."""
        return X

    def table(self, k: int, verbose: bool = False, rows: Integers | None = None) -> Integers:
        """The k + 1 nearest samples to each, or to each of these rows. A sample counts itself."""
        queries = self.data if rows is None else self.data[rows]
        if self._is_euclidean:
            return search(queries, self.data, k + 1, verbose=verbose)
        return self.nearest(queries, k + 1)

    def graph(self, k: int | None, radius: float | None = None, verbose: bool = False) -> Sparse:
        """Each sample and its k nearest joined to one another, or else each pair within the radius."""
        edges: Integers
        if k is None:
            within = self.index.radius_neighbors_graph(radius=radius)
            edges = np.column_stack(sp.triu(within + within.T, 1).nonzero()).astype(np.int64)
        else:
            edges = pairs_in_table(self.table(k, verbose))
        return graph_from_edges(self.n, edges, self.between)

    def joined(self, graph: Sparse) -> Sparse:
        """The graph with the shortest links between its components."""

        def nearest(queries: Integers, targets: Integers) -> Integers:
            return search(self.data[queries], self.data[targets], 1)[:, 0]

        quick: Nearest | None = nearest if self._is_euclidean else None
        return joined(graph, self.between, quick)

    def nearest(self, X: Any, count: int) -> Integers:
        """The nearest samples to each row. -1 fills the places for which there is none."""
        # In many dimensions the index works with products, which lose the digits of points far from zero.
        if self.index is None or (self._is_euclidean and X.shape[1] > TREE_DIMENSIONS):
            return search(X, self.data, count)
        return self.index.kneighbors(X, count, return_distance=False)

    def between(self, i: Integers, j: Integers) -> Floats:
        """The distances between samples, which are infinite where they are not known."""
        return self.reach(self.data, i, j)

    def reach(self, X: Any, i: Integers, j: Integers) -> Floats:
        """From row i[k] of X to sample j[k]."""
        if self._is_euclidean:
            return distances(X, self.data, i, j)
        from sklearn.metrics import pairwise_distances

        metric, options = self.index.effective_metric_, dict(self.index.effective_metric_params_)
        if "w" in options and options["w"] is None:
            del options["w"]
        metric = {"p": "minkowski", "infinity": "chebyshev"}.get(metric, metric)
        lengths = np.empty(len(i))
        for start in range(0, len(i), _PAIRS_AT_ONCE):
            span = slice(start, start + _PAIRS_AT_ONCE)
            lengths[span] = pairwise_distances(X[i[span]], self.data[j[span]], metric, **options).diagonal()
        return lengths

    @property
    def _is_euclidean(self) -> bool:
        return self.index is None or self.index.effective_metric_ in ("euclidean", "l2")

    def _with(self, data: Any) -> "Samples":
        return type(self)(data, None if self.index is None else copy(self.index).fit(data))


class DistanceSamples(Samples):
    """`data` is a dense matrix of all the distances."""

    def subset(self, rows: Integers, coordinates: Floats | None = None) -> Samples:
        return self._with(self.narrowed(self.data[rows], rows))

    def narrowed(self, X: Any, rows: Integers) -> Any:
        return X[:, rows]

    def nearest(self, X: Any, count: int) -> Integers:
        if self.index is not None:
            return super().nearest(X, count)
        return np.array([np.argsort(row, kind="stable")[:count].copy() for row in X])

    def between(self, i: Integers, j: Integers) -> Floats:
        return np.fmin(self.reach(self.data, i, j), self.reach(self.data, j, i))

    def reach(self, X: Any, i: Integers, j: Integers) -> Floats:
        return X[i, j]

    @property
    def _is_euclidean(self) -> bool:
        return False


class StoredSamples(DistanceSamples):
    """`data` is a sparse matrix of some of the distances, in canonical CSR form. It has no index."""

    def narrowed(self, X: Any, rows: Integers) -> Any:
        return stored(X[:, rows])

    def table(self, k: int, verbose: bool = False, rows: Integers | None = None) -> Integers:
        """A sample fills the places for which it has no neighbour."""
        table, own = _smallest(self.data, k, skips_diagonal=True), np.arange(self.n)[:, None]
        return np.hstack([own, np.where(table < 0, own, table)])[slice(None) if rows is None else rows]

    def graph(self, k: int | None, radius: float | None = None, verbose: bool = False) -> Sparse:
        """The same edges as from all the distances, as far as their lengths are stored."""
        edges: Integers
        if k is None:
            entries = self.data.tocoo()
            edges = np.column_stack([entries.row, entries.col]).astype(np.int64)
            edges = np.unique(np.sort(edges[(entries.data <= radius) & (entries.row != entries.col)]), axis=0)
        else:
            edges = pairs_in_table(self.table(k))
        return graph_from_edges(self.n, edges[np.isfinite(self.between(*edges.T))], self.between)

    def joined(self, graph: Sparse) -> Sparse:
        raise ValueError(
            "the neighbourhood graph has several components, and a sparse matrix of distances cannot join "
            'them. Use more neighbours, a dense matrix of distances, or disconnected="separate"'
        )

    def nearest(self, X: Any, count: int) -> Integers:
        return _smallest(X, count, skips_diagonal=False)

    def reach(self, X: Any, i: Integers, j: Integers) -> Floats:
        if not len(i):
            return np.zeros(0)
        if not sp.issparse(X):
            return super().reach(X, i, j)
        places = sp.csr_array((np.arange(1, X.nnz + 1), X.indices, X.indptr), shape=X.shape)
        return np.append(np.inf, X.data)[places[i, j]]


def neighbourhood_graph(points: Any, k: int, *, connect: bool = False, verbose: bool = False) -> Sparse:
    """Join each point and its `k` nearest neighbours to one another.

    Returns the symmetric sparse matrix of Euclidean lengths, in which duplicate points give stored
    zeros. With `connect=True`, components are joined by the shortest links between them.
    `verbose` prints the progress of a search in many dimensions.
    """
    points = point_table(points)
    check_neighbours(k, points.shape[0])
    entries = points.data if sp.issparse(points) else points
    exponent = int(np.frexp(float(np.abs(entries).max(initial=0.0)))[1])
    entries = np.ldexp(entries, -exponent)  # exact, and keeps squares in range
    if sp.issparse(points):
        entries = sp.csr_array((entries, points.indices, points.indptr), points.shape)
    graph = (samples := Samples(entries)).graph(k, verbose=verbose)
    graph = samples.joined(graph) if connect else graph
    graph.data = np.ldexp(graph.data, exponent)
    return graph


def stored(X: Any) -> Sparse:
    """Distances in the form that `StoredSamples` reads, with every zero that was given."""
    if sp.issparse(X):
        X = sp.csr_array(X, copy=True)
        X.sum_duplicates()
        return X
    return sp.csr_array((X.ravel(), tuple(np.indices(X.shape).reshape(2, -1))), shape=X.shape)


def _smallest(matrix: Sparse, count: int, *, skips_diagonal: bool) -> Integers:
    """The columns of each row's smallest stored entries, and then -1."""
    entries = matrix.tocoo()
    order = np.lexsort((entries.data, entries.row))
    if skips_diagonal:
        order = order[entries.row[order] != entries.col[order]]
    rows, columns = entries.row[order], entries.col[order]
    places = np.arange(len(rows)) - np.searchsorted(rows, rows)
    table, kept = np.full((matrix.shape[0], count), -1), places < count
    table[rows[kept], places[kept]] = columns[kept]
    return table
