"""The low end of a spectrum, by preconditioned block iteration (Knyazev's LOBPCG)."""

from collections.abc import Iterator

import numpy as np

from ..._linalg.arrays import Floats
from .model import Solve

_DEPENDENT = 1e-12  # an eigenvalue of the Gram matrix of unit columns


def lowest_pairs(multiply: Solve, precondition: Solve, start: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Ever better Ritz values in rising order, with orthonormal vectors: as many as `start` has columns."""
    count, basis = start.shape[1], _orthonormal(start)
    images = multiply(basis)
    while True:
        values, axes = np.linalg.eigh(basis.T @ images)
        vectors, products = basis @ axes[:, :count], images @ axes[:, :count]
        yield values[:count], vectors
        momentum = basis[:, count:] @ axes[count:, :count]
        added = np.hstack([precondition(products - vectors * values[:count]), momentum])
        for _ in range(2):
            added = _orthonormal(added - vectors @ (vectors.T @ added))
        if added.shape[1] == 0 or np.abs(vectors.T @ added).max() > 1e-8:  # nothing is left but rounding
            return
        basis, images = np.hstack([vectors, added]), np.hstack([products, multiply(added)])


def _orthonormal(columns: Floats) -> Floats:
    gram = columns.T @ columns
    scales = 1 / np.sqrt(np.maximum(gram.diagonal(), 1e-280))
    sizes, axes = np.linalg.eigh(scales[:, None] * gram * scales)
    kept = sizes > _DEPENDENT
    return columns @ (scales[:, None] * axes[:, kept] / np.sqrt(sizes[kept]))
