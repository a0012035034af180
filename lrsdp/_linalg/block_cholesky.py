"""Supernodal Cholesky factorisation of a graph's stiffness matrix, with d unknowns a node.

The matrix is diag(shifts) ⊗ I + Σ_e (e_i - e_j)(e_i - e_j)ᵀ ⊗ (w_e I + v_e v_eᵀ). The graph is analysed
once for every d. A few negative pivots are allowed, but there is no pivoting: this is for steps
whose outcome is checked, and proofs go through `ldl`.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from .._arrays import Floats, Integers
from . import supernodal_kernels as kernels
from .ldl import Factorisation

_WIDEST = 32  # nodes in a supernode; its diagonal block is factored without BLAS
_FREE_ZEROS, _ZERO_SHARE = 24, 0.1  # the padding that is accepted for the sake of a wider supernode


class BlockCholesky:
    """The analysis of one graph, whose `edges` are distinct pairs of distinct nodes."""

    def __init__(self, n: int, edges: Integers) -> None:
        position = _minimum_degree_positions(n, edges)
        parent = np.full(n, -1)
        kernels.elimination_tree(*_lower_rows(n, position[edges]), parent, np.full(n, -1))
        renumbered = _postorder(parent)
        parent[renumbered] = np.append(renumbered, -1)[parent]
        self._position = renumbered[position]
        self._order = np.argsort(self._position)
        self._ends = np.sort(self._position[edges], axis=1)

        pattern, below = _lower_rows(n, self._ends), np.zeros(n, dtype=np.int64)
        kernels.walk_rows(*pattern, np.arange(n), parent, np.full(n, -1), below, below[:0])
        self.flops = float(np.square(below + 1.0).sum())  # times d³
        self._first = first = _supernodes(parent, below)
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
        if len(self._storage) < self.fill * d * d:
            self._storage = np.empty(self.fill * d * d)
        values, signs = self._storage[: self.fill * d * d], np.empty(n * d)
        values.fill(0.0)
        corners = (self._diagonals[:, 0] * d + self._diagonals[:, 1]) * d
        values[corners[:, None] + np.outer(self._heights * d + 1, np.arange(d))] = shifts[self._order, None]
        places = self._ends, self._places, self._heights, self._diagonals
        kernels.assemble(*places, np.ascontiguousarray(weights), np.ascontiguousarray(vectors), values)
        layout = self._first, self._pointers, self._rows, self._offsets
        call = np.frombuffer(b"NNNNTTTTRRRRLLLL" + bytes(28), dtype=np.int32).copy()
        scratch, targets = np.empty(4 + tallest * _WIDEST * d), np.empty(tallest, dtype=np.int64)
        negative = kernels.factor(*layout, self._owner, d, values, signs, limit, scratch, targets, call)
        if negative < 0:
            return None

        def solve(right: Floats) -> Floats:
            sides = np.ascontiguousarray(right.take(self._order, axis=-2))
            kernels.solve(*layout, d, values, signs, sides.reshape(-1, n * d), np.empty(tallest))
            return sides.take(self._position, axis=-2)

        return Factorisation(negative, solve)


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
