"""`lrsdp.certify`"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._engines.budget import Budget
from .._linalg.arrays import check_flag, largest_magnitude
from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .._model.problem import Problem, compiled
from .._proof import rays
from .._proof.certificate import OPEN, Certificate, Examiner, residuals_of
from .._proof.residuals import check_tolerance
from .result import Result
from .verification import doubles, more_digits, rays as exact_rays
from .verification.evidence import Evidence
from .verification.verdict import turned


def certify(
    problem: Problem,
    factor: Any = None,
    multipliers: Any = None,
    tol: float = 1e-6,
    *,
    ray: Any = None,
    verify: bool = False,
) -> Certificate:
    """Check anyone's answer.

    Args:
        factor: Y with X = Y Yᵀ, or a list of blocks as in `Result.blocks`; or a whole `Result`, whose
            multipliers and ray are then checked, and whose status and figures are ignored.
        multipliers: One per row.
        ray: As in `Result.ray`. One multiplier per row claims that the problem is infeasible. A list of
            blocks claims that it is unbounded, which also needs a feasible `factor`. A ray that is
            right but for its last digits is refined first.
        verify: The certificate holds only if it is `verified`: X meets the rows to `tol`, and its objective
            is within `tol` of an enclosure of the exact optimum; or the ray's claim is proved for the exact
            data. Otherwise it holds by its residuals alone, and has no enclosure. A `Result` of the
            engine "precise" is verified anyway, if doubles cannot carry its residuals.
    """
    check_tolerance(tol)
    check_flag(verify, "verify")
    form = compiled(problem)
    is_rounded = isinstance(factor, Result) and factor.method == "precise" and multipliers is None
    if isinstance(factor, Result):
        multipliers = factor.multipliers if multipliers is None else multipliers
        factor, ray = factor.blocks, factor.ray if ray is None else ray
    claim = "optimal" if ray is None else "unbounded" if _is_direction(ray) else "infeasible"
    if factor is None and claim != "infeasible":
        raise ValueError(f"factor is missing: only a feasible X can show that the problem is {claim}")
    if multipliers is None and claim == "optimal":
        raise ValueError("multipliers is missing: give one per row, or a ray")
    point = _point(form, factor, multipliers)
    examiner = Examiner(form, tol)
    certificate = examiner.assess(point).completed(form)
    if claim == "optimal":
        return (
            _with_enclosure(form, point, certificate)
            if verify or (is_rounded and not certificate.holds)
            else certificate
        )
    if claim == "unbounded":
        direction, scalars = form.layout.stack(ray, "ray")
        rows_alone = Examiner(rays.without_objective(form), tol)
        holds = rows_alone.is_feasible(point) and np.allclose(
            form.layout.projected(scalars), scalars, rtol=0, atol=1e-9 * largest_magnitude(scalars)
        )
        holds = holds and rays.improving_ray(form, Iterate(direction, None, scalars)) is not None
        certificate = replace(certificate, holds=holds, claim=claim, proved_bound=-form.sense * math.inf)
        if not (holds and verify):
            return certificate
        is_proved = exact_rays.has_direction(form, Iterate(direction, None, scalars), True, Budget())
        return _with_ray(
            certificate, is_proved and bool(exact_rays.has_point(form, point, tol, True, Budget()))
        )
    given = form.checked_multipliers(ray, "ray")
    repaired = rays.infeasibility_ray(form, given, 0) if (form.signs * given >= 0).all() else None
    proof = None if repaired is None else rays.proves_infeasible(form, repaired)
    if repaired is None or proof is None:
        return replace(certificate, holds=False, claim=claim)
    certificate = replace(
        certificate,
        holds=True,
        claim=claim,
        proved_bound=form.sense * math.inf,
        method=proof.method,
        failure_probability=proof.failure_probability,
    )
    return (
        _with_ray(certificate, exact_rays.is_infeasible(form, repaired, True, Budget()))
        if verify
        else certificate
    )


def _with_enclosure(form: CompiledProblem, point: Iterate, certificate: Certificate) -> Certificate:
    evidence = Evidence(form, point, form.sense * certificate.objective, certificate.tol, Budget())
    with np.errstate(all="ignore"):
        if (verdict := doubles.thoroughly(evidence)).wants_digits:
            verdict = more_digits.judged(evidence, verdict.enclosure, is_passed=True, is_asked=True)
    holds = (
        verdict.is_narrow and verdict.point is None and residuals_of(certificate).primal <= certificate.tol
    )
    return replace(certificate, holds=holds, verified=holds, enclosure=turned(verdict.enclosure, form.sense))


def _with_ray(certificate: Certificate, is_proved: bool) -> Certificate:
    enclosure = (certificate.proved_bound,) * 2 if is_proved else OPEN
    return replace(certificate, holds=is_proved, verified=is_proved, enclosure=enclosure)


def _is_direction(ray: Any) -> bool:
    is_list = isinstance(ray, list | tuple)
    return any(np.ndim(part) > 0 for part in ray) if is_list else np.ndim(ray) == 2


def _point(form: CompiledProblem, factor: Any, multipliers: Any) -> Iterate:
    checked = None if multipliers is None else form.checked_multipliers(multipliers)
    if factor is None:
        return Iterate(np.zeros((form.n, 1)), checked, np.zeros(len(form.layout.scalar_indices)))
    stacked, scalars = form.layout.stack(factor, "factor")
    return Iterate(stacked, checked, scalars)
