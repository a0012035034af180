"""Supernodal Cholesky factorisation of a graph's stiffness matrix, with d unknowns a node.

One analysis serves every d.
"""

import numpy as np

from ..arrays import Floats, Integers
from ..ldl import Factorisation
from . import kernels, orderings
from .panels import Workshop
from .supernodes import Supernodes

_HEAVY_FLOPS, _MOST_REORDERED = 2e9, 30_000  # the least work and the most nodes for the slower ordering


class BlockCholesky:
    """The analysis of one graph, whose `edges` are distinct pairs of distinct nodes.

    It does not pivot, so it is for steps whose outcome is checked, and not for proofs.
    """

    def __init__(self, n: int, edges: Integers) -> None:
        self._edges, self._may_reorder = edges, n <= _MOST_REORDERED
        self._shape = Supernodes(edges, orderings.minimum_degree(n, edges))
        self._workshop = Workshop()

    @property
    def flops(self) -> float:
        """The operations of a factorisation, divided by d³."""
        return self._shape.flops

    @property
    def fill(self) -> int:
        """The entries of a factor, divided by d²."""
        return self._shape.fill

    def release(self) -> None:
        """Give back the memory of the last factorisation."""
        self._workshop.release()

    def factor(
        self, shifts: Floats, weights: Floats, rigidities: Floats, points: Floats, limit: int
    ) -> Factorisation | None:
        """None if the matrix is singular, or has more than `limit` negative eigenvalues.

        The matrix is diag(shifts) ⊗ I + Σ_e (e_i - e_j)(e_i - e_j)ᵀ ⊗ (w_e I + ρ_e v_e v_eᵀ), with the
        `weights` w, the `rigidities` ρ, and v_e the difference of two points.
        `points` is n × d. The factorisation solves for an n × d array, or for a stack of them,
        until the next call reuses its memory.
        """
        n, d = points.shape
        # Minimum fill takes about as long as n / (6 d³) factorisations, and saves a third of each.
        if self._may_reorder and self.flops * d**3 > _HEAVY_FLOPS and n < 30 * d**3:
            other = Supernodes(self._edges, orderings.minimum_mean_fill(n, self._edges))
            self._shape, self._may_reorder = min(self._shape, other, key=lambda shape: shape.flops), False
        shape, shifts = self._shape, shifts[self._shape.order]
        terms = *map(np.ascontiguousarray, (weights, rigidities)), points.take(shape.order, axis=0)

        def assemble(values: Floats, k: int, spill: int) -> None:
            nodes = slice(*shape.first[shape.cuts[k : k + 2]])
            corners = (shape.diagonals[nodes, 0] * d + shape.diagonals[nodes, 1]) * d
            values[corners + np.outer(np.arange(d), shape.heights[nodes] * d + 1)] += shifts[nodes]
            places = shape.links[k], shape.heights, shape.diagonals, shape.first[shape.cuts[-2]], spill
            kernels.assemble(*places, *terms, values)

        return self._workshop.factor(shape, d, assemble, limit)
