"""Bounds on the greatest spread, with every rounding error accounted for. The lemmas are the toolkit's.

Write V(y) = Σ‖y_i‖² - ‖Σ y_i‖²/n for the spread of points y, and L for the Laplacian of weights λ >= 0.

    (L) If no edge of y is longer than t times its limit, then y/t is feasible, so V(y)/t² is attained.
    (U) If xᵀLx >= V(x) for every vector x that is equal at the ends of each edge of length zero, then every
        feasible y has V(y) <= Σ λ_e ‖y_i - y_j‖² <= Σ λ_e D_e².
"""

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import depth_first_order

from lrsdp.protocol import Iterate
from lrsdp.toolkit.arrays import Floats, Integers, Sparse
from lrsdp.toolkit.enclosure import LARGEST_ORDER, allowance, flushed, is_definite, is_in_range, on_diagonal

from .._graph import Graph
from ._graded import spanning_tree

_RAISE = 0.5  # of tol: the share by which the multipliers grow, to leave room for rounding


def enclosure(graph: Graph, tol: float, point: Iterate) -> tuple[float, float]:
    """For a connected graph, and a point of `problem(graph)`."""
    if not graph.weights.any():
        return 0.0, 0.0
    exponent = math.frexp(graph.weights.max())[1]
    lengths, points = np.ldexp(graph.weights, -exponent), flushed(np.ldexp(point.factor, -exponent))
    weights = np.zeros(graph.m) if point.multipliers is None else point.multipliers[:-1]
    weights = flushed(np.maximum(weights, 0.0) * (1 + _RAISE * tol) * (lengths > 0))
    if not is_in_range(lengths, points, weights) or ((lengths == 0) != (graph.weights == 0)).any():
        return 0.0, math.inf
    upper = float(weights @ lengths**2)
    upper = upper + allowance(graph.m, upper) if _dominates_spread(graph, weights) else math.inf
    lower = _attained(graph.edges, lengths, points)
    return math.ldexp(lower, 2 * exponent), math.ldexp(upper, 2 * exponent)


def _attained(edges: Integers, lengths: Floats, points: Floats) -> float:
    """(L). A difference of two doubles has a single rounding, so the lengths are known to a relative error."""
    squares, is_long = np.square(points[edges[:, 0]] - points[edges[:, 1]]).sum(axis=1), lengths > 0
    if squares[~is_long].any() or not squares.any():
        return 0.0
    stretch = float((squares[is_long] / lengths[is_long] ** 2).max())
    total, (n, rank) = float(np.square(points).sum()), points.shape
    sums = np.abs(points.sum(axis=0)) + allowance(n, np.abs(points).sum(axis=0))
    spread = total - float(sums @ sums) / n - allowance(2 * (n + rank), total)
    return max(spread, 0.0) / (stretch + allowance(rank + 4, stretch))


def _dominates_spread(graph: Graph, weights: Floats) -> bool:
    """The hypothesis of (U), with x given by its steps along a tree of the heaviest edges.

    There L is well conditioned however long the graph is, and both forms have whole numbers for coefficients.
    """
    n, is_zero = graph.n, graph.weights == 0
    if n > LARGEST_ORDER:
        return False
    tree = spanning_tree(n, graph.edges, np.where(is_zero, -np.inf, -weights))
    links = sp.csr_matrix((np.ones(n - 1), tuple(graph.edges[tree].T)), shape=(n, n))
    order, parents = depth_first_order(links, 0, directed=False)
    place, counts = np.argsort(order), np.ones(n, dtype=np.int64)
    for node in order[:0:-1].tolist():
        counts[parents[node]] += counts[node]
    # A step moves the nodes whose places are in [first, first + count). An edge of no length has none.
    ends = graph.edges[tree[~is_zero[tree]]]
    children = order[place[ends].max(axis=1)]
    first, counts = place[children], counts[children]
    crossings = _crossings(place[graph.edges[weights > 0]], first, first + counts)
    weighted = crossings.T * weights[weights > 0]

    # n·V(x) has n·|shared nodes| - count·count for each pair of steps, which doubles hold exactly.
    last, sizes = (first + counts).astype(np.float64), counts.astype(np.float64)
    spread = np.minimum.outer(last, last)
    spread -= np.maximum.outer(first, first)
    np.maximum(spread, 0.0, out=spread)
    spread *= n
    spread -= np.outer(sizes, sizes)
    matrix = (weighted @ crossings).toarray()
    matrix *= n
    matrix -= spread
    np.abs(spread, out=spread)
    errors = on_diagonal(lambda w: n * (abs(weighted) @ (abs(crossings) @ w)) + spread @ w, matrix.diagonal())
    del spread
    return is_definite(matrix, allowance(graph.m, errors))


def _crossings(ends: Integers, first: Integers, last: Integers) -> Sparse:
    """Edges × steps: what each step adds to the difference along each edge."""
    is_moved = [(first <= own[:, None]) & (own[:, None] < last) for own in ends.T.astype(np.int32)]
    edges, steps = (is_moved[0] != is_moved[1]).nonzero()
    return sp.csr_array((np.where(is_moved[0][edges, steps], 1.0, -1.0), (edges, steps)), is_moved[0].shape)
