"""Splits PSD blocks into independent parts, and turns slack variables into inequalities."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Flags, Integers
from .._linalg.sparse import components, lengths
from .._model.compiled import CompiledProblem
from .._model.cones import PSD, Block, Free, Hermitian, Nonnegative
from .._model.iterate import Iterate
from .._model.layout import Layout
from .._model.parts import stars
from .._model.stack import MatrixStack
from .reduction import REAL_CONES, RELATIONS, Reduction, understands
from .scaling import excess_costs


@understands(*REAL_CONES, Hermitian, *RELATIONS, "weights")
def as_real(problem: CompiledProblem) -> Reduction | None:
    """To an engine, a Hermitian block is the real block that holds it."""
    layout = problem.layout
    if not layout.is_complex:
        return None
    held = zip(layout.blocks, layout.sizes, layout.block_is_psd, strict=True)
    real = replace(problem, layout=Layout([PSD(size) if is_psd else own for own, size, is_psd in held]))
    return Reduction(real)


@understands(*REAL_CONES, *RELATIONS)
def split_blocks(problem: CompiledProblem) -> Reduction | None:
    """One PSD block per connected part of the pattern; a part of one index is a nonnegative scalar.

    No matrix reads an entry of X between two parts, so their factors can simply be stacked.
    """
    stack, layout = problem.stack, problem.layout
    labels = _connected_parts(stack)
    sizes = np.bincount(labels)
    is_matrix = sizes[labels] > 1
    if (is_matrix == layout.is_psd).all() and np.count_nonzero(sizes > 1) == layout.block_is_psd.sum():
        return None
    members, vectors = np.flatnonzero(is_matrix), np.flatnonzero(layout.is_in_vector)
    nonnegative = np.flatnonzero(~is_matrix & (layout.is_psd | layout.is_nonnegative))
    free = np.flatnonzero(layout.is_free)
    order = np.concatenate([members[np.argsort(labels[members], kind="stable")], nonnegative, free, vectors])
    blocks: list[Block] = [PSD(size) for size in sizes[sizes > 1]]
    blocks += [
        cone(len(indices)) for cone, indices in ((Nonnegative, nonnegative), (Free, free)) if len(indices)
    ]
    blocks += [layout.blocks[k] for k in layout.is_in_vector[layout.starts].nonzero()[0]]
    reduced = replace(problem, stack=reindexed(stack, order), layout=Layout(blocks))
    scalars, lone = order[len(members) :], np.flatnonzero(~is_matrix & layout.is_psd)

    def reduce(iterate: Iterate) -> Iterate:
        diagonal = layout.diagonal(iterate.scalars)
        diagonal[lone] = np.square(iterate.factor[lone]).sum(axis=1)
        factor = iterate.factor[order]
        factor[len(members) :] = 0.0
        return replace(iterate, factor=factor, scalars=diagonal[scalars])

    def restore(iterate: Iterate) -> Iterate:
        factor, diagonal = np.empty((stack.n, iterate.factor.shape[1])), np.zeros(stack.n)
        factor[order], diagonal[scalars] = iterate.factor, iterate.scalars
        factor[lone, 0] = np.sqrt(np.maximum(diagonal[lone], 0.0))
        return replace(iterate, factor=factor, scalars=diagonal[layout.scalar_indices])

    return Reduction(reduced, reduce, restore)


@understands(*REAL_CONES, *RELATIONS)
def absorb_slacks(problem: CompiledProblem) -> Reduction | None:
    """A nonnegative scalar that stands in just one equality makes that row an inequality.

    Its cost moves into C as a multiple of the row. That would shift the objective unless the row's
    right-hand side is zero, so other scalars with a cost stay, as do big-M costs, which would swamp C.
    """
    stack, layout, m = problem.stack, problem.layout, problem.m
    nonnegative = (layout.is_nonnegative & (excess_costs(problem) == 0)).nonzero()[0]
    if len(nonnegative) == 0:
        return None
    rows, column, values = stack.diagonal_entries(nonnegative)
    end = rows.searchsorted(m)
    costs = np.bincount(column[end:], values[end:], len(nonnegative))
    rows, column, values = rows[:end], column[:end], values[:end]
    is_slack = (
        (np.bincount(column)[column] == 1) & (problem.signs[rows] == 0) & ~problem.is_least_squares[rows]
    )
    chosen = (is_slack & ((costs[column] == 0) | (problem.b[rows] == 0))).nonzero()[0]
    if len(chosen) == 0:
        return None
    chosen = chosen[np.concatenate([[True], rows[chosen[1:]] != rows[chosen[:-1]]])]  # one to a row
    if len(chosen) == stack.n:
        return None
    rows, slacks, coefficients = rows[chosen], nonnegative[column[chosen]], values[chosen]
    moved = np.bincount(rows, costs[column[chosen]] / coefficients, m)
    is_kept = np.ones(stack.n, dtype=bool)
    is_kept[slacks] = False
    signs = problem.signs.copy()
    signs[rows] = np.sign(coefficients)
    if moved.any():
        stack = stack.recombined(
            sp.vstack([sp.eye_array(m, m + 1), sp.csr_array([np.append(-moved, 1.0)])], format="csr")
        )
    deletion = restricted(replace(problem, stack=stack, signs=signs), is_kept)
    reduced, shift = deletion.problem, problem.sense * moved

    def reduce(iterate: Iterate) -> Iterate:
        multipliers = None if iterate.multipliers is None else reduced.clipped(iterate.multipliers + shift)
        return replace(deletion.reduce(iterate), multipliers=multipliers)

    def restore(iterate: Iterate) -> Iterate:
        whole = deletion.restore(iterate)
        room = problem.b[rows] - reduced.products(iterate.factor, iterate.scalars)[rows]
        whole.scalars[layout.scalar_indices.searchsorted(slacks)] = np.maximum(room / coefficients, 0.0)
        return replace(
            whole, multipliers=None if iterate.multipliers is None else iterate.multipliers - shift
        )

    return Reduction(reduced, reduce, restore)


@understands(*REAL_CONES, *RELATIONS)
def zero_cones(problem: CompiledProblem) -> Reduction | None:
    """A part whose rows all have b = 0 has the solution X = 0, or none. An engine would only come close.

    That fails with both a cost and a fit, as in x² - 2x, whose two terms grow at different rates.
    """
    parts = problem.parts()
    is_kept = parts.largest(parts.of_row, np.abs(problem.b)) > 0
    if problem.variances is not None and not is_kept.all():
        costs = problem.cost_sums(np.ones(problem.n))
        is_kept |= (parts.largest(parts.of_row, problem.variances) > 0) & (
            parts.largest(parts.of_index, costs) > 0
        )
    if (is_kept := is_kept[parts.of_index]).all():
        return None
    scalars = is_kept[problem.layout.scalar_indices]

    def restore(point: Iterate) -> Iterate:
        return Iterate(point.factor * is_kept[:, None], point.multipliers, point.scalars * scalars)

    return Reduction(problem, restore=restore, spoils_rays=True)


def _connected_parts(stack: MatrixStack) -> Integers:
    rows, columns = stack.rows, stack.columns
    if stack.has_factors:
        if (lengths(stack.vectors) == stack.n).any():
            return np.zeros(stack.n, dtype=np.int64)
        hubs, members = stars(stack.vectors)
        rows, columns = np.concatenate([rows, hubs]), np.concatenate([columns, members])
    return components(stack.n, rows, columns)[1]


def restricted(problem: CompiledProblem, is_kept: Flags) -> Reduction:
    """On these indices alone. X comes back with zeros at the others."""
    layout, kept, kept_scalars = problem.layout, is_kept.nonzero()[0], is_kept[problem.layout.scalar_indices]

    def reduce(point: Iterate) -> Iterate:
        return Iterate(point.factor[kept], point.multipliers, point.scalars[kept_scalars])

    def restore(point: Iterate) -> Iterate:
        factor, scalars = np.zeros((layout.n, point.factor.shape[1])), np.zeros(len(kept_scalars))
        factor[kept], scalars[kept_scalars] = point.factor, point.scalars
        return Iterate(factor, point.multipliers, scalars)

    smaller = replace(problem, stack=reindexed(problem.stack, kept), layout=without_indices(layout, is_kept))
    return Reduction(smaller, reduce, restore)


def without_indices(layout: Layout, is_kept: Flags) -> Layout:
    sizes = np.bincount(layout.block_of[is_kept], minlength=len(layout.blocks)).tolist()
    pairs = zip(layout.blocks, sizes, strict=True)
    return Layout([block if size == block.size else type(block)(size) for block, size in pairs if size])


def reindexed(stack: MatrixStack, order: Integers) -> MatrixStack:
    """The stack on the indices in `order`, numbered as they stand there."""
    place = np.full(stack.n, -1)
    place[order] = np.arange(len(order))
    matrix, i, j, values = stack.entries()
    kept = (place[i] >= 0) & (place[j] >= 0)
    entries = matrix[kept], place[i[kept]], place[j[kept]], values[kept]
    vectors = stack.vectors[order] if stack.has_factors else None
    return MatrixStack.from_entries(stack.count, len(order), entries, vectors, stack.vector_weights)
