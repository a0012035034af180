"""`lrsdp.solve`: checks the options, runs the engines in turn, and settles the status."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._engines.budget import Budget, interruptible
from .._engines.contract import Engine, Outcome, Structure
from .._engines.settings import Settings
from .._linalg.arrays import check_flag, real_array
from .._linalg.resources import require_memory
from .._linalg.threads import serial_blas
from .._model.compiled import CompiledProblem
from .._model.dense_blocks import principal_axes
from .._model.iterate import Iterate
from .._model.problem import Problem, compiled
from .._proof.certificate import error_of, residuals_of
from . import log
from .ending import VERIFIED_SHARE, Ending
from .moderation import moderate
from .ray_search import RaySearch
from .result import Progress, Ray, Result, Status
from .schedule import Choice, Schedule
from .staircase import Observer, Staircase
from .terminal import is_watched, live_progress
from .verification import more_digits

_FAR_OFF = 1e-4
_ROW_BYTES, _INDEX_BYTES = 35, 400  # the least that any solve and its proof take: a row or an entry, an index
_QUIET_SECONDS = 10.0  # a solve this long may be taken for a hang, so a terminal then shows its progress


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
    verify: bool = False,
) -> Result:
    """Solve a semidefinite program, and prove the answer.

    Args:
        tol: The status is `optimal` only when the certificate's residuals, or its enclosure, meet this.
        method: "auto"; "low-rank", which chooses among "sparse-low-rank", "dense-low-rank",
            "fixed-diagonal" and "identity-blocks"; or one of those four, "interior", "chordal",
            "projection", "clarabel", "ipopt" or "precise".
        rank: The starting rank.
        max_rank: No factor gets more columns; a problem that needs more ends as `rank_limit`.
        time_limit: Seconds after which the best iterate is certified and returned.
        start: An earlier result for a problem of the same shape.
        seed: The same seed gives the same answer.
        verbose: Print a table of the steps, and why each engine is chosen or gives up.
        callback: Gets each step's `Progress`. A true return value stops the solve as `interrupted`.
            Without it or `verbose`, a solve of over ten seconds shows a line of progress on a terminal.
        structure: What a plugin knows about the problem; see `lrsdp.protocol`.
        ipopt_options: Passed to Ipopt, with `method="ipopt"`.
        verify: The status is `optimal` only if the exact optimum is enclosed to `tol`, and `infeasible` or
            `unbounded` only if that is proved as well. Otherwise this is tried only where it is cheap.

    A problem that cannot be solved gives a status, not an exception, and so does Ctrl-C. One that memory
    cannot hold raises `MemoryError` before the first step.
    """
    form = compiled(problem)
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be callable; got {callback!r}")
    check_flag(verify, "verify")
    settings = Settings(
        tol=tol,
        method=method,
        rank=rank,
        max_rank=max_rank,
        time_limit=time_limit,
        seed=seed,
        ipopt_options=dict(ipopt_options or {}),
    )
    if method == "precise" and not more_digits.affordable_steps(form, is_asked=True):
        raise ValueError('method="precise" cannot take this problem, which is too large; use method="auto"')
    structure = structure or Structure()
    budget = Budget(time_limit)
    first = starting_point(form, structure.start if start is None else start, max_rank)
    least = _ROW_BYTES * (form.m + form.stack.coefficients.nnz) + _INDEX_BYTES * form.n
    require_memory(least, f"a problem of order {problem.n:,} with {form.m:,} rows")
    if verbose:
        log.print_heading(problem)
    is_shown = callback is None and not verbose and is_watched()
    with interruptible(budget), serial_blas(), live_progress(is_shown, _QUIET_SECONDS) as show:
        staircase = Staircase(
            form,
            replace(settings, tol=VERIFIED_SHARE * tol) if verify else settings,
            budget,
            start=first,
            dual_test=structure.dual_test,
            observer=_observer(verbose, show or callback),
        )
        staircase.keeps_inner = bool(verify)

        def run() -> tuple[Status, Ray | None]:
            own = structure.engine
            try:
                return _run(
                    staircase, own and own(problem, staircase.settings, staircase.start), tol, verbose
                )
            except KeyboardInterrupt:
                budget.interrupted = True
                return Status.interrupted, None

        may_replace = method in ("auto", "precise") and structure.engine is None
        result = Ending(staircase, run, tol, bool(verify), may_replace, structure.encloser).result(*run())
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


def _run(staircase: Staircase, own: Engine | None, tol: float, verbose: bool) -> tuple[Status, Ray | None]:
    """Try the engines in turn, until one of them ends with a proof or at a limit.

    The staircase may aim under the user's `tol`. An engine that falls short of only that is the last.
    """
    search_for_ray, faults = RaySearch(staircase), staircase.faults
    if own is not None:
        ending = _turn(staircase, Choice(own, "it was supplied"), search_for_ray, verbose)
        if staircase.shortage and not staircase.history:
            raise staircase.shortage
        return ending
    if staircase.settings.method == "precise":  # which is the last stage of any solve
        return Status.inaccurate, None
    for choice in Schedule(staircase):
        with faults.contained(f"the engine {choice.engine.name}"):
            status, ray = _turn(staircase, choice, search_for_ray, verbose)
            if status is Status.optimal:
                with faults.contained("the search for smaller multipliers"):
                    moderate(staircase)
            if status is not Status.inaccurate:
                return status, ray
            if staircase.is_spent or (
                staircase.settings.tol < tol and error_of(staircase.certificate) <= tol
            ):
                return status, ray
    if not staircase.history:  # no engine could start, and the first to try says why
        raise staircase.shortage or faults.seen[0][1]
    staircase.compare_engines()
    with faults.contained("the search for a ray"):  # an engine can miss one altogether
        if max(residuals_of(staircase.certificate)[:2]) > _FAR_OFF:
            return search_for_ray(staircase.best_iterate())
    return Status.inaccurate, None


def _turn(
    staircase: Staircase, choice: Choice, search_for_ray: RaySearch, verbose: bool
) -> tuple[Status, Ray | None]:
    engine = choice.engine
    if verbose:
        log.print_choice(engine.name, choice.reason)
    status, ray = staircase.climb(engine), None
    assert staircase.last is not None
    if status is Status.inaccurate and staircase.last.outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
        runs_off = staircase.last.outcome is Outcome.UNBOUNDED
        status, ray = search_for_ray(staircase.last.iterate(), runs_off, is_brief=choice.is_trial)
        if status is Status.inaccurate:  # a false alarm, so the engine carries on
            status = staircase.climb(engine)
    if verbose and status is Status.inaccurate:
        log.print_retreat(engine.name, staircase.last)
    return status, ray
