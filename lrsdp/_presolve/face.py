"""Rows P•X = 0 with P ⪰ 0. On a factor their gradient vanishes, so they are imposed as P Y = 0."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Floats, Integers
from .._model.compiled import CompiledProblem, once_per_problem
from .._model.stack import MatrixStack

_LARGEST_SUPPORT = 400  # of a row's sparse part, whose eigenvalues are found densely
_LARGEST_BASIS = 5_000_000  # entries; beyond this the rows are left to the penalty


@dataclass(frozen=True, eq=False)
class Face:
    """Σ weights[k] A[rows[k]] ⪰ Q Qᵀ, with the same range. Q is orthonormal, and is `basis` on `support`."""

    rows: Integers
    weights: Floats
    support: Integers | slice
    basis: Floats

    def project(self, factor: Floats) -> None:
        """Remove, in place, the part of each column that the rows forbid."""
        factor[self.support] -= self.basis @ (self.basis.T @ factor[self.support])

    def completed(
        self, problem: CompiledProblem, multipliers: Floats, allowance: float, has_cost: bool = True
    ) -> Floats:
        """With multipliers for the face's rows, so large that they cost λ_min(S) a tenth of `allowance`.

        By the Schur complement, S + νQQᵀ falls short of S on the face by ‖(I - QQᵀ)SQ‖² / (ν - ‖SQ‖), so
        the best multiplier is usually infinite.
        """
        completed, columns = multipliers.copy(), self.columns(problem.n)
        completed[self.rows] = 0.0
        slack = problem.stack.combination(np.append(problem.forces(completed), problem.sense * has_cost))
        image = problem.stack.times(*slack, columns)
        size, coupling = np.linalg.norm(image), np.linalg.norm(image - columns @ (columns.T @ image))
        weight = 2 * size + coupling * (coupling / (0.1 * allowance + 1e-15 * size + 1e-300))
        completed[self.rows] = self.weights * weight
        return completed

    def columns(self, n: int) -> Floats:
        full = np.zeros((n, self.basis.shape[1]))
        full[self.support] = self.basis
        return full


@once_per_problem
def find_face(problem: CompiledProblem) -> Face | None:
    stack, layout = problem.stack, problem.layout
    if problem.b.all():
        return None
    matrix, i, values = stack.diagonal_entries(np.arange(stack.n))
    traces = np.bincount(matrix, values, stack.count).astype(np.float64)
    if stack.has_factors:
        traces += stack.vector_weights @ stack.vectors.power(2).sum(axis=0)
    traces, norms = traces[:-1], problem.norms[:-1]
    # A semidefinite matrix has |trace| >= Frobenius norm, which rules out most rows at no cost.
    plausible = (problem.b == 0) & (norms > 0) & (np.abs(traces) >= norms * (1 - 1e-10))
    plausible &= (problem.signs * traces >= 0) & ~problem.is_least_squares
    plausible[matrix[(layout.is_free | layout.is_in_vector)[i] & (matrix < problem.m)]] = False
    candidates = np.flatnonzero(plausible)
    if len(candidates) ** 2 > _LARGEST_BASIS:
        return None
    roots = {k: _square_root(stack, k, 1 / traces[k]) for k in candidates.tolist()}
    rows = np.array([k for k, root in roots.items() if root is not None], dtype=np.int64)
    if len(rows) == 0:
        return None
    joined = sp.hstack([roots[k] for k in rows], format="csr")
    support = np.flatnonzero(np.diff(joined.indptr))
    if len(support) * joined.shape[1] > _LARGEST_BASIS:
        return None
    basis, lengths, _ = np.linalg.svd(joined[support].toarray(), full_matrices=False)
    kept = lengths > 1e-7 * lengths[0]
    weights = 1 / (traces[rows] * lengths[kept][-1] ** 2)
    return Face(rows, weights, slice(None) if len(support) == stack.n else support, basis[:, kept])


def rows_off_face(problem: CompiledProblem) -> Integers:
    face = find_face(problem)
    return np.arange(problem.m) if face is None else np.delete(np.arange(problem.m), face.rows)


def _square_root(stack: MatrixStack, k: int, scale: float) -> sp.csc_array | None:
    """R with R Rᵀ = scale · (matrix k), where both its sparse part and its factors are semidefinite."""
    vectors, weights = stack.factors(k)
    sparse = stack.sparse_part(k) * scale
    support = np.flatnonzero(np.diff(sparse.indptr))
    if (weights * scale < 0).any() or len(support) > _LARGEST_SUPPORT:
        return None
    eigenvalues, axes = np.linalg.eigh(sparse[support][:, support].toarray())
    if eigenvalues.min(initial=0.0) < -1e-14:
        return None
    kept = eigenvalues > 1e-14
    root = sp.eye_array(stack.n, format="csc")[:, support] @ sp.csc_array(
        axes[:, kept] * np.sqrt(eigenvalues[kept])
    )
    return sp.hstack([root, vectors @ sp.diags_array(np.sqrt(weights * scale))], format="csc")
