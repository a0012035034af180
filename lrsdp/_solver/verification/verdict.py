"""Holds an answer against the enclosure of the optimum, and spends more on it where there is doubt."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..._engines.budget import Budget
from ..._linalg.arrays import EPSILON, Floats
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._proof.certificate import OPEN, Enclosure
from . import repair
from .evidence import CHEAP_WORK, Evidence, entry_count
from .repair import Side
from .sizes import Sizes

if TYPE_CHECKING:
    from .digits import Answer

# A value is in doubt when something puts it this many times tol off. The gap alone may account for a few.
DOUBT = 30.0
# Data within this spread can hide no better optimum far away: a polynomial's double root r spreads it by r².
_EVEN = 40.0
_EVEN_ROWS = 1e6  # the same for the coefficients, and for the objective's terms over what they leave
_NEARLY_ZERO = 1e-2  # of tol, relative to the data
_LAST_BITS = 2.0**-46  # a modelling layer rounds the data again, so no enclosure is left narrower than this
_GRADED_WORK = 1e9  # what the repair may cost by default, where the data is spread wider
_ROUNDING_LEVEL = 1e-13  # a miss this small is put down to the rounding of the data
_DIGITS_SECONDS, _VERIFIED_DIGITS_SECONDS = (
    10.0,
    120.0,
)  # modelled, so that the answer does not vary with load
_FEWEST_STEPS = 60
_EXACT_BITS = 48  # a number that needs more has been rounded
_QUICK_PASSES = 2  # of the repair, at the first try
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
    note: str = ""


def is_narrow(enclosure: Enclosure, tol: float, data_size: float, *values: float) -> bool:
    """Whether it spans at most tol, with these values, relative to the optimum; or to the data about zero."""
    lower, upper = enclosure
    size = data_size if lower <= 0 <= upper else min(abs(lower), abs(upper))
    return max(upper, *values, lower) - min(lower, *values, upper) <= tol * size < math.inf


def is_graded(sizes: Sizes) -> bool:
    return max(sizes.side_spread, sizes.cost_spread) > _EVEN or sizes.row_spread > _EVEN_ROWS


def turned(enclosure: Enclosure, sense: float) -> Enclosure:
    """Between the user's objective and the minimised one."""
    return enclosure if sense > 0 else (0.0 - enclosure[1], 0.0 - enclosure[0])


def intersection(first: Enclosure, second: Enclosure) -> Enclosure:
    return max(first[0], second[0]), min(first[1], second[1])


def more_digits(evidence: Evidence, tol: float, is_asked: bool, budget: Budget) -> "Answer | None":
    """None if the problem is too large for them."""
    problem, layout = evidence.problem, evidence.problem.layout
    m, entries = problem.m, entry_count(problem)
    orders = layout.sizes[layout.block_is_psd].astype(float)
    order = m + int(layout.is_free.sum())
    seconds = (
        1e-3 + 4e-5 * (entries + m) + 1e-4 * len(layout.blocks) + 3e-8 * (m * m * entries + 2 * order**3)
    )
    seconds += m * float((2e-6 * orders**2 + 1e-7 * orders**3).sum())
    steps = int((_VERIFIED_DIGITS_SECONDS if is_asked else _DIGITS_SECONDS) / seconds)
    if steps < _FEWEST_STEPS or budget.expired:
        return None
    from . import digits

    return digits.solved(problem, evidence.sizes, _FINER * tol, steps, budget)


def _is_down_to_rounding(problem: CompiledProblem, answer: "Answer", objective: float, tol: float) -> bool:
    """Rounding noise can open a sliver of the cone that leads far out. The user meant none of it."""
    stack, point, off = problem.stack, answer.point, abs(answer.value - objective)
    if not (answer.is_followed and off > DOUBT * tol * abs(answer.value)) or point.multipliers is None:
        return False

    def rounded(values: Floats) -> Floats:
        return np.abs(values) * (np.ldexp(np.frexp(values)[0], _EXACT_BITS) % 1 != 0)

    noisy = stack.with_data(
        rounded(stack.coefficients.data), np.abs(stack.vectors.data), np.abs(stack.vector_weights.data)
    )
    terms = noisy.inner_products(np.abs(point.factor), np.abs(problem.layout.diagonal(point.scalars)))
    terms[:-1] += rounded(problem.b)
    return bool(off <= 4 * EPSILON * np.append(np.abs(problem.forces(point.multipliers)), 1.0) @ terms)


