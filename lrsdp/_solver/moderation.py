"""Trades a proved answer's huge numbers for moderate ones that are proved too.

A row that exposes a face has a whole ray of optimal multipliers, and engines take one far out, which is safe.
A problem with no objective may have feasible points of any size.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._engines import clarabel
from .._engines.common.tuning import Clarabel
from .._linalg.arrays import Floats, largest, largest_magnitude
from .._model.compiled import CompiledProblem
from .._model.dense_blocks import principal_axes
from .._model.iterate import Iterate
from .._presolve import has_forced_zeros
from .._presolve.dual_facial_reduction import zeros_of_slack
from .._presolve.face import find_face
from .._presolve.scaling import rhs_sizes
from .._proof.certificate import Assessment
from .result import Status
from .schedule import Schedule
from .staircase import Staircase

_HUGE = 1e3  # times the size that the data suggests
_LEVELS = (1e2, 1e1, 1.0, 1e-1, 0.0)  # times that size: the limits that huge multipliers are tried at
_GAIN = 10.0  # a second answer must be this much smaller to replace the first
_SECONDS_FOR_MULTIPLIERS = 1.0  # of a second solve; people read them as prices
_SECONDS_FOR_ENTRIES = 0.05  # of X that the optimum leaves open, which matter less


def moderate(staircase: Staircase) -> None:
    """For a staircase whose best point is proved optimal."""
    problem, point = staircase.problem, staircase.best_iterate()
    if not (problem.cost_norm and np.count_nonzero(problem.b)):
        _shorten_feasible_point(staircase, point)
    if not problem.cost_norm or point.multipliers is None:
        return
    for multipliers in _limited(problem, point.multipliers):
        if not _accepts(
            staircase, replace(point, multipliers=multipliers), _curvature(problem, point, multipliers)
        ):
            break
    _ask_again(staircase, staircase.best_iterate())


def _accepts(staircase: Staircase, point: Iterate, estimate: float = 0.0) -> bool:
    found = None if staircase.budget.expired else staircase.examiner.prove(point, estimate)
    if is_proved := isinstance(found, Assessment):
        staircase.settle_on(point, found)
    return is_proved


def _curvature(problem: CompiledProblem, point: Iterate, multipliers: Floats) -> float:
    """At least λ_min(S) at these multipliers, so that a hopeless proof is not tried.

    Where the old multipliers are needed, S fails between Y and the range of the change in S.
    """
    assert point.multipliers is not None
    stack, is_psd = problem.stack, problem.layout.is_psd
    if not is_psd.any():
        return 0.0
    change = stack.combination(np.append(point.multipliers - multipliers, 0.0))
    moved = stack.times(*change, np.random.default_rng(0).standard_normal((problem.n, 1)))
    slack = problem.slack_terms(multipliers)
    spanning = np.hstack([point.factor, moved, stack.times(*slack, moved * is_psd[:, None])])[is_psd]
    basis = np.zeros((problem.n, min(spanning.shape)))
    basis[is_psd] = np.linalg.qr(spanning)[0]
    return float(np.linalg.eigvalsh(basis.T @ stack.times(*slack, basis))[0])


def _relative_sizes(problem: CompiledProblem, multipliers: Floats | None) -> Floats:
    """‖λ_i A_i‖ / ‖C‖"""
    return np.abs(0.0 if multipliers is None else multipliers) * problem.norms[:-1] / problem.cost_norm


def _size(point: Iterate) -> float:
    """About the largest entry of X."""
    return max(largest_magnitude(point.factor.ravel()) ** 2, largest_magnitude(point.scalars))


def _limited(problem: CompiledProblem, multipliers: Floats) -> Iterator[Floats]:
    """Ever lower limits on the huge multipliers of rows with b = 0, which leave the bound as it is."""
    sizes = _relative_sizes(problem, multipliers)
    is_huge = (sizes > _HUGE) & (problem.b == 0) & ~problem.is_least_squares
    for level in _LEVELS if np.count_nonzero(is_huge) else ():
        yield multipliers * np.where(is_huge, level / np.maximum(sizes, _HUGE), 1.0)


def _ask_again(staircase: Staircase, point: Iterate) -> None:
    """Facial reduction leaves some multipliers, or entries of X, open, and the right ones may be moderate.

    An interior-point solve of the problem as stated finds them. Each is paired with the exact other half.
    """
    problem, settings = staircase.problem, staircase.settings
    dual_size, size = largest(_relative_sizes(problem, point.multipliers)), _size(point)
    is_dear, is_long = dual_size > _HUGE, size > _HUGE * largest(rhs_sizes(problem)) > 0
    if not (is_dear or is_long) or settings.method not in ("auto", "clarabel") or settings.max_rank:
        return
    seconds = clarabel.estimate(problem, settings) or math.inf
    if seconds > (_SECONDS_FOR_MULTIPLIERS if is_dear else _SECONDS_FOR_ENTRIES):
        return
    has_zeros = has_forced_zeros(problem) or (
        is_long and (zeros_of_slack(problem) & problem.layout.is_psd).any()
    )
    if not (has_zeros or (seconds <= Clarabel.SHORT_SECONDS and find_face(problem))):
        return
    other = clarabel.short_path(problem, settings, None).advance(staircase.budget).iterate()
    is_cheaper = is_dear and _GAIN * largest(_relative_sizes(problem, other.multipliers)) < dual_size
    if is_cheaper and _accepts(staircase, replace(point, multipliers=other.multipliers)):
        point = replace(point, multipliers=other.multipliers)
        staircase.note += " The multipliers are Clarabel's, which are smaller."
    is_shorter = is_long and _GAIN * _size(other) < size
    if is_shorter and _accepts(staircase, replace(other, multipliers=point.multipliers)):
        staircase.note += " X is Clarabel's, which is smaller."


def _shorten_feasible_point(staircase: Staircase, point: Iterate) -> None:
    """With no cost every feasible X is optimal, and with no right-hand side every feasible λ is."""
    problem, is_dual = staircase.problem, bool(staircase.problem.cost_norm)
    if not problem.is_small or problem.variances is not None or staircase.settings.max_rank:
        return
    if is_dual:
        scales = problem.cost_sums(np.ones(problem.n))
        size = largest(_relative_sizes(problem, point.multipliers)) * problem.cost_norm
    else:
        scales, size = rhs_sizes(problem), _size(point)
    if not size > _HUGE * scales[scales > 0].min(initial=np.inf):
        return
    shortest = (
        _with_short_multipliers(problem) if is_dual else problem.with_least_squares(np.arange(problem.n))
    )
    second = Staircase(shortest, staircase.settings, staircase.budget, faults=staircase.faults)
    for engine, *_ in Schedule(second, is_hurried=True):
        if second.climb(engine) is not Status.inaccurate:
            break
    other = second.best_iterate()
    least = (
        largest(_relative_sizes(problem, other.multipliers)) * problem.cost_norm if is_dual else _size(other)
    )
    if not _GAIN * least < size:
        return
    # The shortest point is on the boundary. A small share of the first takes it inside again.
    share = max(least, scales[scales > 0].min()) / size
    if is_dual:
        assert point.multipliers is not None
        assert other.multipliers is not None
        _accepts(
            staircase, replace(point, multipliers=(1 - share) * other.multipliers + share * point.multipliers)
        )
    else:
        factor = np.hstack([math.sqrt(1 - share) * other.factor, math.sqrt(share) * point.factor])
        scalars = (1 - share) * other.scalars + share * point.scalars
        _accepts(staircase, Iterate(principal_axes(problem.layout, factor), point.multipliers, scalars))


def _with_short_multipliers(problem: CompiledProblem) -> CompiledProblem:
    """Fitting the equalities takes ½ Σ ‖λ_i A_i‖² from the dual value."""
    return replace(problem, variances=np.square(problem.norms[:-1]) * (problem.signs == 0), constant=0.0)
