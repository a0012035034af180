"""An estimator's training samples: who is near whom, in any of the forms that scikit-learn has for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.metrics import pairwise_distances

from lrsdp.toolkit.arrays import Floats, Integers, Sparse

from ._neighbours import Nearest, graph_from_edges, joined, pairs_in_table
from ._search import distances, search

_PAIRS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Samples:
    """`data` holds points or distances, and `index` is a fitted `NearestNeighbors`."""

    data: Any
    index: Any

    def graph(self, k: int | None, radius: float | None, verbose: bool) -> Sparse:
        """Each sample and its k nearest joined to one another, or else each pair within the radius."""
        edges: Integers
        if k is None:
            within = self.index.radius_neighbors_graph(radius=radius)
            edges = np.column_stack(sp.triu(within + within.T, 1).nonzero()).astype(np.int64)
        elif self._is_euclidean:
            edges = pairs_in_table(search(self.data, self.data, k + 1, verbose=verbose))
        else:
            edges = pairs_in_table(self.nearest(self.data, k + 1))
        return graph_from_edges(self.data.shape[0], edges, self.between)

    def joined(self, graph: Sparse) -> Sparse:
        """The graph with the shortest links between its components."""

        def nearest(queries: Integers, targets: Integers) -> Integers:
            return search(self.data[queries], self.data[targets], 1)[:, 0]

        quick: Nearest | None = nearest if self._is_euclidean else None
        return joined(graph, self.between, quick)

    def nearest(self, X: Any, count: int) -> Integers:
        """The nearest samples to each row. -1 fills the places for which there is none."""
        return self.index.kneighbors(X, count, return_distance=False)

    def between(self, i: Integers, j: Integers) -> Floats:
        """The distances between samples, which are infinite where they are not known."""
        if self.index.metric == "precomputed":
            return np.fmin(self.reach(self.data, i, j), self.reach(self.data, j, i))
        return self.reach(self.data, i, j)

    def reach(self, X: Any, i: Integers, j: Integers) -> Floats:
        """From row i[k] of X to sample j[k]."""
        if self.index.metric == "precomputed":
            return X[i, j]
        if self._is_euclidean:
            return distances(X, self.data, i, j)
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
        return self.index.effective_metric_ in ("euclidean", "l2")


class StoredSamples(Samples):
    """`data` is a sparse matrix of some of the distances, in canonical CSR form."""

    def graph(self, k: int | None, radius: float | None, verbose: bool) -> Sparse:
        """The same edges as from all the distances, as far as their lengths are stored."""
        n = self.data.shape[0]
        edges: Integers
        if k is None:
            entries = self.data.tocoo()
            edges = np.column_stack([entries.row, entries.col]).astype(np.int64)
            edges = np.unique(np.sort(edges[(entries.data <= radius) & (entries.row != entries.col)]), axis=0)
        else:
            table, own = _smallest(self.data, k, skips_diagonal=True), np.arange(n)[:, None]
            edges = pairs_in_table(np.hstack([own, np.where(table < 0, own, table)]))
        return graph_from_edges(n, edges[np.isfinite(self.between(*edges.T))], self.between)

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
        places = sp.csr_array((np.arange(1, X.nnz + 1), X.indices, X.indptr), shape=X.shape)
        return np.append(np.inf, X.data)[places[i, j]]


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
