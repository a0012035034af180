"""The dual test of maximum variance unfolding: κ >= 1 (Pulkkinen 2013, Theorem 3.1)."""

import numpy as np
import scipy.sparse as sp

from lrsdp.protocol import Proof
from lrsdp.toolkit.arrays import Floats
from lrsdp.toolkit.linalg import SparseLDL

from .._graph import Graph
from ._graded import GradedLaplacian


class KappaTest:
    """Proves S = L(λ) - I + ν 1 1ᵀ ⪰ 0 for `problem(graph)`, with no shift at all.

    The constant vector is an eigenvector of S, with eigenvalue nν - 1. The others are those of
    L - I, so it is enough that this has exactly one negative eigenvalue.
    """

    def __init__(self, graph: Graph, seed: int | None) -> None:
        self._graph = graph
        self._generator = np.random.default_rng(None if seed is None else [seed, 1])
        self._known: tuple[Floats, Proof] | None = None
        self.factorisations = 0

    def __call__(self, multipliers: Floats, shift: float) -> Proof | None:
        return self.prove(multipliers[:-1]) if multipliers[-1] * self._graph.n > 1.5 else None

    def prove(self, weights: Floats) -> Proof | None:
        """A proof that these edge multipliers have κ >= 1."""
        if self._known is not None and np.array_equal(self._known[0], weights):
            return self._known[1]
        if not (np.isfinite(weights).all() and (weights >= 0).all()):
            return None
        graded = GradedLaplacian(self._graph.n, self._graph.edges[weights > 0], weights[weights > 0])
        lower = sp.tril(graded.stiffness - graded.mass - graded.rounding, format="csc")
        self.factorisations += 1
        if SparseLDL(lower, ordering="amd").checked_inertia(lower.data, self._generator) != 1:
            return None
        return self.remember(weights, "ldl")

    def remember(self, weights: Floats, method: str) -> Proof:
        """Note that `method` has shown κ >= 1 for these edge multipliers."""
        self._known = weights.copy(), Proof(0.0, method)
        return self._known[1]
