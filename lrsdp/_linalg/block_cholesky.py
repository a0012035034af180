"""Supernodal Cholesky factorisation of a graph's stiffness matrix, with d unknowns a node.

The matrix is diag(shifts) ⊗ I + Σ_e (e_i - e_j)(e_i - e_j)ᵀ ⊗ (w_e I + v_e v_eᵀ). The graph is analysed
once for every d. A few negative pivots are allowed, but there is no pivoting: this is for steps
whose outcome is checked, and proofs go through `ldl`.
"""

import heapq
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from .._arrays import Floats, Integers
from . import supernodal_kernels as kernels
from .ldl import Factorisation
from .threads import parallel_blas, thread_limit

_WIDEST = 32  # nodes in a supernode; its diagonal block is factored without BLAS
_FREE_ZEROS, _ZERO_SHARE = 24, 0.1  # the padding that is accepted for the sake of a wider supernode
_FILL_PER_THREAD = 200_000  # with less, starting a thread costs more than it saves
_MOST_THREADS = 8

_Value = TypeVar("_Value")


class BlockCholesky:
    """The analysis of one graph, whose `edges` are distinct pairs of distinct nodes."""

    def __init__(self, n: int, edges: Integers) -> None:
        position = _minimum_degree_positions(n, edges)
        parent = np.full(n, -1)
        pattern = _lower_rows(n, position[edges])
        kernels.elimination_tree(*pattern, parent, np.full(n, -1))
        below = np.zeros(n, dtype=np.int64)
        kernels.walk_rows(*pattern, np.arange(n), parent, np.full(n, -1), below, below[:0])
        self.flops = float(np.square(below + 1.0).sum())  # times d³
        self._threads = max(1, min(thread_limit(), _MOST_THREADS, int(below.sum()) // _FILL_PER_THREAD))
        shares = _shares(parent, np.square(below + 10.0), self._threads)
        self._top_flops = float(np.square(below[shares == self._threads] + 1.0).sum())
        order = np.lexsort((_postorder(parent), shares))
        renumbered = np.argsort(order)
        parent, below, shares = np.append(renumbered, -1)[parent[order]], below[order], shares[order]
        self._position = renumbered[position]
        self._order = np.argsort(self._position)
        self._ends = np.sort(self._position[edges], axis=1)

        pattern = _lower_rows(n, self._ends)
        cuts = np.searchsorted(shares, np.arange(self._threads + 2))
        self._first = first = np.union1d(_supernodes(parent, below), cuts)
        self._cuts = np.searchsorted(first, cuts)  # the supernodes of each thread, and then the shared ones
        widths, lasts = np.diff(first), first[1:] - 1
        heights = widths + below[lasts]
        self._owner = owner = np.repeat(np.arange(len(widths)), widths)
        self._pointers = pointers = np.append(0, np.cumsum(heights))
        self._offsets = np.append(0, np.cumsum(widths * heights))
        self.fill = int(self._offsets[-1])  # times d²
        self._storage = np.empty(0)
        self._rows, local = np.empty(pointers[-1], dtype=np.int64), np.arange(n) - first[owner]
        self._rows[pointers[owner] + local] = np.arange(n)
        marks = np.full(len(widths), -1)
        kernels.walk_rows(*pattern, owner, owner[parent[lasts]], marks, pointers[:-1] + widths, self._rows)

        # Per node, where its column starts and its diagonal lies; per edge, how far below that it lies.
        self._heights = heights[owner]
        self._diagonals = np.column_stack([self._offsets[owner] + local * self._heights, local])
        keys = np.repeat(np.arange(len(widths)), heights) * n + self._rows
        i, j = self._ends.T
        self._places = np.searchsorted(keys, owner[i] * n + j) - pointers[owner[i]] - local[i]

    def factor(self, shifts: Floats, weights: Floats, vectors: Floats, limit: int) -> Factorisation | None:
        """None if the matrix is singular, or has more than `limit` negative eigenvalues.

        `vectors` is m × d. The factorisation solves for an n × d array, or for a stack of them,
        until the next call reuses its memory.
        """
        n, d = len(shifts), vectors.shape[1]
        tallest = int(self._heights.max()) * d
        top, spare = int(self._cuts[-2]), self._threads - 1
        own = self.fill * d * d
        shared = own - int(self._offsets[top]) * d * d
        if len(self._storage) < own + spare * shared:
            self._storage = np.empty(own + spare * shared)
        values, signs = self._storage[: own + spare * shared], np.empty(n * d)
        self._on_each_thread(lambda k: np.array_split(values, self._threads)[k].fill(0.0))
        corners = (self._diagonals[:, 0] * d + self._diagonals[:, 1]) * d
        values[corners[:, None] + np.outer(self._heights * d + 1, np.arange(d))] = shifts[self._order, None]
        places = self._ends, self._places, self._heights, self._diagonals
        kernels.assemble(*places, np.ascontiguousarray(weights), np.ascontiguousarray(vectors), values)
        layout = self._first, self._pointers, self._rows, self._offsets

        def eliminate(k: int) -> int:
            call = np.frombuffer(b"NNNNTTTTRRRRLLLL" + bytes(28), dtype=np.int32).copy()
            work = np.empty(4 + tallest * _WIDEST * d), np.empty(tallest, dtype=np.int64), call
            part = self._cuts[k : k + 2], top, k % self._threads * shared
            return kernels.factor(*layout, self._owner, d, *part, values, signs, limit, *work)

        with parallel_blas(0 if spare else self.flops * d**3):
            negatives = self._on_each_thread(eliminate)
        if min(negatives) < 0:
            return None
        values[own - shared : own] += values[own:].reshape(spare, shared).sum(axis=0)
        with parallel_blas(self._top_flops * d**3):
            negatives.append(eliminate(self._threads))
        if negatives[-1] < 0 or sum(negatives) > limit:
            return None

        def solve(right: Floats) -> Floats:
            copied = n - int(self._first[top])
            sides = np.zeros((right.size // (n * d), n + spare * copied, d))
            sides[:, :n] = right.reshape(-1, n, d).take(self._order, axis=1)

            def substitute(k: int, is_forward: bool) -> None:
                part = self._cuts[k : k + 2], top, k % self._threads * copied * is_forward, is_forward
                kernels.solve(
                    *layout, d, *part, values, signs, sides.reshape(len(sides), -1), np.empty(tallest)
                )

            self._on_each_thread(lambda k: substitute(k, True))
            if spare:
                sides[:, n - copied : n] += sides[:, n:].reshape(len(sides), spare, copied, d).sum(axis=1)
                substitute(self._threads, True)
                substitute(self._threads, False)
            self._on_each_thread(lambda k: substitute(k, False))
            return sides.take(self._position, axis=1).reshape(right.shape)

        return Factorisation(sum(negatives), solve)

    def _on_each_thread(self, job: Callable[[int], _Value]) -> list[_Value]:
        if self._threads == 1:
            return [job(0)]
        with ThreadPoolExecutor(self._threads - 1) as pool:
            others = [pool.submit(job, k) for k in range(1, self._threads)]
            return [job(0), *(other.result() for other in others)]


def _shares(parent: Integers, costs: Floats, threads: int) -> Integers:
    """Each node's thread, by whole subtrees of about equal cost; `threads` marks their shared ancestors."""
    n, parents, totals = len(parent), parent.tolist(), [*costs.tolist(), 0.0]
    if threads == 1:
        return np.zeros(n, dtype=np.int64)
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


def _minimum_degree_positions(n: int, edges: Integers) -> Integers:
    """SuperLU's multiple minimum degree order, from an incomplete factorisation that drops everything.

    Hubs would make it quadratic, so they are left out of it and put last.
    """
    is_hub = np.bincount(edges.ravel(), minlength=n) > 10 * np.sqrt(n)
    i, j = edges[~is_hub[edges].any(axis=1)].T.astype(np.int32)
    matrix = sp.csc_array((np.full(len(i), 1e-9), (i, j)), shape=(n, n)) + sp.eye_array(n, format="csc")
    ordering = spilu(
        matrix,
        drop_tol=0.5,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )
    return np.argsort(np.argsort(ordering.perm_c + n * is_hub))


def _lower_rows(n: int, edges: Integers) -> tuple[Integers, Integers]:
    i, j = edges.T
    lower = sp.csr_array((np.ones(len(i), dtype=bool), (np.maximum(i, j), np.minimum(i, j))), shape=(n, n))
    return lower.indptr.astype(np.int64), lower.indices.astype(np.int64)


def _postorder(parent: Integers) -> Integers:
    """Positions that keep every subtree together, with its root last."""
    n, parents = len(parent), parent.tolist()
    sizes, free = [1] * (n + 1), [0] * n + [n]  # the extra place, index -1, is the roots' parent
    for node, above in enumerate(parents):
        sizes[above] += sizes[node]
    positions = [0] * n
    for node in range(n - 1, -1, -1):
        free[node] = positions[node] = free[parents[node]] - 1
        free[parents[node]] -= sizes[node]
    return np.array(positions)


def _supernodes(parent: Integers, below: Integers) -> Integers:
    """Split the postordered nodes into chains whose columns have nearly the same rows."""
    first, zeros, counts = [0], 0, below.tolist()
    for node, above in enumerate(parent[:-1].tolist(), start=1):
        width = node - first[-1]
        zeros += width * (counts[node] + 1 - counts[node - 1])
        if above != node or width == _WIDEST or zeros > _FREE_ZEROS + _ZERO_SHARE * width * counts[node]:
            first.append(node)
            zeros = 0
    return np.array([*first, len(parent)])
