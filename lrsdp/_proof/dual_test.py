"""The general proof that S + shift·I is positive semidefinite, block by block."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf

from .._linalg import lanczos
from .._linalg.arrays import EPSILON, Floats, Integers, Sparse
from .._linalg.ldl import SparseLDL, separators_look_small, widest_separator
from .._linalg.peeling import is_positive_definite
from .._linalg.threads import Team
from .._model.compiled import CompiledProblem
from .._model.dense_blocks import DenseBlocks
from .._model.stack import MatrixStack

EIGENVALUE_ORDER = 160  # up to this order the floor is placed just under the computed eigenvalue
DENSE_ORDER = 600  # up to this order a dense Cholesky factorisation is as fast as a sparse analysis
FILL_LIMIT = 3e7  # factor entries that are always affordable; larger problems get 25 per nonzero
_DENSE_SHARE = 0.03  # data this dense would fill in completely
_HEAVY_FRONT, _HEAVY_DEGREE = 1500, 8
_LARGEST_CORE = 3000
_ROUNDING_UNITS = 4
_ESTIMATE_STEPS = 300
_LANCZOS_STEPS = 100_000
_HURRIED_WORK = 2e8  # matrix entries read by one Lanczos run


@dataclass(frozen=True)
class Proof:
    """λ_min(S) >= `min_eigenvalue`, shown by `method`, and wrong with at most `failure_probability`."""

    min_eigenvalue: float
    method: str
    failure_probability: float = 0.0


# Called with (multipliers, shift). Returns a proof of λ_min(S) >= -shift or better, or None.
DualTest = Callable[[Floats, float], Proof | None]


class SlackTest:
    """Proves floors under λ_min(S) for one problem, reusing its analyses.

    Each diagonal entry is first lowered by a few units of rounding of its row's absolute sum in
    |C| + Σ|λ_i A_i|, which covers cancellation in forming S and the factorisation's own error.
    A Free entry must be zero in S, so it counts as the eigenvalue -|S_jj|.
    """

    def __init__(self, problem: CompiledProblem, seed: int | None = 0) -> None:
        self._problem = problem
        self._generator = np.random.default_rng(None if seed is None else [seed, 1])

    @cached_property
    def _parts(self) -> "list[_DensePart | _SparsePart]":
        stack = self._problem.stack
        stored = np.bincount(stack.rows, minlength=stack.n) + np.bincount(
            stack.vectors.indices, minlength=stack.n
        )
        parts: list[_DensePart | _SparsePart] = []
        for group in self._problem.layout.groups:
            size = group.shape[1]
            dense = (2 * stored[group].sum(axis=1) >= _DENSE_SHARE * size**2) | (size <= DENSE_ORDER)
            if dense.any():
                parts.append(_DensePart(stack, group[dense]))
            parts.extend(_SparsePart(stack, indices, self._generator) for indices in group[~dense])
        return parts

    def __call__(self, multipliers: Floats, shift: float, work: float = math.inf) -> Proof | None:
        values, weights = self._problem.slack_terms(multipliers)
        rounding = self.rounding(multipliers)
        if not (np.isfinite(values).all() and np.isfinite(weights).all() and np.isfinite(rounding).all()):
            return None
        scalars = self._scalar_eigenvalues(values) - rounding[self._problem.layout.scalar_indices]
        floor, weakest = float(scalars.min(initial=math.inf)), Proof(math.inf, "cholesky")
        if floor < -shift:
            return None
        values[self._problem.stack.diagonal_positions] -= rounding
        for part in self._parts:
            proof = part.prove(values, weights, shift, work)
            if proof is None:
                return None
            floor = min(floor, proof.min_eigenvalue)
            if proof.failure_probability >= weakest.failure_probability:
                weakest = proof
        # One unlucky start is needed in the block that holds λ_min, so the risks do not add up.
        return Proof(floor, weakest.method, weakest.failure_probability)

    def estimate(self, multipliers: Floats) -> float:
        """λ_min(S), possibly overstated."""
        values, weights = self._problem.slack_terms(multipliers)
        lowest = float(self._scalar_eigenvalues(values).min(initial=math.inf))
        return min([lowest, *(part.estimate(values, weights) for part in self._parts)])

    def in_a_hurry(self, multipliers: Floats, shift: float) -> Proof | None:
        """The same test with shorter Lanczos runs, for a point that is not optimal anyway."""
        return self(multipliers, shift, _HURRIED_WORK)

    def gershgorin(self, multipliers: Floats) -> Proof:
        """A crude floor that needs no factorisation."""
        return Proof(-float(self._absolute_row_sums(multipliers).max()) * (1 + 1e-9), "gershgorin")

    def rounding(self, multipliers: Floats) -> Floats:
        return _ROUNDING_UNITS * EPSILON * self._absolute_row_sums(multipliers)

    def _absolute_row_sums(self, multipliers: Floats) -> Floats:
        stack, sizes = self._problem.stack, np.append(np.abs(multipliers), 1.0)
        values, vectors = abs(stack.coefficients).T @ sizes, abs(stack.vectors)
        sums = np.bincount(stack.rows, values, stack.n) + np.bincount(stack.columns, values, stack.n)
        sums -= values[stack.diagonal_positions]
        return sums + vectors @ ((abs(stack.vector_weights).T @ sizes) * vectors.sum(axis=0))

    def _scalar_eigenvalues(self, values: Floats) -> Floats:
        layout = self._problem.layout
        diagonal = values[self._problem.stack.diagonal_positions[layout.scalar_indices]]
        return np.where(layout.is_free[layout.scalar_indices], -np.abs(diagonal), diagonal)


class _DensePart:
    """Blocks of one size that are small, or dense already."""

    def __init__(self, stack: MatrixStack, indices: Integers) -> None:
        self._blocks = DenseBlocks(stack, indices)
        self._size = indices.shape[1]

    def estimate(self, values: Floats, weights: Floats) -> float:
        blocks = self._blocks.assemble(values, weights)
        if self._size <= DENSE_ORDER:
            return float(np.linalg.eigvalsh(blocks).min())
        generator = np.random.default_rng(0)
        return min(lanczos.lowest_ritz_value(S.dot, self._size, _ESTIMATE_STEPS, generator) for S in blocks)

    def prove(self, values: Floats, weights: Floats, shift: float, work: float) -> Proof | None:
        blocks = self._blocks.assemble(values, weights)
        if self._size > EIGENVALUE_ORDER:
            blocks.reshape(len(blocks), -1)[:, :: self._size + 1] += shift
            definite = all(
                dpotrf(block.T, lower=True, clean=False, overwrite_a=True)[1] == 0 for block in blocks
            )
            return Proof(-shift, "cholesky") if definite else None
        spectra = np.linalg.eigvalsh(blocks)
        margin = 4 * self._size * EPSILON * np.abs(spectra).max(axis=1) + np.finfo(np.float64).tiny
        floors = np.maximum(spectra[:, 0] - margin, -shift)
        try:
            np.linalg.cholesky(blocks - floors[:, None, None] * np.eye(self._size))
        except np.linalg.LinAlgError:
            return None
        return Proof(float(floors.min()), "cholesky")


class _SparsePart:
    """One large block, S = S₀ + V diag(w) Vᵀ."""

    def __init__(self, stack: MatrixStack, indices: Integers, generator: np.random.Generator) -> None:
        start, self._size = int(indices[0]), len(indices)
        self._generator = generator
        self._span = slice(*np.searchsorted(stack.rows, [start, start + self._size]))
        pointers = np.searchsorted(stack.rows[self._span], start + np.arange(self._size + 1))
        # Read by columns, the row-major upper triangle is the lower one.
        self._structure = stack.columns[self._span] - start, pointers
        vectors = sp.csc_array(stack.vectors[start : start + self._size])
        self._used = np.flatnonzero(np.diff(vectors.indptr))
        self._vectors = vectors[:, self._used]
        self._lengths = np.sqrt(self._vectors.power(2).sum(axis=0))

    def _lower(self, values: Floats) -> Sparse:
        return sp.csc_array((values[self._span].copy(), *self._structure), shape=(self._size, self._size))

    def _bordered(self, lower: Sparse, weights: Floats) -> Sparse:
        """[[S₀, U], [Uᵀ, -diag(c)]] with U diag(1/c) Uᵀ = V diag(w) Vᵀ.

        Its Schur complement is S, so it has one negative eigenvalue more than S per c > 0. The
        columns of U are no longer than the entries of S₀, which keeps a huge w from swamping them.
        """
        if len(weights) == 0:
            return lower
        sizes = weights * self._lengths**2
        unit = float(np.abs(lower.data).max()) or 1.0
        lengths = np.minimum(unit, np.sqrt(unit * np.abs(sizes)))
        corner = np.divide(lengths**2, sizes, out=np.full(len(sizes), -unit), where=sizes != 0)
        border = self._vectors.copy()
        border.data = border.data * np.repeat(lengths / self._lengths, np.diff(border.indptr))
        bordered = sp.block_array([[lower, None], [border.T, sp.diags_array(-corner)]], format="csc")
        bordered.sort_indices()
        return bordered

    @cached_property
    def _analysis(self) -> SparseLDL | None:
        lower = self._lower(np.ones(self._span.stop))
        fill_limit = FILL_LIMIT * max(1.0, (lower.nnz + self._vectors.nnz) / 1.2e6)
        if not separators_look_small(sp.csr_array(lower + lower.T), fill_limit):
            return None
        analysis = SparseLDL(self._bordered(lower, np.ones(len(self._used))), ordering="amd")
        return analysis if analysis.fill <= fill_limit else None

    def _product(self, values: Floats, weights: Floats) -> lanczos.Product:
        lower, vectors, weights = self._lower(values), self._vectors, weights[self._used]
        multiply, transposed = Team().multiplier(sp.csr_array(lower + sp.tril(lower, -1).T)), vectors.T
        if len(weights) == 0:
            return multiply
        return lambda x: multiply(x) + vectors @ (weights * (transposed @ x))

    def estimate(self, values: Floats, weights: Floats) -> float:
        return lanczos.lowest_ritz_value(
            self._product(values, weights), self._size, _ESTIMATE_STEPS, self._generator
        )

    @cached_property
    def _front(self) -> int:
        lower = self._lower(np.ones(self._span.stop))
        return widest_separator(sp.csr_array(lower + lower.T))

    def _prove_by_lanczos(self, values: Floats, weights: Floats, shift: float, steps: int) -> Proof | None:
        holds = lanczos.proves_floor(
            self._product(values, weights), self._size, -shift, steps, self._generator
        )
        return Proof(-shift, "lanczos", lanczos.FAILURE_PROBABILITY) if holds else None

    def prove(self, values: Floats, weights: Floats, shift: float, work: float) -> Proof | None:
        entries = self._span.stop - self._span.start + self._vectors.nnz
        # Expanders fill in worst, but often have a wide spectral gap, which Lanczos proves at once.
        fills_heavily = entries >= _HEAVY_DEGREE * self._size and self._front >= _HEAVY_FRONT
        if fills_heavily and (proof := self._prove_by_lanczos(values, weights, shift, _ESTIMATE_STEPS)):
            return proof
        lower = self._lower(values)
        lower.data[lower.indptr[:-1]] += shift
        if len(self._used) == 0 and self._size <= 4 * _LARGEST_CORE and self._front > self._size / 5:
            is_definite = is_positive_definite(sp.csr_array(lower + sp.tril(lower, -1).T), _LARGEST_CORE)
            if is_definite is not None:
                return Proof(-shift, "cholesky") if is_definite else None
        if self._analysis is not None:
            own = weights[self._used]
            negative = self._analysis.checked_inertia(self._bordered(lower, own).data, self._generator)
            if negative is not None:
                return Proof(-shift, "ldl") if negative == np.count_nonzero(own > 0) else None
        return self._prove_by_lanczos(
            values, weights, shift, int(np.clip(work / entries, _ESTIMATE_STEPS, _LANCZOS_STEPS))
        )
