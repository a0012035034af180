"""The graph that the engines see, and its linear algebra."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_solve
from scipy.linalg.lapack import dpotrf

from lrsdp._arrays import Floats, Integers, Sparse

if TYPE_CHECKING:
    from lrsdp._linalg.block_cholesky import BlockCholesky

Solver = Callable[[Floats], Floats]

DENSE_NODES = 120  # up to here dense algebra is quick, and nothing needs compiling
_DENSE_UNKNOWNS = 800


@dataclass(frozen=True, eq=False)
class Network:
    """Maximise Σ masses[i] ‖y_i‖² subject to Σ masses[i] y_i = 0 and ‖y_i - y_j‖² <= squares[e].

    The graph is connected and simple, and every square is positive.
    """

    edges: Integers
    squares: Floats
    masses: Floats

    @property
    def n(self) -> int:
        return len(self.masses)

    @property
    def m(self) -> int:
        return len(self.edges)

    @cached_property
    def incidence(self) -> Sparse:
        return incidence(self.n, self.edges)

    @cached_property
    def _transposed_incidence(self) -> Sparse:
        return self.incidence.T

    @cached_property
    def cholesky(self) -> "BlockCholesky":
        from lrsdp._linalg.block_cholesky import BlockCholesky

        return BlockCholesky(self.n, self.edges)

    def differences(self, points: Floats) -> Floats:
        """y_i - y_j for each edge."""
        return self.incidence @ points

    def sums(self, forces: Floats) -> Floats:
        """The transpose of `differences`: what the edges' forces add up to at each node."""
        return self._transposed_incidence @ forces

    def centred(self, points: Floats) -> Floats:
        return points - self.masses @ points / self.masses.sum()

    def spread(self, points: Floats) -> float:
        return float(np.vdot(self.masses[:, None] * points, points))

    def stretch(self, points: Floats) -> float:
        """The largest ratio of an edge's squared length to its limit."""
        differences = self.differences(points)
        return float((row_products(differences, differences) / self.squares).max())

    def stiffness_solver(self, shift: float, weights: Floats, vectors: Floats) -> Solver | None:
        """Factor (L(weights) - shift·M) ⊗ I + Σ_e (e_i - e_j)(e_i - e_j)ᵀ ⊗ v_e v_eᵀ, for balanced forces.

        None unless it is positive definite on centred points. The d translations are exact
        eigenvectors, with eigenvalue -shift, so they need no rows of their own.
        """
        d = vectors.shape[1]
        if self._is_small(d):
            return self._dense_solver(shift, weights, vectors)
        factors = self.cholesky.factor(-shift * self.masses, weights, vectors, limit=d if shift > 0 else 0)
        return None if factors is None else factors.solve

    def factorisation_cost(self, d: int) -> float:
        """The floating-point operations of `stiffness_solver` in d dimensions."""
        return d**3 * (self.n**3 / 3 if self._is_small(d) else self.cholesky.flops)

    def _is_small(self, d: int) -> bool:
        return self.n <= DENSE_NODES and self.n * d <= _DENSE_UNKNOWNS

    def _dense_solver(self, shift: float, weights: Floats, vectors: Floats) -> Solver | None:
        n, d, (i, j), nodes = self.n, vectors.shape[1], self.edges.T, np.arange(self.n)
        matrix = np.zeros((n, d, n, d))
        blocks = vectors[:, :, None] * vectors[:, None, :] + weights[:, None, None] * np.eye(d)
        matrix[i, :, j, :] = matrix[j, :, i, :] = -blocks
        matrix[nodes, :, nodes, :] = -matrix.sum(axis=2)
        lift = (abs(shift) + 1) * np.outer(self.masses, self.masses / self.masses.sum())
        for k in range(d):
            matrix[:, k, :, k] += lift - np.diag(shift * self.masses)
        factor, failure = dpotrf(matrix.reshape(n * d, n * d).T, lower=True, overwrite_a=True)
        if failure:
            return None
        return lambda right: cho_solve((factor, True), right.ravel(), check_finite=False).reshape(n, d)


def incidence(n: int, edges: Integers) -> Sparse:
    m = len(edges)
    return sp.csr_array((np.tile([1.0, -1.0], m), edges.flatten(), 2 * np.arange(m + 1)), shape=(m, n))


def row_products(left: Floats, right: Floats) -> Floats:
    return (left * right) @ np.ones(left.shape[1])
