"""A user's graph as plain arrays: the one reader behind every graph plugin."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lrsdp.toolkit.arrays import Floats, Integers, real_entries

Combine = Literal["shortest", "sum"]

_SYMMETRY_TOLERANCE = 1e-12  # mirrored entries that differ by rounding alone are not a conflict


@dataclass(frozen=True, eq=False)
class Graph:
    """A simple undirected graph. Each row of `edges` holds positions i < j in `nodes`; rows are sorted."""

    nodes: list[Hashable]
    edges: Integers
    weights: Floats

    @property
    def n(self) -> int:
        return len(self.nodes)

    @property
    def m(self) -> int:
        return len(self.edges)

    def edge_name(self, row: int) -> str:
        return _edge_name(self.nodes, *self.edges[row])


def as_graph(graph: Any, *, combine: Combine) -> Graph:
    """Read a networkx graph (attribute `weight`, default 1) or a square SciPy sparse matrix.

    Stored zeros are edges, and self-loops are dropped. With `combine="shortest"` the weights are
    lengths: none may be negative, and of parallel or opposite edges the shortest counts. With
    "sum" such edges add up, except that a matrix's (i, j) and (j, i) are one edge and must agree.
    """
    if isinstance(graph, Graph):
        return graph
    if sp.issparse(graph):
        nodes, i, j, weights = _matrix_entries(graph)
    elif hasattr(graph, "is_multigraph"):
        nodes, i, j, weights = _networkx_entries(graph)
    else:
        raise ValueError(
            f"graph must be a networkx graph or a SciPy sparse matrix; got {type(graph).__name__}. "
            "For an adjacency array use scipy.sparse.csr_array(A), and for points "
            "mvu.neighbourhood_graph(points, k)"
        )
    if not nodes:
        raise ValueError("the graph is empty: it has no nodes")
    proper = i != j
    i, j, weights = i[proper].astype(np.int64), j[proper].astype(np.int64), weights[proper]
    if combine == "shortest" and (weights < 0).any():
        k = int(np.argmax(weights < 0))
        raise ValueError(f"edge {_edge_name(nodes, i[k], j[k])} has the negative length {weights[k]}")

    keys = np.minimum(i, j) * len(nodes) + np.maximum(i, j)
    order = np.argsort(keys, kind="stable")
    keys, weights = keys[order], weights[order]
    firsts = np.flatnonzero(np.diff(keys, prepend=-1))
    edges = np.column_stack(np.divmod(keys[firsts], len(nodes)))
    if combine == "shortest":
        return Graph(nodes, edges, np.minimum.reduceat(weights, firsts))
    if not sp.issparse(graph):
        return Graph(nodes, edges, np.add.reduceat(weights, firsts))
    low, high = np.minimum.reduceat(weights, firsts), np.maximum.reduceat(weights, firsts)
    if len(conflicts := np.flatnonzero(high - low > _SYMMETRY_TOLERANCE * np.abs(high))):
        (row, column), k = edges[conflicts[0]], conflicts[0]
        raise ValueError(
            f"the matrix is not symmetric: entries ({row}, {column}) and ({column}, {row}) hold "
            f"{low[k]} and {high[k]}; pass a symmetric matrix or one triangle"
        )
    return Graph(nodes, edges, weights[firsts])


def components(n: int, edges: Integers) -> tuple[int, Integers]:
    """The number of connected components, and each node's component."""
    pattern = sp.csr_array((np.ones(len(edges)), (edges[:, 0], edges[:, 1])), shape=(n, n))
    return connected_components(pattern, directed=False)


def describe_components(labels: Integers) -> str:
    sizes = np.sort(np.bincount(labels))[::-1]
    shown = ", ".join(map(str, sizes[:10])) + (", ..." if len(sizes) > 10 else "")
    return f"{len(sizes)} components, of sizes {shown}"


def laplacian(n: int, edges: Integers, weights: Floats) -> sp.csr_array:
    """Σ weights[e] (e_i - e_j)(e_i - e_j)ᵀ, with the whole diagonal stored."""
    i, j, nodes = edges[:, 0], edges[:, 1], np.arange(n)
    degrees = np.bincount(i, weights, n) + np.bincount(j, weights, n)
    places = np.concatenate([i, j, nodes]), np.concatenate([j, i, nodes])
    return sp.csr_array((np.concatenate([-weights, -weights, degrees]), places), shape=(n, n))


def _edge_name(nodes: Sequence[Hashable], i: int, j: int) -> str:
    return f"({nodes[i]!r}, {nodes[j]!r})"


def _matrix_entries(matrix: Any) -> tuple[list[Hashable], Integers, Integers, Floats]:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"a graph's matrix must be square, but has shape {matrix.shape}")
    entries = matrix.tocsr(copy=True)
    entries.sum_duplicates()
    if matrix.format == "bsr":  # the zeros that pad its blocks were never meant as edges
        entries.eliminate_zeros()
    _, i, j, weights = real_entries(entries, "the graph's matrix")
    return list(range(matrix.shape[0])), i, j, weights


def _networkx_entries(graph: Any) -> tuple[list[Hashable], Integers, Integers, Floats]:
    nodes = list(graph)
    position = {node: k for k, node in enumerate(nodes)}
    i, j, weights = [], [], []
    for first, second, weight in graph.edges(data="weight", default=1.0):
        try:
            value = np.nan if isinstance(weight, complex) else float(weight)
        except (TypeError, ValueError, OverflowError):
            value = np.nan
        if not -np.inf < value < np.inf:
            raise ValueError(
                f"edge ({first!r}, {second!r}) has the weight {weight!r}, which is not a finite real number"
            )
        i.append(position[first])
        j.append(position[second])
        weights.append(value)
    return nodes, np.array(i, dtype=np.int64), np.array(j, dtype=np.int64), np.array(weights, dtype=float)
