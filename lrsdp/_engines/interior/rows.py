"""The rows and the cost as operators on the long vector of all cones."""

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, Integers
from ..._model.stack import MatrixStack
from .arrangement import SMALL_ORDER, Arrangement
from .cones import Batch, Matrix
from .entries import Entries, Factors, summed

Triangle = tuple[Integers, Integers, Integers, Floats]  # (matrix, i, j, value) of one triangle


class Rows:
    """The matrices of a stack, times `scales`, and with the further entries of the `slacks`.

    X may not have the directions Q that are `forbidden`, so every matrix M is replaced by ΠMΠ, with
    Π = I - QQᵀ. The rows no longer see that part of X, and the cost QQᵀ sends it to zero. So the problem
    has an interior again, which the rows P•X = 0 denied it.
    """

    def __init__(
        self,
        arrangement: Arrangement,
        stack: MatrixStack,
        scales: Floats,
        slacks: Triangle,
        forbidden: Floats,
    ) -> None:
        self._arrangement, self._size, m = arrangement, arrangement.size, stack.count - 1
        self.cost, self.factors = np.zeros(self._size), dict[Batch, Factors]()
        owners, i, j, values = stack.entries()
        parts = [(owners, i, j, values * scales[owners]), slacks]
        parts += self._from_factors(stack, scales) if stack.vector_weights.nnz else []
        filled = {cone for cone in arrangement.cones if cone in self.factors or cone.of(self.cost).any()}
        owners, i, j, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        kept = np.flatnonzero((values != 0) & (arrangement.cone_of[i] >= 0))
        kept = kept[np.argsort(owners[kept], kind="stable")]
        owners, i, j, values = owners[kept].astype(np.int64), i[kept], j[kept], values[kept]
        rows = slice(np.searchsorted(owners, m))
        self._pack(owners[rows], i[rows], j[rows], values[rows], m)

        self.entries: list[Entries] = []  # of the rows, for each cone
        self._faces: list[tuple[Batch, Floats]] = []
        if forbidden.size:
            forbidden = np.pad(forbidden, [(0, len(slacks[0])), (0, 0)])
        for cone, own in zip(arrangement.cones, arrangement.by_cone(owners, i, j, values), strict=True):
            first = int(np.searchsorted(own.owners, m))
            self.entries.append(own.where(slice(first)))
            self.cost[cone.span] += summed(own.places[first:], own.values[first:], cone.shape).ravel()
            if forbidden.size and (Q := forbidden[cone.indices]).any():
                self._faces.append((cone, Q))
            elif isinstance(cone, Matrix) and cone not in filled:
                cone.confine_slack(own.places)
        self.cost = self.projected(self.cost)
        for cone, Q in self._faces:
            cone.blocks(self.cost)[:] += Q @ Q.mT

    def _pack(self, owners: Integers, i: Integers, j: Integers, values: Floats, m: int) -> None:
        """The rows as a matrix on the places of one triangle that they use."""
        upper, table = self._arrangement.places(i, j), np.full(self._size, -1)
        table[upper] = self._arrangement.places(j, i)
        self._upper = np.flatnonzero(table >= 0)
        self._lower, table[self._upper] = table[self._upper], np.arange(len(self._upper))
        self._multiplicity = 1.0 + (self._upper != self._lower)
        self._matrix = Entries(owners, table[upper], values).matrix(m, len(self._upper))
        self._transposed = self._matrix.T

    def _from_factors(self, stack: MatrixStack, scales: Floats) -> list[Triangle]:
        """Large blocks keep their rows' factors. Those of small blocks are multiplied out."""
        arrangement, vectors, weights = self._arrangement, stack.vectors, stack.vector_weights.copy()
        weights.data *= np.repeat(scales, np.diff(weights.indptr))
        weights.eliminate_zeros()
        used = np.flatnonzero(np.diff(vectors.indptr) * np.bincount(weights.indices, None, vectors.shape[1]))
        homes, parts = arrangement.cone_of[vectors.indices[vectors.indptr[used]]], []
        for home in np.unique(homes).tolist():
            cone, own = arrangement.cones[home], used[homes == home]
            columns, scaled = vectors[:, own].tocoo(), weights[:, own]
            folded = np.zeros((cone.size, len(own)))
            folded[arrangement.within[columns.row], columns.col] = columns.data
            if cone.size > SMALL_ORDER:
                cone.of(self.cost)[:] = (folded * scaled[[-1]].toarray()) @ folded.T
                if scaled.indptr[-2]:
                    self.factors[cone] = Factors(folded, scaled[:-1])
                continue
            block = np.zeros(len(own), dtype=np.int64)
            block[columns.col] = (arrangement.line[columns.row] - cone.span.start) // cone.size**2
            i, j = np.triu_indices(cone.size)
            outer = (folded[i] * folded[j]).T[:, None, :]
            spread = sp.bsr_array((outer, block, np.arange(len(own) + 1)), (len(own), cone.count * len(i)))
            flat = (scaled @ spread.tocsr()).tocoo()
            block, k = np.divmod(flat.col, len(i))
            parts.append((flat.row, cone.indices[block, i[k]], cone.indices[block, j[k]], flat.data))
        return parts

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
        values = self._matrix @ (x.take(self._upper) * self._multiplicity)
        for cone, factors in self.factors.items():
            values += factors.apply(cone.of(x))
        return values

    def adjoint(self, y: Floats) -> Floats:
        vector = np.zeros(self._size)
        vector[self._upper] = vector[self._lower] = self._transposed @ y
        for cone, (vectors, weights) in self.factors.items():
            cone.of(vector)[:] += (vectors * (y @ weights)) @ vectors.T
        return self.projected(vector)
