"""After the engines' last word: the claim is verified, and where it is in doubt the solve goes on."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._engines.contract import Encloser
from .._model.iterate import Iterate, origin
from .._presolve.face import find_face
from .._proof.certificate import OPEN, Enclosure, error_of
from .reporting import reported
from .result import Ray, Result, Status
from .staircase import Staircase
from .verification import doubles, more_digits, rays, repair
from .verification.evidence import CHEAP_WORK, Evidence
from .verification.verdict import Verdict, is_narrow, turned

VERIFIED_SHARE = 0.25  # of tol, that the engines aim for when the enclosure must meet it
_TIGHTENING, _ROUNDS, _FINEST = 30.0, 2, 1e-12
_SHORT_COLUMN = 1e-4  # of the longest; X holds its square, which is far under the usual tolerance


@dataclass
class Ending:
    """`run` has the engines go on. Unless `may_replace`, the point stays the chosen engine's own."""

    staircase: Staircase
    run: Callable[[], object]
    tol: float
    verify: bool
    may_replace: bool
    encloser: Encloser | None

    def result(self, status: Status, ray: Ray | None) -> Result:
        staircase, verdict = self.staircase, Verdict()
        staircase.last = None
        try:
            with (
                staircase.faults.contained("the verification"),
                staircase.within_memory(),
                np.errstate(all="ignore"),
            ):
                if ray is not None:
                    verdict, is_upheld = self._of_ray(status, ray)
                    status, ray = (status, ray) if is_upheld else (Status.inaccurate, None)
                elif self._is_passed or status is Status.inaccurate:
                    verdict = self._of_value() if self.encloser is None else self._by_plugin(self.encloser)
        except KeyboardInterrupt:
            staircase.budget.interrupted = True
        if self.verify and ray is not None and not verdict.is_narrow:
            status, ray = Status.inaccurate, None
        return reported(staircase, status, ray, verdict, self.tol, self.verify)

    @property
    def _is_passed(self) -> bool:
        certificate = self.staircase.certificate
        return certificate.holds or (self.verify and error_of(certificate) <= self.tol)

    @property
    def _is_cheap(self) -> bool:
        """A warm solve on a fixed diagonal takes no longer than its verification, and has nothing to hide."""
        staircase, variances = self.staircase, self.staircase.problem.variances
        if variances is not None and (variances != staircase.problem.is_least_squares).any():
            return False  # a presolved problem, which the theorem does not cover
        is_quick = staircase.start is not None and staircase.method == "fixed-diagonal"
        return not is_quick and repair.work(staircase.problem) <= CHEAP_WORK

    def _evidence(self) -> Evidence:
        staircase, problem = self.staircase, self.staircase.problem
        objective = problem.sense * staircase.certificate.objective
        return Evidence(problem, staircase.best_iterate(), objective, self.tol, staircase.budget)

    def _of_value(self) -> Verdict:
        if self.may_replace and self.staircase.settings.method == "precise":
            return self._by_more_digits()
        if not (self.verify or (self._is_cheap and (self._is_passed or self.may_replace))):
            return Verdict()
        verdict = Verdict(wants_digits=True)
        if self.verify or self._is_passed:
            verdict = self._in_doubles(OPEN)
        for _ in range(_ROUNDS):
            # No accuracy makes up for an interior.
            is_in_vain = (
                self.verify and verdict.enclosure[1] == math.inf and find_face(self.staircase.problem)
            )
            if is_in_vain or not (verdict.is_loose and self._is_passed and self._has_tightened()):
                break
            verdict = self._in_doubles(verdict.enclosure)
        if not verdict.wants_digits:
            return verdict
        verdict = more_digits.judged(self._evidence(), verdict.enclosure, self._is_passed, self.verify)
        if verdict.point is not None:
            return self._with_point(verdict, verdict.point)
        if self._is_passed and self.staircase.budget.expired and not verdict.is_narrow:
            return replace(verdict, objection="the value was still in doubt")
        return verdict

    def _by_more_digits(self) -> Verdict:
        verdict = more_digits.judged(self._evidence(), OPEN, is_passed=False, is_asked=True)
        return verdict if verdict.point is None else self._with_point(verdict, verdict.point)

    def _in_doubles(self, known: Enclosure) -> Verdict:
        if not self.verify:
            return doubles.quickly(self._evidence(), known)
        evidence, inner = self._evidence(), self.staircase.inner
        return doubles.thoroughly(evidence, known, inner and evidence.mixed_with(inner()))

    def _by_plugin(self, encloser: Encloser) -> Verdict:
        staircase, problem = self.staircase, self.staircase.problem
        if not (self.verify or self._is_cheap):
            return Verdict()
        enclosure = turned(encloser(staircase.best_iterate()), problem.sense)
        return Verdict(
            enclosure, is_narrow(enclosure, self.tol, 0.0, problem.sense * staircase.certificate.objective)
        )

    def _has_tightened(self) -> bool:
        """The engines go on to a smaller tolerance. Their point is kept if it is a better one."""
        staircase = self.staircase
        earlier, point, method = staircase.assessment, staircase.best_iterate(), staircase.method
        error = error_of(earlier.certificate)
        if (tol := min(staircase.settings.tol, error) / _TIGHTENING) < _FINEST or staircase.budget.expired:
            return False
        staircase.restart(tol)
        is_better = False
        try:
            self.run()
            is_better = error_of(staircase.certificate) < error / 2
        finally:
            if is_better:
                point, earlier, method = staircase.best_iterate(), staircase.assessment, staircase.method
            staircase.settle_on(point, earlier.changed(holds=True), method)
        return is_better

    def _with_point(self, verdict: Verdict, point: Iterate) -> Verdict:
        """The point from more digits takes the place of the engines'."""
        staircase, sense = self.staircase, self.staircase.problem.sense
        rank, point = staircase.settings.max_rank or math.inf, self._of_least_rank(point)
        if not (self.may_replace or self.verify) or point.factor.shape[1] > rank:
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

    def _of_least_rank(self, point: Iterate) -> Iterate:
        """An interior point has full rank. Its short columns go, if neither certificate nor value notices."""
        problem, lengths = self.staircase.problem, np.linalg.norm(point.factor, axis=0)
        thin = replace(point, factor=point.factor[:, lengths >= _SHORT_COLUMN * lengths.max()])
        if thin.factor.shape == point.factor.shape:
            return point
        value = problem.evaluate(point.factor, point.scalars)[0] + problem.constant
        own = self.staircase.examiner.assess(thin)
        is_same = abs(own.certificate.objective - value) <= self.tol / 100 * abs(value)
        return thin if is_same and error_of(own.certificate) <= self.tol else point

    def _of_ray(self, status: Status, ray: Ray) -> tuple[Verdict, bool]:
        """With whether the claim stands."""
        problem, budget, verify = self.staircase.problem, self.staircase.budget, self.verify
        if isinstance(ray, list):
            has_point = rays.has_point(problem, self.staircase.best_iterate(), self.tol, verify, budget)
            if has_point is False:
                return Verdict(objection="it has a ray, but its rows seem to be met only in the limit"), False
            factor, scalars = problem.layout.stack(ray, "ray")
            has_ray = rays.has_direction(problem, Iterate(factor, None, scalars), verify, budget)
            if has_point and has_ray:
                return Verdict((-math.inf, -math.inf), is_narrow=True), True
        elif has_ray := rays.is_infeasible(problem, ray, verify, budget):
            return Verdict((math.inf, math.inf), is_narrow=True), True
        # A ray that is true only of nearby data may be false of this.
        if not has_ray and (verify or self._is_cheap):
            evidence = Evidence(problem, origin(problem), 0.0, self.tol, budget)
            answer = (
                more_digits.answer_of(evidence, verify)
                if verify or doubles.is_graded(evidence.sizes)
                else None
            )
            if answer and math.isfinite(answer.lower if isinstance(ray, list) else answer.upper):
                if not verify and more_digits.hangs_on_rounding(evidence, answer, abs(answer.value)):
                    return more_digits.taken_for_noise(evidence, answer), True
                enclosure = answer.lower, answer.upper
                if not (verify or more_digits.looks_exact(problem)):
                    return Verdict(objection=f"it is {status} only once its data moves by up to 1e-12"), False
                verdict = Verdict(
                    enclosure, answer.has_interiors and is_narrow(enclosure, self.tol, evidence.sizes.value)
                )
                return self._with_point(verdict, answer.point), False
        return Verdict(objection=f"it seems {status}, which could not be verified" * verify), not verify
