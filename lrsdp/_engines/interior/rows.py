"""The rows and the cost as operators on the long vector of all cones."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, Integers, Sparse
from ..._model.compiled import CompiledProblem
from .cones import Batch, Matrix, Scalars

SMALL_ORDER = 24  # up to here the blocks of one size are handled together
_MERGED_ORDER = 24  # so few indices cost less as one block-diagonal matrix than as several cones


def summed(places: Integers, values: Floats, shape: tuple[int, ...]) -> Floats:
    """The array that has the values at these flat places."""
    return np.bincount(places, values, math.prod(shape)).astype(np.float64, copy=False).reshape(shape)


class Entries(NamedTuple):
    """Of both triangles, with `owners` in ascending order. A place counts from the start of its cone."""

    owners: Integers
    places: Integers
    values: Floats

    def where(self, chosen: Integers | slice) -> "Entries":
        return Entries(self.owners[chosen], self.places[chosen], self.values[chosen])

    def matrix(self, height: int, width: int) -> Sparse | Floats:
        """Dense where BLAS would be faster."""
        if height * width <= 5 * len(self.values) + 10_000:
            return summed(self.owners * width + self.places, self.values, (height, width))
        pointers = np.searchsorted(self.owners, np.arange(height + 1))
        index = np.int32 if max(width, len(self.values)) < 2**31 else np.int64
        return sp.csr_array((self.values, self.places.astype(index), pointers.astype(index)), (height, width))


class Factors(NamedTuple):
    """Row k has V diag(weights[k]) Vᵀ on a large block."""

    vectors: Floats
    weights: Sparse

    def apply(self, X: Floats) -> Floats:
        """For one matrix, or for a stack of them as columns."""
        return self.weights @ ((X @ self.vectors) * self.vectors).sum(axis=-2).T


def _arranged(groups: list[Integers], scalars: Integers) -> list[Batch]:
    small = [group for group in groups if group.shape[1] <= SMALL_ORDER]
    large = [row[None] for group in groups if group.shape[1] > SMALL_ORDER for row in group]
    if 0 < sum(group.size for group in small) <= _MERGED_ORDER - len(scalars):
        small, scalars = [np.concatenate([*(group.ravel() for group in small), scalars])[None]], scalars[:0]
    cones: list[Batch] = []
    for indices in [*small, *large, *[scalars[:, None]] * bool(len(scalars))]:
        kind = Scalars if indices.shape[1] == 1 else Matrix if len(indices) == 1 else Batch
        cones.append(kind(indices, cones[-1].span.stop if cones else 0))
    return cones


class Rows:
    """`scales` multiply the rows and the cost. Index n + k is the slack of the row `inequalities[k]`.

    X may not have the directions Q that are `forbidden`, so every matrix M is replaced by ΠMΠ, with
    Π = I - QQᵀ. The rows no longer see that part of X, and the cost QQᵀ sends it to zero. So the problem
    has an interior again, which the rows P•X = 0 denied it.
    """

    def __init__(
        self,
        problem: CompiledProblem,
        scales: Floats,
        nonnegative: Integers,
        inequalities: Integers,
        forbidden: Floats,
    ) -> None:
        n, m = problem.n, problem.m
        slacks = n + np.arange(len(inequalities))
        self.cones = _arranged(problem.layout.groups, np.concatenate([nonnegative, slacks]))
        self.size = self.cones[-1].span.stop if self.cones else 0
        self._cone_of, self._line, self._within = np.full((3, n + len(slacks)), -1)
        for k, cone in enumerate(self.cones):
            self._cone_of[cone.indices], self._within[cone.indices] = k, np.arange(cone.size)
            self._line[cone.indices.ravel()] = np.arange(cone.span.start, cone.span.stop, cone.size)

        self.cost, self.factors = np.zeros(self.size), dict[Batch, Factors]()
        parts = [problem.stack.entries(), (inequalities, slacks, slacks, problem.signs[inequalities])]
        parts[0] = (*parts[0][:3], parts[0][3] * scales[parts[0][0]])
        factored = self._take_factors(problem, scales, parts) if problem.stack.vector_weights.nnz else []
        owners, i, j, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        kept = np.flatnonzero((values != 0) & (self._cone_of[i] >= 0))
        mirrored = kept[i[kept] != j[kept]]
        places = np.concatenate([self.places(i[kept], j[kept]), self.places(j[mirrored], i[mirrored])])
        kept = np.concatenate([kept, mirrored])
        order = np.argsort(owners[kept], kind="stable")
        every = Entries(owners[kept].astype(np.int64), places, values[kept]).where(order)
        costs = every.where(slice(first := int(np.searchsorted(every.owners, m)), None))
        self.cost += np.bincount(costs.places, costs.values, self.size)
        self._matrix = every.where(slice(first)).matrix(m, self.size)
        self._transposed = self._matrix.T

        self._faces: list[tuple[Batch, Floats]] = []
        if forbidden.size:
            padded = np.pad(forbidden, [(0, len(slacks)), (0, 0)])
            matrices = [cone for cone in self.cones if cone.size > 1]
            self._faces = [(cone, Q) for cone in matrices if (Q := padded[cone.indices]).any()]
            self.cost = self.projected(self.cost)
            for cone, Q in self._faces:
                cone.blocks(self.cost)[:] += Q @ Q.mT
        filled = {*factored, *(cone for cone, _ in self._faces)}
        self.entries: list[Entries] = []  # of the rows, for each cone
        for cone, own in zip(self.cones, self._by_cone(every, self._cone_of[i[kept[order]]]), strict=True):
            if isinstance(cone, Matrix) and cone not in filled:
                cone.confine_slack(own.places)
            self.entries.append(own.where(slice(int(np.searchsorted(own.owners, m)))))

    def places(self, i: Integers, j: Integers) -> Integers:
        """Where the long vector has the entries (i, j)."""
        return self._line[i] + self._within[j]

    def _by_cone(self, entries: Entries, homes: Integers) -> list[Entries]:
        if len(self.cones) == 1:
            return [entries]
        order = np.argsort(homes, kind="stable")
        cuts = np.searchsorted(homes[order], np.arange(len(self.cones) + 1))
        parts = [entries.where(order[cuts[k] : cuts[k + 1]]) for k in range(len(self.cones))]
        return [
            own._replace(places=own.places - cone.span.start)
            for cone, own in zip(self.cones, parts, strict=True)
        ]

    def _take_factors(self, problem: CompiledProblem, scales: Floats, parts: list) -> list[Batch]:
        """Multiplies out those of small blocks, as further `parts`. Returns the cones that keep theirs."""
        vectors, weights = problem.stack.vectors, problem.stack.vector_weights.copy()
        weights.data *= np.repeat(scales, np.diff(weights.indptr))
        weights.eliminate_zeros()
        used = np.flatnonzero(np.diff(vectors.indptr) * np.bincount(weights.indices, None, vectors.shape[1]))
        homes, factored = self._cone_of[vectors.indices[vectors.indptr[used]]], []
        for home in np.unique(homes[homes >= 0]).tolist():
            cone, own = self.cones[home], used[homes == home]
            columns, scaled = vectors[:, own].tocoo(), weights[:, own]
            folded = np.zeros((cone.size, len(own)))
            folded[self._within[columns.row], columns.col] = columns.data
            if cone.count == 1 and cone.size > _MERGED_ORDER:
                cone.of(self.cost)[:] = (folded * scaled[[-1]].toarray()) @ folded.T
                if scaled.indptr[-2]:
                    self.factors[cone] = Factors(folded, scaled[:-1])
                factored.append(cone)
                continue
            block = np.zeros(len(own), dtype=np.int64)
            block[columns.col] = (self._line[columns.row] - cone.span.start) // cone.size**2
            i, j = np.triu_indices(cone.size)
            outer = (folded[i] * folded[j]).T[:, None, :]
            spread = sp.bsr_array((outer, block, np.arange(len(own) + 1)), (len(own), cone.count * len(i)))
            flat = (scaled @ spread.tocsr()).tocoo()
            block, k = np.divmod(flat.col, len(i))
            parts.append((flat.row, cone.indices[block, i[k]], cone.indices[block, j[k]], flat.data))
        return factored

    @property
    def is_on_face(self) -> bool:
        return bool(self._faces)

    def projected(self, vector: Floats) -> Floats:
        """ΠMΠ = M - QWᵀ - WQᵀ for each symmetric M, with W = MQ - ½ QQᵀMQ."""
        if not self._faces:
            return vector
        vector = vector.copy()
        for cone, Q in self._faces:
            M = cone.blocks(vector)
            W = M @ Q
            W -= Q @ (Q.mT @ W / 2)
            M -= np.concatenate([Q, W], axis=2) @ np.concatenate([W, Q], axis=2).mT
        return vector

    def apply(self, x: Floats) -> Floats:
        x = self.projected(x)
        values = self._matrix @ x
        for cone, factors in self.factors.items():
            values += factors.apply(cone.of(x))
        return values

    def adjoint(self, y: Floats) -> Floats:
        vector = self._transposed @ y
        for cone, (vectors, weights) in self.factors.items():
            cone.of(vector)[:] += (vectors * (y @ weights)) @ vectors.T
        return self.projected(vector)
