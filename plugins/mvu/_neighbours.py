"""The k-neighbourhood graph of a point set (Pulkkinen 2013, Definition 4.2)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree

from lrsdp.toolkit.arrays import Floats, Integers, Sparse, real_array, whole_number

from .._graph import components

# The distances between points i[k] and j[k].
Distance = Callable[[Integers, Integers], Floats]
# For each of the first points, the position among the second ones of its nearest.
Nearest = Callable[[Integers, Integers], Integers]

_SMALL_ENTRIES = 1 << 22  # 32 MB


def point_table(points: Any) -> Any:
    """Finite points, one a row: an array, or canonical CSR if they are sparse and an array would be large."""
    if sp.issparse(points) and not _is_small(points):
        points = sp.csr_array(points, copy=True)
        points.sum_duplicates()
        # scikit-learn's metrics need the narrow indices.
        narrow = np.int32 if max(points.nnz, *points.shape) < 2**31 else np.int64
        entries = real_array(points.data, "the entries of points")
        return sp.csr_array(
            (entries, points.indices.astype(narrow), points.indptr.astype(narrow)), points.shape
        )
    points = real_array(points.toarray() if sp.issparse(points) else points, "points")
    if points.ndim == 1:
        points = points[:, None]
    if points.ndim != 2 or points.size == 0:
        raise ValueError(f"points must be a table with one point a row, but has shape {points.shape}")
    return points


def _is_small(points: Any) -> bool:
    """Whether sparse points cost little more as an array."""
    return points.ndim == 1 or points.shape[0] * points.shape[1] <= max(_SMALL_ENTRIES, 2 * points.nnz)


def pairs_in_table(table: Integers) -> Integers:
    """The pairs that share a row, where row i holds the k + 1 nearest points to i, counting itself.

    Where duplicates have crowded a point out of its own row, it takes the last place.
    """
    n, table = len(table), np.array(table, dtype=np.int64)
    absent = np.flatnonzero((table != np.arange(n)[:, None]).all(axis=1))
    table[absent, -1] = absent
    pointers = np.arange(n + 1) * table.shape[1]
    members = sp.csr_array((np.ones(table.size), table.ravel(), pointers), shape=(n, n))
    pairs = sp.triu(members.T @ members, 1).tocoo()
    return np.column_stack([pairs.row, pairs.col]).astype(np.int64)


def joined(graph: Sparse, distance: Distance, nearest: Nearest | None = None) -> Sparse:
    """The graph with the shortest links between its components."""
    n, pairs = graph.shape[0], sp.triu(graph, 1).tocoo()
    edges = np.column_stack([pairs.row, pairs.col]).astype(np.int64)
    more = _connected(n, edges, distance, nearest or partial(_nearest_by_trial, distance))
    return graph if len(more) == len(edges) else graph_from_edges(n, more, distance)


def graph_from_edges(n: int, edges: Integers, distance: Distance) -> Sparse:
    i, j = edges.T
    lengths = np.tile(distance(i, j), 2)
    return sp.csr_array((lengths, (np.concatenate([i, j]), np.concatenate([j, i]))), shape=(n, n))


def check_neighbours(k: int, n: int) -> None:
    if whole_number(k, "k", minimum=1) >= n:
        raise ValueError(f"k must be less than the number of points; got k = {k} for {n} points")


def _connected(n: int, edges: Integers, distance: Distance, nearest: Nearest) -> Integers:
    """Borůvka's rounds: each component but the largest gains its shortest link to another."""
    while True:
        count, labels = components(n, edges)
        if count == 1:
            return edges
        is_small = labels != np.bincount(labels).argmax()
        found = []
        # Two labels differ in some bit, so searching across each bit finds every nearest outsider.
        for bit in range((count - 1).bit_length()):
            for side in (0, 1):
                inside = (labels >> bit) & 1 == side
                queries, targets = np.flatnonzero(inside & is_small), np.flatnonzero(~inside)
                if len(queries):
                    found.append(np.column_stack([queries, targets[nearest(queries, targets)]]))
        links = np.concatenate(found)
        links = links[np.argsort(distance(*links.T), kind="stable")]
        links = links[np.sort(np.unique(labels[links[:, 0]], return_index=True)[1])]
        edges = np.concatenate([edges, links[spanning_links(count, labels[links])]])  # ties can close a cycle


def spanning_links(count: int, links: Integers) -> Integers:
    """The places of the first of these pairs that join `count` parts, without a cycle or a loop."""
    i, j = np.sort(links.astype(np.int64), axis=1).T
    places = np.flatnonzero(i != j)
    places = places[np.unique((i * count + j)[places], return_index=True)[1]]
    ranks = sp.csr_matrix((places + 1.0, (i[places], j[places])), shape=(count, count))
    return minimum_spanning_tree(ranks).data.astype(np.int64) - 1


def _nearest_by_trial(distance: Distance, queries: Integers, targets: Integers) -> Integers:
    return np.array([distance(np.full(len(targets), query), targets).argmin() for query in queries])
