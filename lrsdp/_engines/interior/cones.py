"""The algebra of the cones, on their spans of one long vector that holds both triangles of each matrix.

A root of X is the inverse of its Cholesky factor.
"""

import math

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError
from scipy.linalg.blas import dsymv, dtrmm, dtrmv
from scipy.linalg.lapack import dpotrf, dstev, dsyevr, dtrtri

from ..._linalg.arrays import Floats, Integers, Sparse
from ..._linalg.lanczos import tridiagonal

_LANCZOS_ORDER = 48  # above this a step length is estimated, and the next Cholesky factorisation checks it
_ROUGH_STEPS, _FINE_STEPS, _RESIDUAL_SHARE = 5, 12, 0.3  # of that estimate, and its margin
_SPLIT_ORDER = 64
_SUBSTITUTED_COUNT = 20
_SCREENED_ENTRIES = 2000  # in a larger batch, only the blocks that may limit a step get their eigenvalues
_SPARSE_ORDER, _SPARSE_SHARE = 64, 0.06  # of a slack whose products are sparse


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


def _inverted(factor: Floats) -> Floats:
    """A lower triangle, which may be overwritten. By halves, as products are faster than LAPACK here."""
    if len(factor) <= _SPLIT_ORDER:
        return dtrtri(factor, lower=True, overwrite_c=True)[0]
    cut = len(factor) // 2
    first = factor[:cut, :cut] = _inverted(factor[:cut, :cut])
    last = factor[cut:, cut:] = _inverted(factor[cut:, cut:])
    corner = dtrmm(1.0, first, factor[cut:, :cut], side=1, lower=True)
    factor[cut:, :cut] = dtrmm(-1.0, last, corner, lower=True, overwrite_b=True)
    return factor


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

    def root(self, X: Floats) -> Floats:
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

    def invert(self, root: Floats, out: Floats) -> None:
        np.matmul(root.mT, root, out=out)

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

    def root(self, X: Floats) -> Floats:
        factor, failure = dpotrf(X.T, lower=True)
        if failure:
            raise LinAlgError("a block is not positive definite")
        return _inverted(factor)

    def congruent(self, T: Floats, X: Floats, out: Floats) -> None:
        product = T @ X @ (T / 2)  # X is not confined as a slack is
        np.add(product, product.T, out=out)

    def _slack_times(self, S: Floats, X: Floats) -> Floats:
        if self._slack is None:
            return S.dot(X)
        self._slack.data = S.take(self._places)
        return self._slack @ X

    def lowest(self, root: Floats, change: Floats, is_rough: bool) -> float:
        if self.size > _LANCZOS_ORDER:
            return self._estimated_lowest(
                root, change, (_ROUGH_STEPS if is_rough else _FINE_STEPS) + self.size // 64
            )
        return _lowest_eigenvalue(root.dot(change).dot(root.T))

    def _estimated_lowest(self, root: Floats, change: Floats, steps: int) -> float:
        """The lowest Ritz value of a short Lanczos run, less a share of its residual."""

        def multiply(x: Floats) -> Floats:
            return dtrmv(root, dsymv(1.0, change.T, dtrmv(root, x, lower=True, trans=1)), lower=True)

        alphas, betas = tridiagonal(multiply, self._start, steps)
        values, vectors, failure = dstev(alphas, betas[:-1] or [0.0])
        return math.nan if failure else float(values[0] - _RESIDUAL_SHARE * abs(betas[-1] * vectors[-1, 0]))
