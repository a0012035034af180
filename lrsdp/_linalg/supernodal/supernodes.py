"""The shape of a graph's Cholesky factor: its supernodes, and their division between threads."""

import heapq

import numpy as np
import scipy.sparse as sp

from ..arrays import Flags, Floats, Integers
from ..compiling import kernel
from ..threads import threads_for
from . import kernels

WIDEST = 32  # nodes in a supernode
_FREE_ZEROS, _ZERO_SHARE = 24, 0.1  # the padding that is accepted for the sake of a wider supernode
_FILL_PER_THREAD = 20_000  # a sparser factor is not split between threads


class Supernodes:
    """For distinct `edges` between distinct nodes, eliminated about in the order of `position`.

    `first`, `pointers`, `rows` and `offsets` are as in `kernels`. Thread k has the
    supernodes cuts[k]:cuts[k + 1], which are whole subtrees; the last such span holds their shared
    ancestors. With d unknowns a node there are `fill` · d² entries and `flops` · d³ operations.
    """

    def __init__(self, edges: Integers, position: Integers) -> None:
        n = len(position)
        parent, below = np.full(n, -1), np.zeros(n, dtype=np.int64)
        pattern = _lower_rows(n, position[edges])
        kernels.elimination_tree(*pattern, parent, np.full(n, -1))
        kernels.walk_rows(*pattern, np.arange(n), parent, np.full(n, -1), below, below[:0])
        self.flops = float(np.square(below + 1.0).sum())
        self.threads = threads_for(int(below.sum()) // _FILL_PER_THREAD)
        shares = _shares(parent, np.square(below + 10.0), self.threads)
        order = np.lexsort((_postorder(parent), shares))
        renumbered = np.argsort(order)
        parent, below, shares = np.append(renumbered, -1)[parent[order]], below[order], shares[order]
        self.position = renumbered[position]
        self.order = np.argsort(self.position)
        ends = self.position[edges]

        cuts = np.searchsorted(shares, np.arange(self.threads + 2))
        is_first = np.zeros(n + 1, dtype=bool)
        is_first[cuts] = True
        _start_chains(parent, below, is_first)
        self.first = first = np.flatnonzero(is_first)
        self.cuts = np.searchsorted(first, cuts)
        widths, lasts = np.diff(first), first[1:] - 1
        heights = widths + below[lasts]
        self.owner = owner = np.repeat(np.arange(len(widths)), widths)
        self.pointers = pointers = np.append(0, np.cumsum(heights))
        self.offsets = np.append(0, np.cumsum(widths * heights))
        self.fill = int(self.offsets[-1])
        self.rows, local = np.empty(pointers[-1], dtype=np.int64), np.arange(n) - first[owner]
        self.rows[pointers[owner] + local] = np.arange(n)
        marks, free = np.full(len(widths), -1), pointers[:-1] + widths
        kernels.walk_rows(*_lower_rows(n, ends), owner, owner[parent[lasts]], marks, free, self.rows)

        # Per node, where its column starts and its diagonal lies; per edge, how far below that it lies.
        self.heights = heights[owner]
        self.diagonals = np.column_stack([self.offsets[owner] + local * self.heights, local])
        keys = np.repeat(np.arange(len(widths)), heights) * n + self.rows
        by_column = sp.csr_array((np.arange(len(edges)), (np.minimum(*ends.T), np.maximum(*ends.T))), (n, n))
        i, j = np.repeat(np.arange(n), np.diff(by_column.indptr)), by_column.indices
        places = np.searchsorted(keys, owner[i] * n + j) - pointers[owner[i]] - local[i]
        links = np.stack([by_column.data, i, j, places], axis=1, dtype=np.int32)
        self.links = np.split(links, by_column.indptr[cuts[1:-1]])
        self._unknowns: dict[int, Integers] = {}

    def unknowns(self, d: int) -> Integers:
        """`rows`, with each node's d unknowns in its place."""
        if d not in self._unknowns:
            # The eigenvalue tests take turns with the Newton steps, and have d = 1.
            self._unknowns = {k: rows for k, rows in self._unknowns.items() if k == 1 or d == 1}
            self._unknowns[d] = (self.rows[:, None] * d + np.arange(d)).astype(np.uint32).ravel()
        return self._unknowns[d]

    @property
    def layout(self) -> tuple[Integers, Integers, Integers, Integers]:
        return self.first, self.pointers, self.rows, self.offsets


def factor_pattern(n: int, edges: Integers) -> sp.csr_array:
    """The factor's entries under its diagonal, with the nodes eliminated in the order of their numbers."""
    parent, counts, lower = np.full(n, -1), np.zeros(n, dtype=np.int64), _lower_rows(n, edges)
    kernels.elimination_tree(*lower, parent, np.full(n, -1))
    kernels.walk_rows(*lower, np.arange(n), parent, np.full(n, -1), counts, counts[:0])
    pointers, rows = np.append(0, counts.cumsum()), np.empty(counts.sum(), dtype=np.int64)
    kernels.walk_rows(*lower, np.arange(n), parent, np.full(n, -1), pointers[:-1].copy(), rows)
    return sp.csc_array((np.ones(len(rows)), rows, pointers), (n, n)).tocsr()


def _shares(parent: Integers, costs: Floats, threads: int) -> Integers:
    """Each node's thread, by whole subtrees of about equal cost; `threads` marks their shared ancestors."""
    if threads == 1:
        return np.zeros_like(parent)
    n, parents, totals = len(parent), parent.tolist(), [*costs.tolist(), 0.0]
    for node, above in enumerate(parents):
        totals[above] += totals[node]
    by_parent = np.argsort(parent, kind="stable")
    starts = np.searchsorted(parent[by_parent], np.arange(-1, n + 1))
    subtrees = [(-totals[root], root) for root in by_parent[: starts[1]].tolist()]
    heapq.heapify(subtrees)
    shares, left, best = [-1] * n, totals[-1], (np.inf, subtrees.copy(), 0)
    opened: list[int] = []
    # Open the dearest subtree until none is too dear to balance, and keep the state that would end soonest.
    while subtrees and totals[-1] - left < best[0]:
        finish = totals[-1] - left + max(-subtrees[0][0], left / threads)
        if finish < 0.99 * best[0]:
            best = finish, subtrees.copy(), len(opened)
        if -subtrees[0][0] < 0.7 * left / threads:
            break
        opened.append(node := heapq.heappop(subtrees)[1])
        left -= costs[node]
        for child in by_parent[starts[node + 1] : starts[node + 2]].tolist():
            heapq.heappush(subtrees, (-totals[child], child))
    loads = [0.0] * threads
    for cost, root in sorted(best[1]):
        shares[root] = loads.index(min(loads))
        loads[shares[root]] -= cost
    for node in opened[: best[2]]:
        shares[node] = threads
    for node in range(n - 1, -1, -1):
        if shares[node] < 0:
            shares[node] = shares[parents[node]]
    return np.array(shares)


def _lower_rows(n: int, edges: Integers) -> tuple[Integers, Integers]:
    i, j = edges.T
    lower = sp.csr_array((np.ones(len(i), dtype=bool), (np.maximum(i, j), np.minimum(i, j))), shape=(n, n))
    return lower.indptr.astype(np.int64), lower.indices.astype(np.int64)


def _postorder(parent: Integers) -> Integers:
    """Positions that keep every subtree together, with its root last."""
    positions, sizes = np.zeros_like(parent), np.ones(len(parent) + 1, dtype=np.int64)
    _place_subtrees(parent, sizes, np.full_like(sizes, len(parent)), positions)
    return positions


@kernel(_nrt=False)
def _place_subtrees(parent: Integers, sizes: Integers, free: Integers, positions: Integers) -> None:
    """The extra place of `sizes` and `free`, index -1, is the roots' parent."""
    for node in range(len(parent)):
        sizes[parent[node]] += sizes[node]
    for node in range(len(parent) - 1, -1, -1):
        free[node] = positions[node] = free[parent[node]] - 1
        free[parent[node]] -= sizes[node]


@kernel(_nrt=False)
def _start_chains(parent: Integers, below: Integers, is_first: Flags) -> None:
    """Split the postordered nodes into chains whose columns have nearly the same rows."""
    width = zeros = 0
    for node in range(1, len(parent)):
        width += 1
        zeros += width * (below[node] + 1 - below[node - 1])
        if (
            parent[node - 1] != node
            or width == WIDEST
            or zeros > _FREE_ZEROS + _ZERO_SHARE * width * below[node]
        ):
            is_first[node], width, zeros = True, 0, 0
