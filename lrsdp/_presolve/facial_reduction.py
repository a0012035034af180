"""Removes indices whose X_jj the rows force to zero, level by level (Zhu, Pataki and Tran-Dinh 2019).

A sum of squares has them wherever its basis holds monomials outside half the Newton polytope. They deny
the problem an interior, and past the first level `face` cannot see them.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._enclosure.face import forcing_levels_up_to
from .._linalg.arrays import Floats, Integers, largest_by_label
from .._model.compiled import CompiledProblem, once_per_problem
from .._model.iterate import Iterate
from .reduction import REAL_CONES, RELATIONS, Reduction, understands
from .rows import without_rows
from .variables import restricted

_MOST_LEVELS = 4  # each level squares the multipliers, so more would overflow
_MARGIN = 1 + _MOST_LEVELS  # on each need, so that an index can lend as much to every later level
_ROOM = 1e-13  # of the size of S: what the removed indices may take from the eigenvalues on the others


@understands(*REAL_CONES, *RELATIONS)
def facial_reduction(problem: CompiledProblem) -> Reduction | None:
    levels, depths = forcing_levels(problem)
    if not 1 <= len(levels) <= _MOST_LEVELS or not (is_kept := depths == np.inf).any():
        return None
    deletion = restricted(problem, is_kept)
    is_empty = deletion.problem.norms[:-1] == 0
    if (is_empty & (problem.violation(-problem.b) != 0)).any():
        return None  # infeasible, perhaps only in the limit, which is for an engine to find
    dropping = without_rows(deletion.problem, is_empty & ~problem.is_least_squares)
    assert dropping is not None

    def restore(iterate: Iterate) -> Iterate:
        whole = deletion.restore(dropping.restore(iterate))
        assert whole.multipliers is not None
        with np.errstate(all="ignore"):
            lifted = _lifted(problem, whole.multipliers, levels, depths)
        return replace(whole, multipliers=lifted) if np.isfinite(lifted).all() else whole

    return Reduction(
        dropping.problem,
        lambda point: dropping.reduce(deletion.reduce(point)),
        restore,
        is_fragile=len(levels) == 1,
    )


def has_deep_zeros(problem: CompiledProblem) -> bool:
    """More levels than facial reduction takes. Each may turn a violation into its square root."""
    return len(forcing_levels(problem)[0]) > _MOST_LEVELS


@once_per_problem
def forcing_levels(problem: CompiledProblem) -> tuple[list[Floats], Floats]:
    return forcing_levels_up_to(problem, _MOST_LEVELS + 1)


def _lifted(problem: CompiledProblem, multipliers: Floats, levels: list[Floats], depths: Floats) -> Floats:
    """With multipliers for the levels' rows, the last first, that keep S as definite as it is on the rest.

    By the Schur complement, a diagonal of Σ S_jk² / room_k on the new indices j takes at most room_k from
    each index k that is there already. The best multipliers are usually infinite.
    """
    stack = problem.stack
    i, j, diagonal = stack.rows, stack.columns, stack.diagonal_positions
    size = np.abs(problem.slack_terms(multipliers)[0][diagonal]).mean() or problem.cost_norm
    rooms, blocks = np.full(problem.n, _ROOM * size or 1.0), problem.layout.block_of
    for depth, signs in reversed(list(enumerate(levels))):
        values, new = problem.slack_terms(multipliers)[0], np.flatnonzero(depths == depth)
        is_coupling = (np.minimum(depths[i], depths[j]) == depth) & (depths[i] != depths[j])
        older: Integers = np.where(depths[i] > depths[j], i, j)[is_coupling]
        needed: Any = np.bincount(blocks[older], values[is_coupling] ** 2 / rooms[older], blocks[-1] + 1)[
            blocks[new]
        ]
        within = np.abs(values) * ((depths[i] == depth) & (depths[j] == depth) & (i != j))
        needed = needed + (np.bincount(i, within, problem.n) + np.bincount(j, within, problem.n))[new]
        # An index of a matrix must keep room for the levels that follow. A scalar needs none.
        needed = _MARGIN * needed + size * problem.layout.is_psd[new] - values[diagonal[new]]
        rows, k, slopes = stack.diagonal_entries(new)
        is_own = np.append(signs, 0.0)[rows] != 0
        weights = largest_by_label(rows[is_own], needed[k[is_own]] / np.abs(slopes[is_own]), problem.m)
        multipliers = multipliers + weights * signs
        rooms[new] = np.maximum((needed + values[diagonal[new]]) / _MARGIN, rooms[new])
    return multipliers
