"""Drives the interior-point steps, and turns their dense X into a factor."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import LinAlgError
from scipy.linalg.lapack import dpotrf

from ..._linalg.arrays import Floats, length
from ..._linalg.resources import fits_in_memory
from ..._linalg.threads import parallel_blas
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._proof.residuals import Residuals, Yardstick
from ..budget import Budget
from ..common.convergence import ConvergenceMonitor
from ..common.rank import truncated, with_least_rank
from ..common.tuning import Interior as tuning
from ..contract import Outcome, Step
from ..settings import Settings
from .cost import estimate_cost
from .parts import Poll
from .schur import DenseSchur, Schur, SparseSchur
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


class InteriorEngine:
    """Ignores `start`: a point near the boundary is a poor start for this method."""

    name = "interior"

    def __init__(self, problem: CompiledProblem, settings: Settings, start: Iterate | None) -> None:
        if not fits_in_memory(needed := (cost := estimate_cost(problem)).bytes):
            raise ValueError(
                f'method="interior" would need about {needed / 1e9:.1f} GB for n = {problem.n} and '
                f'm = {problem.m}; use method="auto" or "low-rank"'
            )
        self._problem, self._settings = problem, settings
        self._system, self.yardstick = System(problem), Yardstick(problem)
        self._schur: Schur = SparseSchur(self._system) if cost.is_sparse else DenseSchur(self._system)
        largest = max((group.shape[1] for group in problem.layout.groups), default=1)
        self._block_flops = 2.0 * largest**3  # of one product
        self._width = min(largest, settings.max_rank or largest)
        # Each is tried after a stall. Free scalars, and no objective, often leave X free to run off. Where
        # the optimum is not attained it has to, and then a balanced step holds it back.
        may_run_off = len(self._system.free) or not self._system.has_objective
        attempts = (_BALANCED, _PLAIN, _WIDENED, _FAR) if may_run_off else (_PLAIN, _WIDENED, _BALANCED, _FAR)
        self._attempts, self._factorisations = iter(attempts), 0
        self._inner_gap = math.inf
        self._inner: State | None = None
        self._restart()
        self._correctors = correctors_worthwhile(self._system, self._schur)
        if not cost.is_sparse:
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
            for _ in range(tuning.EXTRA_STEPS):
                # An objective far below the data's scale meets the tolerance before it has its digits.
                enough = (
                    tol / tuning.EXTRA_GAIN * (abs(step.objective - step.bound) <= tol * abs(step.objective))
                )
                if not enough < step.residuals.worst <= tol or budget.expired:
                    break
                later_state, later = self._step(budget)
                if not later.residuals.worst < step.residuals.worst:
                    break
                state, step = later_state, later
        if step.residuals.worst <= tol:
            pairs = self._axes(state, may_be_oblique=False)
            points = (
                self._iterate(state, pairs, own, self._system.has_objective) for own in tuning.DROP_LEVELS
            )
            step = with_least_rank(self._problem, step, points, self.yardstick, self._settings)
        if step.outcome is Outcome.STALLED and self._restart():
            return replace(step, outcome=Outcome.PROGRESS)
        return step

    def _step(self, budget: Budget) -> tuple[State, Step]:
        system, problem, tol = self._system, self._problem, self._settings.tol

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
            # The sparse factorisation takes its pivots in a fixed order, which many free scalars can break.
            if isinstance(self._schur, SparseSchur) and len(system.f) and problem.m <= tuning.DENSE_ROWS:
                self._schur = DenseSchur(system)
            else:
                self._has_broken_down = True
        except _OutOfTimeError:
            pass
        return self._point.state, self._report(self._point.state)

    def _report(self, state: State) -> Step:
        system, problem, tol, kkt = self._system, self._problem, self._settings.tol, self._kkt
        value, dual_value = system.value(state), float(system.b.dot(state.y))
        residual = system.target - system.b - kkt.b
        if system.has_least_squares:
            residual -= system.variances * state.y
            penalty = float(problem.penalties(residual * system.row_units).sum())
            value += penalty * system.x_unit / system.cost_unit
            dual_value -= float(system.variances @ np.square(state.y)) / 2
        if len(system.inequalities):
            residual[system.inequalities] -= problem.signs[system.inequalities] * state.x[system.slack_places]
        violation, trace = system.violation(residual), system.x_unit * system.trace(state)
        unit = system.value_unit * system.has_objective
        eta = kkt.dual * system.cost_unit * system.has_objective
        residuals = self.yardstick.residuals(unit * value, unit * dual_value, violation, eta, trace)
        if self._widening:  # it lowers the objective as much as the bound lags, so the gap can hide both
            hidden = 4 * abs(unit) * self._widening_cost / (1 + abs(unit * value) + abs(unit * dual_value))
            residuals = residuals._replace(gap=residuals.gap + hidden)
        outcome = self._outcome(state, value, dual_value, residuals)
        # With no objective, zero multipliers prove any feasible point optimal.
        is_going = outcome is Outcome.PROGRESS
        keeps_multipliers = system.has_objective or (not is_going and residuals.primal > tol)
        if (
            residuals.primal <= tuning.INNER_RESIDUAL * residuals.gap
            and tol < self._inner_gap > residuals.gap
        ):
            self._inner_gap, self._inner = residuals.gap, state
        inner = self._inner if self._inner_gap < tuning.INNER_GAP * tol else None
        return Step(
            iterate=lambda: self._iterate(state, self._axes(state, is_going), 0.0, keeps_multipliers),
            rank=self._width,
            objective=unit * value,
            bound=unit * dual_value,
            residuals=residuals,
            min_eigenvalue=-eta,
            outcome=outcome,
            factorisations=self._factorisations,
            inner=inner and (lambda: self._iterate(inner, self._axes(inner, True), 0.0, True)),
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

    def _outcome(self, state: State, value: float, dual_value: float, residuals: Residuals) -> Outcome:
        system, kkt = self._system, self._kkt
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
        if from_infeasible < near and residuals.primal > self._settings.tol:
            return Outcome.INFEASIBLE
        if from_unbounded < near and residuals.dual > self._settings.tol:
            return Outcome.UNBOUNDED
        return Outcome.STALLED if is_stalled else Outcome.PROGRESS

    def _axes(self, state: State, may_be_oblique: bool) -> list[tuple[Floats, Floats]]:
        """The eigenpairs of each X, in the problem's units; or where that will do, its Cholesky factor."""
        pairs: list[Any] = []
        for own in self._problem.layout.groups:
            X = state.x[self._system.places(own[:, :, None], own[:, None, :])] * self._system.x_unit
            if may_be_oblique and tuning.OBLIQUE_ORDER < own.shape[1] <= self._width:
                pairs.append((np.ones(own.shape), np.array([dpotrf(block.T, lower=True)[0] for block in X])))
            else:
                pairs.append(np.linalg.eigh(X))
        return pairs

    def _iterate(
        self, state: State, pairs: list[tuple[Floats, Floats]], level: float, keeps_multipliers: bool
    ) -> Iterate:
        """The point without the eigenvalues of X under `level` times the largest."""
        system, layout = self._system, self._problem.layout
        factor, diagonal = truncated(layout, pairs, level, self._width), np.zeros(layout.n)
        diagonal[system.nonnegative] = state.x[system.places(system.nonnegative, system.nonnegative)]
        diagonal[system.free] = system.free_basis @ state.u
        multipliers = system.unscaled_multipliers(-state.y) * keeps_multipliers
        if system.face is not None:
            system.face.project(factor)
            multipliers = system.face.completed(self._problem, multipliers, self._allowance(state))
        return Iterate(factor, multipliers, diagonal[layout.scalar_indices] * system.x_unit)

    def _allowance(self, state: State) -> float:
        """The η that the tolerance leaves room for, or that a ray does."""
        system = self._system
        value = system.cost_unit * system.x_unit * system.value(state)
        allowance = self.yardstick.allowance(
            value, value, system.x_unit * system.trace(state), self._settings.tol
        )
        return max(allowance, 1e-3 / tuning.RUNAWAY * system.cost_unit * float(system.b @ state.y))
