"""The cliques of a chordal extension of the pattern, from a minimum degree order, merged where that pays."""

import heapq
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Integers
from ..._linalg.sparse import lengths
from ..._model.compiled import CompiledProblem, once_per_problem
from ..._model.stack import MatrixStack
from .nodes import Nodes, find_nodes, multiplied_out

_MOST_UNKNOWNS = 5000  # entries of one clique, whose front then takes seconds to factor
_LARGEST_ORDER = 100  # which a real clique of so many entries has
_MOST_FILL = 8.0  # times the entries eliminated so far: a mesh stays under this, and an expander does not
_DENSE = 0.2  # links for each entry of the blocks, at which cliques save little; a full block has 0.5
_THIN = 6.0  # entries an index; a pattern with more has small cliques only if it has many triangles
_PROBES, _CLOSED = 20, 0.1  # indices that are looked at, and the share of their pairs that must be joined
# Nanoseconds of an interior-point step: a clique, an entry of its block, two of its unknowns, and a flop.
_CLIQUE, _ENTRY, _PAIR, _FLOP = 4000.0, 120.0, 15.0, 0.1


class Clique(NamedTuple):
    """The first `shared` of its `nodes` lie in an earlier clique, and the others in none."""

    nodes: list[int]
    shared: int
    is_complex: bool

    @property
    def unknowns(self) -> int:
        return _unknowns(len(self.nodes), self.is_complex)


class CliqueTree(NamedTuple):
    """`stack` is the problem's, without factors. `seconds` is for one interior-point step on the cliques."""

    stack: MatrixStack
    nodes: Nodes
    cliques: list[Clique]
    seconds: float


def _unknowns(size: int, is_complex: bool) -> int:
    return size * size if is_complex else size * (size + 1) // 2


def _seconds(size: int, shared: int, is_complex: bool) -> float:
    front, left, order = _unknowns(size, is_complex), _unknowns(shared, is_complex), size * (1 + is_complex)
    return 1e-9 * (_CLIQUE + _ENTRY * order**2) + front_seconds(front, left)


def front_seconds(unknowns: int, left: int) -> float:
    """To form the dense matrix of a cone's unknowns, and eliminate all but those that are `left`."""
    return 1e-9 * (_PAIR * unknowns**2 + _FLOP * (unknowns**3 - left**3) / 3)


def may_have_small_cliques(problem: CompiledProblem) -> bool:
    """A look that takes no pass over the data. A pattern that is neither thin nor clustered would fill in."""
    stack, orders = problem.stack, problem.layout.orders
    links = len(stack.rows) - problem.n + np.square(lengths(stack.vectors), dtype=np.float64).sum() / 2
    if links > _DENSE * (orders @ orders):
        return False
    if links <= _THIN * orders.sum():
        return True
    starts = np.append(stack.diagonal_positions, len(stack.rows))
    joined = pairs = 0
    branching = np.flatnonzero(np.diff(starts) > 2)
    for index in branching[:: max(1, len(branching) // _PROBES)]:
        first, *others = stack.columns[starts[index] + 1 : starts[index + 1]][:_LARGEST_ORDER]
        joined += len(np.intersect1d(others, stack.columns[starts[first] : starts[first + 1]]))
        pairs += len(others)
    return joined >= _CLOSED * pairs


@once_per_problem
def clique_tree(problem: CompiledProblem) -> CliqueTree | None:
    """None if a clique would be too large, the pattern fills in, or there is no cone."""
    stack, layout = problem.stack, problem.layout
    if layout.is_free.all() or 2 * len(stack.rows) > _LARGEST_ORDER * problem.n:
        return None
    if stack.has_factors and lengths(stack.vectors).max() > _LARGEST_ORDER:
        return None
    nodes = find_nodes(problem, stack := multiplied_out(stack))
    i, j = nodes.node[stack.rows], nodes.node[stack.columns]
    graph = sp.csr_array((i != j, (i, j)), shape=(problem.n, problem.n))
    members, is_complex = np.unique(nodes.node[layout.is_psd]), nodes.is_complex.tolist()
    if (later := _eliminated(sp.csr_array(graph + graph.T), members, is_complex)) is None:
        return None
    cliques = _merged(later, is_complex)
    seconds = sum(_seconds(len(own.nodes), own.shared, own.is_complex) for own in cliques)
    return CliqueTree(stack, nodes, cliques, seconds)


def _eliminated(graph: sp.csr_array, members: Integers, is_complex: list[bool]) -> dict[int, set[int]] | None:
    """The nodes in their order, each with the neighbours that it has when its turn comes."""
    indices, pointers = graph.indices.tolist(), graph.indptr.tolist()
    around = {node: set(indices[pointers[node] : pointers[node + 1]]) for node in members.tolist()}
    queue, later = sorted((len(own), node) for node, own in around.items()), {}
    room = float(_MOST_UNKNOWNS + len(members))  # for fill
    while queue:
        degree, node = heapq.heappop(queue)
        if node in later or degree != len(own := around[node]):
            continue
        room += _MOST_FILL * (pointers[node + 1] - pointers[node])
        if room < 0 or _unknowns(degree + 1, is_complex[node]) > _MOST_UNKNOWNS:
            return None
        later[node] = own
        for other in own:
            theirs = around[other]
            room += len(theirs) - 1
            theirs |= own
            theirs -= {node, other}
            room -= len(theirs)
            heapq.heappush(queue, (len(theirs), other))
    return later


def _merged(later: dict[int, set[int]], is_complex: list[bool]) -> list[Clique]:
    """Each node begins a clique, and takes in the children that cost less there. Roots come first."""
    turn = {node: k for k, node in enumerate(later)}
    children: dict[int, list[int]] = {node: [] for node in later}
    owned: dict[int, list[int]] = {}
    for node, above in later.items():
        own, shared, kind = [node], len(above), is_complex[node]
        for child in sorted(children[node], key=lambda child: -len(later[child])):
            size, more, common = shared + len(own), len(owned[child]), len(later[child])
            apart = _seconds(size, shared, kind) + _seconds(common + more, common, kind)
            if _seconds(size + more, shared, kind) <= apart:
                own += owned.pop(child)
        owned[node] = own
        if above:
            children[min(above, key=turn.__getitem__)].append(node)
    return [
        Clique([*sorted(later[node]), *own], len(later[node]), is_complex[node])
        for node, own in reversed(owned.items())
    ]
