"""When a solve with more digits is affordable, and what its outcome says of the answer in doubles."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..._linalg.arrays import EPSILON, Floats, largest_magnitude
from ..._linalg.sparse import owners, with_values
from ..._model.compiled import CompiledProblem
from ..._model.weights import Weights
from ..._presolve.facial_reduction import has_deep_zeros
from ..._proof.certificate import OPEN, Enclosure
from .doubles import WIDE, is_graded
from .evidence import Evidence, entry_count
from .face import face_of
from .verdict import DOUBT, ZERO, Verdict, intersection, is_narrow

if TYPE_CHECKING:
    from .precise_run import Answer

_SECONDS, _VERIFIED_SECONDS = 10.0, 120.0  # modelled, so that the answer does not vary with the load
_FEWEST_STEPS = 60
_FINER = 1e-4  # of tol: the accuracy that is asked for
_ROUNDING_LEVEL = 1e-13  # of the data: a residual that a run must pass before its value counts
_UNDERSTATED = 10.0  # with no interior, the error of a value may be this many times its first-order estimate
_EXACT_BITS = 48  # a number that needs more has been rounded
_LAST_BITS = 2.0**-46
_LEFTOVER = 1e-15  # of the largest: so small an entry is what a cancellation has left
_JITTER = 4.0  # units in the last place
_MOVED_SHARE = 0.1


def answer_of(evidence: Evidence, is_asked: bool) -> "Answer | None":
    """None if the problem is too large."""
    if not (steps := affordable_steps(evidence.problem, is_asked)) or evidence.is_late():
        return None
    from .precise_run import solved

    return solved(evidence.problem, evidence.sizes, _FINER * evidence.tol, steps, evidence.is_late)


def affordable_steps(problem: CompiledProblem, is_asked: bool) -> int:
    """Zero where they would be too few to finish."""
    steps = int((_VERIFIED_SECONDS if is_asked else _SECONDS) / _step_seconds(problem))
    return steps * (steps >= _FEWEST_STEPS)


def _step_seconds(problem: CompiledProblem) -> float:
    layout, m, entries = problem.layout, problem.m, entry_count(problem)
    orders, unknowns = layout.orders, m + int(layout.is_free.sum())
    scalar_work = 1e-3 + 4e-5 * (entries + m) + 1e-4 * len(layout.blocks) + 2e-6 * m * float(orders @ orders)
    return scalar_work + 3e-8 * (m * m * entries + 2 * unknowns**3 + 3 * m * float((orders**3).sum()))


def judged(evidence: Evidence, known: Enclosure, is_passed: bool, is_asked: bool) -> Verdict:
    """`is_passed` says that the answer's residuals meet the tolerance."""
    tol, size, objective = evidence.tol, evidence.sizes.value, evidence.objective
    if (answer := (_on_face if has_deep_zeros(evidence.problem) else answer_of)(evidence, is_asked)) is None:
        is_proved = is_passed and is_narrow(known, tol, size, objective)
        return Verdict(known, is_narrow=True) if is_proved else _by_enclosure(evidence, known)
    slack = answer.error + DOUBT * tol * (abs(answer.value) + ZERO * size)
    if answer.is_followed and not known[0] - slack <= answer.value <= known[1] + slack:
        return _by_enclosure(evidence, known)  # rows that it took for noise were not
    # A modelling layer rounds the data once more, so ends that agree to the last bit would promise too much.
    spread = min(
        _LAST_BITS * abs(answer.value) + 4 * EPSILON * evidence.sizes.terms, tol / 8 * abs(answer.value)
    )
    found = (answer.lower - spread, answer.upper + spread) if math.isfinite(spread) else OPEN
    enclosure, off = intersection(known, found), abs(answer.value - objective)
    is_zero = abs(answer.value) <= _UNDERSTATED * answer.error + ZERO * size
    allowed = DOUBT * tol * (size if is_zero else abs(answer.value))
    is_new = answer.is_followed and (off > allowed or not is_passed)
    if (
        is_new
        and not is_asked
        and hangs_on_rounding(evidence, answer, off if is_passed else allowed / (DOUBT * tol))
    ):
        # Widely graded data is as likely to be ill-conditioned in earnest, and its answer wrong.
        if is_graded(evidence.sizes, WIDE):
            return Verdict(objection="its value hangs on the last digits of the data")
        return taken_for_noise(evidence, answer)
    if is_passed and is_narrow(enclosure, tol, size, objective):
        return Verdict(enclosure, is_narrow=True)
    if answer.has_interiors and is_narrow(enclosure, tol, size):
        return Verdict(enclosure, is_narrow=True, point=answer.point)
    verdict = _by_enclosure(evidence, enclosure)
    if not answer.is_followed:
        if answer.is_stopped_by_noise or answer.miss > _ROUNDING_LEVEL:
            return verdict
        if off > _UNDERSTATED * answer.error + allowed:
            return replace(verdict, objection="more digits lead to another value")
        if answer.is_settling or not answer.has_stalled or answer.error <= allowed:
            return verdict
    if answer.error > allowed:
        objection = f"with more digits the value is still unsure by {answer.error:.1e}, as with a duality gap"
        return replace(verdict, objection=objection)
    if off <= allowed:  # an end of the enclosure that is nearly zero would be judged on its own tiny scale
        return Verdict(enclosure) if is_zero and answer.is_followed else verdict
    problem, point = evidence.problem, answer.point
    rounded = problem.sense * (
        problem.objective(problem.products(point.factor, point.scalars)) + problem.constant
    )
    if abs(rounded - answer.value) <= allowed:
        return Verdict(enclosure, point=point)
    return Verdict(enclosure, objection=f"more digits lead to the value {problem.sense * answer.value:.10g}")


