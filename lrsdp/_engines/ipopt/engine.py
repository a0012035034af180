"""The staircase's engine for any problem: one Ipopt run per step."""

import math
from dataclasses import replace

import numpy as np

from ..._linalg.arrays import Floats
from ..._model.compiled import CompiledProblem
from ..._model.dense_blocks import principal_axes
from ..._model.iterate import Iterate, trace_of
from ..._presolve.arrows import has_arrows
from ..budget import Budget
from ..common.convergence import ConvergenceMonitor
from ..common.spectrum import Effort, Spectrum, SpectrumProbe
from ..common.tuning import Ipopt as tuning
from ..contract import Outcome, Step
from ..settings import Settings
from .driver import Exit, Options, Run, run_ipopt, stopping_at, warm_start
from .form import Form
from .subproblem import Subproblem


def estimate(problem: CompiledProblem, settings: Settings) -> float | None:
    return math.inf if has_arrows(problem) and not problem.is_least_squares.any() else None


class FactorEngine:
    """Solves the subproblem at the factor's widths, and reads from S whether and where to widen it.

    When Ipopt finds no feasible point, the violation is minimised instead. Its multipliers then give
    either a direction that lowers it at a higher rank, or a ray that proves infeasibility.
    """

    name = "ipopt"

    def __init__(self, problem: CompiledProblem, settings: Settings, start: Iterate | None) -> None:
        self._problem, self._settings, self._form = problem, settings, Form(problem)
        self._layout, self._generator = problem.layout, np.random.default_rng(settings.seed)
        self.yardstick = self._form.yardstick
        self._has_objective = bool(problem.norms[-1] > 0)
        self._probe = SpectrumProbe(self._form.stack, self._layout, self._form.face, self._generator)
        self._max_rank = settings.max_rank or problem.n
        rank = min(max(settings.rank or 1, self._form.least_rank()), self._max_rank)
        self._least_widths = self._form.widths(min(self._form.least_rank(), self._max_rank))
        self._point = start or self._form.random_point(rank, self._generator)
        self._unmeasured = start if start is not None and start.multipliers is not None else None
        self._point = self._form.filled(self._trimmed(self._point), self._form.widths(rank), self._generator)
        self._accuracy, self._push = min(settings.tol, 1e-4) / 100, tuning.ESCAPE_PUSH
        self._lanczos_steps, self._horizon = tuning.LANCZOS_STEPS[0], tuning.HORIZON
        self._monitor, self._best_value, self._iterations = ConvergenceMonitor(tuning.PATIENCE), math.inf, 0

    def _run(self, subproblem: Subproblem, start: Iterate, options: Options, budget: Budget) -> Run:
        x = subproblem.variables(start)
        multipliers = None if start.multipliers is None else subproblem.row_multipliers(x, start.multipliers)
        return run_ipopt(subproblem.program, x, multipliers, options, budget)

    def advance(self, budget: Budget) -> Step:
        if self._unmeasured is not None:  # the start may be optimal already
            start, self._unmeasured = self._unmeasured, None
            return self._measured(start)[0]
        start = self._point
        subproblem = Subproblem(self._form, self._form.widths_of(start.factor))
        options = {
            **stopping_at(self._accuracy),
            **({} if start.multipliers is None else warm_start(self._push)),
            "max_iter": tuning.ITERATIONS,
            "diverging_iterates_tol": self._horizon,
            **self._settings.ipopt_options,
        }
        run = self._run(subproblem, start, options, budget)
        self._iterations += run.iterations
        return self._review(subproblem, start, run, budget)

    def grow(self, directions: Floats) -> None:
        factor, layout = self._point.factor, self._layout
        typical = np.sqrt(
            self._form.block_squares(factor).sum(axis=1) / np.maximum(self._form.widths_of(factor), 1)
        )
        lengths = tuning.ESCAPE_LENGTH * np.maximum(typical, math.sqrt(self._form.unit))
        factor = np.hstack([factor, directions * lengths[layout.block_of, None]])
        self._point = replace(self._point, factor=principal_axes(layout, factor, tuning.NEGLIGIBLE_COLUMN))
        self._push = tuning.ESCAPE_PUSH

    def _review(self, subproblem: Subproblem, start: Iterate, run: Run, budget: Budget) -> Step:
        tol = self._settings.tol
        point = self._trimmed(subproblem.iterate(run.x, run.multipliers))
        step, spectrum = self._measured(point)
        if run.exit in (Exit.TIME_LIMIT, Exit.INTERRUPTED):
            return replace(step, outcome=Outcome.STALLED)
        gain = -step.objective / self._form.scaling.value_unit
        if run.exit is Exit.DIVERGED or (run.exit is not Exit.CONVERGED and gain > tuning.RUNAWAY / 10):
            self._monitor.record(math.inf, work=tuning.PATIENCE // 2)
            self._horizon **= 3
            self._point = self._widened(start)
            return replace(step, outcome=Outcome.STALLED if self._monitor.has_stalled else Outcome.UNBOUNDED)
        has_converged = run.exit in (Exit.CONVERGED, Exit.NEARLY_CONVERGED)
        if not has_converged and step.residuals.primal > tol:
            return self._restore(subproblem, start, step, budget)

        self._note_progress(step)
        if step.residuals.worst <= tol:  # there is a next step only if the proof fails
            self._lanczos_steps = min(2 * self._lanczos_steps, tuning.LANCZOS_STEPS[1])
        self._point = point
        directions = self._descent(point, spectrum, tuning.HARMLESS_SHARE * self._form.allowance(point, tol))
        if directions is not None and step.residuals.worst > tol:
            return self._escaping(step, directions, is_settled=has_converged)
        if has_converged:
            self._push, self._accuracy = self._accuracy / 100, max(self._accuracy / 30, tuning.FINEST)
            if self._monitor.idle_work:
                self._point = self._form.filled(point, self._least_widths, self._generator)
        else:
            self._point = self._widened(point)
        return replace(step, outcome=Outcome.STALLED) if self._monitor.has_stalled else step

    def _restore(self, subproblem: Subproblem, start: Iterate, failed: Step, budget: Budget) -> Step:
        """After a run that found no feasible point."""
        problem, count = self._problem, len(self._form.kept)
        x = np.pad(subproblem.variables(start), (0, count))
        options = {
            **stopping_at(1e-3 / tuning.RUNAWAY),
            "max_iter": tuning.ITERATIONS,
            **self._settings.ipopt_options,
        }
        elastic = subproblem.program.elastic(count)
        run = run_ipopt(
            elastic, x, None, options, budget, np.append(subproblem.program.function_units()[:-1], 1)
        )
        self._iterations += run.iterations
        ray = self._trimmed(subproblem.iterate(run.x, run.multipliers))
        assert ray.multipliers is not None
        self._point = replace(ray, multipliers=None)
        step = self._measured(self._point)[0]
        self._note_progress(step)
        if step.residuals.primal > self._settings.tol and not budget.expired:
            # A candidate for a ray may have -λ_min up to this.
            harmless = 10 / tuning.RUNAWAY * abs(float(problem.b @ ray.multipliers)) / self._form.unit
            spectrum = self._spectrum(ray.multipliers, ray.factor, has_objective=False)
            if (directions := self._descent(ray, spectrum, harmless)) is not None:
                return self._escaping(step, directions, is_settled=run.exit is Exit.CONVERGED)
            ray = replace(
                ray, multipliers=self._form.completed(ray.multipliers, harmless, has_objective=False)
            )
            outcome = Outcome.STALLED if self._monitor.has_stalled else Outcome.INFEASIBLE
            step = replace(step, iterate=lambda: ray, outcome=outcome)
        elif self._monitor.has_stalled:
            step = replace(step, outcome=Outcome.STALLED)
        self._point = self._widened(self._point)
        return step

    def _escaping(self, step: Step, directions: Floats, is_settled: bool) -> Step:
        """Blocks that are narrower than the rank grow at once. The others ask the staircase."""
        room = (step.rank - self._form.widths_of(self._point.factor))[self._layout.block_of, None]
        fits = np.arange(directions.shape[1]) < room
        if self._monitor.has_stalled:
            return replace(step, outcome=Outcome.STALLED, escape=directions)
        if (directions * fits).any():
            self.grow(directions * fits)
            outside = directions * (room == 0)
            return replace(step, escape=outside if outside.any() else None)
        return replace(step, outcome=Outcome.SADDLE if is_settled else Outcome.PROGRESS, escape=directions)

    def _note_progress(self, step: Step) -> None:
        """A step counts if it halves the violation or the error, or is feasible at a better value."""
        tol, value = self._settings.tol, self._problem.sense * step.objective
        is_better = step.residuals.primal <= tol and value < self._best_value - tol * abs(value)
        self._best_value = value if is_better else self._best_value
        self._monitor.record(step.residuals.worst, max(step.residuals.primal, tol), has_gained=is_better)

    def _measured(self, point: Iterate) -> tuple[Step, Spectrum]:
        problem, form, rank = self._problem, self._form, max(1, int(self._form.widths_of(point.factor).max()))
        # With no objective any feasible point is optimal, and zero multipliers prove it.
        is_used = self._has_objective and point.multipliers is not None
        multipliers = np.asarray(point.multipliers) if is_used else np.zeros(problem.m)
        spectrum, bound = self._spectrum(multipliers, point.factor), problem.dual_value(multipliers)
        (objective, violation) = problem.evaluate(point.factor, point.scalars)
        eta = max(0.0, -spectrum.lowest)
        allowance = form.allowance(point, self._settings.tol)
        step = Step(
            iterate=lambda: replace(point, multipliers=form.completed(multipliers, allowance)),
            rank=rank,
            objective=objective,
            bound=bound,
            residuals=form.yardstick.residuals(objective, bound, violation, eta, trace_of(point)),
            min_eigenvalue=-eta,
            factorisations=self._iterations,
        )
        return step, spectrum

    def _spectrum(self, multipliers: Floats, factor: Floats, has_objective: bool = True) -> Spectrum:
        slack, count = self._form.slack_terms(multipliers, has_objective), 2 + factor.shape[1] // 2
        return self._probe(slack, factor, count, Effort(self._lanczos_steps, True, tuning.EIGENVALUE_SECONDS))

    def _descent(self, point: Iterate, spectrum: Spectrum, harmless: float) -> Floats | None:
        """Eigenvectors with clearly negative eigenvalues, each block's in the leading columns."""
        return spectrum.gathered(self._layout, spectrum.new_directions(self._layout, point.factor, harmless))

    def _trimmed(self, point: Iterate) -> Iterate:
        """On its principal axes, without the columns that Ipopt has driven to zero."""
        factor = principal_axes(self._layout, point.factor, tuning.NEGLIGIBLE_COLUMN)
        is_alive = self._form.block_squares(factor) > 1e-5 * self._settings.tol * self._form.unit
        factor = (factor * is_alive[self._layout.block_of])[:, : max(1, is_alive.sum(axis=1).max())]
        return replace(point, factor=factor)

    def _widened(self, point: Iterate) -> Iterate:
        """A fresh start after a failure. More columns make the rows' gradients less nearly dependent."""
        rank = point.factor.shape[1]
        widths = np.maximum(self._form.widths(min(rank + 1 + rank // 4, self._max_rank)), self._least_widths)
        return self._form.filled(replace(point, multipliers=None), widths, self._generator)
