"""The two Problems that a conic program can become, and the way back from their answers."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, Integers, Sparse
from ..._model.cones import PSD, Block, Free, Hermitian, Nonnegative, VectorCone
from ..._model.layout import Layout
from ..._model.problem import Problem
from .program import Conic, row_count


class _Entries:
    """The independent entries of X, in the order of a conic program's rows."""

    def __init__(self, blocks: list[Block]) -> None:
        self.blocks = blocks or [Nonnegative(1)]
        self._sizes = np.array([block.size for block in self.blocks])
        self._counts = np.array([row_count(block) for block in self.blocks])
        self._is_matrix = np.array([isinstance(block, PSD | Hermitian) for block in self.blocks])
        self.count = int(self._counts.sum()) if blocks else 0

    def _places(self, entries: Integers) -> tuple[Integers, Integers, Any]:
        """i, j and the phase of these entries: each is the real part of X_ij / phase."""
        block = np.searchsorted(np.cumsum(self._counts), entries, side="right")
        k, size = entries - (np.cumsum(self._counts) - self._counts)[block], self._sizes[block]
        is_matrix = self._is_matrix[block]
        is_imaginary = is_matrix & (k >= size * (size + 1) // 2)
        # The imaginary parts are the triangle of a matrix of one order less, moved one column on.
        k, order = k - is_imaginary * (size * (size + 1) // 2), size - is_imaginary
        i = ((2 * order + 1 - np.sqrt(np.maximum((2 * order + 1) ** 2 - 8 * k, 0))) // 2).astype(np.int64)
        j = k - i * (2 * order + 1 - i) // 2 + i + is_imaginary
        start = (np.cumsum(self._sizes) - self._sizes)[block]
        phases = np.where(is_imaginary, 1j, 1.0) if is_imaginary.any() else 1.0
        return start + np.where(is_matrix, i, k), start + np.where(is_matrix, j, k), phases

    def problem(self, matrices: Sparse, b: Floats, relations: Any, counts_once: bool) -> Problem:
        """Row k of `matrices` holds the entries of A[k], and its last row those of C.

        With `counts_once` they are coefficients of the entries of X, and so are halved off the diagonal.
        """
        stored, n = matrices.tocoo(), int(self._sizes.sum())
        i, j, phases = self._places(stored.col.astype(np.int64))
        values = stored.data * phases * np.where(i == j, 1.0, 0.5 if counts_once else 1.0)
        is_cost = stored.row == len(b)
        C = sp.coo_array(((values * np.where(i == j, 1.0, 2.0))[is_cost], (i[is_cost], j[is_cost])), (n, n))
        rows, i, j, values = (array[~is_cost] for array in (stored.row, i, j, values))
        return Problem.from_entries(C, rows, i, j, values, b, relations, blocks=self.blocks)

    def of_blocks(self, parts: list[Any]) -> Floats:
        values = []
        for block, part in zip(self.blocks, parts, strict=True):
            if part.ndim == 2:
                X, is_upper = part @ part.conj().T, ~np.tri(len(part), k=-1, dtype=bool)
                part = (
                    np.append(X.real[is_upper], X.imag[np.triu(is_upper, 1)])
                    if isinstance(block, Hermitian)
                    else X[is_upper]
                )
            values.append(part)
        return np.concatenate(values)[: self.count]

    def of_matrix(self, matrix: Sparse) -> Floats:
        upper, values = sp.triu(matrix, format="coo"), np.zeros(int(self._counts.sum()))
        starts = np.cumsum(self._sizes) - self._sizes
        block = np.searchsorted(starts, upper.row, side="right") - 1
        i, j, size = upper.row - starts[block], upper.col - starts[block], self._sizes[block]
        first = (np.cumsum(self._counts) - self._counts)[block]
        within = np.where(self._is_matrix[block], i * (2 * size + 1 - i) // 2 + j - i, i)
        values[first + within] = upper.data.real
        turned = (upper.data.imag != 0) & (i < j)
        values[(first + size * (size + 1) // 2 + within - i - 1)[turned]] = upper.data.imag[turned]
        return values[: self.count]


def _free(size: int) -> list[Block]:
    return [Free(size)] if size else []


class DualForm:
    """Minimise hᵀz + ½‖w‖² with Gᵀz + Fᵀw = c and z in the dual cone. Row k has the multiplier x_k."""

    is_dual = True

    def __init__(self, conic: Conic) -> None:
        fits, count = conic.F.shape[0], len(conic.c)
        self._fits, self._entries = fits, _Entries([*_free(fits + conic.zero), *conic.blocks])
        self._map = _dual_map(conic)
        G, h = (conic.G, conic.h) if self._map is None else (self._map.T @ conic.G, conic.h @ self._map)
        matrices = sp.vstack(
            [
                sp.hstack([conic.F.T, G.T]),
                sp.eye_array(fits, self._entries.count),
                sp.csr_array(np.append(np.zeros(fits), h)[None]),
            ]
        )
        relations = np.repeat(["=", "~"], [count, fits])
        self.problem = self._entries.problem(
            matrices, np.pad(conic.c, (0, fits)), relations, counts_once=False
        )

    def solution(self, blocks: list[Floats], multipliers: Floats) -> tuple[Floats, Floats]:
        return multipliers[: len(multipliers) - self._fits], self.infeasibility_proof(blocks)

    def infeasibility_proof(self, ray: list[Floats]) -> Floats:
        z = self._entries.of_blocks(ray)[self._fits :]
        return z if self._map is None else self._map @ z


def _dual_map(conic: Conic) -> Sparse | None:
    """From the cones to their duals, or None where each is its own."""
    layout, rows = Layout(conic.blocks), np.array([span.start for span in conic.spans], dtype=np.int64)
    changes = []
    for cone, indices in layout.vector_cones:
        if type(cone).dual_map is not VectorCone.dual_map:
            own = (rows[layout.block_of[indices[:, :1]]] + np.arange(indices.shape[1])).ravel()
            pick = sp.eye_array(len(conic.h), format="csr")[own]
            inverse = cone.dual_map().tobsr((indices.shape[1],) * 2)
            inverse.data = np.linalg.inv(inverse.data)
            changes.append(pick.T @ (inverse.tocsr() - sp.eye_array(len(own))) @ pick)
    return sp.csr_array(sum(changes, sp.eye_array(len(conic.h)))) if changes else None


class PrimalForm:
    """Keeps x as the unknown. Each row of a cone is an entry of X, and stands for a variable if it can."""

    is_dual = False

    def __init__(self, conic: Conic, claims: Integers) -> None:
        self._conic, G, h, count = conic, conic.G, conic.h, len(conic.c)
        is_held = np.ones(len(h), dtype=bool)  # the rows whose value is an entry of X
        is_held[: conic.zero] = False
        blocks: list[Block] = []
        for block, span in zip(conic.blocks, conic.spans, strict=True):
            if isinstance(block, Nonnegative):  # an inequality needs no entry of its own
                is_held[span] = claims[span] >= 0
                blocks += [Nonnegative(int(is_held[span].sum()))] if is_held[span].any() else []
            else:
                blocks.append(block)
        self._is_held, self._kept, direct = is_held, np.flatnonzero(claims < 0), np.flatnonzero(claims >= 0)
        # x = scale · (its entry) + shift
        self._entry, self._scale, self._shift = np.full(count, -1), np.ones(count), np.zeros(count)
        self._free = count - len(direct)
        place, owners = self._free - 1 + np.cumsum(is_held), claims[direct]
        self._entry[owners], self._scale[owners] = place[direct], 1 / G.data[G.indptr[direct]]
        self._shift[owners] = -h[direct] * self._scale[owners]
        self._entry[self._entry < 0] = np.arange(self._free)
        self._entries = entries = _Entries([*_free(self._free), *blocks])

        rows = sp.vstack([G[self._kept], conic.F, sp.csr_array(conic.c[None])], format="csr")
        b = -np.append(h[self._kept], np.zeros(conic.F.shape[0])) - (rows @ self._shift)[:-1]
        rows = sp.csr_array(
            (rows.data * self._scale[rows.indices], self._entry[rows.indices], rows.indptr),
            (rows.shape[0], max(1, entries.count)),
        )
        linked = np.flatnonzero(is_held[self._kept])
        rows = rows - sp.csr_array((np.ones(len(linked)), (linked, place[self._kept[linked]])), rows.shape)
        relations = np.where((self._kept >= conic.zero) & ~is_held[self._kept], ">=", "=")
        self.problem = entries.problem(
            rows, b, np.append(relations, np.repeat("~", conic.F.shape[0])), counts_once=True
        )

    def solution(self, blocks: list[Floats], multipliers: Floats) -> tuple[Floats, Floats]:
        x = self._entries.of_blocks(blocks)[self._entry] * self._scale + self._shift
        return x, self._dual(multipliers, self.problem.slack(multipliers))

    def infeasibility_proof(self, ray: Floats) -> Floats:
        return self._dual(ray, self.problem.slack(ray) - self.problem.C)

    def _dual(self, multipliers: Floats, slack: Sparse) -> Floats:
        z = np.zeros(len(self._conic.h))
        z[self._kept] = -multipliers[: len(self._kept)]
        z[self._is_held] = self._entries.of_matrix(slack)[self._free :]
        return z


def _claims(conic: Conic) -> Integers:
    """For each row of a cone, the variable that it alone stands for, or -1.

    Matrices choose first. A row with a constant chooses last, and for an inequality not at all: a loose
    limit would shift its variable by that much.
    """
    G, claims = conic.G, np.full(len(conic.h), -1)
    ranks = np.zeros(len(conic.h), dtype=np.int8)
    for block, span in zip(conic.blocks, conic.spans, strict=True):
        ranks[span] = 6 if isinstance(block, PSD | Hermitian) else 1 if isinstance(block, Nonnegative) else 4
    ranks = (ranks - (conic.h != 0).astype(np.int8)) * (np.diff(G.indptr) == 1)
    owners = np.full(len(conic.c), -1)
    for rank in np.flatnonzero(np.bincount(np.maximum(ranks, 0), minlength=1)[1:]) + 1:
        rows = np.flatnonzero(ranks == rank)[::-1]
        owners[G.indices[G.indptr[rows]]] = rows
    taken = np.flatnonzero(owners >= 0)
    claims[owners[taken]] = taken
    return claims


def best_form(conic: Conic) -> PrimalForm | DualForm:
    """Matrix variables stay, and matrix inequalities are dualised. A mix takes the smaller form."""
    claims = _claims(conic)
    matrices = [
        span
        for block, span in zip(conic.blocks, conic.spans, strict=True)
        if isinstance(block, PSD | Hermitian)
    ]
    claimed, fits = np.count_nonzero(claims >= 0), conic.F.shape[0]
    primal_size = len(conic.h) - claimed + len(conic.c) - claimed
    are_variables = bool(matrices) and all((claims[span] >= 0).all() for span in matrices)
    is_primal = are_variables or primal_size <= len(conic.c) + conic.zero + fits
    return PrimalForm(conic, claims) if is_primal else DualForm(conic)
