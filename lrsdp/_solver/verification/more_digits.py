"""When a solve with more digits is affordable, and what its outcome says of the answer in doubles."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..._linalg.arrays import Floats
from ..._model.compiled import CompiledProblem
from ..._presolve.sieve import forcing_levels_up_to, has_deep_zeros
from ..._presolve.variables import restricted
from ..._proof.certificate import Enclosure
from .evidence import Evidence, entry_count
from .verdict import DOUBT, Verdict, intersection, is_narrow

if TYPE_CHECKING:
    from .precise_run import Answer

_SECONDS, _VERIFIED_SECONDS = 10.0, 120.0  # modelled, so that the answer does not vary with the load
_FEWEST_STEPS = 60
_FINER = 1e-4  # of tol: the accuracy that is asked for
_ROUNDING_LEVEL = 1e-13  # of the data: a residual that a run must pass before its value counts
_UNDERSTATED = 10.0  # with no interior, the error of a value may be this many times its first-order estimate
_EXACT_BITS = 48  # a number that needs more has been rounded
_LAST_BITS = 2.0**-46  # a modelling layer rounds the data again, so no enclosure is left narrower than this
_MOVED_SHARE = 0.01  # of the difference between the two answers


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
    if (answer := (_on_face if has_deep_zeros(evidence.problem) else answer_of)(evidence, is_asked)) is None:
        return _by_enclosure(evidence, known)
    spread = min(_LAST_BITS, tol / 8)
    found = answer.lower - spread * abs(answer.lower), answer.upper + spread * abs(answer.upper)
    enclosure, off = intersection(known, found), abs(answer.value - objective)
    allowed = DOUBT * tol * (size if abs(answer.value) <= _UNDERSTATED * answer.error else abs(answer.value))
    if (
        is_passed
        and not is_asked
        and answer.is_followed
        and off > allowed
        and _hangs_on_rounding(evidence, answer)
    ):
        return Verdict(enclosure, objection="its exact optimum hangs on the last digits of the data")
    if is_narrow(enclosure, tol, size):
        is_kept = is_passed and is_narrow(enclosure, tol, size, objective)
        return Verdict(enclosure, is_narrow=True, point=None if is_kept else answer.point)
    verdict = _by_enclosure(evidence, enclosure)
    if not answer.is_followed:
        if answer.is_stopped_by_noise or answer.miss > _ROUNDING_LEVEL:
            return verdict
        if off > _UNDERSTATED * answer.error + allowed:
            return replace(verdict, objection="more digits lead to another value")
        if not answer.has_stalled or answer.error <= allowed:
            return verdict
    if answer.error > allowed:
        objection = f"with more digits the value is still unsure by {answer.error:.1e}, as with a duality gap"
        return replace(verdict, objection=objection)
    return verdict if is_passed and off <= allowed else Verdict(enclosure, point=answer.point)


def _by_enclosure(evidence: Evidence, enclosure: Enclosure) -> Verdict:
    (lower, upper), tol, objective = enclosure, evidence.tol, evidence.objective
    nearest, size = min(max(objective, lower), upper), evidence.sizes.value
    if abs(nearest - objective) > DOUBT * tol * (size if abs(nearest) <= tol * size else abs(nearest)):
        return Verdict(enclosure, objection="its value lies outside the enclosure of the optimum")
    return Verdict(enclosure, is_narrow(enclosure, tol, size, objective))


def _on_face(evidence: Evidence, is_asked: bool) -> "Answer | None":
    """No number of digits is enough for many levels of forced zeros, so those indices are deleted first."""
    problem = evidence.problem
    if not (is_kept := forcing_levels_up_to(problem, problem.n)[1] == np.inf).any():
        return None
    deletion = restricted(problem, is_kept)
    answer = answer_of(evidence.of_problem(deletion.problem, deletion.reduce(evidence.point)), is_asked)
    # The theorem knows nothing of that deletion, but a feasible point stays one.
    return answer and answer._replace(lower=-math.inf, point=deletion.restore(answer.point))


def _hangs_on_rounding(evidence: Evidence, answer: "Answer") -> bool:
    """Noise can open a sliver of the cone that leads far out. Other noise then leads elsewhere."""
    problem, generator = evidence.problem, np.random.default_rng(0)

    def rounded_anew(values: Floats) -> Floats:
        is_rounded = np.ldexp(np.frexp(values)[0], _EXACT_BITS) % 1 != 0
        return values + is_rounded * np.spacing(values) * generator.choice([-1, 1], len(values))

    stack = problem.stack
    entries, b = rounded_anew(stack.coefficients.data), rounded_anew(problem.b)
    if (entries == stack.coefficients.data).all() and (b == problem.b).all():
        return False
    other = replace(
        problem, stack=stack.with_data(entries, stack.vectors.data, stack.vector_weights.data), b=b
    )
    second = answer_of(evidence.of_problem(other, evidence.point), is_asked=False)
    moved = math.inf if second is None or not second.is_followed else abs(second.value - answer.value)
    return moved > _MOVED_SHARE * abs(answer.value - evidence.objective)
