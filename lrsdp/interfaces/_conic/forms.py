"""The two Problems that a conic program can become, and the way back from their answers."""

import copy
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, Integers, Sparse
from ..._linalg.sparse import compressed, identity_but_for, lengths, owners, stacked, taken_rows, transposed
from ..._model.cones import PSD, Block, Free, Hermitian, Nonnegative, cone_of
from ..._model.problem import Problem
from .entries import Entries, LeastSquares, Values
from .program import Conic

_FEW_ROWS = 200  # so many more cost next to nothing


def _free(size: int) -> list[Block]:
    return [Free(size)] if size else []


class _Form(ABC):
    problem: Problem
    _entries: Entries

    @abstractmethod
    def _take(self, conic: Conic) -> Values:
        """All that depends on the values in c and h, and on the constant."""

    def moved(self, conic: Conic) -> Self | None:
        """The form of a program that differs in those alone. None if it must be built anew."""
        other = copy.copy(self)
        if (problem := self._entries.revised(self.problem, other._take(conic))) is None:  # noqa: SLF001
            return None
        other.problem = problem
        return other


class DualForm(_Form):
    """Minimise hᵀz + ½ wᵀPw - constant with Gᵀz - Pw = c and z in the dual cone.

    Row k has the multiplier x_k. A diagonal P needs no w: row k is divided by √P_kk, and fitted.
    """

    is_dual = True

    def __init__(self, conic: Conic) -> None:
        (variables, scales, weights), count = conic.quadratic, len(conic.c)
        self._extra = extra = 0 if weights is None else len(variables)
        self._units, self._map = np.ones(count), _dual_map(conic)
        self._units[variables] = scales
        self._entries = Entries([*_free(extra + conic.zero), *conic.blocks], counts_once=False)
        G = conic.G if self._map is None else self._map @ conic.G
        terms, own = [(G.indices, extra + owners(G), G.data / self._units[G.indices])], np.arange(extra)
        if weights is not None:
            P = weights.matrix
            terms += [(variables[owners(P)], P.indices, -P.data), (count + own, own, np.ones(extra))]
        least_squares = LeastSquares(variables if weights is None else count + own, weights)
        self.problem = self._entries.problem(
            terms, self._take(conic), np.zeros(count + extra, np.int8), least_squares
        )

    def _take(self, conic: Conic) -> Values:
        zeros, h = np.zeros(self._extra), conic.h if self._map is None else self._map @ conic.h
        return Values(
            np.concatenate([zeros, h]), np.concatenate([conic.c / self._units, zeros]), -conic.constant
        )

    def solution(self, blocks: list[Floats], multipliers: Floats) -> tuple[Floats, Floats]:
        return multipliers[: len(self._units)] / self._units, self.infeasibility_proof(blocks)

    def infeasibility_proof(self, ray: list[Floats]) -> Floats:
        z = self._entries.of_blocks(ray)[self._extra :]
        return z if self._map is None else transposed(self._map) @ z


def _dual_map(conic: Conic) -> Sparse | None:
    """Its transpose leads from the cones to their duals. None where each is its own."""
    parts: list[Any] = []
    for kind in dict.fromkeys(map(type, conic.blocks)):
        members = [k for k, block in enumerate(conic.blocks) if type(block) is kind]
        if (cone := cone_of(kind)) and (
            maps := cone([conic.blocks[k] for k in members]).dual_map()
        ) is not None:
            rows = np.array([conic.spans[k].start for k in members])[:, None] + np.arange(maps.shape[-1])
            parts.append((rows, np.linalg.inv(maps).mT))
    return identity_but_for(parts, len(conic.h))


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

        variables, scales, weights = conic.quadratic
        fitted = compressed(sp.csr_array, scales, variables, np.arange(len(scales) + 1), (len(scales), count))
        self._rows = rows = stacked([taken_rows(G, self._kept), fitted])
        linked, signs = is_held[self._kept].nonzero()[0], np.zeros(rows.shape[0], dtype=np.int8)
        terms = [
            (owners(rows), self._entry[rows.indices], rows.data * self._scale[rows.indices]),
            (linked, place[self._kept[linked]], -np.ones(len(linked))),
        ]
        signs[((self._kept >= conic.zero) & ~is_held[self._kept]).nonzero()[0]] = -1
        least_squares = LeastSquares(np.arange(len(self._kept), len(signs)), weights)
        self.problem = self._entries.problem(terms, self._take(conic), signs, least_squares)

    def _take(self, conic: Conic) -> Values:
        costs, b = np.zeros(self._entries.count), np.zeros(self._rows.shape[0])
        b[: len(self._kept)] = -conic.h[self._kept]
        costs[self._entry], self._shift = conic.c * self._scale, np.zeros(len(conic.c))
        if not len(moved := ((self._claims >= 0) & (conic.h != 0)).nonzero()[0]):
            return Values(costs, b, conic.constant)
        self._shift[self._claims[moved]] = -conic.h[moved] * self._scale[self._claims[moved]]
        return Values(costs, b - self._rows @ self._shift, conic.constant + float(conic.c @ self._shift))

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
    claimed, squares = int(np.count_nonzero(claims >= 0)), len(conic.quadratic.variables)
    primal_size = len(conic.h) - claimed + len(conic.c) - claimed
    dual_size = len(conic.c) + conic.zero + squares
    linked = sum(int(np.count_nonzero(claims[span] < 0)) for span in matrices)
    if conic.quadratic.weights is not None:  # the dual holds P twice, which only large inequalities repay
        primal_size, dual_size = linked, dual_size + _FEW_ROWS
    is_primal = (bool(matrices) and not linked) or primal_size <= dual_size
    return PrimalForm(conic, claims) if is_primal else DualForm(conic)
