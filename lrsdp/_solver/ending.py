"""From the engines' last word to the result: the value is verified, and the status follows from that."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._engines.contract import Encloser
from .._model.iterate import Iterate
from .._proof.certificate import Certificate, error_of
from .messages import explanation
from .result import Ray, Result, Status
from .staircase import Staircase
from .verification import rays, repair
from .verification.evidence import CHEAP_WORK, Evidence
from .verification.verdict import Judge, Verdict, is_graded, is_narrow, more_digits, turned

Run = Callable[[], tuple[Status, Ray | None]]

VERIFIED_SHARE = 0.25  # of tol, that the engines aim for when the enclosure must meet it
_TIGHTENING, _ROUNDS, _FINEST = 30.0, 2, 1e-12


@dataclass
class Ending:
    """`run` has the engines go on. Unless `may_replace`, the point stays the chosen engine's own."""

    staircase: Staircase
    run: Run
    tol: float
    is_asked: bool
    may_replace: bool
    encloser: Encloser | None

    def result(self, status: Status, ray: Ray | None) -> Result:
        staircase, verdict = self.staircase, Verdict()
        staircase.last = None
        try:
            with staircase.faults.contained("the verification"), np.errstate(all="ignore"):
                if ray is not None:
                    status, ray, verdict = self._of_ray(status, ray)
                elif status in (Status.optimal, Status.inaccurate) or self._is_passed():
                    verdict = self._of_value(status)
        except KeyboardInterrupt:
            staircase.budget.interrupted = True
        return self._assembled(status, ray, verdict)

    def _is_passed(self) -> bool:
        certificate = self.staircase.certificate
        return certificate.holds or (self.is_asked and error_of(certificate) <= self.tol)

    def _answer(self) -> tuple[Iterate, float]:
        objective = self.staircase.problem.sense * self.staircase.certificate.objective
        return self.staircase.best_iterate(), objective

    def _of_value(self, status: Status) -> Verdict:
        staircase, problem = self.staircase, self.staircase.problem
        if self.encloser is not None:
            return self._by_plugin(self.encloser)
        if not (self._is_passed() or self.may_replace or self.is_asked):
            return Verdict()
        judge = Judge(problem, self.tol, self.is_asked, staircase.budget)
        verdict, evidence = judge.in_doubles(*self._answer())
        if evidence is None and not self._is_passed() and repair.work(problem) <= 100 * CHEAP_WORK:
            evidence = Evidence(problem, *self._answer(), self.tol, staircase.budget)
        for _ in range(_ROUNDS):
            is_loose = verdict.is_loose or (self.is_asked and not verdict.is_narrow)
            if not (is_loose and status is Status.optimal and self._has_tightened()):
                break
            verdict, evidence = judge.in_doubles(*self._answer(), verdict.enclosure)
        if evidence is None:
            return verdict
        verdict = judge.with_digits(verdict, evidence, self._answer()[1], self._is_passed())
        if verdict.point is not None:
            return self._with_point(verdict, verdict.point)
        if staircase.budget.expired and not verdict.is_narrow:
            return replace(verdict, objection=verdict.objection or "the value was still in doubt")
        return verdict

    def _by_plugin(self, encloser: Encloser) -> Verdict:
        problem = self.staircase.problem
        if not (self.is_asked or repair.work(problem) <= CHEAP_WORK):
            return Verdict()
        point, objective = self._answer()
        enclosure = turned(encloser(point), problem.sense)
        return Verdict(enclosure, is_narrow(enclosure, self.tol, 0.0, objective))

    def _has_tightened(self) -> bool:
        """The engines go on to a smaller tolerance. Their point is kept if it is a better one."""
        staircase = self.staircase
        earlier, point, method = staircase.assessment, staircase.best_iterate(), staircase.method
        error = error_of(earlier.certificate)
        if (tol := min(staircase.settings.tol, error) / _TIGHTENING) < _FINEST or staircase.budget.expired:
            return False
        staircase.restart(tol)
        self.run()
        if is_better := error_of(staircase.certificate) < error / 2:
            staircase.settle_on(
                staircase.best_iterate(), staircase.assessment.changed(holds=True), staircase.method
            )
        else:
            staircase.settle_on(point, earlier, method)
        return is_better

    def _with_point(self, verdict: Verdict, point: Iterate) -> Verdict:
        """The point from more digits takes the place of the engines'."""
        staircase, sense = self.staircase, self.staircase.problem.sense
        rank = staircase.settings.max_rank or math.inf
        if not (self.may_replace or self.is_asked) or point.factor.shape[1] > rank:
            return replace(verdict, is_narrow=False, objection="more digits lead to another value")
        assessment = staircase.examiner.assess(point)
        own, (lower, upper) = assessment.certificate, turned(verdict.enclosure, sense)
        assessment = assessment.changed(holds=error_of(own) <= self.tol)
        if verdict.is_narrow:  # the values are those of the point before it was rounded
            objective, bound = (min(max(value, lower), upper) for value in (own.objective, own.bound))
            assessment = assessment.changed(objective=objective, bound=bound)
        staircase.adopt(point, assessment, "precise")
        if verdict.is_narrow or error_of(own) <= self.tol:
            return verdict
        return replace(verdict, objection="doubles cannot hold the answer that more digits give")

    def _of_ray(self, status: Status, ray: Ray) -> tuple[Status, Ray | None, Verdict]:
        staircase, is_asked = self.staircase, self.is_asked
        problem, budget, point = staircase.problem, staircase.budget, staircase.best_iterate()
        if isinstance(ray, list):
            factor, scalars = problem.layout.stack(ray, "ray")
            if (has_point := rays.has_point(problem, point, self.tol, is_asked, budget)) is False:
                objection = "the objective has a ray, but the rows seem to be met only in the limit"
                return Status.inaccurate, None, Verdict(objection=objection)
            has_ray = rays.has_direction(problem, Iterate(factor, None, scalars), is_asked, budget)
            is_proved, enclosure = bool(has_point and has_ray), (-math.inf, -math.inf)
        else:
            is_proved = has_ray = rays.is_infeasible(problem, ray, is_asked, budget)
            enclosure = math.inf, math.inf
        if is_proved:
            return status, ray, Verdict(enclosure, is_narrow=True)
        if not has_ray and (is_asked or repair.work(problem) <= CHEAP_WORK):
            evidence = Evidence(
                problem, Iterate(0 * point.factor, None, 0 * point.scalars), 0.0, self.tol, budget
            )
            answer = (
                more_digits(evidence, self.tol, is_asked, budget)
                if is_asked or is_graded(evidence.sizes)
                else None
            )
            if answer and (answer.lower > -math.inf if isinstance(ray, list) else answer.upper < math.inf):
                enclosure = answer.lower, answer.upper
                verdict = Verdict(enclosure, is_narrow(enclosure, self.tol, evidence.sizes.value))
                return Status.inaccurate, None, self._with_point(verdict, answer.point)
        if is_asked:
            return (
                Status.inaccurate,
                None,
                Verdict(objection=f"it seems {status}, which could not be verified"),
            )
        return status, ray, Verdict()

    def _assembled(self, status: Status, ray: Ray | None, verdict: Verdict) -> Result:
        staircase, problem, budget = self.staircase, self.staircase.problem, self.staircase.budget
        assessment = staircase.assessment._replace(floors=[]) if verdict.is_narrow else staircase.assessment
        certificate = assessment.completed(problem, verdict.enclosure[0] if ray is None else -math.inf)
        point = staircase.best_iterate()
        holds = verdict.is_narrow or (certificate.holds and not self.is_asked)
        holds = holds and ray is None and not verdict.objection
        if holds:
            status = Status.optimal
        elif ray is None and status in (Status.optimal, Status.inaccurate):
            stop = Status.interrupted if budget.interrupted else Status.time_limit
            status = (
                stop if budget.expired and (status is Status.optimal or self.is_asked) else Status.inaccurate
            )
        certificate = replace(
            certificate,
            holds=holds,
            tol=self.tol,
            enclosure=turned(verdict.enclosure, problem.sense),
            verified=verdict.is_narrow and (holds or ray is not None),
        )
        blocks = problem.layout.split(point.factor, point.scalars)
        message = explanation(problem, status, certificate, staircase.settings, verdict.objection)
        return Result(
            status=status,
            objective=certificate.objective,
            bound=_reported_bound(status, certificate, problem.sense),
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


def _reported_bound(status: Status, certificate: Certificate, sense: float) -> float:
    """The dual value counts only as part of a certificate that holds."""
    if status in (Status.infeasible, Status.unbounded):
        return sense * (math.inf if status is Status.infeasible else -math.inf)
    return certificate.bound if status is Status.optimal else certificate.proved_bound