def _by_enclosure(evidence: Evidence, enclosure: Enclosure) -> Verdict:
    (lower, upper), tol, objective = enclosure, evidence.tol, evidence.objective
    nearest, size = min(max(objective, lower), upper), evidence.sizes.value
    if abs(nearest - objective) > DOUBT * tol * (size if abs(nearest) <= tol * size else abs(nearest)):
        return Verdict(enclosure, objection="its value lies outside the enclosure of the optimum")
    return Verdict(enclosure)


def _on_face(evidence: Evidence, is_asked: bool) -> "Answer | None":
    """No number of digits is enough for many levels of forced zeros, so those indices are deleted first.

    That hides any duality gap, so the lower bound is not kept.
    """
    if (face := face_of(evidence)) is None:
        return None
    answer = answer_of(face.evidence, is_asked)
    return answer and answer._replace(lower=-math.inf, point=face.restored(answer.point))


def hangs_on_rounding(evidence: Evidence, answer: "Answer", change: float) -> bool:
    """Whether data that is rounded another way undoes much of the `change` that more digits have made.

    Noise can open a sliver of the cone that leads far out, or close one. The user meant neither.
    """
    for sign in (1, -1):
        if (other := _rounded_anew(evidence.problem, sign)) is None:
            return False
        second = answer_of(evidence.of_problem(other, evidence.point), is_asked=False)
        if not (second and second.is_followed and abs(second.value - answer.value) <= _MOVED_SHARE * change):
            return True
    return False


def looks_exact(problem: CompiledProblem) -> bool:
    return _rounded_anew(problem, 1) is None


def taken_for_noise(evidence: Evidence, answer: "Answer") -> Verdict:
    value = evidence.problem.sense * answer.value
    return Verdict(
        note=f" The exact data has the optimum {value:.7g}, but that hangs on its last digits, "
        "which were taken for rounding noise."
    )


def _rounded_anew(problem: CompiledProblem, sign: int) -> CompiledProblem | None:
    """None if all the data has so few bits that it looks exact."""
    stack, generator, is_exact = problem.stack, np.random.default_rng(0), True

    def moved(values: Floats, turns: Floats | None = None) -> Floats:
        nonlocal is_exact
        turns = sign * (generator.choice([-1.0, 1.0], len(values)) if turns is None else turns)
        is_rounded = np.ldexp(np.frexp(values)[0], _EXACT_BITS) % 1 != 0
        is_leftover = (values != 0) & (np.abs(values) < _LEFTOVER * min(largest_magnitude(values), WIDE))
        is_exact &= not (is_rounded | is_leftover).any()
        return values * (1 + turns * np.where(is_leftover, 1.5, is_rounded * _JITTER * EPSILON))

    stack = stack.with_data(
        moved(stack.coefficients.data), moved(stack.vectors.data), stack.vector_weights.data
    )
    other = replace(problem, stack=stack, b=moved(problem.b))
    if problem.weights is not None:
        W = problem.weights.matrix
        other = replace(
            other, weights=Weights(with_values(W, moved(W.data, np.where(W.indices == owners(W), 1.0, -1.0))))
        )
    return None if is_exact else other
