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

    def pulls(self, weights: Floats, points: Floats) -> Floats:
        """L(weights) points, summed from the differences, which keeps the digits of stiff edges."""
        if self.n <= DENSE_NODES:
            return self._transposed_incidence @ (weights[:, None] * self.differences(points))
        from ._kernels import add_pulls

        out = np.zeros(points.shape)
        add_pulls(self.edges, weights, np.ascontiguousarray(points), out)
        return out

    def stretches(self, first: Floats, second: Floats, step: Floats, out: Floats | None = None) -> Floats:
        """The rows 2 Δfirst·Δstep, 2 Δsecond·Δstep and ‖Δstep‖², where Δ is the difference along an edge."""
        out = np.empty((3, self.m)) if out is None else out
        if self.n <= DENSE_NODES:
            differences = self.differences(np.hstack([2 * first, 2 * second, step])).reshape(self.m, 3, -1)
            return np.einsum("eka,ea->ke", differences, differences[:, 2], out=out)
        from ._kernels import stretches

        stretches(self.edges, *map(np.ascontiguousarray, (first, second, step)), out)
        return out

    def squared_lengths(self, points: Floats) -> Floats:
        return self.stretches(points, points, points)[2]

    def centred(self, points: Floats) -> Floats:
        return points - self.masses @ points / self.masses.sum()

    def spread(self, points: Floats) -> float:
        return float(np.vdot(self.masses[:, None] * points, points))

    def stretch(self, points: Floats) -> float:
        """The largest ratio of an edge's squared length to its limit."""
        return float((self.squared_lengths(points) / self.squares).max())

    def stiffness_solver(
        self, shift: float, weights: Floats, rigidities: Floats, points: Floats
    ) -> Solver | None:
        """Factor (L(weights) - shift·M) ⊗ I + Σ_e (e_i - e_j)(e_i - e_j)ᵀ ⊗ v_e v_eᵀ, for balanced forces.

        v_e is √rigidities[e] (y_i - y_j). None unless the matrix is positive definite on centred points.
        The d translations are exact eigenvectors, with eigenvalue -shift, so they need no rows of their own.
        """
        d = points.shape[1]
        if self._is_small(d):
            return self._dense_solver(shift, weights, np.sqrt(rigidities)[:, None] * self.differences(points))
        limit = d if shift > 0 else 0
        factors = self.cholesky.factor(-shift * self.masses, weights, rigidities, points, limit)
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
