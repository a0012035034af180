"""Exact nearest neighbours in Euclidean space, for dense or sparse rows."""

import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from lrsdp.toolkit.arrays import EPSILON, Floats, Integers, Sparse

TREE_DIMENSIONS = 12  # above this, matrix products beat a k-d tree
_CHUNK_ENTRIES = 1 << 22
_LIBRARY_PAIRS = 1e6  # fewer do not repay importing scikit-learn
_LIBRARY_CHUNK = 1e8  # pairs between two reports of progress
_SPARE = 4  # places on a shortlist, for ties
_QUIET_SECONDS = 2.0
_COMMON = 0.1  # a column with this share of nonzeros is multiplied faster as a dense one


def search(queries: Any, targets: Any, count: int, *, verbose: bool = False) -> Integers:
    """The `count` nearest targets of each query, nearest first. Both are dense, or both canonical CSR."""
    total, n = queries.shape[0], targets.shape[0]
    find: Callable[[Any], Integers]
    step = max(1, _CHUNK_ENTRIES // n)
    if sp.issparse(targets):
        find = _SparseSearch(targets, count)
    elif targets.shape[1] <= TREE_DIMENSIONS:
        return KDTree(targets).query(queries, count)[1].reshape(total, count)
    elif total * n > _LIBRARY_PAIRS and count + _SPARE < n and find_spec("sklearn"):
        find, step = _Shortlist(targets, count).by_library(), max(1, int(_LIBRARY_CHUNK / n))
    else:
        find = _Shortlist(targets, count).by_products
    tables, reported = [], time.perf_counter()
    for start in range(0, total, step):
        tables.append(find(queries[start : start + step]))
        done = min(start + step, total)
        if verbose and (done == total or time.perf_counter() - reported > _QUIET_SECONDS):
            print(f"neighbours of {done:,} of {total:,} points", flush=True)
            reported = time.perf_counter()
    return np.concatenate(tables)


def distances(left: Any, right: Any, i: Integers, j: Integers) -> Floats:
    """From left[i[k]] to right[j[k]], by differences, which keep the digits that products lose."""
    is_sparse = sp.issparse(right)
    width = right.nnz // (16 * right.shape[0]) + 1 if is_sparse else right.shape[1]  # sparse calls are dear
    squares, step = np.empty(len(i)), max(1, (1 << 16) // width)
    for start in range(0, len(i), step):
        span = slice(start, start + step)
        differences = left[i[span]] - right[j[span]]
        squares[span] = differences.power(2).sum(axis=1) if is_sparse else np.vecdot(differences, differences)
    return np.sqrt(squares)


def _measured(queries: Any, targets: Any, rows: Integers, columns: Integers, count: int) -> Integers:
    """The `count` nearest of each query's candidates, which are listed row after row."""
    columns = columns[np.lexsort((columns, distances(queries, targets, rows, columns), rows))]
    return columns[np.searchsorted(rows, np.arange(queries.shape[0]))[:, None] + np.arange(count)]


class _SparseSearch:
    """Sparse rows tie by the thousand, so the shortlist has a fixed length. Common columns are centred."""

    def __init__(self, targets: Sparse, count: int) -> None:
        self._targets, self._count = targets, count
        self._used, counts = np.unique(targets.indices, return_counts=True)
        self._is_common = counts > _COMMON * targets.shape[0]
        common, rare = self._parts(targets)
        self._centre = common.mean(axis=0)
        self._common, self._rare = common - self._centre, rare.T.tocsr()
        self._norms = np.vecdot(self._common, self._common) + rare.power(2).sum(axis=1)

    def __call__(self, queries: Sparse) -> Integers:
        common, rare = self._parts(queries)
        scores = (rare @ self._rare).toarray()
        scores += (common - self._centre) @ self._common.T
        np.subtract(self._norms / 2, scores, out=scores)
        length = min(self._count + _SPARE, scores.shape[1])
        columns = np.argpartition(scores, length - 1, axis=1)[:, :length].ravel()
        return _measured(queries, self._targets, np.arange(len(columns)) // length, columns, self._count)

    def _parts(self, rows: Sparse) -> tuple[Floats, Sparse]:
        """The columns that the targets use: the common ones as an array, and the others."""
        entries = rows.tocoo()
        is_used = np.isin(entries.col, self._used)
        places = entries.row[is_used], np.searchsorted(self._used, entries.col[is_used])
        narrow = sp.csr_array((entries.data[is_used], places), shape=(rows.shape[0], len(self._used)))
        return narrow[:, self._is_common].toarray(), narrow[:, ~self._is_common]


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
        rows, columns = np.nonzero(scores <= limit[:, None])
        return _measured(queries, self._targets, rows, columns, self._count)

    def by_library(self) -> Callable[[Floats], Integers]:
        """scikit-learn's search keeps a heap for each query, and never stores a block of distances."""
        from sklearn.neighbors import NearestNeighbors

        index = NearestNeighbors(n_neighbors=self._count + _SPARE, algorithm="brute", metric="sqeuclidean")
        index.fit(self._centred)

        def find(queries: Floats) -> Integers:
            centred = queries - self._centre
            squares, near = index.kneighbors(centred)
            is_close = squares <= (squares[:, self._count - 1] + self._margin(centred))[:, None]
            table = _measured(queries, self._targets, np.nonzero(is_close)[0], near[is_close], self._count)
            crowded, step = np.flatnonzero(is_close[:, -1]), max(1, _CHUNK_ENTRIES // len(self._targets))
            for start in range(0, len(crowded), step):
                rows = crowded[start : start + step]
                table[rows] = self.by_products(queries[rows])
            return table

        return find

    def _margin(self, centred: Floats) -> Floats:
        return 4 * centred.shape[1] * EPSILON * (self._norms.max() + np.vecdot(centred, centred))
