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
from lrsdp.toolkit.arrays import Floats, Integers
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
    """(L). A difference of two doubles has one rounding, so the lengths are known to a relative error."""
    squares, is_long = np.square(points[edges[:, 0]] - points[edges[:, 1]]).sum(axis=1), lengths > 0
    if squares[~is_long].any() or not squares.any():
        return 0.0
    stretch = float((squares[is_long] / lengths[is_long] ** 2).max())
    total, (n, rank) = float(np.square(points).sum(axis=1).sum()), points.shape
    sums = np.abs(points.sum(axis=0)) + allowance(n, np.abs(points).sum(axis=0))
    spread = total - float(sums @ sums) / n - allowance(2 * (n + rank), total)
    return max(spread, 0.0) / (stretch + allowance(rank + 4, stretch))


def _dominates_spread(graph: Graph, weights: Floats) -> bool:
    """The hypothesis of (U), with x given by its steps along a tree of the heaviest edges.

    There L is well conditioned however long the graph is, and each entry is a sum of terms of one sign.
    With the nodes in depth-first order, step e moves the subtree e <= k < ends[e]. Only f >= e is formed.
    """
    n, is_zero = graph.n, graph.weights == 0
    if n > LARGEST_ORDER:
        return False
    tree = spanning_tree(n, graph.edges, np.where(is_zero, -np.inf, -weights))
    links = sp.csr_matrix((np.ones(n - 1), tuple(graph.edges[tree].T)), shape=(n, n))
    order, parents = depth_first_order(links, 0, directed=False)
    place, nodes = np.argsort(order), np.arange(n)
    parents, edges = place[parents[order[1:]]], place[graph.edges]
    counts = _subtree_sums(np.ones((n, 1)), parents)[:, 0]
    ends = nodes + counts.astype(np.int64)

    # The weight from subtree f to each node, to all that is outside subtree e, and to subtree e.
    reach = sp.coo_array((np.tile(weights, 2), (edges.T.ravel(), edges.T[::-1].ravel())), (n, n)).toarray()
    reach = _subtree_sums(reach, parents)
    matrix = np.zeros((n, n + 1))
    np.cumsum(reach[:, ::-1], axis=1, out=matrix[:, n - 1 :: -1])
    matrix = matrix.take(ends, axis=1)
    matrix[:, 1:] += reach[:, :-1].cumsum(axis=1)
    is_apart = nodes[:, None] >= ends
    np.negative(_subtree_sums(reach.T.copy(), parents).T, out=matrix, where=is_apart)

    # n·V(x) has whole numbers for its coefficients, which doubles hold exactly.
    spread = np.multiply(counts[:, None], n * ~is_apart - counts, out=reach)
    matrix *= n
    sizes = np.tril(np.abs(matrix) + np.abs(spread))
    matrix -= spread
    # The root has no step, and nor has an edge of no length.
    is_still = np.isin(nodes, [0, *edges[tree[is_zero[tree]]].max(axis=1)])
    for own in (matrix, sizes):
        own[is_still], own[:, is_still] = 0.0, 0.0
    matrix[is_still, is_still] = 1.0
    errors = on_diagonal(lambda w: sizes @ w + w @ sizes, matrix.diagonal())
    return is_definite(matrix, allowance(2 * n, errors))


def _subtree_sums(rows: Floats, parents: Integers) -> Floats:
    """In place. Node k has the parent `parents[k - 1]`, which comes before it."""
    for node in range(len(parents), 0, -1):
        rows[parents[node - 1]] += rows[node]
    return rows
