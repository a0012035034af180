"""Runs the splitting method, and reports on its points."""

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
from .splitting import Splitting

_BATCH = 20  # steps between reports, at least
_LEAST_PATIENCE = 2000  # steps in which the error must halve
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
        self._errors: list[tuple[int, float]] = []
        self._record, self._record_at, self._suspicions = math.inf, 0, 0

    def grow(self, directions: Floats) -> None:
        raise AssertionError("projection finds its own rank, and offers no escape")

    def advance(self, budget: Budget) -> Step:
        splitting, before = self._splitting, self._splitting.state
        with parallel_blas(self._flops), np.errstate(over="ignore", invalid="ignore"):
            for _ in range(self._batch):
                if budget.expired:
                    break
                splitting.step()
            self._batch = max(_BATCH, splitting.steps // 20)
            state = splitting.state
            step = self._report(state.projection.x, state.multipliers, state.projection.rank)
        error = float(np.linalg.norm(state.move)) * (1 + 1 / splitting.sigma)
        if max(error, _ROUNDING) < self._record / 2:
            self._record, self._record_at = max(error, _ROUNDING), splitting.steps
        if step.outcome is not Outcome.PROGRESS:
            return step
        is_steady = np.linalg.norm(state.move - before.move) < _STEADY * np.linalg.norm(state.move)
        if (
            is_steady
            and state is not before
            and step.residuals.worst > 1e-4
            and splitting.steps > 100 * 4**self._suspicions
        ):
            self._suspicions += 1
            return self._along_ray(
                step, state.projection.x - before.projection.x, state.multipliers - before.multipliers
            )
        self._errors.append((splitting.steps, error))
        is_spent = self._would_overrun(step.residuals.worst)
        is_stuck = splitting.steps - self._record_at > max(_LEAST_PATIENCE, self._record_at)
        return (
            replace(step, outcome=Outcome.STALLED) if is_spent or is_stuck or not error > _ROUNDING else step
        )

    def _would_overrun(self, shortfall: float) -> bool:
        """Whether the rest would take more than the limit, at the rate of the later half of the steps."""
        steps, error = self._errors[-1]
        if steps < _LEAST_SHARE * self._most_steps or shortfall <= self._settings.tol:
            return False
        before, earlier = next((pair for pair in reversed(self._errors) if pair[0] <= steps / 2), (0, 1.0))
        rate = math.log((earlier + _ROUNDING) / (error + _ROUNDING)) / (steps - before)
        return not rate * (self._most_steps - steps / 2) > math.log(shortfall / self._settings.tol)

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
