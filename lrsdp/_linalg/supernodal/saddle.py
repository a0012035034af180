"""LDLᵀ of a saddle-point matrix [[M, F], [Fᵀ, 0]] with a definite M.

Each unknown of the second kind is eliminated after all that it is joined to. Its pivot is then one of
-FᵀM⁻¹F, and needs none of the regularisation that costs an interior-point method its last digits.
"""

import numpy as np

from ..arrays import Floats, Sparse
from ..ldl import Factorisation
from ..sparse import owners
from . import orderings
from .panels import Workshop
from .supernodes import Supernodes


class SaddleLDL:
    """The analysis of one pattern. An unknown waits for its neighbours of lower `tiers`, as 1 for 0.

    `lower` is the lower triangle in CSC form, with sorted indices and the whole diagonal stored.
    """

    def __init__(self, lower: Sparse, tiers: Floats) -> None:
        n, rows, columns = lower.shape[0], lower.indices, owners(lower)
        off = np.flatnonzero(rows != columns)
        edges = np.column_stack([columns[off], rows[off]])
        turns, arcs = orderings.minimum_degree(n, edges), edges[np.subtract(*tiers[edges.T]) != 0]
        earlier, later = np.where(np.subtract(*tiers[arcs.T]) < 0, arcs.T, arcs.T[::-1])
        for tier in np.unique(tiers[later]):
            is_due = tiers[later] == tier
            np.maximum.at(turns, later[is_due], turns[earlier[is_due]])
        self._shape = shape = Supernodes(edges, np.argsort(np.lexsort((tiers, turns))))
        self.fill, self.flops, self._workshop = shape.fill, shape.flops, Workshop()
        corners, firsts = shape.diagonals.sum(axis=1), shape.first[shape.cuts]
        self._spans = [
            (
                np.append(lower.indptr[shape.order[start:stop]], off[links[:, 0]]),
                np.append(corners[start:stop], corners[links[:, 1]] + links[:, 3]),
            )
            for start, stop, links in zip(firsts, firsts[1:], shape.links, strict=False)
        ]

    def factor(self, entries: Floats) -> Factorisation | None:
        """For values in the order of `lower.data`; None at a zero pivot. It lasts until the next call."""

        def assemble(values: Floats, k: int, spill: int) -> None:
            sources, places = self._spans[k]
            np.add.at(values, places, entries.take(sources))

        return self._workshop.factor(self._shape, 1, assemble, len(self._shape.order))

    def pivots(self) -> Floats:
        """Their sizes in the last factorisation, for each unknown."""
        return self._workshop.pivots(self._shape)
