"""Maximum variance unfolding as a semidefinite program (Pulkkinen 2013, equation 2)."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from lrsdp import LowRank, Problem

from .._graph import Graph, as_graph

_LENGTH_RANGE = 1e-140, 1e140  # squares, and sums of many of them, must be ordinary doubles


def problem(graph: Any) -> Problem:
    """Maximise tr K subject to K_ii - 2 K_ij + K_jj <= D_ij² on each edge, and Σ K_ij = 0.

    The rows follow the `edges` of `solve`'s result, and the centring row comes last.
    """
    graph = graph_of_lengths(graph)
    n, m, (i, j) = graph.n, graph.m, graph.edges.T.astype(np.int32)
    relations: Any = np.repeat(["<=", "="], [m, 1])
    return Problem.from_entries(
        sp.eye_array(n),
        np.tile(np.arange(m, dtype=np.int32), 3),
        np.concatenate([i, j, i]),
        np.concatenate([i, j, j]),
        np.repeat([1.0, 1.0, -1.0], m),
        np.append(graph.weights**2, 0.0),
        relations=relations,
        maximize=True,
        extra={m: LowRank(np.ones(n))},
    )


def graph_of_lengths(graph: Any) -> Graph:
    lengths = as_graph(graph, combine="shortest")
    longest = lengths.weights.max(initial=0.0)
    if longest:
        name = lengths.edge_name(int(lengths.weights.argmax()))
        check_length(longest, f"the longest edge, {name}, has length")
    return lengths


def check_length(length: float, subject: str) -> None:
    if length and not _LENGTH_RANGE[0] <= length <= _LENGTH_RANGE[1]:
        raise ValueError(
            f"{subject} {length:g}, whose square is beyond double precision: use units that put it between "
            f"{_LENGTH_RANGE[0]:g} and {_LENGTH_RANGE[1]:g}"
        )
