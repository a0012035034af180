"""The null space of doubleton equalities, which have two entries each, as most rows of a moment matrix do."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ..._linalg.arrays import Floats, Sparse


def doubleton_basis(rows: Sparse) -> Sparse | None:
    """Orthonormal columns, one for each set of coupled entries. None if the rows around a cycle disagree."""
    size, (first, second) = rows.shape[1], rows.indices.astype(np.int64).reshape(-1, 2).T
    ratios = -rows.data[::2] / rows.data[1::2]  # second / first
    count, sets = connected_components(sp.coo_array((ratios, (first, second)), (size, size)), directed=False)
    roots = np.unique(sets, return_index=True)[1]
    # A spanning tree, under one more node that stands above a root of each set.
    parents, children = np.r_[first, second, np.full(count, size)], np.r_[second, first, roots]
    edges, places = np.unique(parents * (size + 1) + children, return_index=True)
    graph = sp.csr_array((np.ones(len(edges)), np.divmod(edges, size + 1)), (size + 1, size + 1))
    above = breadth_first_order(graph, size)[1].astype(np.int64)
    used = places[np.searchsorted(edges, above[:size] * (size + 1) + np.arange(size))]
    values: Floats = np.append(np.r_[ratios, 1 / ratios, np.ones(count)][used], 1.0)
    above[size] = size
    with np.errstate(all="ignore"):
        while (above != size).any():  # each round doubles the length of path that the values cover
            values, above = values * values[above], above[above]
        values = values[:size] / np.sqrt(np.bincount(sets, np.square(values[:size])))[sets]
        is_met = np.abs(values[second] - ratios * values[first]) < 1e-10 * np.abs(values[second])
    return sp.csr_array((values, sets, np.arange(size + 1)), (size, count)) if is_met.all() else None
