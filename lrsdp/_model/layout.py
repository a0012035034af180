"""Where each block's indices lie, and how a point is stored."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._linalg.arrays import Flags, Floats, Integers
from .cones import CONES, Block, Cone, Free, Nonnegative, VectorCone, cone_of


class Layout:
    """Index arithmetic for a sequence of blocks, in real indices: a Hermitian block has twice its size.

    A point is held stacked, as `factor` (n × rank; block k of X is its rows of that block times
    their transpose, and its other rows are zero) and `scalars` (one per index of every other block).
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks, self.cones = tuple(blocks), [_checked_cone(block, k) for k, block in enumerate(blocks)]
        self.sizes = np.array(
            [b.size * cone.copies for b, cone in zip(blocks, self.cones, strict=True)], dtype=np.int64
        )
        self.starts = self.sizes.cumsum() - self.sizes
        self.n = int(self.sizes.sum())
        self.block_is_psd = np.array([cone.is_factored for cone in self.cones], dtype=bool)
        self.is_complex = any(cone.copies > 1 for cone in self.cones)

    def __getstate__(self) -> dict[str, Any]:
        return {"blocks": self.blocks}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Layout.__init__(self, state["blocks"])

    @cached_property
    def block_of(self) -> Integers:
        return np.arange(len(self.blocks)).repeat(self.sizes)

    @cached_property
    def orders(self) -> Floats:
        """Of the PSD blocks, as floats, since their powers would overflow."""
        return self.sizes[self.block_is_psd].astype(np.float64)

    @cached_property
    def is_psd(self) -> Flags:
        return self.block_is_psd.repeat(self.sizes)

    @cached_property
    def is_free(self) -> Flags:
        return self._is_in(Free)

    @cached_property
    def is_nonnegative(self) -> Flags:
        return self._is_in(Nonnegative)

    def _is_in(self, kind: type[Block]) -> Flags:
        return np.array([cone.block is kind for cone in self.cones], dtype=bool).repeat(self.sizes)

    @cached_property
    def is_in_vector(self) -> Flags:
        """The indices of second-order, exponential and power cones."""
        return ~(self.is_psd | self.is_free | self.is_nonnegative)

    @cached_property
    def is_signed(self) -> Flags:
        """The indices at which X_jj is never negative."""
        signed = ~self.is_free
        for cone, indices in self.vector_cones:
            signed[indices] = cone.signed(indices.shape[1])
        return signed

    @cached_property
    def scalar_indices(self) -> Integers:
        return (~self.is_psd).nonzero()[0]

    @cached_property
    def vector_cones(self) -> list[tuple[VectorCone, Integers]]:
        """Batches of one kind and size, each with its count × size indices."""
        batches = defaultdict(list)
        for k, cone in enumerate(self.cones if np.count_nonzero(self.is_in_vector) else []):
            if issubclass(cone, VectorCone):
                batches[cone, self.blocks[k].size].append(k)
        return [
            (cone([self.blocks[k] for k in members]), self.starts[members][:, None] + np.arange(size))
            for (cone, size), members in batches.items()
        ]

    @cached_property
    def scalar_cones(self) -> list[tuple[Cone, Integers]]:
        """Each batch that is not factored, with its indices."""
        plain = ((Nonnegative, self.is_nonnegative), (Free, self.is_free))
        batches = [
            (_checked_cone(kind(1), 0)(), np.flatnonzero(flags)) for kind, flags in plain if flags.any()
        ]
        return [*batches, *self.vector_cones]

    @cached_property
    def leaders(self) -> Integers | None:
        """For each index, the first of those that share its unit; None if each has its own."""
        if not (self.is_complex or self.vector_cones):
            return None
        leaders = np.where(self.is_in_vector, self.starts[self.block_of], np.arange(self.n))
        for block, start, size in zip(self.blocks, self.starts.tolist(), self.sizes.tolist(), strict=True):
            leaders[start + block.size : start + size] -= block.size
        return leaders

    def pooled(self, sizes: Floats) -> Floats:
        """The largest size among the indices that share each one's unit."""
        if self.leaders is None:
            return sizes
        largest = sizes.copy()
        np.maximum.at(largest, self.leaders, sizes)
        return largest[self.leaders]

    def diagonal(self, scalars: Floats) -> Floats:
        """The scalars at their indices, with zeros between."""
        diagonal = np.zeros(self.n)
        diagonal[self.scalar_indices] = scalars
        return diagonal

    @cached_property
    def is_mostly_vectors(self) -> bool:
        """Whether cones of vectors, rather than matrices, make up the problem."""
        if not self.vector_cones:
            return False
        entries = self.orders @ self.orders
        return bool(entries < 10 * self.is_in_vector.sum())

    def projected(self, scalars: Floats) -> Floats:
        """The nearest scalars that lie in their cones."""
        if not len(scalars):
            return scalars
        diagonal = self.diagonal(scalars)
        for cone, indices in self.scalar_cones:
            diagonal[indices] = cone.projected(diagonal[indices])
        return diagonal[self.scalar_indices]

    @cached_property
    def groups(self) -> list[Integers]:
        """PSD blocks by size, for batched work: per size, a count × size array of their indices."""
        return [
            self.starts[self.block_is_psd & (self.sizes == size)][:, None] + np.arange(size)
            for size in sorted(set(self.sizes[self.block_is_psd].tolist()))
        ]

    def split(self, factor: Floats, scalars: Floats) -> list[Floats]:
        """One array per block, as users see it, which may share memory with `factor`.

        A factor loses its zero columns, but keeps at least one.
        """
        diagonal = self.diagonal(scalars)
        return [
            cone.shown(
                trimmed(factor[start : start + size]) if cone.is_factored else diagonal[start : start + size]
            )
            for start, size, cone in zip(self.starts.tolist(), self.sizes.tolist(), self.cones, strict=True)
        ]

    def stack(self, parts: Any, name: str) -> tuple[Floats, Floats]:
        """The inverse of `split`, for a user's arrays. A single block may come without its list."""
        if len(self.blocks) == 1 and not self._is_list_of_one_block(parts):
            parts = [parts]
        if not isinstance(parts, list | tuple) or len(parts) != len(self.blocks):
            raise ValueError(f"{name} must be a list of {len(self.blocks)} arrays, one per block")
        arrays = [cone.stored(parts[k], f"block {k} of {name}") for k, cone in enumerate(self.cones)]
        for k, (array, block) in enumerate(zip(arrays, self.blocks, strict=True)):
            if array.ndim not in ((1, 2) if self.block_is_psd[k] else (1,)) or len(array) != self.sizes[k]:
                wanted = f"({block.size}, rank)" if self.block_is_psd[k] else f"({block.size},)"
                raise ValueError(
                    f"block {k} of {name} has shape {np.shape(parts[k])}, but {block} needs {wanted}"
                )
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
        return (
            isinstance(parts, list | tuple)
            and len(parts) == 1
            and np.shape(parts[0])[:1] == (self.blocks[0].size,)
        )


def trimmed(factor: Floats) -> Floats:
    """Without its zero columns, and copied only if there are any. One column always stays."""
    used = np.logical_or.reduce(factor, axis=0).nonzero()[0]
    if not len(used):
        return np.zeros((len(factor), 1))
    return np.ascontiguousarray(factor) if len(used) == factor.shape[1] else factor.take(used, axis=1)


def _checked_cone(block: Any, k: int) -> type[Cone]:
    if (cone := cone_of(type(block))) is None:  # type: ignore[arg-type]
        names = ", ".join(cone.block.__name__ for cone in CONES)
        raise ValueError(f"blocks[{k}] must be one of lrsdp.{names}; got {block!r}")
    return cone
