"""Where each block's indices lie, and how a point is stored."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._linalg.arrays import Flags, Floats, Integers, real_array
from .cones import CONES, Block, Cone, Free, cone_of

_KINDS = tuple(cone.block for cone in CONES)


class Layout:
    """Index arithmetic for a sequence of blocks.

    A point is held stacked, as `factor` (n × rank; block k of X is its rows of that block times
    their transpose, and its other rows are zero) and `scalars` (one per Nonnegative or Free index).
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        for k, block in enumerate(blocks):
            if not isinstance(block, _KINDS):
                raise ValueError(f"blocks[{k}] must be lrsdp.PSD, Nonnegative or Free; got {block!r}")
        self.blocks = tuple(blocks)
        self.sizes = np.array([block.size for block in blocks], dtype=np.int64)
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.n = int(self.sizes.sum())
        self.block_is_psd = np.array([cone_of(block).is_factored for block in blocks], dtype=bool)

    @cached_property
    def block_of(self) -> Integers:
        return np.repeat(np.arange(len(self.blocks)), self.sizes)

    @cached_property
    def is_psd(self) -> Flags:
        return np.repeat(self.block_is_psd, self.sizes)

    @cached_property
    def is_free(self) -> Flags:
        return self._is_in(Free)

    def _is_in(self, kind: type[Block]) -> Flags:
        return np.repeat(np.array([isinstance(block, kind) for block in self.blocks], dtype=bool), self.sizes)

    @cached_property
    def scalar_indices(self) -> Integers:
        return np.flatnonzero(~self.is_psd)

    @cached_property
    def scalar_cones(self) -> list[tuple[Cone, Integers]]:
        """Each cone of scalars, with its indices."""
        return [(cone, np.flatnonzero(self._is_in(cone.block))) for cone in CONES if not cone.is_factored]

    def diagonal(self, scalars: Floats) -> Floats:
        """The scalars at their indices, with zeros between."""
        diagonal = np.zeros(self.n)
        diagonal[self.scalar_indices] = scalars
        return diagonal

    def projected(self, scalars: Floats) -> Floats:
        """The nearest scalars that lie in their cones."""
        diagonal = self.diagonal(scalars)
        for cone, indices in self.scalar_cones:
            diagonal[indices] = cone.projected(diagonal[indices])
        return diagonal[self.scalar_indices]

    @cached_property
    def groups(self) -> list[Integers]:
        """PSD blocks by size, for batched work: per size, a count × size array of their indices."""
        return [
            self.starts[self.block_is_psd & (self.sizes == size)][:, None] + np.arange(size)
            for size in np.unique(self.sizes[self.block_is_psd])
        ]

    def split(self, factor: Floats, scalars: Floats) -> list[Floats]:
        """One array per block, which may share memory with `factor`.

        A factor loses its zero columns, but keeps at least one.
        """
        diagonal = self.diagonal(scalars)
        return [
            trimmed(factor[start : start + size]) if is_psd else diagonal[start : start + size]
            for start, size, is_psd in zip(self.starts, self.sizes, self.block_is_psd, strict=True)
        ]

    def stack(self, parts: Any, name: str) -> tuple[Floats, Floats]:
        """The inverse of `split`, for a user's arrays. A single block may come without its list."""
        if len(self.blocks) == 1 and not self._is_list_of_one_block(parts):
            parts = [parts]
        if not isinstance(parts, list | tuple) or len(parts) != len(self.blocks):
            raise ValueError(f"{name} must be a list of {len(self.blocks)} arrays, one per block")
        arrays = [real_array(part, f"block {k} of {name}") for k, part in enumerate(parts)]
        for k, (array, block) in enumerate(zip(arrays, self.blocks, strict=True)):
            dimensions = (1, 2) if self.block_is_psd[k] else (1,)
            if array.ndim not in dimensions or len(array) != block.size:
                wanted = f"({block.size}, rank)" if self.block_is_psd[k] else f"({block.size},)"
                raise ValueError(f"block {k} of {name} has shape {array.shape}, but {block} needs {wanted}")
        factor = np.zeros((self.n, max(array.size // len(array) for array in arrays)))
        diagonal = np.zeros(self.n)
        for array, start, is_psd in zip(arrays, self.starts, self.block_is_psd, strict=True):
            if is_psd:
                columns = array if array.ndim == 2 else array[:, None]
                factor[start : start + len(array), : columns.shape[1]] = columns
            else:
                diagonal[start : start + len(array)] = array
        return factor, diagonal[self.scalar_indices]

    def _is_list_of_one_block(self, parts: Any) -> bool:
        return isinstance(parts, list | tuple) and len(parts) == 1 and np.shape(parts[0])[:1] == (self.n,)


def trimmed(factor: Floats) -> Floats:
    """Without its zero columns, and copied only if there are any. One column always stays."""
    used = factor.any(axis=0)
    if not used.any():
        return np.zeros((len(factor), 1))
    return np.ascontiguousarray(factor if used.all() else factor[:, used])