class Judge:
    """For an answer that the certificate has passed, or that was the best to be had."""

    def __init__(self, problem: CompiledProblem, tol: float, is_asked: bool, budget: Budget) -> None:
        self._problem, self._tol, self._is_asked, self._budget = problem, tol, is_asked, budget

    def in_doubles(
        self, point: Iterate, objective: float, known: Enclosure = OPEN
    ) -> tuple[Verdict, Evidence | None]:
        """With the evidence, if more digits are called for."""
        problem, tol, work = self._problem, self._tol, repair.work(self._problem)
        if not (self._is_asked or work <= _GRADED_WORK):
            return Verdict(), None
        evidence = Evidence(problem, point, objective, tol, self._budget)
        sizes = evidence.sizes
        if self._is_asked:
            enclosure = self._thorough(evidence, known, objective)
            narrow = is_narrow(enclosure, tol, sizes.value, objective)
            return Verdict(enclosure, narrow), None if narrow and not enclosure[0] < 0 < enclosure[
                1
            ] else evidence
        if work > CHEAP_WORK and not is_graded(sizes):
            return Verdict(), None
        below, above = evidence.repaired_lower(_QUICK_PASSES), evidence.repaired_upper(_QUICK_PASSES)
        enclosure = intersection(known, (below.bound, above.bound))
        verdict = Verdict(enclosure, is_narrow(enclosure, tol, sizes.value, objective))
        if is_narrow(enclosure, DOUBT * tol, 0.0, objective):
            return verdict, None
        return self._weighed(verdict, evidence, objective, below, above)

    def _weighed(
        self, verdict: Verdict, evidence: Evidence, objective: float, below: Side, above: Side
    ) -> tuple[Verdict, Evidence | None]:
        """With no proof, the repaired points still show how far the value moves, and what their misses cost."""
        sizes, values = evidence.sizes, (below.value, above.value, objective)
        moved, error = max(values) - min(values), (max(below.miss, above.miss) + EPSILON) * sizes.terms
        is_zero = min(map(abs, values)) <= moved + error + _NEARLY_ZERO * self._tol * sizes.value
        scale = sizes.value if is_zero else abs(objective)
        allowed, is_open = DOUBT * self._tol * scale, math.isinf(above.bound - below.bound)
        is_hiding = (
            (math.isinf(above.bound) and sizes.side_spread > _EVEN)
            or (math.isinf(below.bound) and sizes.cost_spread > _EVEN)
            or (is_open and max(sizes.row_spread, sizes.terms / scale) > _EVEN_ROWS)
            or (is_zero and max(sizes.side_spread, sizes.cost_spread) > _EVEN_ROWS)
        )
        if moved + error <= allowed and not is_hiding:
            return verdict, None
        if is_open:  # a second effort costs far less than more digits
            enclosure = self._thorough(evidence, verdict.enclosure, objective)
            verdict = Verdict(enclosure, is_narrow(enclosure, self._tol, sizes.value, objective))
            if is_narrow(enclosure, DOUBT * self._tol, 0.0, objective):
                return verdict, None
        return replace(verdict, is_loose=error <= allowed and not is_hiding), evidence

    def _thorough(self, evidence: Evidence, known: Enclosure, objective: float) -> Enclosure:
        """The quickest way first. A later one is tried on each side that may be why it is still too wide."""
        (lower, upper), is_small = known, repair.work(self._problem) <= 10 * CHEAP_WORK
        objective = self._problem.sense * (
            self._problem.objective(self._problem.products(evidence.point.factor, evidence.point.scalars))
            + self._problem.constant
        )
        ways: list[tuple[Callable[[], float], Callable[[], float]]] = []
        nudged = evidence.nudged_upper, lambda: evidence.nudged_lower(upper)
        if evidence.can_repair:
            ways.append((lambda: evidence.repaired_upper().bound, lambda: evidence.repaired_lower().bound))
        if self._is_asked:
            ways.insert(int(is_small), nudged)
        if evidence.can_be_exact:
            ways.append((evidence.snapped_upper, evidence.snapped_lower))
        for above, below in ways:
            if not (upper - objective <= evidence.allowed / 2 or self._budget.expired):
                upper = min(upper, above())
            if not (
                min(upper, objective + evidence.allowed / 2) - lower <= evidence.allowed
                or self._budget.expired
            ):
                lower = max(lower, below())
        return lower, upper

    def with_digits(self, verdict: Verdict, evidence: Evidence, objective: float, is_passed: bool) -> Verdict:
        """`is_passed` says that the certificate holds."""
        tol, size = self._tol, evidence.sizes.value
        if (answer := more_digits(evidence, tol, self._is_asked, self._budget)) is None:
            return self._unaided(verdict, size, objective)
        lower, upper = (
            own + sign * min(_LAST_BITS, tol / 8) * abs(own)
            for sign, own in ((-1, answer.lower), (1, answer.upper))
        )
        enclosure = intersection(verdict.enclosure, (lower, upper))
        if is_passed and not self._is_asked and _is_down_to_rounding(self._problem, answer, objective, tol):
            note = " The exact optimum differs, but by no more than the last digits of the data can move it."
            return Verdict(enclosure, note=note)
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
            objection = (
                f"with more digits an error of {error:.1e} stays in the value, as a duality gap leaves"
            )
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
