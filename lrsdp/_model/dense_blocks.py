"""Batched dense work on PSD blocks of equal size, so that no Python loop runs over the blocks."""

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Floats, Integers
from .layout import Layout, trimmed
from .stack import MatrixStack


class DenseBlocks:
    """Lays a matrix on a stack's pattern out as count × size × size, for one of `Layout.groups`."""

    def __init__(self, stack: MatrixStack, indices: Integers) -> None:
        self.indices = indices
        count, size = indices.shape
        self._positions: Integers | slice = slice(None)
        if size == stack.n:
            i, j, wide = stack.rows, stack.columns, np.int64(size)
            self._upper, self._lower = i * wide + j, j * wide + i
        else:
            slot = np.full(stack.n, -1)
            slot[indices.ravel()] = np.arange(count * size)
            self._positions = (slot[stack.rows] >= 0).nonzero()[0]
            rows, columns = slot[stack.rows[self._positions]], slot[stack.columns[self._positions]]
            self._upper, self._lower = rows * size + columns % size, columns * size + rows % size
        # One whole block takes no copy of what may be most of the data.
        if not stack.has_factors or (size == stack.n and isinstance(stack.basis, np.ndarray)):
            self._used = np.arange(stack.basis.shape[1])
            self._vectors, self._folded = stack.basis, stack.basis.T
            return
        vectors = sp.csc_array(stack.vectors[indices.ravel()])
        self._used = np.flatnonzero(np.diff(vectors.indptr))
        self._vectors = vectors = vectors[:, self._used]
        # Each vector lies in one block, so folding the blocks onto each other loses nothing.
        entries = vectors.tocoo()
        self._folded = np.zeros((len(self._used), size))
        self._folded[entries.col, entries.row % size] = entries.data
        if count == 1:
            self._vectors = self._folded.T

    def assemble(self, values: Floats, vector_weights: Floats, scales: Floats | None = None) -> Floats:
        """`scales` multiplies the rows of the vectors."""
        count, size = self.indices.shape
        blocks = np.zeros(count * size * size)
        blocks[self._upper] = blocks[self._lower] = values[self._positions]
        stacked = blocks.reshape(count, size, size)
        if len(self._used):
            factored = (self._vectors @ (vector_weights[self._used, None] * self._folded)).reshape(
                stacked.shape
            )
            if scales is not None:
                factored *= scales[self.indices][:, :, None]
                factored *= scales[self.indices][:, None, :]
            stacked += factored
        return stacked


def principal_axes(layout: Layout, factor: Floats, negligible: float = 0.0) -> Floats:
    """The same X with each block's columns orthogonal and longest first.

    A column no longer than `negligible` times its block's longest is dropped, as are the columns
    that this leaves empty in every block.
    """
    rotated = np.zeros(factor.shape)
    for indices in layout.groups:
        blocks = factor[indices]
        squares, axes = np.linalg.eigh(blocks.transpose(0, 2, 1) @ blocks)
        keep = (
            squares[:, ::-1] > negligible**2 * squares[:, -1:] if negligible else np.ones_like(squares, bool)
        )
        keep[:, indices.shape[1] :] = False
        rotated[indices] = blocks @ (axes[:, :, ::-1] * keep[:, None, :])
    return trimmed(rotated)
