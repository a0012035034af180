"""The indices at which every feasible X is zero, as far as signs alone can show. No number is rounded.

Lemma 5. Let a row have b = 0, and read only diagonal entries that are never negative, with coefficients of
one sign. If its relation holds that sum down to zero, those entries are zero, and so are their rows of X.
Deleting them changes neither the feasible points nor the optimum, and may bring further rows into that form.
"""

import numpy as np

from .._linalg.arrays import Flags, Floats
from .._model.compiled import CompiledProblem


def forcing_levels_up_to(problem: CompiledProblem, most: int) -> tuple[list[Floats], Floats]:
    """Each level's rows, as the signs that make them positive, and each index's level, or infinity."""
    stack, layout, m = problem.stack, problem.layout, problem.m
    depths, levels = np.full(layout.n, np.inf), list[Floats]()
    may_force = (problem.b == 0) & ~problem.is_least_squares
    if stack.has_factors or not (may_force & problem.is_linear).any():
        return levels, depths
    matrix, i, j, values = stack.entries(m)
    is_square = (i == j) & (layout.is_psd | layout.is_nonnegative)[i]

    def has(entries: Flags) -> Flags:
        return np.bincount(matrix[entries], minlength=m) > 0

    while len(levels) < most:
        is_live = np.minimum(depths[i], depths[j]) == np.inf
        signs = 1.0 * has(is_live & (values > 0)) - has(is_live & (values < 0))
        signs *= may_force & ~has(is_live & ~is_square) & (problem.signs * signs >= 0)
        if not signs.any():
            break
        depths[i[is_live & (signs[matrix] != 0)]] = len(levels)
        levels.append(signs)
    return levels, depths
