"""Turns an engine's suspicion into a checked ray."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._engines.contract import Engine, Outcome, Step
from .._linalg.arrays import Floats
from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .._proof import rays
from . import flat
from .engines import family
from .result import Ray, Status
from .schedule import Schedule
from .staircase import Staircase

_SUSPICIONS = 6  # that one engine may raise without a proof
_FINEST, _ROUGH = 1e-14, 1e-4


class RaySearch:
    """Solves each auxiliary problem at most once, however many suspicions there are."""

    def __init__(self, main: Staircase) -> None:
        self._main, self._problem, self._budget = main, main.problem, main.budget

    def __call__(
        self, candidate: Iterate, runs_off: bool = False, is_brief: bool = False
    ) -> tuple[Status, Ray | None]:
        """`unbounded` also needs a feasible point, which becomes the one to return.

        Where the candidate `runs_off`, the direction is sought first, since that point may be far harder.
        A search that `is_brief` then only looks at the candidate: a factor often runs off at first.
        """
        found: Iterate | Floats | None = self._infeasibility_ray(candidate)
        if found is None and (
            not runs_off or self._improving_ray(candidate) or (not is_brief and self._direction)
        ):
            found = self._rows_alone
        if isinstance(found, Iterate):
            if direction := self._improving_ray(candidate) or self._direction:
                self._main.settle_on(found)
                return Status.unbounded, self._problem.layout.split(direction.factor, direction.scalars)
        elif found is not None:
            return Status.infeasible, found
        if self._budget.expired:
            return Status.interrupted if self._budget.interrupted else Status.time_limit, None
        return Status.inaccurate, None

    def _infeasibility_ray(self, candidate: Iterate) -> Floats | None:
        return rays.infeasibility_ray(
            self._problem, candidate.multipliers, self._main.settings.seed, self._is_late
        )

    def _improving_ray(self, candidate: Iterate) -> Iterate | None:
        return rays.improving_ray(self._problem, candidate, self._is_late)

    def _is_late(self) -> bool:
        return self._budget.expired

    @cached_property
    def _rows_alone(self) -> Iterate | Floats | None:
        """A feasible point, or the proof that there is none."""
        tol = min(self._main.settings.tol, 1e-6)
        rows = rays.without_objective(self._problem)
        if (found := self._point_or_ray(rows, tol)) is None and (relaxed := flat.relaxed(rows)) is not None:
            found = self._point_or_ray(relaxed, tol)
            return None if isinstance(found, Iterate) else found
        return found

    def _point_or_ray(self, rows: CompiledProblem, tol: float) -> Iterate | Floats | None:
        for staircase, engine in self._attempts(rows, tol):
            for _ in range(_SUSPICIONS):
                if staircase.climb(engine) is Status.optimal:
                    return staircase.best_iterate()
                assert staircase.last is not None
                if (ray := self._infeasibility_ray(staircase.last.iterate())) is not None:
                    return ray
                if staircase.last.outcome is not Outcome.INFEASIBLE or self._budget.expired:
                    break
        return None

    @cached_property
    def _direction(self) -> Iterate | None:
        whole = rays.direction_problem(self._problem)
        direction = self._direction_of(whole, np.ones(len(whole.layout.scalar_indices)))
        if direction is None and (restricted := flat.on_flat_faces(whole)) is not None:
            return self._direction_of(*restricted)
        return direction

    def _direction_of(self, problem: CompiledProblem, turns: Floats) -> Iterate | None:
        """`turns` lead from the scalars of this auxiliary problem to those of the main one."""
        direction, tried_at = None, _ROUGH

        def has_ray(step: Step) -> bool:
            nonlocal direction, tried_at
            if step.residuals.primal < tried_at / 10 or step.outcome is Outcome.STALLED:
                point, tried_at = step.iterate(), step.residuals.primal
                direction = self._improving_ray(replace(point, scalars=turns * point.scalars))
            return direction is not None

        for staircase, engine in self._attempts(problem, _FINEST):
            tried_at = _ROUGH
            staircase.climb(engine, has_ray)
            if direction is not None or (staircase.last and staircase.last.outcome is Outcome.INFEASIBLE):
                break
        return direction

    def _attempts(self, problem: CompiledProblem, tol: float) -> Iterator[tuple[Staircase, Engine]]:
        """An engine that is made for the main problem's rows may not take these, so its family tries."""
        main = self._main
        settings = replace(main.settings, tol=tol, method=family(main.settings.method))
        staircase = Staircase(problem, settings, self._budget, faults=main.faults)
        for engine, *_ in Schedule(staircase, is_hurried=True):
            yield staircase, engine
            if self._budget.expired:
                return
