"""Puts a result together from the best point, its certificate and the verdict on its value."""

import math
from dataclasses import replace

import numpy as np

from .._proof.certificate import Certificate
from .messages import explanation
from .result import Ray, Result, Status
from .staircase import Staircase
from .verification.verdict import Verdict, turned


def reported(
    staircase: Staircase, status: Status, ray: Ray | None, verdict: Verdict, tol: float, verify: bool
) -> Result:
    """The two proofs alone decide whether the status is `optimal`."""
    problem, budget, assessment = staircase.problem, staircase.budget, staircase.assessment
    holds = verdict.is_narrow or (assessment.certificate.holds and not verify)
    if holds := holds and ray is None and not verdict.objection:
        status = Status.optimal
    elif status in (Status.optimal, Status.inaccurate):
        is_cut_short = budget.expired and (status is Status.optimal or verify or not staircase.history)
        stop = Status.interrupted if budget.interrupted else Status.time_limit
        status = stop if is_cut_short else Status.inaccurate
    if verdict.is_narrow and ray is None:  # no other bound could be much better
        assessment = assessment._replace(proofs=[])
    certificate = replace(
        assessment.completed(problem, verdict.enclosure[0] if ray is None else -math.inf),
        holds=holds,
        tol=tol,
        enclosure=turned(verdict.enclosure, problem.sense),
        verified=verdict.is_narrow and (holds or ray is not None),
    )
    point = staircase.best_iterate()
    message = explanation(problem, status, certificate, staircase.settings, verdict.objection, ray)
    if status is Status.inaccurate and staircase.shortage is not None:
        message += f" Memory ran short: {str(staircase.shortage) or 'an array was refused'}."
    blocks = problem.layout.split(point.factor, point.scalars)
    return Result(
        status=status,
        objective=certificate.objective,
        bound=_bound(status, certificate, problem.sense),
        rank=max((block.shape[1] for block in blocks if block.ndim == 2), default=0),
        method=staircase.method,
        seconds=budget.elapsed,
        certificate=certificate,
        blocks=blocks,
        multipliers=np.zeros(problem.m) if point.multipliers is None else point.multipliers.copy(),
        history=staircase.history,
        ray=ray,
        message=message + verdict.note + staircase.note + staircase.faults.note,
    )


def _bound(status: Status, certificate: Certificate, sense: float) -> float:
    """The dual value counts only as part of a certificate that holds."""
    if status in (Status.infeasible, Status.unbounded):
        return sense * (math.inf if status is Status.infeasible else -math.inf)
    return certificate.bound if status is Status.optimal else certificate.proved_bound
