"""Exact nearest neighbours in Euclidean space."""

import time
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from scipy.spatial import KDTree

from lrsdp.toolkit.arrays import EPSILON, Floats, Integers

_TREE_DIMENSIONS = 12  # above this, matrix products beat a k-d tree
_CHUNK_ENTRIES = 1 << 22
_LIBRARY_PAIRS = 1e6  # fewer do not repay importing scikit-learn
_LIBRARY_CHUNK = 1e8  # pairs between two reports of progress
_SPARE = 4  # places on a shortlist, for ties
_QUIET_SECONDS = 2.0


def search(queries: Floats, targets: Floats, count: int, *, verbose: bool = False) -> Integers:
    """The `count` nearest targets of each query, nearest first."""
    if targets.shape[1] <= _TREE_DIMENSIONS:
        return KDTree(targets).query(queries, count)[1].reshape(len(queries), count)
    shortlist = _Shortlist(targets, count)
    find: Callable[[Floats], Integers]
    find, step = shortlist.by_products, max(1, _CHUNK_ENTRIES // len(targets))
    if (
        len(queries) * len(targets) > _LIBRARY_PAIRS
        and count + _SPARE < len(targets)
        and find_spec("sklearn")
    ):
        find, step = shortlist.by_library(), max(1, int(_LIBRARY_CHUNK / len(targets)))
    tables, reported = [], time.perf_counter()
    for start in range(0, len(queries), step):
        tables.append(find(queries[start : start + step]))
        done = min(start + step, len(queries))
        if verbose and (done == len(queries) or time.perf_counter() - reported > _QUIET_SECONDS):
            print(f"neighbours of {done:,} of {len(queries):,} points", flush=True)
            reported = time.perf_counter()
    return np.concatenate(tables)


def distances(left: Floats, right: Floats, i: Integers, j: Integers) -> Floats:
    """From left[i[k]] to right[j[k]], by differences, which keep the digits that products lose."""
    squares, step = np.empty(len(i)), max(1, (1 << 16) // left.shape[1])
    for start in range(0, len(i), step):
        span = slice(start, start + step)
        differences = left[i[span]] - right[j[span]]
        squares[span] = np.vecdot(differences, differences)
    return np.sqrt(squares)


class _Shortlist:
    """Products lose digits, so they only shortlist: whatever rounding could have misplaced is measured."""

    def __init__(self, targets: Floats, count: int) -> None:
        self._targets, self._count, self._centre = targets, count, targets.mean(axis=0)
        self._centred = targets - self._centre
        self._norms = np.vecdot(self._centred, self._centred)

    def by_products(self, queries: Floats) -> Integers:
        centred = queries - self._centre
        scores = self._norms - 2 * centred @ self._centred.T
        limit = np.partition(scores, self._count - 1, axis=1)[:, self._count - 1] + self._margin(centred)
        return self._measured(queries, *np.nonzero(scores <= limit[:, None]))

    def by_library(self) -> Callable[[Floats], Integers]:
        """scikit-learn's search keeps a heap for each query, and never stores a block of distances."""
        from sklearn.neighbors import NearestNeighbors

        index = NearestNeighbors(n_neighbors=self._count + _SPARE, algorithm="brute", metric="sqeuclidean")
        index.fit(self._centred)

        def find(queries: Floats) -> Integers:
            centred = queries - self._centre
            squares, near = index.kneighbors(centred)
            is_close = squares <= (squares[:, self._count - 1] + self._margin(centred))[:, None]
            table = self._measured(queries, np.nonzero(is_close)[0], near[is_close])
            crowded, step = np.flatnonzero(is_close[:, -1]), max(1, _CHUNK_ENTRIES // len(self._targets))
            for start in range(0, len(crowded), step):
                rows = crowded[start : start + step]
                table[rows] = self.by_products(queries[rows])
            return table

        return find

    def _margin(self, centred: Floats) -> Floats:
        return 4 * centred.shape[1] * EPSILON * (self._norms.max() + np.vecdot(centred, centred))

    def _measured(self, queries: Floats, rows: Integers, columns: Integers) -> Integers:
        columns = columns[np.lexsort((columns, distances(queries, self._targets, rows, columns), rows))]
        return columns[np.searchsorted(rows, np.arange(len(queries)))[:, None] + np.arange(self._count)]
