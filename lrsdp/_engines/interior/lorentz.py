"""Second-order cones, in the Jordan algebra that they share with matrices (Alizadeh and Goldfarb 2003).

With e the centre and J = 2eeᵀ - I, the cone is det x = xᵀJx >= 0 with eᵀx >= 0, and x⁻¹ = Jx / det x.
"""

import numpy as np
from scipy.linalg import LinAlgError

from ..._linalg.arrays import Floats, Integers
from .cones import Batch


class Lorentz(Batch):
    """Cones of one size, with a row of `indices` each. Their centre is spread over this many `heads`."""

    def __init__(self, indices: Integers, start: int, heads: int) -> None:
        super().__init__(indices, start)
        self._heads = heads

    @property
    def block_shape(self) -> tuple[int, ...]:
        return (self.size,)

    @property
    def centre(self) -> Floats:
        return (np.arange(self.size) < self._heads) / np.sqrt(self._heads)

    def _reflected(self, x: Floats) -> Floats:
        """J x"""
        image = -x
        image[..., : self._heads] = x[..., self._heads - 1 :: -1]
        return image

    def root(self, X: Floats) -> Floats:
        """x⁻¹, and then det x as a last column."""
        image = self._reflected(X)
        determinants = np.vecdot(X, image)[:, None]
        if not (determinants.min() > 0 and X[:, 0].min() > 0):
            raise LinAlgError("a vector is not inside its cone")
        return np.hstack([image / determinants, determinants])

    def invert(self, root: Floats, out: Floats) -> None:
        out[:] = root[:, :-1]

    def triple(self, Z: Floats, S: Floats, X: Floats, out: Floats) -> None:
        np.multiply(2.0, self._triple(Z, S, X), out=out)

    def _triple(self, z: Floats, s: Floats, x: Floats) -> Floats:
        """Jordan's triple product, which for matrices is ½(ZSX + XSZ)."""
        zs, xs, zJx = (
            np.einsum("...i,...i", *pair)[..., None] for pair in ((z, s), (x, s), (z, self._reflected(x)))
        )
        return zs * x + xs * z - zJx * self._reflected(s)

    def schur_factors(self, rows: Floats, X: Floats, Z: Floats) -> tuple[Floats, Floats]:
        return self._triple(Z[:, None], rows, X[:, None]), rows

    def lowest(self, root: Floats, change: Floats, is_rough: bool) -> float:
        """The lower root t of det(change - t x) = 0."""
        mean = np.vecdot(root[:, :-1], change)
        product = np.vecdot(change, self._reflected(change)) / root[:, -1]
        return float((mean - np.sqrt(np.maximum(mean**2 - product, 0.0))).min())
