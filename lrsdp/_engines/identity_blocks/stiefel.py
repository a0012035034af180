"""A product of Stiefel manifolds: factors whose rows are orthonormal within each block."""

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, Sparse


class Stiefel:
    """`shapes` has a (count, size) per run of equal blocks, in the order of the factor's rows.

    A block-diagonal matrix is held as its values at (`rows`, `columns`), which are in row-major order.
    """

    def __init__(self, shapes: list[tuple[int, ...]]) -> None:
        self._shapes = shapes
        self.sizes = np.concatenate([np.full(count, size) for count, size in shapes])
        self.block_of = np.repeat(np.arange(len(self.sizes)), self.sizes)
        self.n, widths = len(self.block_of), self.sizes[self.block_of]
        self._cuts = np.cumsum([count * size for count, size in shapes])[:-1]
        self._pointers = np.append(0, np.cumsum(widths))
        self.rows = np.repeat(np.arange(self.n), widths)
        firsts = (np.cumsum(self.sizes) - self.sizes)[self.block_of]
        self.columns = np.arange(len(self.rows)) + (firsts - self._pointers[:-1])[self.rows]

    def _batches(self, factor: Floats) -> list[Floats]:
        runs = np.split(factor, self._cuts)
        return [run.reshape(*shape, -1) for run, shape in zip(runs, self._shapes, strict=True)]

    def block_diagonal(self, values: Floats) -> Sparse:
        return sp.csr_array((values, self.columns, self._pointers), (self.n, self.n))

    def normal_part(self, factor: Floats, direction: Floats) -> Sparse:
        """The symmetric block-diagonal N for which `direction` - N `factor` is tangent at `factor`."""
        pairs = zip(self._batches(direction), self._batches(factor), strict=True)
        products = (left @ np.ascontiguousarray(right.mT) for left, right in pairs)
        return self.block_diagonal(np.concatenate([(own + own.mT).ravel() / 2 for own in products]))

    def tangent(self, factor: Floats, direction: Floats) -> Floats:
        return direction - self.normal_part(factor, direction) @ factor

    def nearest(self, factor: Floats) -> Floats:
        """Each block's polar factor. One of deficient rank is completed in some way."""
        parts = (np.linalg.svd(batch, full_matrices=False) for batch in self._batches(factor))
        return np.vstack([(left @ right).reshape(-1, factor.shape[1]) for left, _, right in parts])
