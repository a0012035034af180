"""Drives the interior-point steps, and starts again after a stall."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError

from ..._linalg.arrays import length
from ..._linalg.resources import fits_in_memory
from ..._linalg.threads import parallel_blas
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._presolve.face import find_face
from ..._proof.residuals import Residuals
from ..budget import Budget
from ..common.convergence import ConvergenceMonitor
from ..common.rank import with_least_rank
from ..common.tuning import Interior as tuning
from ..contract import Outcome, Step
from ..settings import Settings
from .cost import Cost, estimate_cost
from .parts import Poll
from .reading import Reading
from .schur import DenseSchur
from .sparse_schur import Schur, SparseSchur
from .step import InteriorPoint, back_on_rows, correctors_worthwhile, predictor_corrector
from .system import State, System


class _Attempt(NamedTuple):
    start: tuple[float, float] = tuning.START
    widening: float = 0.0  # of the cone, in units of tol
    is_balanced: bool = False


_PLAIN, _BALANCED = _Attempt(), _Attempt(is_balanced=True)
_WIDENED, _FAR = _Attempt(widening=tuning.WIDENING), _Attempt(tuning.FAR_START)


class _OutOfTimeError(Exception):
    """Abandons a step, which leaves the last point as it was."""


def _checked_cost(problem: CompiledProblem) -> Cost:
    if not fits_in_memory((cost := estimate_cost(problem)).bytes):
        raise ValueError(
            f'method="interior" would need about {cost.bytes / 1e9:.1f} GB for n = {problem.n} and '
            f'm = {problem.m}; use method="auto" or "low-rank"'
        )
    return cost


class InteriorEngine:
    """Ignores `start`: a point near the boundary is a poor start for this method."""

    name = "interior"
    _extra_steps, _extra_gain = tuning.EXTRA_STEPS, tuning.EXTRA_GAIN

    def __init__(
        self,
        problem: CompiledProblem,
        settings: Settings,
        start: Iterate | None,
        read: Callable[[System], Reading] | None = None,
    ) -> None:
        """With `read`, the problem has small blocks and stands for another, of which the steps report."""
        is_sparse = (read is not None or _checked_cost(problem).is_sparse) and problem.m > 0
        face = None if read else find_face(problem)  # its multipliers would be entries of the other's X
        self._settings, self._system = settings, System(problem, is_sparse, face)
        self._reading = read(self._system) if read else Reading(problem, self._system, settings)
        self.yardstick = self._reading.yardstick
        self._schur: Schur = (
            SparseSchur(self._system, read is not None) if is_sparse else DenseSchur(self._system)
        )
        self._block_flops = 2.0 * problem.layout.orders.max(initial=1) ** 3  # of one product
        # Each is tried after a stall. Free scalars, and no objective, often leave X free to run off. Where
        # the optimum is not attained it has to, and then a balanced step holds it back.
        may_run_off = len(self._system.free) or not self._system.has_objective
        attempts = (_BALANCED, _PLAIN, _WIDENED, _FAR) if may_run_off else (_PLAIN, _WIDENED, _BALANCED, _FAR)
        self._attempts, self._factorisations = iter(attempts), 0
        self._inner_gap = math.inf
        self._inner: State | None = None
        self._restart()
        self._correctors = correctors_worthwhile(self._system, self._schur)
        if not is_sparse:
            self._system.rows.entries.clear()  # planning is over, and they outweigh all else in dense data

    def _restart(self) -> bool:
        attempt = next(
            (own for own in self._attempts if not own.widening or self._monitor.least_error < tuning.NEAR),
            None,
        )
        if attempt is None:
            return False
        self._widening, self._is_balanced = attempt.widening * self._settings.tol, attempt.is_balanced
        self._system.widen(self._widening)
        self._point = InteriorPoint.at(self._system, self._system.centre(*attempt.start))
        self._kkt = self._system.residuals_at(self._point.state)
        self._monitor: ConvergenceMonitor = ConvergenceMonitor(tuning.PATIENCE, tuning.FALL)
        self._has_broken_down, self._correctors = False, tuning.CAREFUL_CORRECTORS
        return True

    def advance(self, budget: Budget) -> Step:
        tol = self._settings.tol
        with np.errstate(over="ignore", invalid="ignore"), parallel_blas(self._block_flops):
            state, step = self._step(budget)
            for _ in range(self._extra_steps):
                # An objective far below the data's scale meets the tolerance before it has its digits.
                enough = (
                    tol / self._extra_gain * (abs(step.objective - step.bound) <= tol * abs(step.objective))
                )
                if not enough < step.residuals.worst <= tol or budget.expired:
                    break
                later_state, later = self._step(budget)
                if not later.residuals.worst < step.residuals.worst:
                    break
                state, step = later_state, later
        if step.residuals.worst <= tol:
            points = self._reading.thin_points(state)
            step = with_least_rank(self._reading.problem, step, points, self.yardstick, self._settings)
        if step.outcome is Outcome.STALLED and self._restart():
            return replace(step, outcome=Outcome.PROGRESS)
        return step

    def _step(self, budget: Budget) -> tuple[State, Step]:
        system, tol = self._system, self._settings.tol

        def poll() -> None:
            if budget.expired:
                raise _OutOfTimeError

        try:
            poll()
            self._narrow()
            self._factorisations += 1
            self._point = predictor_corrector(
                system,
                self._schur,
                self._point,
                self._kkt,
                tuning.ROW_ACCURACY * tol,
                self._correctors,
                self._is_balanced,
                poll,
            )
            before, self._kkt = self._kkt, system.residuals_at(self._point.state)
            self._mend_rows(2 * before.primal + tuning.ROW_ACCURACY * tol, poll)
        except LinAlgError:
            self._has_broken_down = True
        except _OutOfTimeError:
            pass
        return self._point.state, self._report(self._point.state)

    def _report(self, state: State) -> Step:
        system, reading, tol = self._system, self._reading, self._settings.tol
        figures = reading.figures(state, self._kkt)
        residuals = self.yardstick.residuals(*figures[:-1])
        residuals = residuals._replace(primal=max(residuals.primal, figures.outside))
        if self._widening:  # it lowers the objective as much as the bound lags, so the gap can hide both
            hidden = 4 * abs(system.value_unit) * system.has_objective * self._widening_cost
            hidden /= 1 + abs(figures.objective) + abs(figures.bound)
            residuals = residuals._replace(gap=residuals.gap + hidden)
        outcome = self._outcome(state, residuals)
        # With no objective, zero multipliers prove any feasible point optimal.
        is_going = outcome is Outcome.PROGRESS
        keeps_multipliers = reading.problem.cost_norm > 0 or (not is_going and residuals.primal > tol)
        if (
            residuals.primal <= tuning.INNER_RESIDUAL * residuals.gap
            and tol < self._inner_gap > residuals.gap
        ):
            self._inner_gap, self._inner = residuals.gap, state
        inner = self._inner if self._inner_gap < tuning.INNER_GAP * tol else None
        return Step(
            iterate=lambda: reading.point(state, is_going, keeps_multipliers),
            rank=reading.width,
            objective=figures.objective,
            bound=figures.bound,
            residuals=residuals,
            min_eigenvalue=-figures.eta,
            outcome=outcome,
            factorisations=self._factorisations,
            inner=inner and (lambda: reading.point(inner, is_rough=True)),
        )

    @property
    def _widening_cost(self) -> float:
        return abs(float(self._point.state.y @ (self._system.target - self._system.b)))

    def _narrow(self) -> None:
        """What the widening adds to the gap must fall with the rest of it."""
        system, state = self._system, self._point.state
        if self._widening and (cost := self._widening_cost) > max(state.complementarity, 0.0):
            self._widening *= max(0.2 * state.complementarity / cost, 0.02)
            system.widen(self._widening)
            self._kkt = system.residuals_at(state)

    def _mend_rows(self, allowed: float, poll: Poll) -> None:
        """An exact step never adds to the rows' error."""
        system = self._system
        for _ in range(2 * (not system.has_least_squares)):
            if not (error := self._kkt.primal) > allowed:
                return
            try:
                point = back_on_rows(system, self._schur, self._point, self._kkt, poll)
            except LinAlgError:
                return
            kkt, self._factorisations = system.residuals_at(point.state), self._factorisations + 1
            is_near = point.state.complementarity < 2 * self._point.state.complementarity
            if not (is_near and kkt.primal < error / 2):
                return
            self._point, self._kkt = point, kkt

    def _outcome(self, state: State, residuals: Residuals) -> Outcome:
        system, kkt = self._system, self._kkt
        value, dual_value = system.values(state, kkt)
        # How far y and X are from being rays, once C and b are small beside them.
        from_infeasible = (system.has_objective + kkt.dual) / dual_value if dual_value > 0 else math.inf
        from_unbounded = (length(system.b) + kkt.primal) / -value if value < 0 else math.inf
        errors = residuals.worst, max(kkt.primal, kkt.dual), state.complementarity
        from_ray = min(from_infeasible, from_unbounded, tuning.RAY_RANGE[0])
        self._monitor.record(*map(max, errors, tuning.LEAST_ERRORS), from_ray)
        is_stalled = (
            self._has_broken_down or self._monitor.has_stalled or not math.isfinite(value + dual_value)
        )
        self._has_broken_down = is_stalled
        near = (
            tuning.RAY_RANGE[1] if is_stalled and residuals.worst > tuning.NEAR / 10 else 0.1 / tuning.RUNAWAY
        )
        for distance, outcome in (from_infeasible, self._reading.no_x), (from_unbounded, self._reading.no_y):
            error = residuals.primal if outcome is Outcome.INFEASIBLE else residuals.dual
            if distance < near and error > self._settings.tol:
                return outcome
        return Outcome.STALLED if is_stalled else Outcome.PROGRESS
