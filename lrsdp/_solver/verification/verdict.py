"""Holds an answer against the enclosure of the optimum, and spends more on it where there is doubt."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ..._engines.budget import Budget
from ..._linalg.arrays import EPSILON
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._proof.certificate import OPEN, Enclosure
from . import repair
from .evidence import CHEAP_WORK, Evidence, entry_count
from .repair import Side

if TYPE_CHECKING:
    from .digits import Answer

# A value is in doubt when something puts it this many times tol off. The gap alone may account for a few.
DOUBT = 30.0
# Data within this spread can hide no better optimum far away: a polynomial's double root r spreads it by r².
_EVEN = 8.0
_GRADED_WORK = 1e9  # what the repair may cost by default, where the data is spread wider
_ROUNDING_LEVEL = 1e-13  # a miss this small is put down to the rounding of the data
_DIGITS_SECONDS, _VERIFIED_DIGITS_SECONDS = 10.0, 120.0  # modelled, so that the answer does not vary with load
_FEWEST_STEPS = 60
_FINER = 1e-4  # of tol: the accuracy that is asked of more digits


@dataclass(frozen=True)
class Verdict:
    """`enclosure` and `value` are of the minimised objective. `value` is an estimate from more digits.

    `objection` says why the answer should not be called optimal. `point` is a better one, if it was found.
    """

    enclosure: Enclosure = OPEN
    is_narrow: bool = False
    objection: str = ""
    point: Iterate | None = None
    is_loose: bool = False  # a tighter solve should help


def is_narrow(enclosure: Enclosure, tol: float, data_size: float, *values: float) -> bool:
    """Whether it spans at most tol, with these values, relative to the optimum; or to the data about zero."""
    lower, upper = enclosure
    size = data_size if lower <= 0 <= upper else min(abs(lower), abs(upper))
    return max(upper, *values, lower) - min(lower, *values, upper) <= tol * size < math.inf


def intersection(first: Enclosure, second: Enclosure) -> Enclosure:
    return max(first[0], second[0]), min(first[1], second[1])


def more_digits(evidence: Evidence, tol: float, is_asked: bool, budget: Budget) -> "Answer | None":
    """None if the problem is too large for them."""
    problem, layout = evidence.problem, evidence.problem.layout
    m, entries = problem.m, entry_count(problem)
    orders = layout.sizes[layout.block_is_psd].astype(float)
    order = m + int(layout.is_free.sum())
    seconds = 1e-3 + 4e-5 * (entries + m) + 1e-4 * len(layout.blocks) + 3e-8 * (m * m * entries + 2 * order**3)
    seconds += m * float((2e-6 * orders**2 + 1e-7 * orders**3).sum())
    steps = int((_VERIFIED_DIGITS_SECONDS if is_asked else _DIGITS_SECONDS) / seconds)
    if steps < _FEWEST_STEPS or budget.expired:
        return None
    from . import digits

    return digits.solved(problem, evidence.sizes, _FINER * tol, steps, budget)


class Judge:
    """For an answer that the certificate has passed, or that was the best to be had."""

    def __init__(self, problem: CompiledProblem, tol: float, is_asked: bool, budget: Budget) -> None:
        self._problem, self._tol, self._is_asked, self._budget = problem, tol, is_asked, budget

    def in_doubles(self, point: Iterate, objective: float, known: Enclosure = OPEN) -> tuple[Verdict, Evidence | None]:
        """With the evidence, if more digits are called for."""
        problem, tol, work = self._problem, self._tol, repair.work(self._problem)
        if not (self._is_asked or work <= _GRADED_WORK):
            return Verdict(), None
        evidence = Evidence(problem, point, objective, tol, self._budget)
        sizes = evidence.sizes
        if self._is_asked:
            enclosure = self._thorough(evidence, known)
            narrow = is_narrow(enclosure, tol, sizes.value, objective)
            return Verdict(enclosure, narrow), None if narrow and not enclosure[0] < 0 < enclosure[1] else evidence
        if work > CHEAP_WORK and max(sizes.side_spread, sizes.cost_spread) <= _EVEN:
            return Verdict(), None
        below, above = evidence.repaired_lower(), evidence.repaired_upper()
        enclosure = intersection(known, (below.bound, above.bound))
        verdict = Verdict(enclosure, is_narrow(enclosure, tol, sizes.value, objective))
        if is_narrow(enclosure, DOUBT * tol, 0.0, objective):
            return verdict, None
        return self._weighed(verdict, evidence, objective, below, above)

    def _weighed(self, verdict: Verdict, evidence: Evidence, objective: float, below: Side, above: Side) -> tuple[Verdict, Evidence | None]:
        """With no proof, the repaired points still show how far the value moves, and what their misses cost."""
        sizes, values = evidence.sizes, (below.value, above.value, objective)
        moved, error = max(values) - min(values), (max(below.miss, above.miss) + EPSILON) * sizes.terms
        is_zero = min(map(abs, values)) <= moved + error + _ROUNDING_LEVEL * sizes.value
        allowed = DOUBT * self._tol * (sizes.value if is_zero else abs(objective))
        is_hiding = any(
            (is_zero or math.isinf(side.bound)) and getattr(sizes, name) > (1e3 if math.isfinite(side.bound) else _EVEN)
            for side, name in ((above, "side_spread"), (below, "cost_spread"))
        )
        if moved + error <= allowed and not is_hiding:
            return verdict, None
        return replace(verdict, is_loose=error <= allowed and not is_hiding), evidence

    def _thorough(self, evidence: Evidence, known: Enclosure) -> Enclosure:
        """The quickest way first. A later one is tried on each side that may be why it is still too wide."""
        (lower, upper), is_small = known, repair.work(self._problem) <= 10 * CHEAP_WORK
        objective = self._problem.sense * (self._problem.objective(self._problem.products(evidence.point.factor, evidence.point.scalars)) + self._problem.constant)
        ways: list[tuple[Callable[[], float], Callable[[], float]]] = []
        nudged = evidence.nudged_upper, lambda: evidence.nudged_lower(upper)
        if evidence.can_repair:
            ways.append((lambda: evidence.repaired_upper().bound, lambda: evidence.repaired_lower().bound))
        ways.insert(int(is_small), nudged)
        if evidence.can_be_exact:
            ways.append((evidence.snapped_upper, evidence.snapped_lower))
        for above, below in ways:
            if not (upper - objective <= evidence.allowed / 2 or self._budget.expired):
                upper = min(upper, above())
            if not (min(upper, objective + evidence.allowed / 2) - lower <= evidence.allowed or self._budget.expired):
                lower = max(lower, below())
        return lower, upper

    def with_digits(self, verdict: Verdict, evidence: Evidence, objective: float, is_passed: bool) -> Verdict:
        """`is_passed` says that the certificate holds."""
        tol, size = self._tol, evidence.sizes.value
        if (answer := more_digits(evidence, tol, self._is_asked, self._budget)) is None:
            return self._unaided(verdict, size, objective)
        enclosure = intersection(verdict.enclosure, (answer.lower, answer.upper))
        if is_narrow(enclosure, tol, size):
            is_kept = is_passed and is_narrow(enclosure, tol, size, objective)
            return Verdict(enclosure, True, point=None if is_kept else answer.point)
        verdict = Verdict(enclosure)
        value, error = answer.value, answer.error
        allowed = DOUBT * tol * (size if abs(value) <= 2 * error else abs(value))
        if not answer.is_followed:
            if answer.miss <= _ROUNDING_LEVEL and abs(value - objective) > 2 * error + allowed:
                return replace(verdict, objection="more digits lead to another value")
            return self._unaided(verdict, size, objective)
        if error > allowed:
            objection = f"with more digits an error of {error:.1e} stays in the value, as a duality gap leaves"
            return replace(verdict, objection=objection)
        if is_passed and abs(value - objective) <= allowed:
            return verdict
        return replace(verdict, point=answer.point)

    def _unaided(self, verdict: Verdict, size: float, objective: float) -> Verdict:
        lower, upper = verdict.enclosure
        nearest = min(max(objective, lower), upper)
        if abs(nearest - objective) > DOUBT * self._tol * (size if lower <= 0 <= upper else abs(nearest)):
            return replace(verdict, objection="the value lies outside the enclosure of the optimum")
        return verdict
