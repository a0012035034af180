"""A user's graph as plain arrays: the one reader behind every graph plugin."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from numbers import Complex, Real
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lrsdp.toolkit.arrays import Floats, Integers, real_entries
from lrsdp.toolkit.files import refusal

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


@dataclass(frozen=True, eq=False)
class Edges:
    """A graph's edges as its source lists them, with any loops, repeats and opposite directions.

    Every plugin takes it as a graph. Each row of `ends` holds two positions in `nodes`, and has one of
    `weights`. `summary` says what was read, and `notes` what could have been read in another way.
    """

    nodes: list[Hashable] = field(repr=False)
    ends: Integers = field(repr=False)
    weights: Floats = field(repr=False)
    summary: str = ""
    notes: tuple[str, ...] = ()
    path: str | None = field(default=None, repr=False)
    lines: Integers | None = field(default=None, repr=False)  # of each edge, for messages


def as_graph(graph: Any, *, combine: Combine) -> Graph:
    """Read a networkx graph (attribute `weight`, default 1), a square SciPy sparse matrix, or `Edges`.

    Stored zeros are edges, and self-loops are dropped. With `combine="shortest"` the weights are
    lengths: none may be negative, and of repeated or opposite edges the shortest counts. With "sum",
    repeats in one direction add up, and the two directions are one edge whose weights must agree.
    """
    if isinstance(graph, Graph):
        return graph
    if isinstance(graph, Edges):
        listed = graph
    elif sp.issparse(graph):
        listed = matrix_edges(graph)
    elif hasattr(graph, "is_multigraph"):
        listed = networkx_edges(graph)
    else:
        raise ValueError(
            f"graph must be a networkx graph or a SciPy sparse matrix; got {type(graph).__name__}. "
            "For an adjacency array use scipy.sparse.csr_array(A), for a file files.read_graph(path), "
            "and for points mvu.neighbourhood_graph(points, k) or mvu.unfold(points)"
        )
    if not listed.nodes:
        raise _fault(listed, "the graph is empty: it has no nodes")
    return _simplified(listed, combine, is_matrix=sp.issparse(graph), may_add=hasattr(graph, "is_multigraph"))


def _fault(listed: Edges, cause: str, row: int | None = None) -> ValueError:
    line = None if row is None or listed.lines is None else int(listed.lines[row])
    return ValueError(cause) if listed.path is None else refusal(listed.path, cause, line)


def _simplified(listed: Edges, combine: Combine, is_matrix: bool, may_add: bool) -> Graph:
    nodes, (i, j) = listed.nodes, listed.ends.astype(np.int64, copy=False).T
    if combine == "shortest" and (is_negative := (listed.weights < 0) & (i != j)).any():
        k = int(np.argmax(is_negative))
        cause = f"edge {_edge_name(nodes, i[k], j[k])} has the negative length {listed.weights[k]}"
        raise _fault(listed, cause, k)
    # The last bit of a key is the direction, so one sort brings repeats and opposites together.
    keys = np.where(i == j, -1, 2 * (np.minimum(i, j) * len(nodes) + np.maximum(i, j)) + (i > j))
    order = np.argsort(keys, kind="stable")[np.count_nonzero(i == j) :]
    keys = keys[order]
    arcs = np.flatnonzero(np.diff(keys, prepend=-1))
    with np.errstate(over="ignore"):
        weights = (np.add if combine == "sum" else np.minimum).reduceat(listed.weights[order], arcs)
    if not np.isfinite(weights).all():
        k = order[arcs[np.argmin(np.isfinite(weights))]]
        raise _fault(listed, f"the weights of edge {_edge_name(nodes, i[k], j[k])} have no finite sum", k)
    keys = keys[arcs] >> 1
    firsts = np.flatnonzero(np.diff(keys, prepend=-1))
    edges = np.column_stack(np.divmod(keys[firsts], len(nodes)))
    if combine == "shortest":
        return Graph(nodes, edges, np.minimum.reduceat(weights, firsts))
    pairs = np.flatnonzero(np.diff(keys) == 0)
    differ = ~np.isclose(weights[pairs], weights[pairs + 1], rtol=_SYMMETRY_TOLERANCE, atol=0)
    if differ.any():
        arc = pairs[np.argmax(differ)]
        (a, b), values = divmod(int(keys[arc]), len(nodes)), f"{weights[arc]} and {weights[arc + 1]}"
        cause = (
            f"the matrix is not symmetric: entries ({a}, {b}) and ({b}, {a}) hold {values}; "
            "pass a symmetric matrix or one triangle"
            if is_matrix
            else f"the edge {_edge_name(nodes, a, b)} is listed in both directions, with the different "
            f"weights {values}; make them agree, or list their sum in one direction"
        )
        if may_add:  # programs rely on this for a directed networkx graph
            warnings.warn(f"{cause}. All opposite edges of this graph were added up", stacklevel=4)
            return Graph(nodes, edges, np.add.reduceat(weights, firsts))
        raise _fault(listed, cause, order[arcs[arc : arc + 2]].max())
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


def matrix_edges(matrix: Any) -> Edges:
    """Each stored entry of a sparse matrix, or each nonzero of a dense one."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"a graph's matrix must be square, but has shape {matrix.shape}")
    if getattr(matrix, "format", None) == "bsr":  # the zeros that pad its blocks were never meant as edges
        matrix = matrix.tocsr(copy=True)
        matrix.eliminate_zeros()
    _, i, j, weights = real_entries(matrix, "the graph's matrix")
    return Edges(list(range(matrix.shape[0])), np.column_stack([i, j]), weights)


def networkx_edges(graph: Any, attribute: str | None = "weight", default: Any = 1.0) -> Edges:
    nodes = list(graph)
    position = {node: k for k, node in enumerate(nodes)}
    ends, weights = list[int](), []
    for first, second, attributes in graph.edges(data=True):
        weight = attributes.get(attribute, default)
        is_complex = (
            type(weight) is not float and isinstance(weight, Complex) and not isinstance(weight, Real)
        )
        try:
            is_complex = is_complex or (isinstance(weight, np.ndarray) and np.iscomplexobj(weight))
            value = np.nan if is_complex else float(weight)
        except (TypeError, ValueError, OverflowError):
            value = np.nan
        if not -np.inf < value < np.inf:
            kind = "complex" if is_complex else "not a finite real number"
            raise ValueError(f"edge ({first!r}, {second!r}) has the weight {weight!r}, which is {kind}")
        ends += position[first], position[second]
        weights.append(value)
    return Edges(nodes, np.array(ends, dtype=np.int64).reshape(-1, 2), np.array(weights, dtype=float))
