"""The lowest eigenvalues of a weighted Laplacian, beyond the zero of the constant vector."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from lrsdp.toolkit.arrays import Floats, real_array
from lrsdp.toolkit.linalg import Eigenpairs, SparseLDL, lowest_pairs

from .._graph import as_graph, components, laplacian
from ._graded import GradedLaplacian, spanning_tree
from ._network import DENSE_NODES, Network, Solver

_GUARDS = 2  # vectors beyond those that are wanted, to catch an eigenvalue on its way down
_ROUNDS = 40


def kappa(graph: Any, multipliers: Any) -> float:
    """The second smallest eigenvalue of the graph's Laplacian with `multipliers` as edge weights.

    They follow the `edges` of `solve`'s result. Any multipliers with κ > 0 prove that
    tr K <= Σ multipliers · lengths² / κ. A single node has no second eigenvalue, and gives infinity.
    """
    graph, weights = as_graph(graph, combine="shortest"), real_array(multipliers, "multipliers")
    if weights.shape == (graph.m + 1,):  # from solving `problem(graph)`, whose last row is the centring
        weights = weights[:-1]
    if weights.shape != (graph.m,):
        raise ValueError(f"multipliers has shape {weights.shape}, but the graph has {graph.m} edges")
    if (weights < 0).any():
        row = int(weights.argmin())
        raise ValueError(f"edge {graph.edge_name(row)} has the negative multiplier {weights[row]}")
    n, edges, weights = graph.n, graph.edges[weights > 0], weights[weights > 0]
    if n == 1:
        return math.inf
    if components(n, edges)[0] > 1:
        return 0.0
    # Edges this much stiffer than the weakest that the graph needs are rigid in double precision.
    unit = float(weights[spanning_tree(n, edges, -weights)].min())
    weights = np.minimum(weights, 1e20 * unit) / unit
    graded = GradedLaplacian(n, edges, weights)
    # The shift is a lower bound on κ, or the size of the rounding errors where they are larger.
    lower = sp.tril(graded.stiffness + graded.mass / n**2 + graded.rounding, format="csc")
    factors = SparseLDL(lower, ordering="amd").factor(lower.data)
    if factors is None:
        raise ValueError("the multipliers span too many orders of magnitude for double precision")

    def invert(right: Floats) -> Floats:
        solution = graded.basis @ factors.solve(graded.basis.T @ (right - right.mean(axis=0)))
        return solution - solution.mean(axis=0)

    vector = invert(_dominant_eigenvector(invert, n))
    return unit * float(weights @ (vector[edges[:, 0]] - vector[edges[:, 1]]) ** 2 / (vector @ vector))


def _dominant_eigenvector(multiply: Callable[[Floats], Floats], n: int) -> Floats:
    if n <= DENSE_NODES:
        return np.linalg.eigh(multiply(np.eye(n)))[1][:, -1]
    operator = LinearOperator((n, n), matvec=multiply, dtype=np.float64)
    start = np.random.default_rng(0).standard_normal(n)
    # κ of good multipliers lies in a tight cluster. If that cannot be split, any vector in it will do.
    for tolerance in (1e-11, 1e-9, 1e-7):
        with suppress(ArpackNoConvergence):
            return eigsh(operator, 1, which="LA", v0=start, ncv=30, maxiter=30, tol=tolerance)[1][:, 0]
    return eigsh(operator, 1, which="LA", v0=start, ncv=60, tol=1e-6)[1][:, 0]


class Spectrum:
    """Follows the low eigenpairs of one network as its multipliers change."""

    def __init__(self, network: Network, seed: int | None) -> None:
        self._network = network
        self._generator = np.random.default_rng(seed)
        self._vectors = np.zeros((network.n, 0))
        self.factorisations = 0

    def lowest(self, weights: Floats, count: int, accuracy: float) -> Eigenpairs:
        """At least `count` pairs, if there are so many. The first value has about this relative accuracy."""
        network = self._network
        n, count = network.n, min(count + _GUARDS, network.n - 1)
        if n <= max(DENSE_NODES, 6 * count):
            return self._dense(weights, count)
        grounding = np.zeros(n)
        grounding[network.edges[weights.argmax(), 0]] = weights.max()
        self.factorisations += 1
        factors = network.cholesky.factor(grounding, weights, weights, np.zeros((n, 1)), limit=n)

        def invert(right: Floats) -> Floats:
            return right if factors is None else factors.solve(right.T[:, :, None])[:, :, 0].T

        start = self._vectors[:, :count]
        if start.shape[1] < count:
            fresh = network.centred(self._generator.standard_normal((n, count - start.shape[1])))
            start = np.hstack([start, invert(network.masses[:, None] * fresh)])
        pairs = refined(network, weights, invert, start, accuracy)
        self._vectors = pairs.vectors
        return pairs

    def forget(self) -> None:
        """Start afresh, since the vectors in hand have missed an eigenvalue."""
        self._vectors = self._vectors[:, :1]

    def _dense(self, weights: Floats, count: int) -> Eigenpairs:
        network, scales = self._network, self._network.masses**-0.5
        matrix = laplacian(network.n, network.edges, weights).toarray() * np.outer(scales, scales)
        # Rounding mixes the constant vector with its neighbours, so the one that is nearest to it goes.
        vectors = eigh(matrix, subset_by_index=(0, count), check_finite=False)[1] * scales[:, None]
        vectors = np.delete(vectors, np.abs(network.masses @ vectors).argmax(), axis=1)
        # Rayleigh quotients summed over the edges regain the digits that stiff edges cost the matrix.
        return ritz_pairs(network, weights, vectors)


def ritz_pairs(network: Network, weights: Floats, vectors: Floats) -> Eigenpairs:
    """The best estimates within the span of these columns, once centred."""
    return refined(network, weights, lambda right: right, vectors, math.inf, rounds=1)


def refined(
    network: Network, weights: Floats, invert: Solver, start: Floats, accuracy: float, rounds: int = _ROUNDS
) -> Eigenpairs:
    """Of L v = κ M v. `invert` is nearly the inverse of L on vectors with sum zero."""
    constant, masses = np.full((network.n, 1), network.masses.sum() ** -0.5), network.masses[:, None]
    return lowest_pairs(partial(network.pulls, weights), invert, start, constant, accuracy, rounds, masses)
