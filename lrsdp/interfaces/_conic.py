"""Turns a conic program into a Problem, directly or through its dual.

    minimise cᵀx   subject to   Gx + h ∈ {0} × nonnegative × PSD × ... × PSD

A PSD cone has one row per entry of its upper triangle, unscaled. Dual vectors z have the same rows.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Floats, Integers, Sparse
from .._model.compiled import CompiledProblem
from .._model.cones import PSD, Block, Free, Nonnegative
from .._model.layout import Layout
from .._model.problem import Problem, stated
from .._model.stack import MatrixStack


@dataclass(frozen=True, eq=False)
class Conic:
    c: Floats
    G: Sparse
    h: Floats
    zero: int
    nonnegative: int
    shapes: list[tuple[int, ...]]  # of the PSD constraints; leading axes hold a batch of cones

    @classmethod
    def from_full_matrices(
        cls, c: Floats, G: Sparse, h: Floats, zero: int, nonnegative: int, shapes: list[tuple[int, ...]]
    ) -> "Conic":
        """From rows that list all entries in column-major order. Each symmetric part must be PSD."""
        upper, lower = _full_rows(zero + nonnegative, shapes)
        G = sp.csr_array(G)
        halved = sp.csr_array((G[upper] + G[lower]) / 2)
        halved.eliminate_zeros()
        return cls(c, halved, (h[upper] + h[lower]) / 2, zero, nonnegative, shapes)

    def as_full_matrices(self, z: Floats) -> Floats:
        upper, lower = _full_rows(self.zero + self.nonnegative, self.shapes)
        full = np.zeros(self.zero + self.nonnegative + sum(map(math.prod, self.shapes)))
        full[upper] = full[lower] = self._with_complex_structure(z)
        return full

    def _with_complex_structure(self, z: Floats) -> Floats:
        """A Hermitian cone arrives as [[R, -I], [I, R]], and CVXPY reads its dual as if it had that form.

        A low-rank dual need not, but its mean with the dual turned by i is as good, and does.
        """
        z = z.copy()
        for n, rows in zip(self.orders, self.cone_rows, strict=True):
            if n % 2:
                continue
            i, j = np.triu_indices(n)
            place = np.zeros((n, n), dtype=np.int64)
            place[i, j] = place[j, i] = rows
            turned, signs = (
                place[(i + n // 2) % n, (j + n // 2) % n],
                np.where((i < n // 2) == (j < n // 2), 1.0, -1.0),
            )
            change = sp.diags_array(signs) @ self.G[turned] - self.G[rows]
            if not change.data.any() and np.array_equal(signs * self.h[turned], self.h[rows]):
                z[rows] = (z[rows] + signs * z[turned]) / 2
        return z

    @cached_property
    def orders(self) -> list[int]:
        return [shape[-1] for shape in self.shapes for _ in range(math.prod(shape[:-2]))]

    @cached_property
    def cone_rows(self) -> list[Integers]:
        counts = [n * (n + 1) // 2 for n in self.orders]
        starts = self.zero + self.nonnegative + np.cumsum([0, *counts])
        return [start + np.arange(count) for start, count in zip(starts, counts, strict=False)]


def _full_rows(linear: int, shapes: list[tuple[int, ...]]) -> tuple[Integers, Integers]:
    upper, lower, start = [np.arange(linear)], [np.arange(linear)], linear
    for shape in shapes:
        rows = start + np.arange(math.prod(shape)).reshape(shape, order="F")
        i, j = np.triu_indices(shape[-1])
        upper.append(rows[..., i, j].ravel())
        lower.append(rows[..., j, i].ravel())
        start += rows.size
    return np.concatenate(upper), np.concatenate(lower)


class _Entries:
    """The independent entries of X, in order: the Free scalars, the Nonnegative ones, then each triangle."""

    def __init__(self, free: int, nonnegative: int, orders: list[int]) -> None:
        scalars: list[Block] = [
            cone(size) for cone, size in ((Free, free), (Nonnegative, nonnegative)) if size
        ]
        self.layout = Layout([*scalars, *map(PSD, orders)] or [Nonnegative(1)])
        starts = self.layout.starts[len(scalars) :]
        triangles = [np.array(np.triu_indices(n)) + start for n, start in zip(orders, starts, strict=False)]
        self.i, self.j = np.hstack([np.tile(np.arange(free + nonnegative), (2, 1)), *triangles])
        self.multiplicity = np.where(self.i == self.j, 1.0, 2.0)

    def problem(self, matrices: Sparse, b: Floats, signs: Integers) -> Problem:
        """Row k of `matrices` holds the entries of A[k], and its last row those of C."""
        stored = matrices.tocoo()
        entries = stored.row, self.i[stored.col], self.j[stored.col], stored.data
        return stated(
            CompiledProblem(
                MatrixStack.from_entries(len(b) + 1, self.layout.n, entries), self.layout, b, signs, False
            )
        )

    def of_blocks(self, blocks: list[Floats]) -> Floats:
        parts = [part if part.ndim == 1 else (part @ part.T)[np.triu_indices(len(part))] for part in blocks]
        return np.concatenate(parts)[: len(self.i)]


class DualForm:
    """Minimise hᵀz with Gᵀz = c and z in the dual cone. One row per x, whose multiplier is x."""

    is_dual = True

    def __init__(self, conic: Conic) -> None:
        self._entries = _Entries(conic.zero, conic.nonnegative, conic.orders)
        matrices = sp.vstack([conic.G.T, sp.csr_array(conic.h[None])])
        self.problem = self._entries.problem(matrices, conic.c, np.zeros(len(conic.c), dtype=np.int8))

    def solution(self, blocks: list[Floats], multipliers: Floats) -> tuple[Floats, Floats]:
        return multipliers, self._entries.of_blocks(blocks)

    def infeasibility_proof(self, ray: list[Floats]) -> Floats:
        return self._entries.of_blocks(ray)


class PrimalForm:
    """Keeps x as the unknown. A cone whose rows each name their own variable becomes those variables."""

    is_dual = False

    def __init__(self, conic: Conic, claims: Integers) -> None:
        self._conic, G, count = conic, conic.G, len(conic.c)
        is_linear = np.arange(len(conic.h)) < conic.zero + conic.nonnegative
        # The rows whose value is an entry of X, and the rows that stay rows.
        self._held, self._kept = np.flatnonzero(~is_linear | (claims >= 0)), np.flatnonzero(claims < 0)
        self._free = np.setdiff1d(np.arange(count), claims)
        self._entries = entries = _Entries(len(self._free), int(is_linear[self._held].sum()), conic.orders)
        place = np.zeros(len(conic.h), dtype=np.int64)
        place[self._held] = len(self._free) + np.arange(len(self._held))
        direct, linked = np.flatnonzero(claims >= 0), np.flatnonzero(~is_linear[self._kept])
        values = np.append(np.ones(len(self._free)), 1 / G.data[G.indptr[direct]])
        places = np.append(self._free, claims[direct]), np.append(np.arange(len(self._free)), place[direct])
        self._variables = sp.csr_array((values, places), (count, len(entries.i)))
        rows = sp.vstack([G[self._kept], sp.csr_array(conic.c[None])]) @ self._variables
        # Any other PSD cone gets a block of its own, tied to Gx + h entry by entry.
        rows -= sp.csr_array((np.ones(len(linked)), (linked, place[self._kept[linked]])), rows.shape)
        signs = -((self._kept >= conic.zero) & is_linear[self._kept]).astype(np.int8)
        self.problem = entries.problem(
            rows @ sp.diags_array(1 / entries.multiplicity), -conic.h[self._kept], signs
        )

    def solution(self, blocks: list[Floats], multipliers: Floats) -> tuple[Floats, Floats]:
        return self._variables @ self._entries.of_blocks(blocks), self._dual(
            multipliers, self.problem.slack(multipliers)
        )

    def infeasibility_proof(self, ray: Floats) -> Floats:
        return self._dual(ray, self.problem.slack(ray) - self.problem.C)

    def _dual(self, multipliers: Floats, slack: Sparse) -> Floats:
        z, held = np.zeros(len(self._conic.h)), slice(len(self._free), None)
        z[self._kept] = -multipliers
        if len(self._held):
            z[self._held] = slack[self._entries.i[held], self._entries.j[held]]
        return z


def _claims(conic: Conic) -> Integers:
    """For each row, the variable that it alone stands for, or -1. A PSD cone claims all its rows or none."""
    G, claims, is_taken = conic.G, np.full(len(conic.h), -1), np.zeros(len(conic.c), dtype=bool)
    is_bare = (np.diff(G.indptr) == 1) & (conic.h == 0)
    for rows in conic.cone_rows:
        if is_bare[rows].all():
            columns = G.indices[G.indptr[rows]]
            if not is_taken[columns].any() and len(np.unique(columns)) == len(rows):
                claims[rows], is_taken[columns] = columns, True
    rows = conic.zero + np.flatnonzero(is_bare[conic.zero : conic.zero + conic.nonnegative])
    columns, first = np.unique(G.indices[G.indptr[rows]], return_index=True)
    claims[rows[first]] = np.where(is_taken[columns], -1, columns)
    return claims


def best_form(conic: Conic) -> PrimalForm | DualForm:
    """Matrix variables stay, and matrix inequalities are dualised. A mix takes the smaller form."""
    claims = _claims(conic)
    direct = [claims[rows[0]] >= 0 for rows in conic.cone_rows]
    primal_size = np.count_nonzero(claims < 0) + len(conic.c) - np.count_nonzero(claims >= 0)
    is_smaller = primal_size <= len(conic.c) + conic.zero
    is_primal = (all(direct) or (any(direct) and is_smaller)) if direct else is_smaller
    return PrimalForm(conic, claims) if is_primal else DualForm(conic)
