"""The one loop behind every solve: advance, test, grow the rank (Pulkkinen 2013, Algorithm 1)."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._engines.budget import Budget
from .._engines.contract import Engine, Outcome, Step, refusal
from .._engines.settings import Settings
from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate, origin
from .._proof.certificate import Assessment, Certificate, Examiner, error_of, residuals_of
from .._proof.dual_test import DualTest
from .._proof.residuals import Residuals
from .faults import Faults
from .result import Progress, Status

Observer = Callable[[Progress], object]

# After the k-th failed proof, try again when the estimate has halved, or after k steps, up to this many.
_RETRY_STEPS = 5
_RESTART_STEPS = 20
_TIGHTENING = 2.0, 1e4  # the least and the most, after one failed proof


class _Candidate(NamedTuple):
    error: float
    build: Callable[[], Iterate]
    method: str
    assessment: Assessment | None = None
    distance: float = math.inf


class Staircase:
    """Drives engines on one problem, and keeps the best point that any of them has reached."""

    def __init__(
        self,
        problem: CompiledProblem,
        settings: Settings,
        budget: Budget,
        *,
        start: Iterate | None = None,
        dual_test: DualTest | None = None,
        observer: Observer | None = None,
        faults: Faults | None = None,
    ) -> None:
        self.problem, self.settings, self.budget = problem, settings, budget
        self.history: list[Progress] = []
        self.last: Step | None = None
        self.keeps_inner, self._last_step = False, math.inf
        self.inner: Callable[[], Iterate] | None = None
        self.note = ""  # for the result's message
        self.shortage: MemoryError | None = None  # the last that stopped an engine
        self.examiner = Examiner(problem, settings.tol, settings.seed, dual_test, budget.with_grace)
        self._observer, self.faults = observer, faults or Faults(observer)
        self._finalists: list[_Candidate] = []  # each engine's best, for a small problem
        self._best = self._start = _Candidate(math.inf, lambda: start or origin(problem), "none")
        self.start, self._dual_test = start, dual_test

    @property
    def method(self) -> str:
        """The engine of the best point."""
        return self._best.method

    @property
    def distance(self) -> float:
        """The best point's error as a start. That leaves out η, which the first projection removes."""
        return self._best.distance

    @property
    def is_spent(self) -> bool:
        return len(self.history) >= self._last_step

    def restart(self, tol: float) -> None:
        """The engines go on from the best point to this tolerance, with about twice the steps so far."""
        self.start = start = self.best_iterate()
        self._last_step = _RESTART_STEPS + 3 * len(self.history)
        self.settings, self._finalists = replace(self.settings, tol=tol), []
        self.examiner = Examiner(
            self.problem, tol, self.settings.seed, self._dual_test, self.budget.with_grace
        )
        self._best = self._start = _Candidate(math.inf, lambda: start, self.method)

    def adopt(self, iterate: Iterate, assessment: Assessment, method: str) -> None:
        """Settle on a point that was found outside the staircase, as one more step."""
        self.settle_on(iterate, assessment, method)
        certificate = assessment.certificate
        values = certificate.objective, certificate.bound, *residuals_of(certificate)
        step = len(self.history) + 1, self.budget.elapsed, method, iterate.factor.shape[1]
        self.history.append(Progress(*step, *values, 0))

    def climb(self, engine: Engine, is_enough: Callable[[Step], bool] | None = None) -> Status:
        """Run an engine to its end. `inaccurate` means that it gave up; `last.outcome` says why.

        `is_enough` takes the place of the proof, for a caller that wants something else of the steps.
        """
        with self.within_memory():
            return self._climb(engine, is_enough)
        self.last = refusal(self.problem, "memory cannot hold it")
        return Status.inaccurate

    @contextmanager
    def within_memory(self) -> Iterator[None]:
        """A shortage of memory ends the block. It is noted, and is no fault."""
        try:
            yield
        except MemoryError as error:
            self.shortage = MemoryError(str(error))  # without the frames, which hold large arrays

    def _climb(self, engine: Engine, is_enough: Callable[[Step], bool] | None) -> Status:
        tol, max_rank = self.settings.tol, self.settings.max_rank or math.inf
        failed_at, failures, next_try = math.inf, 0, 0
        self._finalists.append(self._start)
        while True:
            self.last = step = None  # they may hold large arrays
            step = self.last = engine.advance(self.budget)
            error, earlier = step.residuals.worst, self._best
            gap = abs(step.objective - step.bound) / (1 + abs(step.objective) + abs(step.bound))
            latest = _Candidate(error, step.iterate, engine.name, None, step.residuals.primal + gap)
            if error <= earlier.error:
                self._best = latest
            if self.problem.is_small and error <= self._finalists[-1].error:
                self._finalists[-1] = latest
            self.inner = step.inner or self.inner if self.keeps_inner else None
            self._record(step, engine.name)

            if is_enough is not None:
                if is_enough(step):
                    return Status.optimal
            elif error <= tol and (error <= failed_at / 2 or len(self.history) >= next_try):
                found = self._try_proof(step)
                if found is None:
                    return Status.optimal
                # Its estimate has turned out too low, and so has any other under tol.
                is_better = found.worst <= earlier.error or earlier.error <= tol
                self._best = latest._replace(error=found.worst) if is_better else earlier
                failed_at, failures = error, failures + 1
                next_try = len(self.history) + min(failures, _RETRY_STEPS)
                if (yardstick := getattr(engine, "yardstick", None)) is not None:
                    yardstick.tighten(_shortfall(step.residuals, found, tol))
                    failed_at = math.inf
            elif failures and step.outcome is Outcome.STALLED and self._try_proof(step) is None:
                return Status.optimal  # the estimates had been made stricter than the proof
            del earlier, latest
            if self.budget.expired:
                return Status.interrupted if self.budget.interrupted else Status.time_limit

            if step.outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED) or self.is_spent:
                return Status.inaccurate
            if step.outcome is Outcome.STALLED:
                is_cramped = step.escape is not None and step.rank >= max_rank
                return Status.rank_limit if is_cramped else Status.inaccurate
            if step.escape is not None and step.rank < max_rank and hasattr(engine, "grow"):
                engine.grow(step.escape[:, : int(min(step.escape.shape[1], max_rank - step.rank))])
            elif step.outcome is Outcome.SADDLE:
                self.settle_on(step.iterate())  # the point that is optimal for its rank
                return Status.rank_limit if step.rank >= max_rank else Status.inaccurate

    def _try_proof(self, step: Step) -> Residuals | None:
        """The errors that the step really has, or None once it is proved optimal."""
        iterate = step.iterate()
        found = self.examiner.prove(iterate, step.min_eigenvalue)
        if not isinstance(found, Assessment):
            return found
        self.settle_on(iterate, found)
        return None

    def settle_on(self, iterate: Iterate, assessment: Assessment | None = None, method: str = "") -> None:
        """Make this the point to return, whatever the estimates of earlier ones."""
        self._best = _Candidate(
            self._best.error, lambda: iterate, method or self.history[-1].method, assessment
        )

    def compare_engines(self) -> None:
        """Estimates from different forms can mislead, so each engine's best is judged by its certificate."""
        least = error_of(self.certificate)
        for candidate in self._finalists if len(self._finalists) > 1 else ():
            with self.faults.contained(f"the engine {candidate.method}"):
                own = self.examiner.assess(iterate := candidate.build())
                if error_of(own.certificate) < least:
                    self.settle_on(iterate, own, candidate.method)
                    least = error_of(own.certificate)

    @property
    def assessment(self) -> Assessment:
        """Of the best point. It is made once."""
        if self._best.assessment is None:
            self.settle_on(iterate := self.best_iterate(), self.examiner.assess(iterate), self._best.method)
        assert self._best.assessment is not None
        return self._best.assessment

    @property
    def certificate(self) -> Certificate:
        return self.assessment.certificate

    def best_iterate(self) -> Iterate:
        with self.faults.contained(f"the engine {self._best.method}"):
            return self._best.build()
        self._best = self._start
        return self._best.build()

    def _record(self, step: Step, method: str) -> None:
        progress = Progress(
            iteration=len(self.history) + 1,
            seconds=self.budget.elapsed,
            method=method,
            rank=int(step.rank),
            objective=float(step.objective) + self.problem.constant,
            bound=float(step.bound) + self.problem.constant,
            primal_residual=float(step.residuals.primal),
            dual_residual=float(step.residuals.dual),
            gap=float(step.residuals.gap),
            factorisations=int(step.factorisations),
        )
        self.history.append(progress)
        if self._observer is not None and self._observer(progress):
            self.budget.interrupted = True


def _shortfall(estimated: Residuals, found: Residuals, tol: float) -> Residuals:
    """By what factor each estimate must grow to match what the proof found."""
    primal, dual, gap = (
        1.0
        if true <= tol
        else float(np.clip(np.nan_to_num(1.5 * true / max(guess, 1e-300), nan=1.0), *_TIGHTENING))
        for guess, true in zip(estimated, found, strict=True)
    )
    return Residuals(primal, min(dual, _TIGHTENING[0]), gap)
