"""Estimates of the lowest eigenpairs of S, block by block. They guide an engine and prove nothing."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from ..._linalg.arrays import Flags, Floats, largest_magnitude
from ..._linalg.davidson import orthonormal
from ..._linalg.lanczos import Product, lowest_ritz_vectors
from ..._linalg.sparse import diagonal_block
from ..._linalg.symmetric import symmetric_product
from ..._model.dense_blocks import DenseBlocks
from ..._model.layout import Layout
from ..._model.stack import MatrixStack
from ..._presolve.face import Face
from .cost import FLOP
from .rank import is_worth_adding
from .tuning import Shared as tuning

_DENSE_ORDER = 64
_WIDE_FACTOR = 100_000  # entries, which do not stay in the cache
_LARGEST_EXACT = 2000  # the order up to which a large block may be copied for a dense eigensolver


@dataclass(frozen=True, eq=False)
class Spectrum:
    """In each PSD block's rows, column k of `vectors` has the Rayleigh quotient `values[block, k]`.

    `scalars` holds S_jj for the Nonnegative indices, and `lowest` is at most zero.
    """

    lowest: float
    values: Floats
    vectors: Floats
    scalars: Floats

    def new_directions(self, layout: Layout, factor: Floats, harmless: Floats | float) -> Flags:
        """Per block, the pairs that should join its factor."""
        squares, overlaps = np.add.reduceat(np.square(factor), layout.starts), np.zeros(self.values.shape)
        harmless = np.maximum(np.reshape(harmless, (-1, 1)), -tuning.ESCAPE_SHARE * self.lowest)
        for k in np.flatnonzero((self.values < -harmless).any(axis=0)):
            products = np.add.reduceat(factor * self.vectors[:, [k]], layout.starts)
            overlaps[:, k] = (np.square(products) / np.where(squares > 0, squares, np.inf)).sum(axis=1)
        return is_worth_adding(self.values, harmless, overlaps)

    def gathered(self, layout: Layout, chosen: Flags) -> Floats | None:
        """Each block's chosen vectors, moved to the leading columns."""
        if not chosen.any():
            return None
        order = np.argsort(~chosen, axis=1, kind="stable")[:, : chosen.sum(axis=1).max()]
        return np.take_along_axis(self.vectors * chosen[layout.block_of], order[layout.block_of], axis=1)


class Effort(NamedTuple):
    """A large block gets `steps` of Lanczos, or exact values if the modelled `seconds` pay for them.

    Lanczos can miss a negative eigenvalue beside hundreds at zero, which degenerate problems have.
    """

    steps: int
    is_thorough: bool = False
    seconds: float = 0.0
    harmless: float = 0.0  # a long eigenvector is not formed if its value is above minus this
    is_late: Callable[[], bool] = lambda: False


