"""A problem less the indices that its rows force to zero: the same optimum, and perhaps an interior."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._enclosure.face import forcing_levels_up_to
from ..._linalg.arrays import Integers
from ..._linalg.sparse import lengths
from ..._model.iterate import Iterate
from ..._presolve.facial_reduction import forcing_levels
from ..._presolve.reduction import Reduction
from ..._presolve.variables import as_real, restricted
from .evidence import Evidence


class Face(NamedTuple):
    evidence: Evidence
    deletion: Reduction
    rows: Integers

    def restored(self, point: Iterate) -> Iterate:
        """The rows that were emptied get no multipliers."""
        multipliers = np.zeros(self.deletion.problem.m)
        multipliers[self.rows] = point.multipliers
        return self.deletion.restore(replace(point, multipliers=multipliers))


def face_of(evidence: Evidence) -> Face | None:
    problem = evidence.problem
    if (
        not forcing_levels(problem)[0]
        or not (is_kept := forcing_levels_up_to(problem, problem.n)[1] == np.inf).any()
    ):
        return None
    deletion = restricted(real.problem if (real := as_real(problem)) else problem, is_kept)
    rows = (
        (lengths(deletion.problem.stack.coefficients)[:-1] > 0) | (problem.b != 0) | problem.is_least_squares
    ).nonzero()[0]
    point = deletion.reduce(evidence.point)
    point = replace(point, multipliers=None if point.multipliers is None else point.multipliers[rows])
    return Face(evidence.of_problem(deletion.problem.with_rows(rows), point), deletion, rows)
