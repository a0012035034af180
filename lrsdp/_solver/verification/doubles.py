"""Verification in double precision, and the signs that call for more digits where it proves too little."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..._linalg.arrays import EPSILON
from ..._presolve.facial_reduction import has_deep_zeros
from ..._proof.certificate import OPEN, Enclosure
from . import repair
from .evidence import Evidence
from .face import face_of
from .repair import Side
from .sizes import Sizes
from .verdict import DOUBT, ZERO, Verdict, intersection, is_narrow

_SMALL_WORK = 2e8  # up to here a repair is quicker than a nudge
_UPPER_SHARE = 0.7  # of the width: an upper bound this near the answer is good enough
_QUICK_PASSES = 2  # of the repair, at the first try
# Data within this spread hides no better optimum far away: a polynomial's double root r spreads it by r².
_EVEN = 40.0
WIDE = 1e4  # a spread that can also hide a small optimum, or one that hangs on the last digits
_EVEN_ROWS = 1e8  # the same for the rows, whose small coefficients an engine still resolves
_CANCELLED = 1e7  # times the objective, for the terms of S•X
_STUCK = 1e-2  # of tol: a miss that the repair cannot remove
_NEARLY_ZERO = 1e-2  # of tol, relative to the data


def is_graded(sizes: Sizes, spread: float = _EVEN) -> bool:
    return max(sizes.rhs_spread, sizes.cost_spread) > spread or sizes.row_spread > _EVEN_ROWS


def quickly(evidence: Evidence, known: Enclosure) -> Verdict:
    """The default, for an answer whose residuals meet the tolerance."""
    objective, tol = evidence.objective, evidence.tol
    below, above = evidence.repaired_lower(_QUICK_PASSES), evidence.repaired_upper(_QUICK_PASSES)
    enclosure, is_hiding, is_off = intersection(known, (below.bound, above.bound)), False, False
    if not is_narrow(enclosure, DOUBT * tol, 0.0, objective):
        is_hiding, is_off = _doubts(evidence, below, above)
    if (is_hiding or is_off) and math.isinf(enclosure[1] - enclosure[0]):  # far cheaper than more digits
        enclosure = _tightest(evidence, enclosure, _face_ways(evidence) + _small_ways(evidence))
        is_zero = abs(objective) <= ZERO * evidence.sizes.value
        if is_narrow(enclosure, DOUBT * tol, is_zero * evidence.sizes.value, objective):
            is_hiding = is_off = False
    narrow = is_narrow(enclosure, tol, evidence.sizes.value, objective)
    return Verdict(enclosure, narrow, wants_digits=is_hiding or is_off, is_loose=is_off and not is_hiding)


def _doubts(evidence: Evidence, below: Side, above: Side) -> tuple[bool, bool]:
    """Whether an error could hide from doubles, and whether the repair has moved the value."""
    sizes, values = evidence.sizes, (below.value, above.value, evidence.objective)
    miss = max(below.miss, above.miss)
    moved, error = max(values) - min(values), (miss + EPSILON) * sizes.terms
    is_zero = min(map(abs, values)) <= moved + error + _NEARLY_ZERO * evidence.tol * sizes.value
    scale = sizes.value if is_zero else abs(evidence.objective)
    allowed, is_open = DOUBT * evidence.tol * scale, math.isinf(above.bound - below.bound)
    is_hiding = (
        not (error <= allowed and miss <= _STUCK * evidence.tol)
        or (
            math.isinf(above.bound)
            and (sizes.rhs_spread > _EVEN or sizes.is_primal_huge or has_deep_zeros(evidence.problem))
        )
        or (math.isinf(below.bound) and (sizes.cost_spread > _EVEN or sizes.is_dual_huge))
        or (is_open and (sizes.row_spread > _EVEN_ROWS or sizes.terms > _CANCELLED * scale))
        or (is_zero and is_graded(sizes, WIDE))
    )
    return is_hiding, not moved <= allowed


def thoroughly(evidence: Evidence, known: Enclosure = OPEN, inner: Evidence | None = None) -> Verdict:
    """For `verify=True`. `inner` is for a point further inside the cone, whose proof is easier."""
    ways, nudges = _small_ways(evidence), _Way(evidence.nudged_upper, evidence.nudged_lower)
    is_small = repair.work(evidence.problem) <= _SMALL_WORK
    ways.insert(int(is_small), nudges)
    if inner is not None:
        ways.insert(int(is_small), _Way(inner.unmoved_upper, lambda _: inner.unmoved_lower()))
        if inner.can_repair:
            ways.insert(is_small + 1, _Way(lambda: inner.repaired_upper().bound, lambda _: -math.inf))
    lower, upper = enclosure = _tightest(evidence, known, _face_ways(evidence) + ways)
    narrow = is_narrow(enclosure, evidence.tol, evidence.sizes.value, evidence.objective)
    # About zero, more digits may show that the value is only small.
    return Verdict(enclosure, narrow, wants_digits=not narrow or lower < 0 < upper, is_loose=not narrow)


class _Way(NamedTuple):
    upper: Callable[[], float]
    lower: Callable[[float], float]  # given the upper bound


def _small_ways(evidence: Evidence) -> list[_Way]:
    repairs = _Way(lambda: evidence.repaired_upper().bound, lambda _: evidence.repaired_lower().bound)
    snaps = _Way(evidence.snapped_upper, lambda _: evidence.snapped_lower())
    return [repairs] * evidence.can_repair + [snaps] * evidence.can_be_exact


def _face_ways(evidence: Evidence) -> list[_Way]:
    """Only the repair, since its S is definite on the face. That extends to the whole, and leaves no gap."""
    if (face := face_of(evidence)) is None or not face.evidence.can_repair:
        return []
    own = face.evidence
    return [_Way(lambda: own.repaired_upper().bound, lambda _: own.definite_lower().bound)]


def _tightest(evidence: Evidence, known: Enclosure, ways: list[_Way]) -> Enclosure:
    """Each way in turn, on a side that may be why the enclosure is still too wide."""
    (lower, upper), objective, allowed = known, evidence.objective, evidence.allowed
    for way in ways:
        if upper - objective > _UPPER_SHARE * allowed and not evidence.is_late():
            upper = min(upper, way.upper())
        top = max(upper, objective) if upper - objective < allowed else objective
        if top - lower > allowed and not evidence.is_late():
            lower = max(lower, way.lower(upper))
        if is_narrow((lower, upper), evidence.tol, 0.0, objective):
            break
    return lower, upper
