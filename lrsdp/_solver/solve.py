"""`lrsdp.solve`: checks the options, runs the engines in turn, and settles the status."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._engines.budget import Budget, interruptible
from .._engines.choice import engines_for
from .._engines.contract import Builder, Outcome, Step, Structure
from .._engines.settings import Settings
from .._linalg.arrays import Floats, real_array
from .._linalg.threads import serial_blas
from .._model.compiled import CompiledProblem
from .._model.dense_blocks import principal_axes
from .._model.iterate import Iterate
from .._model.problem import Problem, compiled
from .._proof import rays
from . import log
from .result import Progress, Result, Status
from .staircase import Observer, Staircase

Ray = Floats | list[Floats]


def solve(
    problem: Problem,
    tol: float = 1e-6,
    method: str = "auto",
    rank: int | None = None,
    max_rank: int | None = None,
    time_limit: float | None = None,
    start: Result | Iterate | None = None,
    seed: int | None = 0,
    verbose: bool = False,
    callback: Callable[[Progress], object] | None = None,
    *,
    structure: Structure | None = None,
    ipopt_options: Mapping[str, Any] | None = None,
) -> Result:
    """Solve a semidefinite program, and prove the answer.

    Args:
        tol: The status is `optimal` only when the certificate's residuals are all at most this.
        method: "auto", "low-rank", "interior" or "ipopt".
        rank: The starting rank.
        max_rank: No factor gets more columns; a problem that needs more ends as `rank_limit`.
        time_limit: Seconds after which the best iterate is certified and returned.
        start: An earlier result for a problem of the same shape.
        seed: The same seed gives the same answer.
        verbose: Print a table of the steps.
        callback: Gets each step's `Progress`. A true return value stops the solve as `interrupted`.
        structure: What a plugin knows about the problem; see `lrsdp.protocol`.
        ipopt_options: Passed to Ipopt, with `method="ipopt"`.

    A problem that cannot be solved gives a status, not an exception, and so does Ctrl-C.
    """
    form = compiled(problem)
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be callable; got {callback!r}")
    settings = Settings(
        tol=tol,
        method=method,
        rank=rank,
        max_rank=max_rank,
        time_limit=time_limit,
        seed=seed,
        ipopt_options=dict(ipopt_options or {}),
    )
    structure = structure or Structure()
    budget = Budget(time_limit)
    first = starting_point(form, structure.start if start is None else start, max_rank)
    factory = structure.engine
    own_engine = None if factory is None else lambda _, settings, start: factory(problem, settings, start)
    if verbose:
        log.print_heading(problem)
    with interruptible(budget), serial_blas():
        staircase = Staircase(
            form,
            settings,
            budget,
            start=first,
            dual_test=structure.dual_test,
            observer=_observer(verbose, callback),
        )
        try:
            status, ray = _run(staircase, own_engine, first)
        except KeyboardInterrupt:
            status, ray = Status.interrupted, None
        result = staircase.result(status)
    if ray is not None:
        result = replace(result, status=status, ray=ray)
    if verbose:
        log.print_ending(result)
    return result


def _observer(verbose: bool, callback: Observer | None) -> Observer:
    def observe(progress: Progress) -> object:
        if verbose:
            log.print_step(progress)
        return callback(progress) if callback is not None else None

    return observe


def starting_point(
    problem: CompiledProblem, start: Result | Iterate | None, max_rank: int | None
) -> Iterate | None:
    if start is None:
        return None
    layout = problem.layout
    if isinstance(start, Iterate):
        factor, scalars = real_array(start.factor, "start.factor"), real_array(start.scalars, "start.scalars")
        if factor.ndim != 2 or len(factor) != problem.n or scalars.shape != layout.scalar_indices.shape:
            raise ValueError(
                f"start has a factor of shape {factor.shape} and {scalars.size} scalars, but the problem "
                f"needs ({problem.n}, rank) and {len(layout.scalar_indices)}"
            )
        factor[layout.scalar_indices] = 0.0
    elif isinstance(start, Result):
        factor, scalars = layout.stack(start.blocks, "start")
    else:
        raise ValueError(f"start must be an earlier result; got {type(start).__name__}")
    if max_rank is not None and factor.shape[1] > max_rank:
        factor = np.ascontiguousarray(principal_axes(layout, factor)[:, :max_rank])
    if start.multipliers is None:
        return Iterate(factor, None, scalars)
    return Iterate(
        factor,
        problem.clipped(problem.checked_multipliers(start.multipliers, "start.multipliers")),
        scalars,
    )


def _run(staircase: Staircase, engine: Builder | None, start: Iterate | None) -> tuple[Status, Ray | None]:
    """Try the engines in turn, until one of them ends with a proof or at a limit."""
    problem, settings = staircase.problem, staircase.settings
    for factory in [engine] if engine else engines_for(problem, settings, start):
        current = factory(problem, settings, start)
        status, ray = staircase.climb(current), None
        assert staircase.last is not None
        is_suspect = staircase.last.outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED)
        if status is Status.inaccurate and is_suspect:
            status, ray = _search_for_ray(staircase, staircase.last)
            if status is Status.inaccurate:  # a false alarm, so the engine carries on
                status = staircase.climb(current)
        if status is not Status.inaccurate:
            return status, ray
    return Status.inaccurate, None


def _search_for_ray(main: Staircase, suspect: Step) -> tuple[Status, Ray | None]:
    """Turn an engine's suspicion into a checked ray. `unbounded` also needs a feasible point."""
    problem, settings, budget = main.problem, main.settings, main.budget
    candidate = suspect.iterate()
    if (ray := rays.infeasibility_ray(problem, candidate.multipliers, settings.seed)) is not None:
        return Status.infeasible, ray

    rows_alone = rays.without_objective(problem)
    point, ray = _feasible_point(rows_alone, replace(settings, tol=min(settings.tol, 1e-6)), budget)
    if ray is not None:
        return Status.infeasible, ray
    if point is not None:
        direction = rays.improving_ray(problem, candidate)
        if direction is None:
            tight = replace(settings, tol=rays.RAY_TOLERANCE / 100)
            found, _ = _feasible_point(rays.direction_problem(problem), tight, budget, best_effort=True)
            direction = found and rays.improving_ray(problem, found)
        if direction is not None:
            main.settle_on(point)
            return Status.unbounded, problem.layout.split(direction.factor, direction.scalars)
    if budget.expired:
        return Status.interrupted if budget.interrupted else Status.time_limit, None
    return Status.inaccurate, None


def _feasible_point(
    problem: CompiledProblem, settings: Settings, budget: Budget, best_effort: bool = False
) -> tuple[Iterate | None, Floats | None]:
    """For a problem with no objective: a feasible point, or a checked ray, or neither."""
    staircase = Staircase(problem, settings, budget)
    for factory in engines_for(problem, settings, None):
        if staircase.climb(factory(problem, settings, None)) is Status.optimal:
            return staircase.best_iterate(), None
        assert staircase.last is not None
        if (
            ray := rays.infeasibility_ray(problem, staircase.last.iterate().multipliers, settings.seed)
        ) is not None:
            return None, ray
        if budget.expired:
            break
    return staircase.best_iterate() if best_effort else None, None
