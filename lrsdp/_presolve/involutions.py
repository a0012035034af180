"""Finds permutations of order two that map a problem onto itself, by colour refinement.

The indices, the matrices and their factors are the nodes of one hypergraph, and each term of the data is
an edge (owner, i, j) with a value. Colours are hashes. A permutation that is found is checked on the data.
"""

import numpy as np
from numpy.typing import NDArray

from .._linalg.arrays import Floats, Integers
from .._model.compiled import CompiledProblem

Colours = NDArray[np.uint64]

_MOST_ROUNDS = 400  # of refinement, in the whole search
_MOST_TRIES = 12  # partners for one index


def commuting_involutions(problem: CompiledProblem, most: int) -> list[Integers]:
    """Permutations of the indices and then the rows. Each moves most PSD indices, within their blocks."""
    graph, found = _Graph(problem), list[Integers]()
    orbits, movable = np.arange(graph.size), np.flatnonzero(problem.layout.is_psd)
    while len(found) < most:
        colours = graph.refined(graph.colours)
        sizes = np.unique(colours[movable], return_counts=True)[1]
        if 2 * sizes[sizes > 1].sum() < len(movable):
            break
        swap = _involution(graph, colours, colours, movable, orbits)
        if swap is None or 2 * np.count_nonzero(swap[movable] != movable) < len(movable):
            break
        found.append(swap[: problem.n + problem.m])
        orbits = np.minimum(orbits, orbits[swap])
        graph.add(movable, swap[movable], swap[movable], np.full(len(movable), np.pi * len(found)))
    return found


def _mixed(keys: Colours) -> Colours:
    keys = (keys ^ (keys >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return (keys ^ (keys >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9) + np.uint64(1)


def _hashed(values: Floats | Integers) -> Colours:
    """Without the last twelve bits, where rounding makes equal values differ."""
    return _mixed(((values + 0.0).view(np.uint64) + np.uint64(1 << 11)) >> np.uint64(12))


class _Graph:
    def __init__(self, problem: CompiledProblem) -> None:
        stack, layout, n = problem.stack, problem.layout, problem.n
        first_factor, self.rounds = n + stack.count, 0
        self.size = first_factor + stack.vectors.shape[1]
        self.colours = np.zeros(self.size, dtype=np.uint64)
        self.colours[:n] = _hashed(np.where(layout.is_psd, layout.starts[layout.block_of], np.arange(n)) + 2)
        rows = _mixed(_mixed(_hashed(problem.b)) + _hashed(problem.signs)) + _hashed(
            problem.inverse_variances
        )
        self.colours[n:first_factor] = np.append(rows, np.uint64(1))
        self._ends, self._values = np.zeros((3, 0), dtype=np.int64), np.zeros(0, dtype=np.uint64)
        matrix, i, j, values = stack.entries()
        vectors, weights = stack.vectors.tocoo(), stack.vector_weights.tocoo()
        self.add(n + matrix, i, j, values)
        self.add(first_factor + vectors.col, vectors.row, vectors.row, vectors.data)
        self.add(n + weights.row, first_factor + weights.col, first_factor + weights.col, weights.data)

    def add(self, owners: Integers, i: Integers, j: Integers, values: Floats) -> None:
        self._ends = np.hstack([self._ends, [owners, i, j]])
        self._values = np.append(self._values, _hashed(values))

    def _edges(self, colours: Colours) -> Colours:
        owners, i, j = _mixed(colours)[self._ends]
        return _mixed(_mixed(owners + self._values) + i + j)

    def refined(self, colours: Colours) -> Colours:
        """Until nodes of one colour have edges of the same colours."""
        count = 0
        while count < (count := len(np.unique(colours))) and self.rounds < _MOST_ROUNDS:
            edges, colours, self.rounds = self._edges(colours), _mixed(colours), self.rounds + 1
            np.add.at(colours, self._ends[0], _mixed(edges))
            for ends in self._ends[1:]:
                np.add.at(colours, ends, edges)
        return colours

    def is_kept_by(self, permutation: Integers) -> bool:
        names = _mixed(np.arange(self.size, dtype=np.uint64))
        edges, moved = (np.sort(self._edges(own)) for own in (names, names[permutation]))
        return np.array_equal(edges, moved) and np.array_equal(self.colours, self.colours[permutation])


def _involution(
    graph: _Graph, before: Colours, after: Colours, movable: Integers, orbits: Integers | None = None
) -> Integers | None:
    """One that takes each node to a node whose colour `after` is its colour `before`.

    It swaps some two nodes in different `orbits`, if those are given.
    """
    shades, sizes = np.unique(before[movable], return_counts=True)
    if sizes.max(initial=1) == 1:
        swap = np.empty(graph.size, dtype=np.int64)
        swap[np.argsort(before, kind="stable")] = np.argsort(after, kind="stable")
        is_involution = orbits is None and np.array_equal(swap[swap], np.arange(graph.size))
        return swap if is_involution and graph.is_kept_by(swap) else None
    shade = shades[sizes.argmax()]
    node, partners = movable[before[movable] == shade][0], movable[after[movable] == shade][::-1]
    for partner in (partners if orbits is None else partners[orbits[partners] != orbits[node]])[:_MOST_TRIES]:
        if graph.rounds >= _MOST_ROUNDS:
            break
        marked = [before.copy(), after.copy()]
        for colours, pair in zip(marked, ([node, partner], [partner, node]), strict=True):
            colours[pair] += np.array([1, 2], dtype=np.uint64)
        first, second = (graph.refined(colours) for colours in marked)
        is_alike = np.array_equal(np.sort(first), np.sort(second))
        if is_alike and (found := _involution(graph, first, second, movable)) is not None:
            return found
    return None
