"""A network's semidefinite program, in coordinates that suit a general solver."""

import numpy as np
import scipy.sparse as sp

from lrsdp import LowRank, Problem

from ._graded import graded_basis, spanning_tree
from ._network import Network

_GRADE = 10.0  # the ratio of lengths from one level of clusters to the next


class Grounded:
    """The points are `basis` @ Z, which holds the first node at the origin.

    Unlike a centring row, this leaves the problem an interior. A cluster of short edges is measured
    from one of its nodes and in its own unit, so that no length is a difference of large numbers.
    """

    def __init__(self, network: Network) -> None:
        self._network, squares = network, network.squares
        longest = squares[spanning_tree(network.n, network.edges, squares)].max()
        grades = np.floor(np.log(longest / squares) / np.log(_GRADE**2))
        basis = graded_basis(network.n, network.edges[grades > 0], grades[grades > 0])[:, 1:]
        rows = sp.diags_array(squares**-0.5) @ (network.incidence @ basis)
        scales = sp.diags_array(1 / abs(rows).max(axis=0).toarray().ravel())
        self.basis, self._rows = basis @ scales, sp.csr_array(rows @ scales)

    def problem(self, relation: str) -> Problem:
        """Each edge's row is divided by its squared length."""
        masses, rows = self._network.masses, self._rows
        sizes = np.diff(rows.indptr)
        edge = np.repeat(np.arange(len(sizes)), sizes**2)
        place = np.arange(len(edge)) - (np.cumsum(sizes**2) - sizes**2)[edge]
        first, second = rows.indptr[edge] + np.divmod(place, sizes[edge])
        upper = rows.indices[first] <= rows.indices[second]
        first, second = first[upper], second[upper]
        moments = self.basis.T @ sp.diags_array(masses) @ self.basis
        return Problem.from_entries(
            LowRank(self.basis.T @ masses, -1 / masses.sum()) + (moments + moments.T) / 2,
            edge[upper],
            rows.indices[first],
            rows.indices[second],
            rows.data[first] * rows.data[second],
            np.ones(len(sizes)),
            relations=relation,
            maximize=True,
        )
