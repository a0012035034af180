"""Removes scalars that one row determines: fixed variables, copies, and epigraph variables."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Floats, Integers
from .._linalg.sparse import lengths, with_values
from .._model.compiled import CompiledProblem
from .._model.cones import Free, SecondOrder
from .._model.iterate import Iterate
from .._model.layout import Layout
from .reduction import REAL_CONES, RELATIONS, Reduction, understands
from .variables import restricted

_LEAST_PIVOT = 1e-3  # of its row's norm
_CANCELLED = 1e-14  # of its terms; a sum this small is zero


@understands(*REAL_CONES, *RELATIONS)
def substitute_scalars(problem: CompiledProblem) -> Reduction | None:
    """Each chosen row is solved for its scalar, and taken from the other rows and from C."""
    stack, layout, m = problem.stack, problem.layout, problem.m
    rows, indices, pivots = _pivots(problem)
    if len(rows) == 0:
        return None
    columns = stack.coefficients[:, stack.diagonal_positions[indices]]
    mixing = sp.eye_array(m + 1) - columns @ sp.csr_array(
        (1 / pivots, (np.arange(len(rows)), rows)), (len(rows), m + 1)
    )
    mixed, rhs = stack.recombined(mixing), np.append(problem.b, 0.0)
    terms = sp.csr_array(abs(mixing) @ stack.absolute.coefficients)
    is_real = abs(mixed.coefficients) > with_values(terms, _CANCELLED * terms.data)
    mixed = replace(mixed, coefficients=sp.csr_array(mixed.coefficients.multiply(is_real)))
    b = mixing @ rhs
    b[np.abs(b) <= _CANCELLED * (abs(mixing) @ np.abs(rhs))] = 0.0

    is_kept, kept_rows = np.ones(stack.n, dtype=bool), np.delete(np.arange(m), rows)
    is_kept[indices] = False
    constant = problem.constant - float(b[-1])
    deletion = restricted(replace(problem, stack=mixed, b=b[:-1], constant=constant), is_kept)

    def reduce(point: Iterate) -> Iterate:
        multipliers = None if point.multipliers is None else point.multipliers[kept_rows]
        return replace(deletion.reduce(point), multipliers=multipliers)

    def restore(point: Iterate) -> Iterate:
        whole = deletion.restore(point)
        factor, scalars = whole.factor, whole.scalars
        values = (problem.b - problem.products(factor, scalars)[:-1])[rows] / pivots
        scalars[np.searchsorted(layout.scalar_indices, indices)] = values
        if point.multipliers is None:
            return Iterate(factor, None, scalars)
        weights = np.append(np.zeros(m), problem.sense)
        weights[kept_rows] = point.multipliers
        weights[rows] = -(weights @ columns) / pivots  # so that these entries of S vanish
        return Iterate(factor, problem.clipped(weights[:-1]), scalars)

    return Reduction(deletion.problem.with_rows(kept_rows), reduce, restore)


def _pivots(problem: CompiledProblem) -> tuple[Integers, Integers, Floats]:
    """Rows, scalars and their coefficients. They add no entries, and no row holds another's scalar."""
    stack, layout, m = problem.stack, problem.layout, problem.m
    scalars = (layout.is_free | layout.is_nonnegative).nonzero()[0]
    widths = lengths(stack.coefficients) + np.int64(stack.n) * lengths(stack.vector_weights)
    nothing = scalars[:0], scalars[:0], np.zeros(0)
    if not (len(scalars) and (np.count_nonzero(layout.is_free) or np.count_nonzero(widths[:m] == 1))):
        return nothing
    row, column, value = stack.diagonal_entries(scalars)
    end = row.searchsorted(m)
    costs = problem.sense * np.bincount(column[end:], value[end:], len(scalars))
    heights = np.bincount(column, minlength=len(scalars))
    row, column, value = row[:end], column[:end], value[:end]
    width = widths[row]
    height, sign, side = heights[column], problem.signs[row], problem.b[row]
    is_fixed = (width == 1) & np.where(sign == 0, side * value >= 0, (side == 0) & (sign * value > 0))
    is_epigraph = (height == 2) & (sign * value * costs[column] < 0)
    fill = (width - 1) * (height - 1) - width - height
    is_usable = np.where(layout.is_free[scalars[column]], (sign == 0) | is_epigraph, is_fixed)
    if not np.count_nonzero(is_usable):
        return nothing
    is_usable &= (
        (fill <= 0) & (np.abs(value) >= _LEAST_PIVOT * problem.norms[row]) & ~problem.is_least_squares[row]
    )
    chosen = np.flatnonzero(is_usable)
    # Ties are broken at random, or a chain of copies would lose only one link a round.
    chosen = chosen[np.argsort(fill[chosen] + np.random.default_rng(0).random(len(chosen)))]
    for key in (column, row):
        chosen = chosen[np.sort(np.unique(key[chosen], return_index=True)[1])]
    by_row, by_column = np.full(m, -1), np.full(len(scalars), -1)
    by_row[row[chosen]] = by_column[column[chosen]] = np.arange(len(chosen))
    first, second = by_row[row], by_column[column]
    chosen = np.delete(chosen, np.maximum(first, second)[(first >= 0) & (second >= 0) & (first != second)])
    chosen = chosen[: stack.n - 1]
    return row[chosen], scalars[column[chosen]], value[chosen]


@understands(*REAL_CONES, *RELATIONS)
def square_lone_norm(problem: CompiledProblem) -> Reduction | None:
    """Where the objective is the head of one second-order cone, ½‖tail‖² has the same minimisers.

    The tail becomes free and gets rows that fit it to zero, so no engine needs that cone.
    """
    stack, layout, m = problem.stack, problem.layout, problem.m
    places = stack.coefficients.indices[stack.coefficients.indptr[m] :]
    if (
        len(places) != 1
        or stack.vector_weights.indptr[m] < stack.vector_weights.nnz
        or problem.is_least_squares.any()
    ):
        return None
    head, cost = int(stack.rows[places[0]]), problem.sense * float(stack.coefficients.data[-1])
    block = int(layout.block_of[head])
    is_epigraph = (
        cost > 0 and head == layout.starts[block] and np.count_nonzero(stack.supports.indices == head) == 1
    )
    if not (is_epigraph and isinstance(layout.blocks[block], SecondOrder)):
        return None
    size = layout.blocks[block].size
    squared = replace(
        problem.with_least_squares(head + np.arange(1, size)),
        layout=Layout([*layout.blocks[:block], Free(size), *layout.blocks[block + 1 :]]),
    )
    at = int(np.searchsorted(layout.scalar_indices, head))

    def reduce(point: Iterate) -> Iterate:
        fitted = point.scalars[at + 1 : at + size]
        if point.multipliers is None:
            return point
        return replace(
            point, multipliers=np.append(point.multipliers * np.linalg.norm(fitted) / cost, fitted)
        )

    def restore(point: Iterate) -> Iterate:
        scalars = point.scalars.copy()
        scalars[at] = np.linalg.norm(scalars[at + 1 : at + size])
        if point.multipliers is None:
            return replace(point, scalars=scalars)
        own, length = point.multipliers[:m], float(np.linalg.norm(point.multipliers[m:]))
        # At an optimum -bᵀλ = length². At an exact fit both are noise, and λ = 0 proves the bound 0.
        is_exact = not 0.5 * length * scalars[at] < -problem.b @ own < 2 * length * scalars[at]
        return Iterate(point.factor, own * (0.0 if is_exact else cost / length), scalars)

    return Reduction(squared, reduce, restore, keeps_values=False)
