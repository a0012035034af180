"""The one loop behind every solve: advance, test, grow the rank (Pulkkinen 2013, Algorithm 1)."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._engines.budget import Budget
from .._engines.contract import Engine, Outcome, Step
from .._engines.settings import Settings
from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .._proof.certificate import Certificate, Examiner
from .._proof.dual_test import DualTest
from .result import Progress, Result, Status

Observer = Callable[[Progress], object]

# After the k-th failed proof, try again when the estimate has halved, or after k steps, up to this many.
_RETRY_STEPS = 5


class _Candidate(NamedTuple):
    error: float
    build: Callable[[], Iterate]
    method: str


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
    ) -> None:
        self.problem, self.settings, self.budget = problem, settings, budget
        self.history: list[Progress] = []
        self.last: Step | None = None
        self._examiner = Examiner(problem, settings.tol, settings.seed, dual_test)
        self._observer = observer
        self._best = _Candidate(math.inf, lambda: start or _origin(problem), "none")
        self._certificate: Certificate | None = None  # set once the best point is proved optimal

    def climb(self, engine: Engine) -> Status:
        """Run an engine to its end. `inaccurate` means that it gave up; `last.outcome` says why."""
        tol, max_rank = self.settings.tol, self.settings.max_rank or math.inf
        failed_at, failures, next_try = math.inf, 0, 0
        while True:
            self.last = step = iterate = None  # they may hold large arrays
            step = self.last = engine.advance(self.budget)
            error = step.residuals.worst
            if error <= self._best.error:
                self._best = _Candidate(error, step.iterate, engine.name)
            self._record(step, engine.name)

            if error <= tol and (error <= failed_at / 2 or len(self.history) >= next_try):
                iterate = step.iterate()
                if certificate := self._examiner.prove(iterate, step.min_eigenvalue):
                    self.settle_on(iterate)
                    self._certificate = certificate
                    return Status.optimal
                self._best = self._best._replace(error=tol)  # its estimate has turned out too low
                failed_at, failures = error, failures + 1
                next_try = len(self.history) + min(failures, _RETRY_STEPS)
            if self.budget.expired:
                return Status.interrupted if self.budget.interrupted else Status.time_limit

            if step.outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
                return Status.inaccurate
            if step.outcome is Outcome.STALLED:
                is_cramped = step.escape is not None and step.rank >= max_rank
                return Status.rank_limit if is_cramped else Status.inaccurate
            if step.escape is not None and step.rank < max_rank:
                engine.grow(step.escape[:, : int(min(step.escape.shape[1], max_rank - step.rank))])
            elif step.outcome is Outcome.SADDLE:
                self.settle_on(step.iterate())  # the point that is optimal for its rank
                return Status.rank_limit if step.rank >= max_rank else Status.inaccurate

    def settle_on(self, iterate: Iterate) -> None:
        """Make this the point to return, whatever the estimates of earlier ones."""
        self._best = _Candidate(self._best.error, lambda: iterate, self.history[-1].method)

    def best_iterate(self) -> Iterate:
        return self._best.build()

    def result(self, status: Status) -> Result:
        """The best point with its certificate, which alone decides whether the status is `optimal`."""
        problem, layout, iterate = self.problem, self.problem.layout, self.best_iterate()
        self.last = None
        certificate = self._certificate or self._examiner.assess(iterate)
        blocks = layout.split(iterate.factor, iterate.scalars)
        return Result(
            status=Status.optimal if certificate.holds else status,
            objective=certificate.objective,
            bound=certificate.bound,
            rank=max((block.shape[1] for block in blocks if block.ndim == 2), default=0),
            method=self._best.method,
            seconds=self.budget.elapsed,
            certificate=certificate,
            blocks=blocks,
            multipliers=np.zeros(problem.m) if iterate.multipliers is None else iterate.multipliers.copy(),
            history=self.history,
        )

    def _record(self, step: Step, method: str) -> None:
        progress = Progress(
            iteration=len(self.history) + 1,
            seconds=self.budget.elapsed,
            method=method,
            rank=int(step.rank),
            objective=float(step.objective),
            bound=float(step.bound),
            primal_residual=float(step.residuals.primal),
            dual_residual=float(step.residuals.dual),
            gap=float(step.residuals.gap),
            factorisations=int(step.factorisations),
        )
        self.history.append(progress)
        if self._observer is not None and self._observer(progress):
            self.budget.interrupted = True


def _origin(problem: CompiledProblem) -> Iterate:
    return Iterate(np.zeros((problem.n, 1)), None, np.zeros(len(problem.layout.scalar_indices)))
