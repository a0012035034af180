"""The outer iteration: minimise, revise the rank, measure, and update the multipliers."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Floats
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._presolve.arrows import has_arrows
from ..._proof.residuals import Residuals, Yardstick
from ..budget import Budget
from ..common.convergence import ConvergenceMonitor
from ..common.spectrum import SpectrumProbe
from ..common.tuning import LowRank as tuning
from ..contract import Outcome, Step
from ..settings import Settings
from .jacobian import Jacobian
from .lagrangian import Penalty, Point
from .model import Model
from .newton import newton_step
from .polish import polished
from .preconditioners import Preconditioners
from .rank import escape_directions, extended, width_of, without_dead_columns
from .schedule import Schedule


def estimate(problem: CompiledProblem, settings: Settings) -> float | None:
    return math.inf if has_arrows(problem) else None


class _Minimisation(NamedTuple):
    converged: bool
    steps: int
    products: int


class _Measures(NamedTuple):
    multipliers: Floats  # the ones to report
    objective: float
    bound: float
    eta: float
    residuals: Residuals
    error_without_eta: float
    primal_error: float  # what is left when S Y = 0 as well
    allowance: float  # the η that the tolerance leaves room for, in the engine's units
    gap_room: float  # likewise, the gap


class LowRankEngine:
    name = "low-rank"
    work_limit = math.inf  # in modelled seconds

    def __init__(self, problem: CompiledProblem, settings: Settings, start: Iterate | None) -> None:
        self._model = model = Model(problem)
        self.yardstick, self._settings = Yardstick(problem), settings
        generator = np.random.default_rng(settings.seed)
        self._probe = SpectrumProbe(model.quadratic, model.layout, model.face, generator)
        self._jacobian = Jacobian(model)
        self._preconditioners = Preconditioners(model, self._jacobian)
        self._schedule = Schedule(model)
        factor = _random_factor(model, settings, generator) if start is None else model.scaled_factor(start)
        self._point = Point(model, factor, self._schedule.penalty)
        given = None if start is None else start.multipliers
        self._given = None if given is None else model.scaled_multipliers(given)
        self._radius = float(np.linalg.norm(factor)) or 1.0
        self._lanczos_steps = tuning.LANCZOS_STEPS[0]
        self._dual_updates = 0  # updates in a row at which only the dual side missed the tolerance
        self._monitor, self._highest_rank = ConvergenceMonitor(tuning.PATIENCE, tuning.FALL), 0
        self._has_suspected_unbounded, self._polishes_below = False, tuning.POLISH_ERROR * model.has_objective

    def advance(self, budget: Budget) -> Step:
        model, factor, residual = self._model, self._point.factor, self._point.residual
        if self._given is None:
            point = Point(model, factor, self._schedule.penalty, residual)
            point, minimisation = self._minimise(point, budget)
            step, is_slow = self._review(point, minimisation), minimisation.products > tuning.POLISH_PRODUCTS
            if is_slow and self._settings.tol < step.residuals.worst < self._polishes_below:
                self._polish(point, step.residuals.worst, budget)
            # A polished point is measured at the next step, even if the time is up.
            return step if self._given is None else replace(step, outcome=Outcome.PROGRESS)
        # A warm start is first measured as it came: so small a penalty leaves its multipliers alone.
        penalty = Penalty(self._given, np.full(model.m, 1e-30), 1e-60)
        self._given = None
        return self._review(Point(model, factor, penalty, residual), _Minimisation(True, 0, 0))

    def _polish(self, point: Point, error: float, budget: Budget) -> None:
        self._polishes_below, allowance = error / 10, 1e-3 * self._settings.tol / math.sqrt(self._model.order)
        if (found := polished(self._model, point.factor, point.multipliers, allowance, budget)) is not None:
            self._point, self._given = Point(self._model, found[0], self._schedule.penalty), found[1]

    def grow(self, directions: Floats) -> None:
        if self._given is None:
            self._point = extended(self._point, directions)

    @property
    def _is_out_of_work(self) -> bool:
        ratio = np.interp(self._monitor.least_error, tuning.NEAR_ERRORS, tuning.NEAR_RATIOS)
        return bool(self._preconditioners.modelled_seconds > ratio * self.work_limit)

    def _minimise(self, point: Point, budget: Budget) -> tuple[Point, _Minimisation]:
        """Newton steps, until the gradient is small beside the one that the next multipliers will cause."""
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
            step = newton_step(point, self._preconditioners.at(point, rank), radius, budget)
            self._preconditioners.record(step.products, rank)
            point, products, falls = step.point, products + step.products, [*falls, step.fall]
            if not settles:
                self._radius = step.radius
            settling_radius = radius / 10 if settles or step.on_boundary else 0.0

            # Where the solutions form a face, Y can wander on it for ever with little effect on L.
            is_flat = (
                steps >= tuning.FLAT_STEPS and sum(falls[-tuning.FLAT_STEPS :]) <= 0.01 * point.dual_gain
            )
            size, gradient = np.linalg.norm(point.factor), np.linalg.norm(point.gradient)
            coming = np.linalg.norm(point.pull(point.multipliers - point.penalty.centre))
            allowed = max(
                (1.0 if is_flat and not self._dual_updates else strictness) * coming, negligible * size
            )
            converged = bool(gradient <= allowed or step.fall <= 0)
            if not self._model.has_objective:
                converged |= (
                    self._measure(point, point.multipliers, 0.0).primal_error <= self._settings.tol / 2
                )
            if converged or budget.expired or self._is_out_of_work or size**2 > tuning.DIVERGED:
                break
        return point, _Minimisation(converged, steps, products)

    def _review(self, point: Point, minimisation: _Minimisation) -> Step:
        model, tol = self._model, self._settings.tol
        steps = max(self._lanczos_steps, min(minimisation.products, tuning.LANCZOS_STEPS[1]))
        spent = minimisation.products * model.product_seconds(width_of(point.factor))
        thorough = self._lanczos_steps > tuning.LANCZOS_STEPS[0]
        slack, seconds = (point.slack.values, point.slack.weights), (1.0 if thorough else 0.15) * spent
        spectrum = self._probe(slack, point.factor, tuning.NEW_COLUMNS, steps, thorough, seconds)
        trimmed = without_dead_columns(point, 0.1 * point.dual_gain)
        measures = self._measure(trimmed, point.multipliers, spectrum.lowest)
        is_dual_only = model.has_objective and measures.primal_error <= tol / 2
        self._dual_updates = (self._dual_updates + 1 if minimisation.converged else 1) if is_dual_only else 0
        if measures.residuals.worst <= tol:  # there is a next step only if the proof fails
            self._lanczos_steps = min(4 * self._lanczos_steps, tuning.LANCZOS_STEPS[2])

        inside, outside = escape_directions(trimmed, spectrum, tuning.HARMLESS_SHARE * measures.allowance)
        self._point = trimmed if inside is None else extended(trimmed, inside)
        if minimisation.converged or not model.has_objective:  # then a lower σ would change nothing
            row_squares = self._jacobian.squared_norms(self._point.factor)
            gap_room = 0.1 * measures.gap_room / (1 + self._monitor.idle_work)
            self._schedule.proceed(point, minimisation.steps, row_squares, gap_room, is_dual_only)
        else:
            self._schedule.retreat()

        rank = width_of(trimmed.factor)
        outcome = self._outcome(point, measures.residuals, rank, -spectrum.lowest)
        is_cramped = outside is not None and rank >= (self._settings.max_rank or math.inf)
        if is_cramped and minimisation.converged and measures.error_without_eta <= tol:
            outcome = Outcome.SADDLE
        lifted, multipliers, allowance = trimmed.factor, measures.multipliers, measures.allowance
        is_ray = outcome is Outcome.INFEASIBLE
        if is_ray or (outcome is Outcome.STALLED and not model.has_objective and measures.primal_error > tol):
            multipliers = point.multipliers
            if is_ray and model.lift is not None:
                multipliers = multipliers - model.lift * (model.b @ multipliers) / (2 * model.b @ model.lift)
            allowance = 1e-2 / tuning.RUNAWAY * abs(float(model.b @ multipliers))
        return Step(
            iterate=lambda: model.unscaled(lifted, multipliers, allowance),
            rank=rank,
            objective=measures.objective,
            bound=measures.bound,
            residuals=measures.residuals,
            min_eigenvalue=-measures.eta,
            outcome=outcome,
            escape=outside,
            factorisations=self._preconditioners.factorisations,
            reason=f"its time was up, at rank {rank}" if self._is_out_of_work else "",
        )

    def _measure(self, point: Point, multipliers: Floats, lowest: float) -> _Measures:
        model, yardstick = self._model, self.yardstick
        violation = model.violation(point.residual)
        if not model.has_objective:  # any feasible point is optimal, and zero multipliers prove it
            residuals = yardstick.residuals(0.0, 0.0, violation, 0.0, 0.0)
            return _Measures(
                np.zeros(model.m), 0.0, 0.0, 0.0, residuals, residuals.worst, residuals.worst, 0.0, 0.0
            )
        factor, scalars = model.lowered(point.factor)
        trace = model.x_unit * float(np.vdot(factor, factor) + np.abs(scalars).sum())
        unit, tol, eta = model.value_unit, self._settings.tol, abs(lowest)
        soft, variances = model.soft, model.variances[model.soft]
        objective = unit * (point.value + float(np.square(point.residual[soft]) @ (0.5 / variances)))
        bound = -unit * float(model.b @ multipliers + np.square(multipliers[soft]) @ variances / 2)
        error_without_eta = yardstick.residuals(objective, bound, violation, 0.0, trace).worst
        # objective - bound = S•X - λᵀ(A(X) - b), and a larger penalty only helps with the second term.
        paid = multipliers @ point.residual - multipliers[soft] @ point.residual[soft]
        paid += np.square(point.residual[soft] - variances * multipliers[soft]) @ (0.5 / variances)
        primal_error = yardstick.residuals(
            objective, objective + unit * float(paid), violation, 0.0, trace
        ).worst
        allowance = yardstick.allowance(objective, objective, trace, tol) / model.cost_unit
        gap_room = allowance * trace / model.x_unit
        if model.lift is not None:
            # Where the rows limit tr X, η can be paid for in the gap, which may have far more room.
            cost = float(model.b @ model.lift)
            affordable = yardstick.gap_room(objective, objective, tol) / abs(unit) / cost
            if affordable > 4 * allowance:
                shift, eta, allowance = max(1.5 * eta, affordable / 4), 0.0, affordable
                multipliers, bound = multipliers + shift * model.lift, bound - unit * shift * cost
        eta *= model.cost_unit
        residuals = yardstick.residuals(objective, bound, violation, eta, trace)
        return _Measures(
            multipliers,
            objective,
            bound,
            eta,
            residuals,
            error_without_eta,
            primal_error,
            allowance,
            gap_room,
        )

    def _outcome(self, point: Point, residuals: Residuals, rank: int, eta: float) -> Outcome:
        model = self._model
        dual_value = -float((model.b + model.variances * point.multipliers / 2) @ point.multipliers)
        # λ is a ray once -bᵀλ dwarfs both C and the negative part of S, or pays for them by the trace.
        cost = tuning.RUNAWAY if model.lift is None else min(tuning.RUNAWAY, 4 * float(model.b @ model.lift))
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


def _random_factor(model: Model, settings: Settings, generator: np.random.Generator) -> Floats:
    layout = model.layout
    largest = int(layout.sizes[layout.block_is_psd].max(initial=1))
    rank = min(settings.rank or tuning.FIRST_RANK, largest, settings.max_rank or largest)
    factor = generator.standard_normal((layout.n, rank)) / math.sqrt(rank)
    factor[layout.scalar_indices] = 0.0
    scalars = np.where(layout.is_free[layout.scalar_indices], 0.0, 1.0)
    size = np.linalg.norm(model.rows_at(model.lifted(factor, scalars))) or float(layout.n)  # b has length 1
    return model.lifted(factor / math.sqrt(size), scalars / size)
