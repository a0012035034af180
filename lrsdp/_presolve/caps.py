"""Caps that would spoil the scale of everything else, and that seldom bind.

They are set aside. An answer that meets them anyway is optimal with them, and otherwise they come back.
"""

import numpy as np

from .._linalg.arrays import Flags, Floats
from .._model.compiled import CompiledProblem
from .._model.parts import independent_parts
from .scaling import cost_sizes, side_sizes

_LOOSE = 1e3  # times the size that the other rows give the cap's indices
_UNEVEN = 1e4  # between the sizes, or the objectives, of parts that nothing but caps ties together


def loose_caps(problem: CompiledProblem) -> Flags:
    is_cap = problem.is_cap & (problem.signs != 0)
    if not is_cap.any():
        return is_cap
    parts, sizes = independent_parts(problem, ~is_cap), side_sizes(problem)
    touched = problem.stack.supports[:-1][is_cap].tocoo()
    tightest = np.full(problem.n, np.inf)
    np.minimum.at(tightest, touched.col, sizes[is_cap][touched.row])
    is_capped = np.isfinite(tightest)
    levels = parts.largest(parts.of_row, sizes * ~is_cap)
    levels = np.where(levels > 0, levels, parts.median(parts.of_index[is_capped], tightest[is_capped]))
    worths = levels * cost_sizes(problem, parts)

    def most(by_part: Floats) -> Floats:
        """Over the parts that each cap touches."""
        found = np.zeros(touched.shape[0])
        np.maximum.at(found, touched.row, by_part[parts.of_index[touched.col]])
        return found

    is_loose = is_cap.copy()
    spreads = [most(size) * most(1 / np.where(size > 0, size, np.inf)) for size in (levels, worths)]
    is_loose[is_cap] = (sizes[is_cap] > _LOOSE * most(levels)) | (np.maximum(*spreads) > _UNEVEN)
    return is_loose
