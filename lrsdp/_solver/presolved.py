"""An engine for the user's problem, out of one for the presolved problem."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._engines.budget import Budget
from .._engines.common.tuning import Choice as tuning
from .._engines.contract import Builder, Outcome, Step
from .._engines.settings import Settings
from .._linalg.arrays import Floats
from .._model.iterate import Iterate
from .._presolve.chain import Chain
from .._proof.residuals import Yardstick


class PresolvedEngine:
    """`loads` is the share of each upper bound that was set aside that the last iterate uses."""

    def __init__(
        self,
        name: str,
        presolve: Chain,
        build: Builder,
        settings: Settings,
        start: Iterate | None,
        work_limit: float = math.inf,
    ) -> None:
        self.name, self._presolve, self._work_limit = name, presolve, work_limit
        self._build = lambda: build(presolve.problem, settings, start and presolve.reduce(start))
        self.loads = np.zeros(0)
        self.needs_bounds = False
        self.blames_weights = False
        self._tol = settings.tol
        self.blames_face, self._offers = False, 0

    @cached_property
    def _engine(self) -> Any:
        engine: Any = self._build()
        engine.work_limit = self._work_limit
        return engine

    @property
    def yardstick(self) -> Yardstick | None:
        return getattr(self._engine, "yardstick", None)

    def advance(self, budget: Budget) -> Step:
        step = self._restored_step(budget)
        # A step that met the tolerance is followed by another only if its proof failed.
        if (
            self._presolve.is_fragile
            and self._offers >= tuning.MOST_OFFERS
            and step.outcome is Outcome.PROGRESS
        ):
            self.blames_face = True
            step = replace(step, outcome=Outcome.STALLED, reason="its answer fails the proof off the face")
        self._offers += step.residuals.worst <= self._tol
        return step

    def _restored_step(self, budget: Budget) -> Step:
        presolve, inner = self._presolve, self._engine.advance(budget)
        if not len(presolve):
            return inner
        is_ray = inner.outcome is Outcome.UNBOUNDED
        step = replace(
            inner,
            iterate=lambda: presolve.restore(inner.iterate(), is_ray),
            min_eigenvalue=inner.min_eigenvalue * presolve.eigenvalue_unit,
            inner=(own := inner.inner) and (lambda: presolve.restore(own(), False)),
        )
        if presolve.offset is not None:
            return replace(
                step, objective=step.objective + presolve.offset, bound=step.bound + presolve.offset
            )
        reduced, problem = inner.iterate(), presolve.original
        iterate, self.loads = presolve.restore(reduced, is_ray), presolve.loads(reduced)
        overload = float(self.loads.max(initial=1.0)) - 1
        # If there was a ray, the solve would have ended before this step.
        outcome, reason = Outcome.STALLED if self.needs_bounds else step.outcome, step.reason
        if outcome is Outcome.UNBOUNDED:
            self.needs_bounds = len(self.loads) > 0
        elif overload > 0 and step.residuals.worst <= min(tuning.SETTLED, overload / 10):
            self.needs_bounds = True
            outcome = Outcome.STALLED
            reason = "its answer breaks a bound that was set aside"
        objective = problem.evaluate(iterate.factor, iterate.scalars)[0]
        bound = step.bound if iterate.multipliers is None else problem.dual_value(iterate.multipliers)
        gap = abs(objective - bound) / (1 + abs(objective) + abs(bound))
        if (
            presolve.reweighs
            and not self.needs_bounds
            and step.residuals.worst <= self._tol < tuning.SETTLED * gap
        ):
            # A dear part adds next to nothing to the objective, so it needs far more digits than the others.
            self.blames_weights, outcome, reason = True, Outcome.STALLED, "the rescaled costs lost digits"
        return replace(
            step,
            iterate=lambda: iterate,
            objective=objective,
            bound=bound,
            residuals=step.residuals._replace(primal=max(step.residuals.primal, overload)),
            outcome=outcome,
            reason=reason,
        )

    def grow(self, directions: Floats) -> None:
        self._engine.grow(directions)