class SpectrumProbe:
    """Looks only inside the face, and starts each search from what the last one found.

    A Free scalar's entry of S is the one in its own row of the stack's pattern, on the diagonal or not.
    """

    def __init__(
        self, stack: MatrixStack, layout: Layout, face: Face | None, generator: np.random.Generator
    ) -> None:
        self._stack, self._layout, self._generator = stack, layout, generator
        groups = layout.groups
        self._small = [DenseBlocks(stack, group) for group in groups if group.shape[1] <= _DENSE_ORDER]
        self._large = [
            slice(row[0], row[-1] + 1) for group in groups for row in group if len(row) > _DENSE_ORDER
        ]
        self._forbidden = np.zeros((stack.n, 0)) if face is None else face.columns(stack.n)
        self._previous = np.zeros(stack.n)
        self._nonnegative = np.flatnonzero(~layout.is_psd & ~layout.is_free)
        self._free_places = np.flatnonzero(np.append(layout.is_free, False)[stack.rows])

    def __call__(self, slack: tuple[Floats, Floats], factor: Floats, count: int, effort: Effort) -> Spectrum:
        stack, layout, block_of, (entries, weights) = self._stack, self._layout, self._layout.block_of, slack
        pairs = self._large_pairs(slack, factor, count, effort)
        count = count if self._small else max((len(found) for found, _ in pairs), default=1)
        values, vectors = np.zeros((len(layout.blocks), count)), np.zeros((layout.n, count))
        for span, (found, directions) in zip(self._large, pairs, strict=True):
            values[block_of[span.start], : len(found)], vectors[span, : len(found)] = found, directions
        for blocks in self._small:
            dense = blocks.assemble(entries, weights)
            if self._forbidden.size:
                forbidden = self._forbidden[blocks.indices]
                inside = np.eye(dense.shape[1]) - forbidden @ forbidden.transpose(0, 2, 1)
                dense = inside @ dense @ inside
            eigenvalues, eigenvectors = np.linalg.eigh(dense)
            width = min(count, dense.shape[1])
            values[block_of[blocks.indices[:, 0]], :width] = eigenvalues[:, :width]
            vectors[blocks.indices, :width] = eigenvectors[:, :, :width]
        is_allowed = np.square(self._forbidden[self._nonnegative]).sum(axis=1) < 0.5
        scalars = entries[stack.diagonal_positions[self._nonnegative]] * is_allowed
        free = (
            largest_magnitude((entries * stack.multiplicity)[self._free_places])
            if self._free_places.size
            else 0.0
        )
        return Spectrum(
            float(min(values.min(initial=0.0), scalars.min(initial=0.0), -free)), values, vectors, scalars
        )

    def _large_pairs(
        self, slack: tuple[Floats, Floats], factor: Floats, count: int, effort: Effort
    ) -> list[tuple[Floats, Floats]]:
        stack, pairs = self._stack, []
        for span in self._large:
            upper, size = diagonal_block(stack.triangle(slack[0]), span), span.stop - span.start
            multiply = symmetric_product(upper, stack.basis[span], slack[1])
            if size <= _LARGEST_EXACT and 4 * FLOP * size**3 * len(self._large) < effort.seconds:
                pairs.append(self._exact_pairs(multiply, span, count))
            else:
                pairs.append(self._ritz_pairs(multiply, factor[span], span, count, effort))
        return pairs

    def _forbidden_in(self, span: slice) -> Floats:
        return orthonormal(self._forbidden[span], 0.25, self._forbidden[span, :0])

    def _exact_pairs(self, multiply: Product, span: slice, count: int) -> tuple[Floats, Floats]:
        forbidden = self._forbidden_in(span)
        dense = multiply(np.eye(len(forbidden)) - forbidden @ forbidden.T)
        dense -= forbidden @ (forbidden.T @ dense)
        return eigh(
            dense, subset_by_index=(0, min(count, len(dense)) - 1), overwrite_a=True, check_finite=False
        )

    def _ritz_pairs(
        self, multiply: Product, factor: Floats, span: slice, count: int, effort: Effort
    ) -> tuple[Floats, Floats]:
        """Rayleigh-Ritz on the factor's columns and on the best Lanczos vectors orthogonal to them.

        The factor spans a cluster of eigenvalues at zero, which Lanczos would be slow to tell apart.
        """
        columns = orthonormal(factor, 1e-8 * float(np.vdot(factor, factor)), factor[:, :0])
        forbidden = self._forbidden_in(span)
        known = np.hstack([forbidden, columns]) if forbidden.size else columns
        start = self._generator.standard_normal(len(factor))
        start = self._previous[span] + 0.3 * start / np.linalg.norm(start)
        # A wide factor would take most of each step's time. Its span is nearly invariant, and is left once.
        is_wide = columns.size > max(_WIDE_FACTOR, len(self._stack.rows))
        start -= known @ (known.T @ start)
        below = -effort.harmless if len(factor) * count > _WIDE_FACTOR else np.inf
        found = lowest_ritz_vectors(
            multiply, start, forbidden if is_wide else known, effort.steps, count, effort.is_late, below
        )
        self._previous[span] = found @ (1 / np.arange(1, found.shape[1] + 1))
        space = np.hstack([columns, orthonormal(found, 0.01, known)])
        values, rotation = np.linalg.eigh(space.T @ multiply(space))
        count = min(count, max(1, found.shape[1], int(np.count_nonzero(values < 0))))
        values, vectors = values[:count], space @ rotation[:, :count]
        if effort.is_thorough and len(values):
            # The two parts can couple into something lower than either, so search once more, freely.
            best = lowest_ritz_vectors(multiply, vectors[:, 0], forbidden, effort.steps, 1, effort.is_late)[
                :, 0
            ]
            vectors[:, 0] = best / np.linalg.norm(best)
            values[0] = vectors[:, 0] @ multiply(vectors[:, 0])
        return values, vectors
