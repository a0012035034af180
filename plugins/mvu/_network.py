"""The graph that the engines see, and its linear algebra."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_solve
from scipy.linalg.lapack import dpotrf

from lrsdp.toolkit.arrays import Floats, Integers, Sparse
from lrsdp.toolkit.linalg import Team, threads_for

from .._graph import components
from . import _arcs

if TYPE_CHECKING:
    from lrsdp.toolkit.cholesky import BlockCholesky

Solver = Callable[[Floats], Floats]

DENSE_NODES = 120  # up to here dense algebra is quick, and nothing needs compiling
_DENSE_UNKNOWNS = 800
_EDGES_PER_THREAD = 40_000
_SHORT = 0.1  # of a typical edge, whose length is near 1

_Value = TypeVar("_Value")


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
        from lrsdp.toolkit.cholesky import BlockCholesky

        return BlockCholesky(self.n, self.edges)

    @cached_property
    def short_rows(self) -> Integers:
        return np.flatnonzero(self.squares < _SHORT**2)

    @cached_property
    def anchors(self) -> Integers:
        """For a node in a cluster of short edges, an earlier node to measure it from. Otherwise -1."""
        edges, anchors = self.edges[self.short_rows], np.full(self.n, -1)
        grades = np.floor(np.log(self.squares[self.short_rows]) / np.log(_SHORT**2))
        for grade in np.unique(grades)[::-1]:
            labels = components(self.n, edges[grades >= grade])[1]
            firsts = np.unique(labels, return_index=True)[1][labels]
            anchors = np.where((anchors < 0) & (firsts != np.arange(self.n)), firsts, anchors)
        return anchors

    def differences(self, points: Floats) -> Floats:
        """y_i - y_j for each edge."""
        return points.take(self.edges[:, 0], axis=0) - points.take(self.edges[:, 1], axis=0)

    @cached_property
    def _parts(self) -> tuple[Team, list[slice]]:
        count = threads_for(self.m // _EDGES_PER_THREAD)
        return Team(), [slice(self.m * k // count, self.m * (k + 1) // count) for k in range(count)]

    def by_parts(self, job: Callable[[slice], _Value]) -> list[_Value]:
        """Run a job on spans that make up the edges, side by side."""
        team, spans = self._parts
        return team.run(lambda k: job(spans[k]), len(spans))

    def release(self) -> None:
        """Give back the memory of the last factorisation, for the proof to use."""
        if "cholesky" in vars(self):
            self.cholesky.release()

    def on_each_edge(self, formula: Callable[..., None], *arguments: Any) -> None:
        """Apply one of the formulas in `_arcs`."""
        if self.n <= DENSE_NODES:
            formula(slice(None), *arguments)
            return
        from . import _kernels

        self.by_parts(lambda span: getattr(_kernels, formula.__name__)(span.start, span.stop, arguments))

    def longest_step(self, room: Floats, share: float, coefficients: _arcs.Coefficients) -> float:
        """The longest trial length, up to 1, at which each edge's polynomial is under `share` of its room."""
        if self.n <= DENSE_NODES:
            return _arcs.longest_step(room, share, coefficients)
        from ._kernels import shortened

        def within(span: slice) -> float:
            return shortened(span.start, span.stop, room, share, coefficients, length)

        # A polynomial may break its limit at a shorter step and not at a longer one.
        length = 1.0
        while (shorter := min(self.by_parts(within))) < length:
            length = shorter
        return length if length >= _arcs.SHORTEST else 0.0

    def pulls(self, weights: Floats, points: Floats) -> Floats:
        """L(weights) points, summed from the differences, which keeps the digits of stiff edges."""
        if self.n <= DENSE_NODES:
            return self._transposed_incidence @ (weights[:, None] * self.differences(points))
        from ._kernels import add_pulls

        def part(span: slice) -> Floats:
            out = np.zeros(points.shape)
            add_pulls(self.edges[span], weights[span], points, out)
            return out

        points = np.ascontiguousarray(points)
        return reduce(np.add, self.by_parts(part))

    def stretches(self, first: Floats, second: Floats, step: Floats, out: Floats | None = None) -> Floats:
        """The rows 2 Δfirst·Δstep, 2 Δsecond·Δstep and ‖Δstep‖², where Δ is the difference along an edge."""
        rows = np.empty((3, self.m)) if out is None else out
        if self.n <= DENSE_NODES:
            differences = self.differences(np.hstack([2 * first, 2 * second, step]))
            differences = differences.reshape(self.m, 3, step.shape[1])
            return np.einsum("eka,ea->ke", differences, differences[:, 2], out=rows)
        from ._kernels import stretches

        arrays = tuple(np.ascontiguousarray(points) for points in (first, second, step))
        self.by_parts(lambda span: stretches(self.edges[span], arrays, tuple(rows[:, span])))
        return rows

    def squared_lengths(self, points: Floats) -> Floats:
        if self.n <= DENSE_NODES:
            return np.square(self.differences(points)).sum(axis=1)
        from ._kernels import squared_lengths

        out, points = np.empty(self.m), np.ascontiguousarray(points)
        self.by_parts(lambda span: squared_lengths(self.edges[span], points, out[span]))
        return out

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

    def operations_per_entry(self, d: int) -> float:
        """Those of `stiffness_solver`, for each entry of the factor that it makes."""
        return (
            self.factorisation_cost(d) / d**2 / (self.n**2 / 2 if self._is_small(d) else self.cholesky.fill)
        )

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
