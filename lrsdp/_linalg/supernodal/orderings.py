"""Elimination orders that keep a graph's Cholesky factor sparse. Each gives every node's position."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numba import types
from numba.extending import intrinsic
from scipy.sparse.linalg import spilu

from ..arrays import Floats, Integers
from ..compiling import kernel

_ONE = np.uint64(1)


def minimum_degree(n: int, edges: Integers) -> Integers:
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


def minimum_mean_fill(n: int, edges: Integers) -> Integers:
    """Takes next the group of twin nodes that adds the fewest entries per node, net of those it removes.

    Where fill is heavy this can halve the work of a minimum degree order. It needs n² bits.
    """
    i, j = np.vstack([edges, edges[:, ::-1], np.repeat(np.arange(n), 2).reshape(n, 2)]).T
    adjacency = np.zeros((n, -(-n // 64)), dtype=np.uint64)
    np.bitwise_or.at(adjacency, (i, j // 64), _ONE << (j % 64).astype(np.uint64))
    positions, lists = np.empty(n, dtype=np.int64), np.tile(np.arange(n), (2, 1))
    _eliminate(adjacency, np.zeros((2, adjacency.shape[1]), np.uint64), lists, np.empty(n), positions)
    return positions


@intrinsic
def _ones(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, signature, words: builder.ctpop(words[0])


@kernel()
def _members(bits: Any, out: Integers) -> int:
    """List the set bits, and count them."""
    count = 0
    for w in range(len(bits)):
        word = bits[w]
        while word:
            rest = word & (word - _ONE)
            out[count] = 64 * w + _ones((word ^ rest) - _ONE)
            count, word = count + 1, rest
    return count


@kernel(error_model="numpy")
def _eliminate(adjacency: Any, sets: Any, lists: Integers, scores: Floats, positions: Integers) -> None:
    """Each row of `adjacency` holds a node and its neighbours. Only a pivot's neighbours are scored anew."""
    n, words = adjacency.shape
    clique, outside, changed, others, count = sets[0], sets[1], lists[0], lists[1], n
    for position in range(n):
        for node in changed[:count]:
            for w in range(words):
                outside[w] = adjacency[node, w] & ~clique[w]
            missing = twins = 0  # twice the pairs of its neighbours that are not joined
            for other in others[: _members(outside, others)]:
                for w in range(words):
                    absent = adjacency[node, w] & ~adjacency[other, w]
                    missing += _ones(absent) + _ones(absent & clique[w])
            degree = _members(adjacency[node], others)
            for other in others[:degree]:
                w = 0
                while w < words and adjacency[other, w] == adjacency[node, w]:
                    w += 1
                twins += w == words
            scores[node] = missing / (2 * twins) - degree if missing else -np.inf
        pivot = 0
        for node in range(n):
            if scores[node] < scores[pivot]:
                pivot = node
        positions[pivot], scores[pivot] = position, np.inf
        others_in_word = ~(_ONE << np.uint64(pivot % 64))
        for w in range(words):
            clique[w] = adjacency[pivot, w]
        clique[pivot // 64] &= others_in_word
        count = _members(clique, changed)
        for node in changed[:count]:
            for w in range(words):
                adjacency[node, w] |= clique[w]
            adjacency[node, pivot // 64] &= others_in_word
