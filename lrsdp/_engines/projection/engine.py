"""Runs the splitting method and Newton's in turn, and reports on their points."""

import math
from dataclasses import replace

import numpy as np

from ..._linalg.arrays import Floats
from ..._linalg.threads import parallel_blas
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._proof.residuals import Yardstick
from ..budget import Budget
from ..contract import Outcome, Step
from ..form import Form, eigenvalue_seconds
from ..pace import Pace
from ..settings import Settings
from ..vectorised import Vectorised, expanded_entries
from .newton import Newton
from .splitting import Splitting

_BATCH = 20  # steps between reports, at least
_LEAST_PATIENCE = 5000  # work is counted in steps of splitting
_WARM_UP, _NEWTON_PRICE, _NEWTON_PATIENCE = 100.0, 250, 1500
_ROUNDING = 1e-15
_STEADY = 1e-3  # a move that changes by less than this share leads along a ray


def iteration_seconds(problem: CompiledProblem) -> float:
    """A model of the time for one step."""
    layout = problem.layout
    pairs = np.square(np.bincount(problem.stack.coefficients.indices), dtype=np.float64).sum()  # in A Aᵀ
    return float(
        2e-4
        + eigenvalue_seconds(problem)
        + 3e-9 * expanded_entries(problem)
        + 4e-10 * min(problem.m**2, pairs)
        + 5e-8 * (problem.m + layout.n)
        + 3e-4 * len(layout.vector_cones)
    )


class ProjectionEngine:
    """`work_limit` is in modelled seconds, so that a solve can be repeated exactly."""

    name = "projection"

    def __init__(
        self,
        problem: CompiledProblem,
        settings: Settings,
        start: Iterate | None,
        *,
        work_limit: float = math.inf,
    ) -> None:
        self._problem, self._settings, self.yardstick = problem, settings, Yardstick(problem)
        self._vectorised = vectorised = Vectorised(problem)
        self._form = form = Form(vectorised)
        self._flops = 10.0 * max((batch.size for batch in vectorised.batches), default=0) ** 3
        self._splitting = Splitting(form, *form.point(start))
        self._most_steps = work_limit / iteration_seconds(problem)
        self._batch = _BATCH if start is None else 0
        self._newton: Newton | None = None
        self._newton_steps, self._suspicions = 0.0, 0
        self._pace = Pace(settings.tol)
        self._phase_start, self._phase_length = 0.0, _WARM_UP

    def grow(self, directions: Floats) -> None:
        raise AssertionError("projection finds its own rank, and offers no escape")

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
            self._batch = max(_BATCH, splitting.steps // 20)
            state = (self._newton or splitting).state
            step = self._report(state.projection.x, state.multipliers, state.projection.rank)
        error = max(step.residuals.worst, _ROUNDING)
        self._pace.record(self._work, error)
        if step.outcome is not Outcome.PROGRESS:
            return step
        if self._newton is None and state is not before and error > 1e-4:
            is_steady = np.linalg.norm(state.move - before.move) < _STEADY * np.linalg.norm(state.move)
            if is_steady and splitting.steps >= _WARM_UP * 4**self._suspicions:
                self._suspicions += 1
                return self._along_ray(
                    step, state.projection.x - before.projection.x, state.multipliers - before.multipliers
                )
        work, span = self._work, self._work - self._phase_start
        if self._pace.overruns(self._most_steps):
            return replace(step, outcome=Outcome.STALLED, reason="it was gaining too slowly")
        is_stuck = work > _LEAST_PATIENCE and self._pace.fall(0.7 * work) < math.log(2)
        is_still = not self._newton and np.linalg.norm(state.move) <= _ROUNDING * np.linalg.norm(
            state.projection.source
        )
        if is_stuck or is_still or not _ROUNDING < error < math.inf:
            return replace(step, outcome=Outcome.STALLED)
        if span >= self._phase_length:
            self._choose_phase(span, error)
        return step

    def _choose_phase(self, span: float, error: float) -> None:
        """Newton's method takes over when splitting is slow, and gives way when it gains nothing itself."""
        newton, splitting = self._newton, self._splitting
        if newton is None:
            if self._problem.layout.vector_cones or self._pace.needed(span / 2) < _NEWTON_PRICE:
                return
            self._newton = Newton(self._form, splitting.gram, splitting.state, splitting.sigma)
            self._phase_length = max(_NEWTON_PATIENCE, self._work)
        else:
            if self._pace.fall(span / 2) > math.log(1.5):
                return
            if error < 10 * self._pace.least_error:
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
        ray = next(own.iterates(form.project(x).x[: own.size], form.by_row(multipliers), None))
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
