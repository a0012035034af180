"""What the method needs of a batch of cones with a barrier f. Arrays hold `arb` numbers, one cone a row."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx
from numpy.typing import NDArray

from ..._enclosure.cones import is_semidefinite
from ..._linalg.arrays import Integers
from ..._model.cones import VectorCone

Numbers = NDArray[np.object_]
numbers = np.frompyfunc(arb, 1, 1)


class Barrier(ABC):
    """`places` has each cone's entries in x, and `degree` is -∇f(x)ᵀx."""

    places: Integers
    degree: int
    x: Numbers

    @abstractmethod
    def centre(self, sizes: Numbers) -> tuple[Numbers, Numbers]:
        """A point with about these sizes, and -∇f there."""

    @abstractmethod
    def move_to(self, x: Numbers) -> bool:
        """Whether x is inside. The other methods then work at x."""

    @abstractmethod
    def inverse_hessian(self, vectors: Numbers, cones: Any = slice(None)) -> Numbers:
        """Its product with each vector, which belongs to the cone of that number."""

    @abstractmethod
    def curvature(self, d: Numbers) -> Numbers:
        """-½ (∇²f)⁻¹ ∇³f[d, d]"""


class Orthant(Barrier):
    """f = -log x"""

    degree = 1

    def __init__(self, places: Integers) -> None:
        self.places = places[:, None]

    def centre(self, sizes: Numbers) -> tuple[Numbers, Numbers]:
        return sizes, 1 / sizes

    def move_to(self, x: Numbers) -> bool:
        self.x = x
        return bool((x > 0).all())

    def inverse_hessian(self, vectors: Numbers, cones: Any = slice(None)) -> Numbers:
        return (self.x * self.x)[cones] * vectors

    def curvature(self, d: Numbers) -> Numbers:
        return d * d / self.x


class Matrices(Barrier):
    """f = -log det X. A dual vector has twice the entries off the diagonal."""

    def __init__(self, places: Integers, order: int) -> None:
        self.places, self.degree = places, order
        i, j = np.triu_indices(order)
        self._upper = i * order + j
        self._is_diagonal = i == j
        self._full = np.zeros((order, order), dtype=int)
        self._full[i, j] = self._full[j, i] = np.arange(len(i))
        self._shares = numbers(np.where(i == j, 1.0, 0.5))

    def _matrix(self, entries: Numbers) -> arb_mat:
        return arb_mat(entries[self._full].tolist())

    def _packed(self, matrices: list[arb_mat]) -> Numbers:
        return np.array([own.entries() for own in matrices], dtype=object)[:, self._upper]

    def centre(self, sizes: Numbers) -> tuple[Numbers, Numbers]:
        return np.where(self._is_diagonal, sizes, arb(0)), np.where(self._is_diagonal, 1 / sizes, arb(0))

    def move_to(self, x: Numbers) -> bool:
        self.x, self._matrices = x, [self._matrix(own) for own in x]
        return all(is_semidefinite(own[self._full].tolist()) for own in x)

    def inverse_hessian(self, vectors: Numbers, cones: Any = slice(None)) -> Numbers:
        owners = [self._matrices[k] for k in np.arange(len(self.x))[cones]]
        pairs = zip(owners, vectors * self._shares, strict=True)
        return self._packed([X * self._matrix(own) * X for X, own in pairs])

    def curvature(self, d: Numbers) -> Numbers:
        pairs = zip(self._matrices, map(self._matrix, d), strict=True)
        return self._packed([D * X.solve(D, algorithm="approx") for X, D in pairs])


class Quadratic(Barrier):
    """f = -log xᵀJx, for a second-order cone with one head or two."""

    degree = 2

    def __init__(self, places: Integers, heads: int) -> None:
        self.places, self._heads = places, heads

    def _reflected(self, x: Numbers) -> Numbers:
        return np.hstack([x[:, self._heads - 1 :: -1], -x[:, self._heads :]])

    def centre(self, sizes: Numbers) -> tuple[Numbers, Numbers]:
        x, s = np.full((2, *sizes.shape), arb(0))
        x[:, : self._heads] = sizes[:, : self._heads]
        s[:, : self._heads] = 2 / (self._heads * sizes[:, : self._heads])
        return x, s

    def move_to(self, x: Numbers) -> bool:
        self.x, self._mirror = x, self._reflected(x)
        self._squares = dots(x, self._mirror)
        return bool((self._squares > 0).all() and (x[:, 0] > 0).all())

    def inverse_hessian(self, vectors: Numbers, cones: Any = slice(None)) -> Numbers:
        return self.x[cones] * dots(self.x[cones], vectors) - self._squares[cones] / 2 * self._reflected(
            vectors
        )

    def curvature(self, d: Numbers) -> Numbers:
        return (2 * dots(d, self._mirror) * d - dots(d, self._reflected(d)) * self.x) / self._squares


class Smooth(Barrier):
    """f = -log g - Σ log(heads), for a cone of three entries. There are digits to spare for differences."""

    degree = 3

    def __init__(self, places: Integers, cone: VectorCone) -> None:
        self.places, self._cone = places, cone

    def _gradient(self, x: Numbers) -> Numbers:
        values, slopes = self._cone.boundary(x)
        gradient = -slopes / values[:, None]
        gradient[:, self._cone.heads] -= 1 / x[:, self._cone.heads]
        return gradient

    def centre(self, sizes: Numbers) -> tuple[Numbers, Numbers]:
        x = sizes[:, :1] * self._cone.centre(3)
        return x, -self._gradient(x)

    def move_to(self, x: Numbers) -> bool:
        self.x, heads = x, self._cone.heads
        if not (x[:, heads] > 0).all():
            return False
        values, slopes = self._cone.boundary(x)
        if not (values > 0).all():
            return False
        steps = np.where(self._cone.signed(3), x, x[:, heads].sum(axis=1, keepdims=True)) * _tiny(2)
        hessians = []
        for k, axis in enumerate(np.eye(3, dtype=int)):
            bends = (self._cone.boundary(x + steps * axis)[1] - slopes) / steps[:, k : k + 1]
            hessians.append((slopes * (slopes[:, k] / values)[:, None] - bends) / values[:, None])
        stacked, identity = np.stack(hessians, axis=1), arb_mat(np.eye(3, dtype=int).tolist())
        for k in range(3)[heads]:
            stacked[:, k, k] += 1 / (x[:, k] * x[:, k])
        inverses = [arb_mat(own.tolist()).solve(identity, algorithm="approx").tolist() for own in stacked]
        self._inverses = np.array(inverses, dtype=object)
        return True

    def inverse_hessian(self, vectors: Numbers, cones: Any = slice(None)) -> Numbers:
        return (self._inverses[cones] @ vectors[:, :, None])[:, :, 0]

    def curvature(self, d: Numbers) -> Numbers:
        step, gradient = _tiny(8), self._gradient
        bend = gradient(self.x + step * d) + gradient(self.x - step * d) - 2 * gradient(self.x)
        return self.inverse_hessian(bend / (-2 * step * step))


def dots(left: Numbers, right: Numbers) -> Numbers:
    return (left * right).sum(axis=1, keepdims=True)


def _tiny(root: int) -> arb:
    """This root of the rounding error."""
    return arb(2) ** -(ctx.prec // root)
