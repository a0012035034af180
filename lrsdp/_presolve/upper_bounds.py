"""Upper bounds that would spoil the scale of everything else, and that seldom bind.

They are set aside. An answer that meets them anyway is optimal with them, and otherwise they come back.
"""

from dataclasses import replace

import numpy as np

from .._linalg.arrays import Flags, Floats
from .._linalg.sparse import owners
from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .reduction import REAL_CONES, RELATIONS, Reduction, Rule, understands
from .rows import without_rows
from .scaling import cost_sizes, rhs_sizes

_LOOSE = 1e3  # times the size that the other rows give the bound's indices
_UNEVEN = 1e4  # between the sizes, or the objectives, of parts that only upper bounds couple


def setting_aside(is_aside: Flags) -> Rule:
    @understands(*REAL_CONES, *RELATIONS)
    def set_aside(problem: CompiledProblem) -> Reduction | None:
        def loads(point: Iterate) -> Floats:
            values = problem.products(point.factor, point.scalars)[:-1]
            return np.maximum(values[is_aside] / problem.b[is_aside], 0.0)

        dropping = without_rows(problem, is_aside)
        return dropping and replace(dropping, loads=loads)

    return set_aside


def loose_upper_bounds(problem: CompiledProblem) -> Flags:
    is_upper_bound = problem.signs != 0
    if not (
        np.count_nonzero(is_upper_bound)
        and np.count_nonzero(is_upper_bound := is_upper_bound & problem.is_upper_bound)
    ):
        return is_upper_bound
    parts, sizes, supports = problem.parts(is_upper_bound), rhs_sizes(problem), problem.stack.supports
    rows = owners(supports)[: supports.indptr[-2]]
    own = is_upper_bound[rows].nonzero()[0]
    rows, indices = rows[own], supports.indices[own]
    levels = parts.largest(parts.of_row, sizes * ~is_upper_bound)
    if not levels.all():
        tightest = np.full(problem.n, np.inf)
        np.minimum.at(tightest, indices, sizes[rows])
        is_capped = np.isfinite(tightest)
        levels = np.where(levels > 0, levels, parts.median(parts.of_index[is_capped], tightest[is_capped]))

    def most(by_part: Floats) -> Floats:
        """Over the parts that each bound touches."""
        found = np.zeros(problem.m)
        np.maximum.at(found, rows, by_part[parts.of_index[indices]])
        return found

    is_loose = sizes > _LOOSE * most(levels)
    if parts.is_shared.any():
        worths = levels * cost_sizes(problem, parts)
        spreads = [most(size) * most(1 / np.where(size > 0, size, np.inf)) for size in (levels, worths)]
        is_loose |= np.maximum(*spreads) > _UNEVEN
    return is_loose & is_upper_bound
