"""Proves that a problem is infeasible or unbounded, with every rounding error accounted for.

The theorem does it for the rows alone: a positive lower bound on the objective 0 leaves no feasible X, and a
finite upper bound shows one. A direction is a feasible point of the direction problem.
"""

import math
from dataclasses import replace

import numpy as np

from ..._engines.budget import Budget
from ..._linalg.arrays import Floats
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate, origin
from ..._proof.rays import direction_problem, without_objective
from . import repair
from .evidence import CHEAP_WORK, Evidence
from .more_digits import answer_of
from .verdict import DOUBT

_SHARE = 0.1  # of a ray's gain of 1, that its margins may cost


@np.errstate(all="ignore")
def is_infeasible(problem: CompiledProblem, ray: Floats, is_asked: bool, budget: Budget) -> bool:
    rows = without_objective(problem)
    if not (is_asked or repair.work(rows) <= CHEAP_WORK):
        return False
    evidence = Evidence(rows, replace(origin(rows), multipliers=ray), 1.0, _SHARE, budget)
    return (
        (evidence.can_repair and evidence.repaired_lower().bound > 0)
        or (evidence.can_be_exact and evidence.snapped_lower() > 0)
        or (is_asked and evidence.nudged_lower(1.0) > 0)
    )


@np.errstate(all="ignore")
def has_direction(problem: CompiledProblem, ray: Iterate, is_asked: bool, budget: Budget) -> bool:
    """Along it the least-squares rows do not change at all."""
    return _is_met(direction_problem(replace(problem, weights=None)), ray, is_asked, budget)


@np.errstate(all="ignore")
def has_point(
    problem: CompiledProblem, point: Iterate, tol: float, is_asked: bool, budget: Budget
) -> bool | None:
    """True if it is proved, False if there is reason to doubt it, and otherwise None."""
    rows = without_objective(problem)
    if _is_met(rows, point, is_asked, budget):
        return True
    # Rows that are met only in the limit have no shortest point.
    shortest = rows.with_least_squares(np.arange(rows.n))
    evidence = Evidence(shortest, replace(point, multipliers=None), 1.0, tol, budget)
    if (answer := answer_of(evidence, is_asked)) is None:
        return False if evidence.sizes.is_primal_huge else None
    if answer.upper < math.inf:
        return True
    if answer.is_followed:
        return None if answer.error <= DOUBT * tol * max(answer.value, evidence.sizes.value) else False
    return None if answer.is_stopped_by_noise else False


def _is_met(rows: CompiledProblem, point: Iterate, is_asked: bool, budget: Budget) -> bool:
    if not (is_asked or repair.work(rows) <= CHEAP_WORK):
        return False
    evidence = Evidence(rows, replace(point, multipliers=None), 1.0, _SHARE, budget)
    return (
        (evidence.can_repair and evidence.repaired_upper().bound < math.inf)
        or (evidence.can_be_exact and evidence.snapped_upper() < math.inf)
        or (is_asked and evidence.nudged_upper() < math.inf)
    )
