"""An engine for the user's problem, out of one for the presolved problem."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Floats
from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate, origin
from .._presolve.chain import Chain
from .._proof.residuals import Residuals, Yardstick
from .budget import Budget
from .contract import Builder, Engine, Outcome, Step
from .settings import Settings

_MOST_OFFERS = 3  # of points that fail the proof, before a fragile reduction gets the blame
_SETTLED = 1e-3  # an iterate this near its optimum shows which caps that optimum breaks


class Candidate(NamedTuple):
    """A start for another engine. Its error leaves out η, which the first projection removes."""

    error: float
    iterate: Callable[[], Iterate]
    method: str


class PresolvedEngine:
    """`loads` is the share of each cap that was set aside that the last iterate uses."""

    def __init__(
        self, name: str, presolve: Chain, build: Builder, settings: Settings, start: Iterate | None
    ) -> None:
        self.name, self._presolve = name, presolve
        self._build = lambda: build(presolve.problem, settings, start and presolve.reduce(start))
        self.loads, self.needs_caps, self.blames_weights, self._tol = np.zeros(0), False, False, settings.tol
        self.blames_face, self._offers = False, 0
        self.best: Candidate | None = None
        self._is_named = settings.method != "auto"

    @cached_property
    def _engine(self) -> Engine:
        return self._build()

    @property
    def yardstick(self) -> Yardstick | None:
        return getattr(self._engine, "yardstick", None)

    def advance(self, budget: Budget) -> Step:
        try:
            step = self._restored_step(budget)
        except MemoryError:
            if self._is_named and self.best is None:  # there is no other engine to try, and nothing to lose
                raise
            return _out_of_memory(self._presolve.original)
        # A step that met the tolerance is followed by another only if its proof failed.
        if self._presolve.is_fragile and self._offers >= _MOST_OFFERS and step.outcome is Outcome.PROGRESS:
            self.blames_face = True
            step = replace(step, outcome=Outcome.STALLED, reason="its answer fails the proof off the face")
        self._offers += step.residuals.worst <= self._tol
        size = 1 + abs(step.objective) + abs(step.bound)
        error = step.residuals.primal + abs(step.objective - step.bound) / size
        if error <= (math.inf if self.best is None else self.best.error):
            self.best = Candidate(error, step.iterate, self.name)
        return step

    def _restored_step(self, budget: Budget) -> Step:
        presolve, inner = self._presolve, self._engine.advance(budget)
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


def _out_of_memory(problem: CompiledProblem) -> Step:
    return Step(
        iterate=lambda: origin(problem),
        rank=0,
        objective=math.nan,
        bound=math.nan,
        residuals=Residuals(math.inf, math.inf, math.inf),
        min_eigenvalue=-math.inf,
        outcome=Outcome.STALLED,
        reason="memory cannot hold it",
    )
