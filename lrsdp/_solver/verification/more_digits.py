"""When a solve with more digits is affordable, and what its outcome says of the answer in doubles."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..._linalg.arrays import EPSILON, Floats
from ..._model.compiled import CompiledProblem
from ..._proof.certificate import Enclosure
from .evidence import Evidence, entry_count
from .verdict import DOUBT, Verdict, intersection, is_narrow

if TYPE_CHECKING:
    from .precise_run import Answer

_SECONDS, _VERIFIED_SECONDS = 10.0, 120.0  # modelled, so that the answer does not vary with the load
_FEWEST_STEPS = 60
_FINER = 1e-4  # of tol: the accuracy that is asked for
_ROUNDING_LEVEL = 1e-13  # of the data: a residual that a run must pass before its value counts
_EXACT_BITS = 48  # a number that needs more has been rounded
_LAST_BITS = 2.0**-46  # a modelling layer rounds the data again, so no enclosure is left narrower than this
_DIFFERS = "more digits lead to another value"


def answer_of(evidence: Evidence, is_asked: bool) -> "Answer | None":
    """None if the problem is too large."""
    steps = int((_VERIFIED_SECONDS if is_asked else _SECONDS) / _step_seconds(evidence.problem))
    if steps < _FEWEST_STEPS or evidence.is_late():
        return None
    from .precise_run import solved

    return solved(evidence.problem, evidence.sizes, _FINER * evidence.tol, steps, evidence.is_late)


def _step_seconds(problem: CompiledProblem) -> float:
    layout, m, entries = problem.layout, problem.m, entry_count(problem)
    orders, unknowns = layout.sizes[layout.block_is_psd].astype(float), m + int(layout.is_free.sum())
    scalar_work = 1e-3 + 4e-5 * (entries + m) + 1e-4 * len(layout.blocks) + 2e-6 * m * float(orders @ orders)
    return scalar_work + 3e-8 * (m * m * entries + 2 * unknowns**3 + 3 * m * float((orders**3).sum()))


def judged(evidence: Evidence, known: Enclosure, is_passed: bool, is_asked: bool) -> Verdict:
    """`is_passed` says that the answer's residuals meet the tolerance."""
    tol, size, objective = evidence.tol, evidence.sizes.value, evidence.objective
    if (answer := answer_of(evidence, is_asked)) is None:
        return _by_enclosure(evidence, known)
    spread = min(_LAST_BITS, tol / 8)
    found = answer.lower - spread * abs(answer.lower), answer.upper + spread * abs(answer.upper)
    enclosure, off = intersection(known, found), abs(answer.value - objective)
    allowed = DOUBT * tol * (size if abs(answer.value) <= 2 * answer.error else abs(answer.value))
    if is_passed and not is_asked and allowed < off <= _rounding_effect(evidence.problem, answer):
        note = " The exact optimum differs, but by no more than the last digits of the data can move it."
        return Verdict(enclosure, note=note)
    if is_narrow(enclosure, tol, size):
        is_kept = is_passed and is_narrow(enclosure, tol, size, objective)
        return Verdict(enclosure, is_narrow=True, point=None if is_kept else answer.point)
    verdict = _by_enclosure(evidence, enclosure)
    if not answer.is_followed:
        is_refuted = answer.miss <= _ROUNDING_LEVEL and off > 2 * answer.error + allowed
        return replace(verdict, objection=_DIFFERS) if is_refuted else verdict
    if answer.error > allowed:
        objection = f"with more digits the value is still unsure by {answer.error:.1e}, as with a duality gap"
        return replace(verdict, objection=objection)
    return verdict if is_passed and off <= allowed else Verdict(enclosure, point=answer.point)


def _by_enclosure(evidence: Evidence, enclosure: Enclosure) -> Verdict:
    (lower, upper), tol, objective = enclosure, evidence.tol, evidence.objective
    nearest, size = min(max(objective, lower), upper), evidence.sizes.value
    if abs(nearest - objective) > DOUBT * tol * (size if lower <= 0 <= upper else abs(nearest)):
        return Verdict(enclosure, objection="its value lies outside the enclosure of the optimum")
    return Verdict(enclosure, is_narrow(enclosure, tol, size, objective))


def _rounding_effect(problem: CompiledProblem, answer: "Answer") -> float:
    """How far the last bits of the rounded data move this optimum, to first order.

    Noise can open a sliver of the cone that leads far out, and the user meant none of it.
    """
    stack, point = problem.stack, answer.point
    assert point.multipliers is not None
    factors = np.abs(stack.vectors.data), np.abs(stack.vector_weights.data)
    noisy = stack.with_data(_if_rounded(stack.coefficients.data), *factors)
    terms = noisy.inner_products(np.abs(point.factor), np.abs(problem.layout.diagonal(point.scalars)))
    terms[:-1] += _if_rounded(problem.b)
    return 4 * EPSILON * float(np.append(np.abs(problem.forces(point.multipliers)), 1.0) @ terms)


def _if_rounded(values: Floats) -> Floats:
    return np.abs(values) * (np.ldexp(np.frexp(values)[0], _EXACT_BITS) % 1 != 0)
