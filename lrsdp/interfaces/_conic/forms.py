"""The two Problems that a conic program can become, and the way back from their answers."""

import copy
from abc import ABC, abstractmethod
from typing import Self

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, Integers, Sparse
from ..._linalg.sparse import lengths, owners, stacked
from ..._model.cones import PSD, Block, Free, Hermitian, Nonnegative, VectorCone
from ..._model.layout import Layout
from ..._model.problem import Problem
from .entries import Entries
from .program import Conic


def _free(size: int) -> list[Block]:
    return [Free(size)] if size else []


class _Form(ABC):
    problem: Problem
    _entries: Entries

    @abstractmethod
    def _take(self, conic: Conic) -> tuple[Floats, Floats]:
        """The cost of each entry, and the right-hand sides. They alone depend on the values in c and h."""

    def moved(self, conic: Conic) -> Self | None:
        """The form of a program that differs in c and h alone. None if it must be built anew."""
        other = copy.copy(self)
        if (problem := self._entries.revised(self.problem, *other._take(conic))) is None:  # noqa: SLF001
            return None
        other.problem = problem
        return other


class DualForm(_Form):
    """Minimise hᵀz + ½‖w‖² with Gᵀz + Fᵀw = c and z in the dual cone. Row k has the multiplier x_k."""

    is_dual = True

    def __init__(self, conic: Conic) -> None:
        fits, count = conic.F.shape[0], len(conic.c)
        self._fits, self._map = fits, _dual_map(conic)
        self._entries = Entries([*_free(fits + conic.zero), *conic.blocks], counts_once=False)
        columns = stacked([conic.F, conic.G if self._map is None else (self._map.T @ conic.G).tocsr()])
        fitted = np.arange(fits)
        terms = (
            np.concatenate([columns.indices, count + fitted]),
            np.concatenate([owners(columns), fitted]),
            np.concatenate([columns.data, np.ones(fits)]),
        )
        self.problem = self._entries.problem(terms, *self._take(conic), np.repeat(["=", "~"], [count, fits]))

    def _take(self, conic: Conic) -> tuple[Floats, Floats]:
        zeros, h = np.zeros(self._fits), conic.h if self._map is None else conic.h @ self._map
        return np.concatenate([zeros, h]), np.concatenate([conic.c, zeros])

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


class PrimalForm(_Form):
    """Keeps x as the unknown. Each row of a cone is an entry of X, and stands for a variable if it can."""

    is_dual = False

    def __init__(self, conic: Conic, claims: Integers) -> None:
        G, h, count = conic.G, conic.h, len(conic.c)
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
        self._entry, self._scale = np.full(count, -1), np.ones(count)
        self._free, self._claims = count - len(direct), claims
        place, claimed = self._free - 1 + is_held.cumsum(), claims[direct]
        self._entry[claimed], self._scale[claimed] = place[direct], 1 / G.data[G.indptr[direct]]
        self._entry[self._entry < 0] = np.arange(self._free)
        self._entries = Entries([*_free(self._free), *blocks], counts_once=True)

        self._rows = rows = stacked([G[self._kept], conic.F])
        linked = is_held[self._kept].nonzero()[0]
        terms = (
            np.concatenate([owners(rows), linked]),
            np.concatenate([self._entry[rows.indices], place[self._kept[linked]]]),
            np.concatenate([rows.data * self._scale[rows.indices], -np.ones(len(linked))]),
        )
        relations = np.where((self._kept >= conic.zero) & ~is_held[self._kept], ">=", "=")
        relations = np.append(relations, np.repeat("~", conic.F.shape[0]))
        self.problem = self._entries.problem(terms, *self._take(conic), relations)

    def _take(self, conic: Conic) -> tuple[Floats, Floats]:
        costs, b = (
            np.zeros(self._entries.count),
            np.concatenate([-conic.h[self._kept], np.zeros(conic.F.shape[0])]),
        )
        costs[self._entry], self._shift = conic.c * self._scale, np.zeros(len(conic.c))
        if len(moved := ((self._claims >= 0) & (conic.h != 0)).nonzero()[0]):
            self._shift[self._claims[moved]] = -conic.h[moved] * self._scale[self._claims[moved]]
            b -= self._rows @ self._shift
        return costs, b

    def solution(self, blocks: list[Floats], multipliers: Floats) -> tuple[Floats, Floats]:
        x = self._entries.of_blocks(blocks)[self._entry] * self._scale + self._shift
        return x, self._dual(multipliers, has_cost=True)

    def infeasibility_proof(self, ray: Floats) -> Floats:
        return self._dual(ray, has_cost=False)

    def _dual(self, multipliers: Floats, has_cost: bool) -> Floats:
        z = np.zeros(len(self._is_held))
        z[self._kept] = -multipliers[: len(self._kept)]
        z[self._is_held] = self._entries.of_combination(self.problem, multipliers, has_cost)[self._free :]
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
    ranks = (ranks - (conic.h != 0).astype(np.int8)) * (lengths(G) == 1)
    row_of = np.full(len(conic.c), -1)
    for rank in np.flatnonzero(np.bincount(np.maximum(ranks, 0), minlength=1)[1:]) + 1:
        rows = np.flatnonzero(ranks == rank)[::-1]
        row_of[G.indices[G.indptr[rows]]] = rows
    taken = np.flatnonzero(row_of >= 0)
    claims[row_of[taken]] = taken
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
