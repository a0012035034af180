"""A point of the cones as a function of one flat array y: its blocks are Y Yᵀ, and its scalars y² or y."""

from collections.abc import Callable

import numpy as np

from ..._linalg.arrays import Floats
from ..dense.form import Form, Projection

_NEGLIGIBLE = 1e-9  # of a block's largest eigenvalue

Operator = Callable[[Floats], Floats]


class Factors:
    """`widths` has the rank of each batch of blocks. A Free scalar is y, or zero if the cones are `dual`."""

    def __init__(self, form: Form, widths: list[int], dual: bool) -> None:
        own, self.widths = form.vectorised, widths
        self._batches, self._length = own.batches, form.A.shape[1]
        self._scalars = np.r_[: own.scalar_count, own.size : self._length]
        is_free = np.zeros(len(self._scalars), dtype=bool)
        is_free[own.free_places] = True
        self._is_squared, self._is_linear = ~is_free, is_free & (not dual)
        sizes = [batch.count * batch.size * width for batch, width in zip(own.batches, widths, strict=True)]
        self._cuts = np.cumsum(sizes)

    def _split(self, y: Floats) -> tuple[list[Floats], Floats]:
        *blocks, scalars = np.split(y, self._cuts)
        shapes = [(batch.count, batch.size, -1) for batch in self._batches]
        return [block.reshape(shape) for block, shape in zip(blocks, shapes, strict=True)], scalars

    def _vector(self, blocks: list[Floats], scalars: Floats) -> Floats:
        vector = np.empty(self._length)
        for batch, block in zip(self._batches, blocks, strict=True):
            vector[batch.span] = batch.packed(block)
        vector[self._scalars] = scalars
        return vector

    def _slopes(self, scalars: Floats) -> Floats:
        """Half of each scalar's derivative in its y."""
        return scalars * self._is_squared + self._is_linear / 2

    def leading(self, projection: Projection) -> Floats:
        """The y of this point, without the eigenvalues that do not fit."""
        blocks = [
            vectors[:, :, -width:] * np.sqrt(np.maximum(values[:, None, -width:], 0.0))
            for (values, vectors), width in zip(projection.pairs, self.widths, strict=True)
        ]
        scalars = projection.x[self._scalars]
        return _joined(blocks, np.sqrt(scalars * self._is_squared) + scalars * self._is_linear)

    def point(self, y: Floats) -> Floats:
        return self.curve(y, linear=1.0)

    def curve(self, y: Floats, linear: float = 0.0) -> Floats:
        """The quadratic part of `point`."""
        blocks, scalars = self._split(y)
        squares = scalars * (scalars * self._is_squared + linear * self._is_linear)
        return self._vector([Y @ Y.mT for Y in blocks], squares)

    def differential(self, y: Floats, direction: Floats) -> Floats:
        """Y Dᵀ + D Yᵀ"""
        (blocks, scalars), (changes, scalar_changes) = self._split(y), self._split(direction)
        products = [
            np.concatenate([Y, D], axis=2) @ np.concatenate([D, Y], axis=2).mT
            for Y, D in zip(blocks, changes, strict=True)
        ]
        return self._vector(products, 2 * self._slopes(scalars) * scalar_changes)

    def pull(self, weights: Floats, y: Floats) -> Floats:
        """Half the gradient of weights · point(y), which is W Y."""
        blocks, scalars = self._split(y)
        products = [batch.matrices(weights) @ Y for batch, Y in zip(self._batches, blocks, strict=True)]
        return _joined(products, weights[self._scalars] * self._slopes(scalars))

    def curvature(self, weights: Floats) -> Operator:
        """Half the Hessian of the same, which is D ↦ W D."""
        matrices, own = [batch.matrices(weights) for batch in self._batches], weights[self._scalars]

        def times(direction: Floats) -> Floats:
            blocks, scalars = self._split(direction)
            products = [W @ D for W, D in zip(matrices, blocks, strict=True)]
            return _joined(products, own * scalars * self._is_squared)

        return times

    def preconditioner(self, y: Floats, stiffness: Floats, other: Floats) -> Operator:
        """Inverts k_i YᵀY + s_i I for each row i of Y, where these are that row's means of the two arrays.

        `stiffness` is how hard the penalty holds each entry, and `other` is the W of `curvature`.
        """
        blocks, scalars = self._split(y)
        order = sum(batch.count * batch.size for batch in self._batches) + len(scalars)
        least = (
            0.3 * max(float(np.linalg.norm(other)), 1e-8 * stiffness.mean() * (y @ y)) / order**0.5 + 1e-300
        )
        inverses = []
        for batch, Y in zip(self._batches, blocks, strict=True):
            values, axes = np.linalg.eigh(Y.mT @ Y)
            held = batch.unpacked(stiffness).mean(axis=2, keepdims=True)
            shifts = np.linalg.norm(batch.matrices(other), axis=2, keepdims=True) + least
            inverses.append((axes, 1 / (held * np.maximum(values[:, None, :], 0.0) + shifts)))
        own = 2 * stiffness[self._scalars] * self._slopes(scalars) ** 2 + np.abs(other[self._scalars]) + least

        def times(residual: Floats) -> Floats:
            blocks, scalars = self._split(residual)
            scaled = [
                (R @ axes * scales) @ axes.mT for R, (axes, scales) in zip(blocks, inverses, strict=True)
            ]
            return _joined(scaled, scalars / own)

        return times


def ranks_of(projection: Projection, share: float = _NEGLIGIBLE) -> list[int]:
    """For each batch, the most eigenvalues that a block has over this share of its largest."""
    return [
        max(1, int((values > share * np.maximum(values[:, -1:], 0.0)).sum(axis=1).max()))
        for values, _ in projection.pairs
    ]


def _joined(blocks: list[Floats], scalars: Floats) -> Floats:
    return np.concatenate([*(block.ravel() for block in blocks), scalars])
