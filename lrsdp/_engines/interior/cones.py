"""The algebra of the cones, on their spans of one long vector that holds both triangles of each matrix.

A root of X is the inverse of its Cholesky factor, or for a large block one of the `roots`.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError
from scipy.linalg.lapack import dstev, dsyevr

from ..._linalg.arrays import Floats, Integers, Sparse
from ..._linalg.lanczos import tridiagonal
from ..._linalg.resources import can_compile
from .roots import (
    DenseFactor,
    Elimination,
    Operator,
    SparseFactor,
    cholesky_factor,
    inverted,
    scaled_by_inverse,
)

Response = Callable[[Floats, Floats, Floats], None]

_LANCZOS_ORDER = 48  # above this a step length is estimated, and the next Cholesky factorisation checks it
_ROUGH_STEPS, _FINE_STEPS, _RESIDUAL_SHARE = 5, 12, 0.3  # of that estimate, and its margin
_SUBSTITUTED_COUNT = 20
_SCREENED_ENTRIES = 2000  # in a larger batch, only the blocks that may limit a step get their eigenvalues
_SPARSE_ORDER, _SPARSE_SHARE = 64, 0.06  # of a slack whose products are sparse
COMPILED_ORDER = 240  # from here on a solve repays the loading of kernels for sparse data
_FILLED_SHARE = 0.08  # of the block, up to which substitution with a sparse factor beats a dense product


def _lowest_eigenvalue(matrix: Floats) -> float:
    values, *_, failure = dsyevr(matrix.T, 0, "I", 1, il=1, iu=1)
    return math.nan if failure else float(values[0])


def _eigenvalue_bounds(matrices: Floats) -> Floats:
    """c - ‖(M - cI)¹⁶‖^(1/16) <= λ_min, which is close with c two deviations over the spectrum's mean."""
    count, size, _ = matrices.shape
    flat = matrices.reshape(count, -1)
    means = flat[:, :: size + 1].sum(axis=1) / size
    shifts = means + 2 * np.sqrt(np.abs(np.vecdot(flat, flat) / size - means**2))
    powers = matrices.copy()
    powers.reshape(count, -1)[:, :: size + 1] -= shifts[:, None]
    for _ in range(4):
        powers = powers @ powers
    flat = powers.reshape(count, -1)
    return shifts - np.vecdot(flat, flat) ** (1 / 32)


class Batch:
    """Blocks of one size. `indices` is count × size."""

    def __init__(self, indices: Integers, start: int) -> None:
        self.indices, (self.count, self.size) = indices, indices.shape
        self.stride = math.prod(self.block_shape)
        self.span = slice(start, start + self.count * self.stride)
        self.shape: tuple[int, ...] = (self.count, *self.block_shape)

    @property
    def block_shape(self) -> tuple[int, ...]:
        return self.size, self.size

    @property
    def centre(self) -> Floats:
        """Of one block. It is the identity of the algebra."""
        return np.eye(self.size)

    def of(self, vector: Floats) -> Floats:
        return vector[self.span].reshape(self.shape)

    def blocks(self, vector: Floats) -> Floats:
        return vector[self.span].reshape(self.count, *self.block_shape)

    def root(self, X: Floats) -> Any:
        """Raises LinAlgError outside the cone."""
        factors = np.linalg.cholesky(X)
        if self.count < _SUBSTITUTED_COUNT:
            return np.linalg.inv(factors)
        # Forward substitution, a row of all blocks at a time.
        roots, pivots = np.zeros(X.shape), 1 / factors.diagonal(0, 1, 2)
        roots.reshape(self.count, -1)[:, :: self.size + 1] = pivots
        factors *= -pivots[:, :, None]
        for k in range(1, self.size):
            roots[:, k : k + 1, :k] = factors[:, k : k + 1, :k] @ roots[:, :k, :k]
        return roots

    def slack_root(self, S: Floats) -> Any:
        return self.root(S)

    def invert(self, root: Floats, out: Floats) -> None:
        """For the root of a slack."""
        np.matmul(root.mT, root, out=out)

    def response(self, root: Floats, Z: Floats) -> Response:
        """For a slack with this root and inverse: what writes -sym(Z change X) to its last argument."""
        return partial(self.triple, Z * -0.5)

    def triple(self, Z: Floats, S: Floats, X: Floats, out: Floats) -> None:
        """Z S X + X S Z, where S is a slack or a change in one."""
        product = Z @ self._slack_times(S, X)
        np.add(product, product.mT, out=out)

    def _slack_times(self, S: Floats, X: Floats) -> Floats:
        return S @ X

    def congruent(self, T: Floats, X: Floats, out: Floats) -> None:
        """T X T"""
        self.triple(T / 2, X, T, out)

    def schur_factors(self, rows: Floats, X: Floats, Z: Floats) -> tuple[Floats, Floats]:
        """For some `blocks`, each with a stack of rows: L and R such that L_i • R_j = A_i • (X A_j Z)."""
        if self.size == 1:
            return rows * X[:, None], rows * Z[:, None]
        tall = rows.reshape(len(rows), -1, self.size)
        return (tall @ X).reshape(rows.shape), (tall @ Z).reshape(rows.shape).mT

    def lowest(self, root: Floats, change: Floats, is_rough: bool) -> float:
        """The lowest eigenvalue of X⁻¹ times the change. One over -0.9 limits no step, and may be missed."""
        scaled = root @ change @ root.mT
        if self.count * self.size**2 > _SCREENED_ENTRIES:
            bounds = _eigenvalue_bounds(scaled)
            known = _lowest_eigenvalue(scaled[bounds.argmin()])
            scaled = scaled[~(bounds >= min(known * (1.2 if is_rough else 1.01), -0.9))]
            return min(known, float(np.linalg.eigvalsh(scaled).min())) if len(scaled) else known
        return float(np.linalg.eigvalsh(scaled).min())


