"""A Laplacian whose weights span many orders of magnitude, in a basis that keeps their digits."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree

from lrsdp.toolkit.arrays import EPSILON, Floats, Integers, Sparse

from .._graph import components
from ._network import incidence

_STIFF, _GRADE = 1e6, 1e3  # the first weight that gets a level of its own, and the step to the next
_ROUNDING_UNITS = 8  # of a diagonal entry, so 4 of its row's absolute sum, as in the general test


class GradedLaplacian:
    """`stiffness` = Tᵀ L T and `mass` = Tᵀ T for the regular matrix T = `basis`.

    Near-duplicate points are joined by huge multipliers, which would swamp the others in L. In
    each cluster of stiff edges, T measures the nodes from one of them, so that those edges touch
    the offsets alone. A congruence keeps the inertia, and the columns are scaled by powers of two
    to bring the diagonal near one. `rounding` is the diagonal matrix that covers rounding errors.
    """

    def __init__(self, n: int, edges: Integers, weights: Floats) -> None:
        stiff = weights > _STIFF
        basis = graded_basis(n, edges[stiff], np.floor(np.log(weights[stiff] / _STIFF) / np.log(_GRADE)))
        differences = incidence(n, edges)
        if stiff.any():
            differences = differences @ basis  # small whole numbers, so what cancels does so exactly
        diagonal = differences.power(2).T @ weights + basis.sum(axis=0)
        scales = np.ldexp(1.0, -(np.frexp(diagonal)[1] // 2))
        basis.data *= scales[basis.indices]
        differences.data *= scales[differences.indices]
        weighted = differences.copy()
        weighted.data *= weights.repeat(np.diff(weighted.indptr))
        self.basis, self.stiffness = basis, differences.T.tocsr() @ weighted
        self.mass = self.basis.T @ self.basis
        self.rounding = sp.diags_array(_ROUNDING_UNITS * EPSILON * diagonal * scales**2)


def graded_basis(n: int, edges: Integers, grades: Floats) -> Sparse:
    """Measures each node from the first of its cluster, for the clusters of each grade and above."""
    nodes = np.arange(n)
    basis, anchors = sp.eye_array(n, format="csr"), nodes
    for grade in np.unique(grades)[::-1]:
        labels = components(n, edges[grades >= grade])[1]
        firsts = np.unique(labels, return_index=True)[1][labels]
        moved = nodes[firsts != anchors]
        basis += sp.csr_array((np.ones(len(moved)), (moved, firsts[moved])), shape=(n, n))
        anchors = firsts
    return basis


def spanning_tree(n: int, edges: Integers, costs: Floats) -> Integers:
    """The rows of a minimum spanning forest. Costs may be zero or negative."""
    order = np.argsort(costs)
    ranks = sp.csr_matrix((np.arange(1.0, len(order) + 1), tuple(edges[order].T)), shape=(n, n))
    return order[minimum_spanning_tree(ranks).data.astype(np.int64) - 1]
