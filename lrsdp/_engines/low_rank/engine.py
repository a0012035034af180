"""The outer iteration: minimise, revise the rank, measure, and update the multipliers."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Floats
from ..._linalg.resources import require_memory
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._presolve.arrows import has_arrows
from ..._proof.residuals import Residuals, Yardstick
from ..budget import Budget
from ..common.convergence import ConvergenceMonitor
from ..common.tuning import LowRank as tuning
from ..contract import Outcome, Step
from ..settings import Settings
from .eigenvalues import EigenvalueSearch
from .lagrangian import Point, unpenalised
from .measures import Measures
from .model import Model
from .newton import newton_step
from .polish import fitted, leading_columns, polished
from .preconditioners import Preconditioners
from .rank import escape_directions, extended, width_of, without_dead_columns
from .schedule import Schedule


def estimate(problem: CompiledProblem, settings: Settings) -> float | None:
    return math.inf if has_arrows(problem) else None


class _Minimisation(NamedTuple):
    converged: bool
    steps: int
    products: int
    coming: float = 0.0  # about how far the next multipliers move the eigenvalues of S on the span of Y


class LowRankEngine:
    name = "low-rank"
    work_limit = math.inf  # in modelled seconds

    def __init__(self, problem: CompiledProblem, settings: Settings, start: Iterate | None) -> None:
        self._model = model = Model(problem)
        self.yardstick, self._settings = Yardstick(problem), settings
        generator = np.random.default_rng(settings.seed)
        self._search = EigenvalueSearch(model, _new_columns(model), generator)
        self._preconditioners = Preconditioners(model)
        self._factor = (
            _random_factor(model, settings, generator) if start is None else model.scaled_factor(start)
        )
        self._schedule = Schedule(model, self._factor, self._preconditioners.squared_norms, generator)
        given = None if start is None else start.multipliers
        self._given = None if given is None else model.scaled_multipliers(given)
        self._saddle: Point | None = None  # the point that `grow` starts from
        self._radius = float(np.linalg.norm(self._factor)) or 1.0
        self._dual_updates = 0  # updates in a row at which only the dual side missed the tolerance
        self._monitor, self._highest_rank = ConvergenceMonitor(tuning.PATIENCE, tuning.FALL), 0
        self._has_suspected_unbounded = False
        self._polishes_below = self._fits_below = tuning.POLISH_ERROR * model.has_objective

    def advance(self, budget: Budget) -> Step:
        model, tol, self._saddle = self._model, self._settings.tol, None
        if self._given is None:
            point, minimisation = self._minimise(budget)
            step = self._review(point, minimisation, budget)
            factor, multipliers = point.factor, point.multipliers
            del point
            is_dual_done = max(step.residuals[1:]) <= tol and not self._search.is_behind
            if is_dual_done and tol < step.residuals.worst < self._fits_below:
                self._fit(factor, multipliers, step.residuals.worst, budget)
            is_slow = self._given is None and minimisation.products > tuning.POLISH_PRODUCTS
            if is_slow and tol < step.residuals.worst < self._polishes_below:
                self._polish(factor, multipliers, step.residuals.worst, budget)
            # A polished point is measured at the next step, even if the time is up.
            return step if self._given is None else replace(step, outcome=Outcome.PROGRESS)
        point, self._given = Point(model, self._factor, unpenalised(self._given)), None
        return self._review(point, _Minimisation(True, 0, 0), budget)

    def _fit(self, factor: Floats, multipliers: Floats, error: float, budget: Budget) -> None:
        """Only the rows miss the tolerance. Any point that meets them will do, if the gap stays closed."""
        model, tol = self._model, self._settings.tol
        if (leading := leading_columns(model, factor)) is None:
            return
        self._fits_below = error / 3
        wanted = 0.3 * tol / error * float(np.linalg.norm(model.rows_at(factor) - model.b))
        if (found := fitted(model, leading, self._preconditioners, wanted, budget)) is not None:
            point = Point(model, found, unpenalised(multipliers))
            if Measures(point, multipliers, self.yardstick, tol).error_without_eta <= tol:
                self._factor, self._given = found, multipliers

    def _polish(self, factor: Floats, multipliers: Floats, error: float, budget: Budget) -> None:
        self._polishes_below, allowance = error / 10, 1e-3 * self._settings.tol / math.sqrt(self._model.order)
        if found := polished(self._model, factor, multipliers, self._preconditioners, allowance, budget):
            self._factor, self._given = found

    def grow(self, directions: Floats) -> None:
        if self._given is None and self._saddle is not None:
            self._factor = extended(self._saddle, directions).factor

    @property
    def _is_out_of_work(self) -> bool:
        ratio = np.interp(self._monitor.least_error, tuning.NEAR_ERRORS, tuning.NEAR_RATIOS)
        return bool(self._preconditioners.modelled_seconds > ratio * self.work_limit)

    def _minimise(self, budget: Budget) -> tuple[Point, _Minimisation]:
        """Newton steps, until the gradient is small beside the one that the next multipliers will cause."""
        _require_memory(self._model, self._factor.shape[1])
        point = Point(self._model, self._factor, self._schedule.penalty())
        rank, products, settling_radius = width_of(point.factor), 0, 0.0
        falls: list[float] = []
        strictness = max(0.1 * 0.3 ** max(self._dual_updates - 1, 0), 1e-3)
        # A gradient this small moves no eigenvalue of S on the factor's span by anything that counts.
        negligible = 1e-3 * self._settings.tol * self._model.has_objective / math.sqrt(self._model.order)
        self._preconditioners.reconsider(rank)
        for steps in range(1, tuning.NEWTON_STEPS + 1):
            # A long step leaves an error in the stiff directions, which shows as η. Short ones remove it.
            settles = self._dual_updates > 0 and settling_radius > 0 and steps % 6 in (5, 0)
            radius = settling_radius if settles else self._radius
            step = newton_step(point, self._preconditioners, rank, radius, budget)
            point, products, falls = step.point, products + step.products, [*falls, step.fall]
            if not settles:
                self._radius = step.radius
            settling_radius = radius / 10 if settles or step.on_boundary else 0.0

            # Where the solutions form a face, Y can wander on it for ever with little effect on L.
            is_flat = (
                steps >= tuning.FLAT_STEPS and sum(falls[-tuning.FLAT_STEPS :]) <= 0.01 * point.dual_gain
            )
            size, gradient = np.linalg.norm(point.factor), np.linalg.norm(point.gradient)
            coming = point.coming_gradient()
            allowed = max(
                (1.0 if is_flat and not self._dual_updates else strictness) * coming, negligible * size
            )
            converged = bool(gradient <= allowed or step.fall <= 0)
            if not self._model.has_objective:
                measures = Measures(point, point.multipliers, self.yardstick, self._settings.tol)
                converged |= measures.primal_error <= self._settings.tol / 2
            if converged or budget.expired or self._is_out_of_work or size**2 > tuning.DIVERGED:
                break
        self._preconditioners.release()
        return point, _Minimisation(converged, steps, products, float(coming / (size or 1.0)))

    def _review(self, point: Point, minimisation: _Minimisation, budget: Budget) -> Step:
        model, tol = self._model, self._settings.tol
        trimmed = without_dead_columns(point, 0.1 * point.dual_gain)
        measures = Measures(trimmed, point.multipliers, self.yardstick, tol)
        is_due = measures.error_without_eta <= tol or not minimisation.steps
        passing = tuning.COMING_SHARE * minimisation.coming * _is_dear(model)
        spectrum = self._search(point, minimisation.products, passing, is_due, budget)
        verdict = measures.verdict(0.0 if spectrum is None else spectrum.lowest)
        is_dual_only = model.has_objective and measures.primal_error <= tol / 2
        self._dual_updates = (self._dual_updates + 1 if minimisation.converged else 1) if is_dual_only else 0
        if verdict.residuals.worst <= tol:  # there is a next step only if the proof fails
            self._search.lengthen()

        inside = outside = None
        if spectrum is not None:
            harmless = max(tuning.HARMLESS_SHARE * verdict.allowance, passing)
            inside, outside = escape_directions(trimmed, spectrum, harmless)
            self._search.note(sum(own.shape[1] for own in (inside, outside) if own is not None))
        grown = trimmed if inside is None else extended(trimmed, inside)
        self._factor, self._saddle, lifted = grown.factor, None if outside is None else grown, trimmed.factor
        del grown, trimmed
        # A lower σ changes nothing without an objective, and only loosens the rows if they alone miss.
        only_rows_miss = spectrum is not None and max(verdict.residuals[1:]) <= tol < verdict.residuals.primal
        if minimisation.converged or not model.has_objective or only_rows_miss:
            gap_room = 0.1 * measures.gap_room / (1 + self._monitor.idle_work)
            self._schedule.proceed(point, minimisation.steps, self._factor, gap_room, is_dual_only)
        else:
            self._schedule.retreat()

        rank = width_of(lifted)
        outcome = self._outcome(
            point, verdict.residuals, rank, math.inf if spectrum is None else -spectrum.lowest
        )
        is_cramped = outside is not None and rank >= (self._settings.max_rank or math.inf)
        if is_cramped and minimisation.converged and measures.error_without_eta <= tol:
            outcome = Outcome.SADDLE
        multipliers = point.multipliers if model.has_objective else np.zeros(model.m)
        shift, allowance, is_ray = verdict.shift, verdict.allowance, outcome is Outcome.INFEASIBLE
        if is_ray or (outcome is Outcome.STALLED and not model.has_objective and measures.primal_error > tol):
            multipliers, shift = point.multipliers, 0.0
            if is_ray and model.trace_limit is not None:
                multipliers = model.raised(
                    multipliers, -float(model.b @ multipliers) / (2 * model.trace_limit)
                )
            allowance = 1e-2 / tuning.RUNAWAY * abs(float(model.b @ multipliers))
        return Step(
            iterate=lambda: model.unscaled(lifted, model.raised(multipliers, shift), allowance),
            rank=rank,
            objective=measures.objective,
            bound=verdict.bound,
            residuals=verdict.residuals,
            min_eigenvalue=-verdict.eta,
            outcome=outcome,
            escape=outside,
            factorisations=self._preconditioners.factorisations,
            reason=f"its time was up, at rank {rank}" if self._is_out_of_work else "",
        )

    def _outcome(self, point: Point, residuals: Residuals, rank: int, eta: float) -> Outcome:
        model = self._model
        dual_value = -float((model.b + model.variances * point.multipliers / 2) @ point.multipliers)
        # λ is a ray once -bᵀλ dwarfs both C and the negative part of S, or pays for them by the trace.
        cost = min(tuning.RUNAWAY, 4 * (model.trace_limit or math.inf))
        is_ray = cost * (model.has_objective + eta) < dual_value
        if is_ray and residuals.primal > self._settings.tol:
            return Outcome.INFEASIBLE
        runs_off = point.value < -1e3 * (math.sqrt(model.order) + abs(dual_value))
        if runs_off and not self._has_suspected_unbounded:
            self._has_suspected_unbounded = True
            return Outcome.UNBOUNDED
        growth = 1 / math.sqrt(max(dual_value, 1.0))  # multipliers on their way to a ray are progress too
        self._monitor.record(residuals.worst, residuals.primal, growth, has_gained=rank > self._highest_rank)
        self._highest_rank = max(rank, self._highest_rank)
        is_spent = self._monitor.has_stalled or self._is_out_of_work
        has_diverged = not max(float(np.linalg.norm(point.factor)) ** 2, abs(dual_value)) < tuning.DIVERGED
        return Outcome.STALLED if is_spent or has_diverged else Outcome.PROGRESS


def _is_dear(model: Model) -> bool:
    """Whether a column that proves needless costs more than finding a missing one later.

    Dense factors take as long to read for a few columns as for one.
    """
    return not model.has_dense_factors and model.product_seconds(tuning.FIRST_RANK) > tuning.DEAR_PRODUCT


def _new_columns(model: Model) -> int:
    return tuning.NEW_COLUMNS // (1 + _is_dear(model))


def _require_memory(model: Model, rank: int) -> None:
    require_memory(tuning.ENTRY_BYTES * model.order * rank, f"a factor of {model.order:,} × {rank}")


def _random_factor(model: Model, settings: Settings, generator: np.random.Generator) -> Floats:
    layout = model.layout
    largest = int(layout.sizes[layout.block_is_psd].max(initial=1))
    rank = min(
        settings.rank or tuning.FIRST_RANK // (1 + _is_dear(model)), largest, settings.max_rank or largest
    )
    _require_memory(model, rank)
    factor = generator.standard_normal((layout.n, rank)) / math.sqrt(rank)
    factor[layout.scalar_indices] = 0.0
    scalars = np.where(layout.is_free[layout.scalar_indices], 0.0, 1.0)
    size = np.linalg.norm(model.rows_at(model.lifted(factor, scalars))) or float(layout.n)  # b has length 1
    return model.lifted(factor / math.sqrt(size), scalars / size)
