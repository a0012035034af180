"""Runs the splitting method and Newton's in turn, and reports on their points."""

import math
from dataclasses import replace

import numpy as np

from ..._linalg.arrays import Floats, length
from ..._linalg.threads import parallel_blas
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._proof.residuals import Yardstick
from ..budget import Budget
from ..common.convergence import ConvergenceMonitor
from ..common.cost import CALL, ENTRY, eigenvalue_seconds
from ..common.tuning import Projection as tuning
from ..contract import Outcome, Step
from ..dense.form import Form, is_affordable
from ..dense.vectorised import Vectorised, expanded_entries
from ..settings import Settings
from .newton import Newton
from .splitting import Splitting


def estimate(problem: CompiledProblem, settings: Settings) -> float | None:
    steps = tuning.LEAST_SQUARES_STEPS if problem.is_least_squares.any() else tuning.STEPS
    return (
        tuning.SET_UP_SECONDS + steps * _step_seconds(problem) if is_affordable(problem, settings) else None
    )


def _step_seconds(problem: CompiledProblem) -> float:
    layout = problem.layout
    pairs = np.square(np.bincount(problem.stack.coefficients.indices), dtype=np.float64).sum()  # in A Aᵀ
    passes = 3 * expanded_entries(problem) + 0.4 * min(problem.m**2, pairs) + 50 * (problem.m + layout.n)
    return float(
        CALL * (200 + 300 * len(layout.vector_cones)) + ENTRY * passes + eigenvalue_seconds(layout.orders)
    )


class ProjectionEngine:
    name = "projection"
    work_limit = math.inf  # in modelled seconds

    def __init__(self, problem: CompiledProblem, settings: Settings, start: Iterate | None) -> None:
        self._problem, self._settings, self.yardstick = problem, settings, Yardstick(problem)
        self._vectorised = vectorised = Vectorised(problem)
        self._form = form = Form(vectorised)
        self._flops = 10.0 * max((batch.size for batch in vectorised.batches), default=0) ** 3
        self._splitting = Splitting(form, *form.point(start))
        self._step_seconds = _step_seconds(problem)
        self._batch = tuning.BATCH if start is None else 0
        self._newton: Newton | None = None
        self._newton_steps, self._suspicions = 0.0, 0
        self._monitor = ConvergenceMonitor(tuning.PATIENCE, share=tuning.STALL_SHARE)
        self._phase_start, self._phase_length = 0.0, tuning.WARM_UP

    @property
    def _work(self) -> float:
        return self._splitting.steps + self._newton_steps + (self._newton.steps if self._newton else 0.0)

    def advance(self, budget: Budget) -> Step:
        before = (self._newton or self._splitting).state
        try:
            return self._advance(budget)
        except np.linalg.LinAlgError:  # the iterates have overflowed
            step = self._report(before.projection.x, before.multipliers, before.projection.rank)
            return replace(step, outcome=Outcome.STALLED)

    def _advance(self, budget: Budget) -> Step:
        splitting, before = self._splitting, self._splitting.state
        with parallel_blas(self._flops), np.errstate(over="ignore", invalid="ignore"):
            if self._newton is not None:
                self._newton.step(budget)
            for _ in range(0 if self._newton else self._batch):
                if budget.expired:
                    break
                splitting.step()
            self._batch = max(tuning.BATCH, splitting.steps // 20)
            state = (self._newton or splitting).state
            step = self._report(state.projection.x, state.multipliers, state.projection.rank)
        error = max(step.residuals.worst, tuning.ROUNDING)
        self._monitor.record(error, work=self._work - self._monitor.work)
        if step.outcome is not Outcome.PROGRESS:
            return step
        if self._newton is None and state is not before and error > 1e-4:
            is_steady = np.linalg.norm(state.move - before.move) < tuning.STEADY * np.linalg.norm(state.move)
            if is_steady and splitting.steps >= tuning.WARM_UP * 4**self._suspicions:
                self._suspicions += 1
                return self._along_ray(
                    step, state.projection.x - before.projection.x, state.multipliers - before.multipliers
                )
        work, span, limit = self._work, self._work - self._phase_start, self.work_limit / self._step_seconds
        if work > tuning.LEAST_SHARE * limit and self._work_left(work / 2) > limit - work / 2:
            return replace(step, outcome=Outcome.STALLED, reason="it was gaining too slowly")
        is_still = not self._newton and length(state.move) <= tuning.ROUNDING * length(
            state.projection.source
        )
        if self._monitor.has_stalled or is_still or not tuning.ROUNDING < error < math.inf:
            return replace(step, outcome=Outcome.STALLED)
        if span >= self._phase_length:
            self._choose_phase(span, error)
        return step

    def _work_left(self, span: float) -> float:
        return self._monitor.work_left(self._settings.tol, span)

    def _choose_phase(self, span: float, error: float) -> None:
        """Newton's method takes over when splitting is slow, and gives way when it gains nothing itself."""
        newton, splitting = self._newton, self._splitting
        if newton is None:
            if self._problem.layout.vector_cones or self._work_left(span / 2) < tuning.NEWTON_COST:
                return
            self._newton = Newton(self._form, splitting.gram, splitting.state, splitting.sigma)
            self._phase_length = max(tuning.NEWTON_PATIENCE, self._work)
        else:
            if self._monitor.decrease(span / 2) > math.log(1.5):
                return
            if error < 10 * self._monitor.least_error:
                splitting.restart(newton.state.projection.x, newton.state.multipliers)
            self._newton, self._newton_steps = None, self._newton_steps + newton.steps
            self._phase_length = self._work / 2
        self._phase_start = self._work

    def _report(self, x: Floats, multipliers: Floats, rank: int) -> Step:
        step = self._form.report(x, multipliers, rank, self.yardstick, self._settings)
        return replace(step, factorisations=self._splitting.gram.of_rows.factorisations)

    def _along_ray(self, step: Step, x: Floats, multipliers: Floats) -> Step:
        """The state drifts steadily, in λ if the problem is infeasible and in x if it is unbounded."""
        own, form = self._vectorised, self._form
        is_infeasible = self._splitting.sigma * np.linalg.norm(form.adjoint(multipliers)) > np.linalg.norm(x)
        ray = next(
            own.iterates(form.project(x).x[: own.size], form.by_row(multipliers), None, tuning.DROP_LEVELS)
        )
        if is_infeasible:
            return replace(
                step,
                iterate=lambda: replace(step.iterate(), multipliers=ray.multipliers),
                outcome=Outcome.INFEASIBLE,
            )
        return replace(
            step,
            iterate=lambda: ray,
            outcome=Outcome.UNBOUNDED,
            residuals=step.residuals._replace(primal=math.inf),
        )
