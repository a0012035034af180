"""An engine for the user's problem, out of one for the presolved problem."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Floats
from .._model.iterate import Iterate
from .._presolve import Presolve
from .budget import Budget
from .contract import Builder, Outcome, Step
from .settings import Settings

_SETTLED = 1e-3  # an iterate this near its optimum shows which caps that optimum breaks


class Candidate(NamedTuple):
    error: float
    iterate: Callable[[], Iterate]
    method: str


class PresolvedEngine:
    """`loads` is the share of each cap that was set aside that the last iterate uses."""

    def __init__(self, presolve: Presolve, build: Builder, settings: Settings, start: Iterate | None) -> None:
        self._presolve = presolve
        self._engine = build(presolve.problem, settings, start and presolve.reduce(start))
        self.name, self.yardstick = self._engine.name, getattr(self._engine, "yardstick", None)
        self.loads, self.needs_caps, self.blames_weights, self._tol = np.zeros(0), False, False, settings.tol
        self.best: Candidate | None = None

    def advance(self, budget: Budget) -> Step:
        step = self._restored_step(budget)
        if self.best is None or step.residuals.worst <= self.best.error:
            self.best = Candidate(step.residuals.worst, step.iterate, self.name)
        return step

    def _restored_step(self, budget: Budget) -> Step:
        presolve, inner = self._presolve, self._engine.advance(budget)
        step = replace(
            inner,
            iterate=lambda: presolve.restore(inner.iterate()),
            min_eigenvalue=inner.min_eigenvalue * presolve.eigenvalue_unit,
        )
        if presolve.offset is not None:
            return replace(
                step, objective=step.objective + presolve.offset, bound=step.bound + presolve.offset
            )
        reduced, problem = inner.iterate(), presolve.original
        iterate, self.loads = presolve.restore(reduced), presolve.loads(reduced)
        overload = float(self.loads.max(initial=1.0)) - 1
        # If there was a ray, the solve would have ended before this step.
        outcome, reason = Outcome.STALLED if self.needs_caps else step.outcome, step.reason
        if outcome is Outcome.UNBOUNDED:
            self.needs_caps = len(self.loads) > 0
        elif overload > 0 and step.residuals.worst <= min(_SETTLED, overload / 10):
            self.needs_caps, outcome, reason = (
                True,
                Outcome.STALLED,
                "its answer breaks a cap that was set aside",
            )
        objective = problem.objective(problem.products(iterate.factor, iterate.scalars))
        bound = step.bound if iterate.multipliers is None else problem.dual_value(iterate.multipliers)
        gap = abs(objective - bound) / (1 + abs(objective) + abs(bound))
        if presolve.reweighs and not self.needs_caps and step.residuals.worst <= self._tol < _SETTLED * gap:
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
