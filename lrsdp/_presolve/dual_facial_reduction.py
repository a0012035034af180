"""Facial reduction on the side of S: removes indices whose S_jj no multipliers can make positive.

Then all of row j of S is zero. So each X_jk that the data reads becomes a free scalar, whose equation in
the dual says just that, and inequalities that a large X_jj would meet go. A matrix inequality with a zero
on its diagonal is the usual source.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._linalg.arrays import Flags, Floats, Integers
from .._model.compiled import CompiledProblem
from .._model.cones import Free
from .._model.iterate import Iterate
from .._model.layout import Layout, trimmed
from .._model.stack import MatrixStack, sample_product
from .reduction import REAL_CONES, RELATIONS, Reduction, understands
from .rows import without_rows
from .variables import restricted

_MOST_LINKS = 2000  # new free scalars, whose columns the interior method holds densely
_NUDGE = 3e-8  # of the largest X_kk: what a completion may add to the rest of X
_THIN = 1e-5  # of the factor's longest axis; a completion leans on no shorter one


def zeros_of_slack(problem: CompiledProblem) -> Flags:
    """The indices with no cost on the diagonal, where a larger X_jj only eases the rows."""
    layout, stack = problem.layout, problem.stack
    is_zero = (layout.is_psd | layout.is_nonnegative) & (problem.cost_diagonal == 0)
    is_zero[stack.vectors.indices] = False
    if len(candidates := is_zero.nonzero()[0]):
        matrix, k, values = stack.diagonal_entries(candidates)
        is_zero[candidates[k[np.append(problem.signs, 0)[matrix] * values >= 0]]] = False
    return is_zero


@understands(*REAL_CONES, *RELATIONS)
def dual_facial_reduction(problem: CompiledProblem) -> Reduction | None:
    is_zero = zeros_of_slack(problem)
    if not 0 < np.count_nonzero(is_zero) < problem.n:
        return None
    zeros = is_zero.nonzero()[0]
    eased, owner, slopes = problem.stack.diagonal_entries(zeros)
    dropping = without_rows(problem, np.bincount(eased, minlength=problem.m) > 0) or Reduction(problem)
    stack = dropping.problem.stack
    matrix, i, j, values = stack.entries()
    is_link = is_zero[i] | is_zero[j]
    places, link = np.unique(stack.coefficients.indices[is_link], return_inverse=True)
    if len(places) > _MOST_LINKS:
        return None
    deletion = restricted(dropping.problem, ~is_zero)
    count = len(places)
    ends = (stack.rows[places], stack.columns[places])
    reduced = _with_free_scalars(deletion.problem, count, (matrix[is_link], link, 2 * values[is_link]))

    def reduce(point: Iterate) -> Iterate:
        inner = deletion.reduce(dropping.reduce(point))
        links = sample_product(*ends, point.factor, point.factor)
        return Iterate(
            np.pad(inner.factor, [(0, count), (0, 0)]), inner.multipliers, np.append(inner.scalars, links)
        )

    def restore(point: Iterate) -> Iterate:
        scalars, links = np.split(point.scalars, [len(point.scalars) - count])
        inner = Iterate(point.factor[: deletion.problem.n], point.multipliers, scalars)
        whole = dropping.restore(deletion.restore(inner))
        factor = _completed(whole.factor, is_zero, ends, links) if np.isfinite(links).all() else whole.factor
        shortfalls, raises = problem.b - problem.products(factor, whole.scalars)[:-1], np.zeros(problem.n)
        np.maximum.at(raises, zeros[owner], shortfalls[eased] / slopes)
        columns = [
            np.sqrt(raises[k]) * np.eye(problem.n, 1, -int(k))
            for k in (raises * problem.layout.is_psd).nonzero()[0]
        ]
        scalars = whole.scalars + raises[problem.layout.scalar_indices]
        return Iterate(np.hstack([factor, *columns]), whole.multipliers, scalars)

    return Reduction(reduced, reduce, restore, is_fragile=True)


def _with_free_scalars(
    problem: CompiledProblem, count: int, terms: tuple[Integers, Integers, Floats]
) -> CompiledProblem:
    if not count:
        return problem
    stack, (matrix, scalar, values) = problem.stack, terms
    added = matrix, problem.n + scalar, problem.n + scalar, values
    entries: Any = [np.concatenate(pair) for pair in zip(stack.entries(), added, strict=True)]
    vectors = stack.vectors.copy()
    vectors.resize((problem.n + count, vectors.shape[1]))
    wider = MatrixStack.from_entries(stack.count, problem.n + count, entries, vectors, stack.vector_weights)
    return replace(problem, stack=wider, layout=Layout([*problem.layout.blocks, Free(count)]))


def _completed(factor: Floats, is_zero: Flags, ends: tuple[Integers, Integers], links: Floats) -> Floats:
    """The factor with the shortest rows at the removed indices that give X these entries.

    What lies outside the range of X takes a new column. It is short on the other indices and long on this
    one, for the optimum is then only approached.
    """
    first, second = ends
    is_later = is_zero[second]  # of two removed indices, the second is filled in last
    own, other = np.where(is_later, second, first), np.where(is_later, first, second)
    factor = np.pad(factor, [(0, 0), (0, 2 * len(np.unique(own)) + int(np.count_nonzero(is_zero[other])))])
    spare = iter(range(factor.shape[1] - 1, -1, -1))
    for k in np.unique(
        other[is_zero[other]]
    ).tolist():  # a removed index may have a column of its own for free
        factor[k, next(spare)] = math.sqrt(np.abs(links[(other == k) & is_zero[own]]).max())
    for k in np.unique(own).tolist():
        neighbours, wanted = other[own == k], links[own == k]
        rows = factor[neighbours]
        row = np.linalg.lstsq(rows, wanted, rcond=_THIN)[0]
        factor[k] += row
        left, size = wanted - rows @ row, float(np.square(factor[~is_zero]).sum(axis=1).max())
        if (length := float(np.linalg.norm(left))) > 1e-3 * _NUDGE * size:
            nudge, column = math.sqrt(min(length, _NUDGE * (size or length))), next(spare)
            factor[neighbours, column], factor[k, column] = nudge * left / length, length / nudge
    return trimmed(factor)
