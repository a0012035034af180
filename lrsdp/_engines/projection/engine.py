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
from ..settings import Settings
from ..vectorised import Vectorised, expanded_entries
from .form import Form
from .newton import Newton
from .splitting import Splitting

_BATCH = 20  # steps between reports, at least
_LEAST_PATIENCE = 5000  # work is counted in steps of splitting
_WARM_UP, _NEWTON_PRICE, _NEWTON_PATIENCE = 100.0, 250, 1500
_ROUNDING = 1e-15
_LEAST_SHARE = 0.15  # of its limit, which a trial gets whatever its rate
_STEADY = 1e-3  # a move that changes by less than this share leads along a ray


def iteration_seconds(problem: CompiledProblem) -> float:
    """A model of the time for one step."""
    layout = problem.layout
    sizes = layout.sizes[layout.block_is_psd].astype(np.float64)
    eigenvalues = (5e-6 + 8e-8 * sizes**2 + 1e-10 * sizes**3).sum()
    return float(
        2e-4
        + eigenvalues
        + 3e-9 * expanded_entries(problem)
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
        x, multipliers = np.zeros(len(form.c)), None
        if start is not None:
            x[: vectorised.size] = vectorised.vector(start)
            x[vectorised.size :] = np.maximum(problem.signs * (form.b - form.rows @ x), 0.0)[
                form.inequalities
            ]
            multipliers = (
                None if start.multipliers is None else vectorised.scaled_multipliers(start.multipliers)
            )
        self._flops = 10.0 * max((batch.size for batch in vectorised.batches), default=0) ** 3
        self._splitting = Splitting(form, x, multipliers)
        self._most_steps = work_limit / iteration_seconds(problem)
        self._batch = _BATCH if start is None else 0
        self._newton: Newton | None = None
        self._newton_steps, self._suspicions = 0.0, 0
        self._records = [(0.0, 1e3)]  # the work so far, and the least error by then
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
        self._records.append((self._work, min(error, self._records[-1][1])))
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
        is_spent = (
            work > _LEAST_SHARE * self._most_steps and self._needed(work / 2) > self._most_steps - work / 2
        )
        is_stuck = work > _LEAST_PATIENCE and self._fall(0.7 * work) < math.log(2)
        is_still = not self._newton and np.linalg.norm(state.move) <= _ROUNDING * np.linalg.norm(
            state.projection.source
        )
        if is_spent or is_stuck or is_still or not _ROUNDING < error < math.inf:
            return replace(step, outcome=Outcome.STALLED)
        if span >= self._phase_length:
            self._choose_phase(span, error)
        return step

    def _fall(self, span: float) -> float:
        """The logarithm of the factor by which the least error fell in the last `span` of work."""
        earlier = next((own for at, own in reversed(self._records) if at <= self._work - span), 1e3)
        return math.log(earlier / self._records[-1][1])

    def _needed(self, span: float) -> float:
        """The work that is left, at the rate of the last `span`."""
        return math.log(self._records[-1][1] / self._settings.tol) * span / max(self._fall(span), 1e-9)

    def _choose_phase(self, span: float, error: float) -> None:
        """Newton's method takes over when splitting is slow, and gives way when it gains nothing itself."""
        newton, splitting = self._newton, self._splitting
        if newton is None:
            if self._problem.layout.vector_cones or self._needed(span / 2) < _NEWTON_PRICE:
                return
            self._newton = Newton(self._form, splitting.gram, splitting.state, splitting.sigma)
            self._phase_length = max(_NEWTON_PATIENCE, self._work)
        else:
            if self._fall(span / 2) > math.log(1.5):
                return
            if error < 10 * self._records[-1][1]:
                splitting.restart(newton.state.projection.x, newton.state.multipliers)
            self._newton, self._newton_steps = None, self._newton_steps + newton.steps
            self._phase_length = self._work / 2
        self._phase_start = self._work

    def _report(self, x: Floats, multipliers: Floats, rank: int) -> Step:
        own, settings, eta = self._vectorised, self._settings, 0.0
        if self._problem.cost_norm:
            eta = own.dual_shortfall(multipliers)
        else:  # zero multipliers prove any feasible point optimal
            multipliers = np.zeros(len(multipliers))
        step = own.step(
            x[: own.size], multipliers, eta, self.yardstick, settings.tol, settings.max_rank, rank
        )
        return replace(step, factorisations=self._splitting.gram.factorisations)

    def _along_ray(self, step: Step, x: Floats, multipliers: Floats) -> Step:
        """The state drifts steadily, in λ if the problem is infeasible and in x if it is unbounded."""
        own, form = self._vectorised, self._form
        is_infeasible = self._splitting.sigma * np.linalg.norm(form.columns @ multipliers) > np.linalg.norm(x)
        ray = next(own.iterates(form.project(x).x[: own.size], multipliers, None))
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
