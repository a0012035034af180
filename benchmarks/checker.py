"""One checker for every solver's answer. It reads the data through `Problem`'s public members alone."""

from functools import lru_cache

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvalsh
from scipy.linalg.lapack import dpotrf
from scipy.sparse.linalg import LinearOperator, eigsh

import lrsdp

_DENSE_ORDER = 7000


@lru_cache(maxsize=1)
def _data(problem: lrsdp.Problem) -> tuple[np.ndarray, ...]:
    """The entries (matrix, i, j, value) and the factors (matrix, V, weight) of each A[k], and then of C."""
    entries, factors = [], [(np.zeros(0, dtype=int), np.zeros((problem.n, 0)), np.zeros(0))]
    for k in range(problem.m + 1):
        matrix = problem.A[k] if k < problem.m else problem.C
        if isinstance(matrix, lrsdp.LowRank):
            factors.append((np.full(len(matrix.weights), k), matrix.V, matrix.weights))
            matrix = matrix.sparse
        stored = matrix.tocoo()
        entries.append((np.full(stored.nnz, k), stored.row, stored.col, stored.data))
    return tuple(np.hstack(arrays) for group in (entries, factors) for arrays in zip(*group, strict=True))


def errors(problem: lrsdp.Problem, blocks: list[np.ndarray], multipliers: np.ndarray) -> dict[str, float]:
    """The objective, the three residuals in the problem's units, and the worst of them as `error`.

    `blocks` holds a factor or a vector per block. Eigenvalues are dense up to order 7,000, and from
    ARPACK beyond that.
    """
    matrix, i, j, values, owners, vectors, scales = _data(problem)
    starts = np.cumsum([0, *(block.size for block in problem.blocks)])
    factor, diagonal = (
        np.zeros((problem.n, max(part.size // len(part) for part in blocks))),
        np.zeros(problem.n),
    )
    for start, part in zip(starts, blocks, strict=False):
        if part.ndim == 2:
            factor[start : start + len(part), : part.shape[1]] = part
        else:
            diagonal[start : start + len(part)] = part
    if problem.n**2 < len(i) * factor.shape[1]:
        entries = (factor @ factor.T)[i, j]
    else:
        entries = sum(column[i] * column[j] for column in np.asfortranarray(factor).T)
    products = np.bincount(matrix, values * np.where(i == j, entries + diagonal[i], entries), problem.m + 1)
    products += np.bincount(owners, scales * np.square(vectors.T @ factor).sum(axis=1), problem.m + 1)

    sense = -1.0 if problem.maximize else 1.0
    signs = (problem.relations == "<=").astype(float) - (problem.relations == ">=")
    multipliers = np.where(signs * multipliers < 0, 0.0, multipliers)
    weights = np.append(multipliers, sense)
    slack = sp.csr_array((values * weights[matrix], (i, j)), (problem.n, problem.n))
    eta = 0.0
    for start, block in zip(starts, problem.blocks, strict=False):
        span = slice(start, start + block.size)
        if isinstance(block, lrsdp.PSD):
            eta = max(eta, -_lowest(slack[span, span], vectors[span], scales * weights[owners]))
        else:
            own = slack.diagonal()[span]
            eta = max(eta, np.abs(own).max() if isinstance(block, lrsdp.Free) else -own.min())

    objective, bound, residual = products[-1], -sense * problem.b @ multipliers, products[:-1] - problem.b
    C = problem.C
    largest = abs(C).max() if sp.issparse(C) else np.abs(C @ np.eye(problem.n, 1)).max()
    trace = np.square(factor).sum() + np.abs(diagonal).sum()
    residuals = {
        "primal": np.linalg.norm(residual[signs * residual >= 0]) / (1 + np.abs(problem.b).max(initial=0)),
        "dual": eta / (1 + largest),
        "gap": (abs(objective - bound) + eta * trace) / (1 + abs(objective) + abs(bound)),
    }
    figures = {**residuals, "objective": objective, "error": max(residuals.values())}
    return {name: float(value) for name, value in figures.items()}


def _lowest(sparse: sp.csr_array, vectors: np.ndarray, weights: np.ndarray) -> float:
    n = sparse.shape[0]
    if n <= _DENSE_ORDER:
        dense = sparse.toarray()
        if len(weights):
            dense += (vectors * weights) @ vectors.T
        lowest = eigvalsh(dense, subset_by_index=(0, 0))[0]
        # Beside huge multipliers that is rounding error. Cholesky's method is indifferent to such scales.
        shift = 1e-12
        while shift < -lowest < 1e-14 * dense.diagonal().max():
            if dpotrf(dense + shift * np.eye(n))[1] == 0:
                return -shift
            shift *= 10
        return lowest
    # The shift makes ARPACK's relative tolerance an absolute one, which a cluster at zero needs.
    shift = abs(sparse).sum(axis=1).max()
    operator = LinearOperator(
        (n, n), lambda x: sparse @ x + vectors @ (weights * (vectors.T @ x)) + shift * x
    )
    start = np.random.default_rng(0).standard_normal(n)
    return eigsh(operator, 1, which="SA", ncv=80, tol=1e-9, v0=start, return_eigenvectors=False)[0] - shift