class Scalars(Batch):
    def __init__(self, indices: Integers, start: int) -> None:
        super().__init__(indices, start)
        self.shape = (self.count,)

    def root(self, X: Floats) -> Floats:
        if not X.min() > 0:
            raise LinAlgError("a scalar is not positive")
        return 1 / X  # the square of the root, which is all that is needed

    def invert(self, root: Floats, out: Floats) -> None:
        out[:] = root

    def triple(self, Z: Floats, S: Floats, X: Floats, out: Floats) -> None:
        np.multiply(Z + Z, S * X, out=out)

    def lowest(self, root: Floats, change: Floats, is_rough: bool) -> float:
        return float((root * change).min())


class Matrix(Batch):
    """One block, which goes to LAPACK directly."""

    def __init__(self, indices: Integers, start: int) -> None:
        super().__init__(indices, start)
        self.shape = (self.size, self.size)
        self._slack: Sparse | None = None
        self._elimination: Elimination | None = None
        if self.size > _LANCZOS_ORDER:
            probe = np.random.default_rng(0).standard_normal(self.size)
            self._start: Floats = probe / np.linalg.norm(probe)

    def confine_slack(self, places: Integers) -> None:
        """Promise that every slack is zero off the diagonal and these places of the block."""
        if self.size > _SPARSE_ORDER:
            is_used = np.eye(self.size, dtype=bool).ravel()
            is_used[places] = True
            self._places = used = np.flatnonzero(is_used)
            if len(used) <= _SPARSE_SHARE * len(is_used):
                pointers = np.searchsorted(used, self.size * np.arange(self.size + 1))
                self._slack = sp.csr_array((np.zeros(len(used)), used % self.size, pointers), self.shape)
            if self._slack is not None and self.size >= COMPILED_ORDER and can_compile():
                own = Elimination(sp.csr_array((used, used % self.size, pointers), self.shape))
                self._elimination = own if len(own.sources) <= _FILLED_SHARE * len(is_used) else None

    def root(self, X: Floats) -> Floats | DenseFactor:
        factor = cholesky_factor(X)
        return DenseFactor(factor) if self.size > _LANCZOS_ORDER else inverted(factor)

    def slack_root(self, S: Floats) -> Floats | SparseFactor:
        return SparseFactor(self._elimination, S) if self._elimination else inverted(cholesky_factor(S))

    def invert(self, root: Floats | SparseFactor, out: Floats) -> None:
        if isinstance(root, SparseFactor):
            root.invert(out)
        else:
            super().invert(root, out)

    def response(self, root: Floats | SparseFactor, Z: Floats) -> Response:
        return root.response if isinstance(root, SparseFactor) else super().response(root, Z)

    def congruent(self, T: Floats, X: Floats, out: Floats) -> None:
        product = T @ X @ (T / 2)  # X is not confined as a slack is
        np.add(product, product.T, out=out)

    def _slack_times(self, S: Floats, X: Floats) -> Floats:
        if self._slack is None:
            return S.dot(X)
        self._slack.data = S.take(self._places)
        return self._slack @ X

    def lowest(self, root: Any, change: Floats, is_rough: bool) -> float:
        if self.size <= _LANCZOS_ORDER:
            return _lowest_eigenvalue(root.dot(change).dot(root.T))
        multiply = scaled_by_inverse(root, change) if isinstance(root, np.ndarray) else root.scaled(change)
        return self._estimated_lowest(multiply, (_ROUGH_STEPS if is_rough else _FINE_STEPS) + self.size // 64)

    def _estimated_lowest(self, multiply: Operator, steps: int) -> float:
        """The lowest Ritz value of a short Lanczos run, less a share of its residual."""
        alphas, betas = tridiagonal(multiply, self._start, steps)
        values, vectors, failure = dstev(alphas, betas[:-1] or [0.0])
        return math.nan if failure else float(values[0] - _RESIDUAL_SHARE * abs(betas[-1] * vectors[-1, 0]))
