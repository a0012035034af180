"""The low end of a spectrum, by preconditioned block iteration (Knyazev's LOBPCG)."""

import numpy as np

from ..._linalg.arrays import EPSILON, Floats
from ..budget import Budget
from .model import Solve

_MOST_STEPS = 100
_ROUNDING = EPSILON  # the matrix has entries of about 1
_DEPENDENT = 1e-12  # an eigenvalue of the Gram matrix of unit columns


def lowest_pairs(
    multiply: Solve, precondition: Solve, start: Floats, settled: float, budget: Budget
) -> tuple[Floats, Floats]:
    """Ritz values in rising order and their vectors, once the sum falls by under the share `settled`."""
    basis = _orthonormal(start)
    count, images, earlier = basis.shape[1], multiply(basis), np.inf
    for _ in range(_MOST_STEPS):
        values, axes = np.linalg.eigh(basis.T @ images)
        values, vectors, products = values[:count], basis @ axes[:, :count], images @ axes[:, :count]
        if earlier - values.sum() <= settled * np.abs(values).sum() + _ROUNDING or budget.expired:
            break
        earlier, momentum = values.sum(), basis[:, count:] @ axes[count:, :count]
        added = np.hstack([precondition(products - vectors * values), momentum])
        for _ in range(2):
            added = _orthonormal(added - vectors @ (vectors.T @ added))
        if added.shape[1] == 0 or np.abs(vectors.T @ added).max() > 1e-8:  # nothing is left but rounding
            break
        basis, images = np.hstack([vectors, added]), np.hstack([products, multiply(added)])
    return values, vectors


def _orthonormal(columns: Floats) -> Floats:
    gram = columns.T @ columns
    scales = 1 / np.sqrt(np.maximum(gram.diagonal(), 1e-280))
    sizes, axes = np.linalg.eigh(scales[:, None] * gram * scales)
    kept = sizes > _DEPENDENT
    return columns @ (scales[:, None] * axes[:, kept] / np.sqrt(sizes[kept]))
