"""Drives the interior-point steps, and turns their dense X into a factor."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError
from scipy.linalg.lapack import dpotrf

from ..._linalg.arrays import Floats
from ..._linalg.threads import parallel_blas
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._proof.residuals import Residuals, Yardstick
from ..budget import Budget
from ..contract import RUNAWAY, Outcome, Step
from ..settings import Settings
from .cost import estimate_cost
from .parts import Poll
from .schur import DenseSchur, Schur, SparseSchur
from .step import Interior, back_on_rows, correctors_worthwhile, predictor_corrector
from .system import State, System, length

MEMORY_LIMIT = 16e9


class _Attempt(NamedTuple):
    primal: float  # X and S start as these multiples of I
    dual: float
    widening: float = 0.0  # of the cone, in units of tol
    is_balanced: bool = False


_PLAIN, _BALANCED = _Attempt(3e1, 3e2), _Attempt(3e1, 3e2, is_balanced=True)
_WIDENED, _FAR = _Attempt(3e1, 3e2, widening=1e-2), _Attempt(1e6, 1e6)
_NEAR = 1e-2  # a stall further from the optimum than this is not for want of an interior
# A step that meets its rows this much better than its gap, and is this near, is offered as `inner`.
_FEASIBLE, _NEAR_GAP = 1e-3, 100.0
_PATIENCE = 8
_DENSE_ROWS = 3000  # a dense Schur complement of this order takes under a second
_CAREFUL_CORRECTORS = 4  # after a stall, whatever they cost
_EXTRA_STEPS = 3  # past the tolerance, so that the small eigenvalues of X can be dropped
_OBLIQUE_ORDER = 300  # above this a point on the way keeps its Cholesky factor, at a tenth of the cost
_DROP_LEVELS = (1e-4, 1e-6, 1e-8, 1e-10, 1e-12)


class _OutOfTimeError(Exception):
    """Abandons a step, which leaves the last point as it was."""


class InteriorEngine:
    """Ignores `start`: a point near the boundary is a poor start for this method."""

    name = "interior"

    def __init__(self, problem: CompiledProblem, settings: Settings, start: Iterate | None) -> None:
        if (needed := (cost := estimate_cost(problem)).bytes) > MEMORY_LIMIT:
            raise ValueError(
                f'method="interior" would need about {needed / 1e9:.0f} GB for n = {problem.n} and '
                f'm = {problem.m}; use method="auto" or "low-rank"'
            )
        self._problem, self._settings = problem, settings
        self._system, self.yardstick = System(problem), Yardstick(problem)
        self._schur: Schur = SparseSchur(self._system) if cost.is_sparse else DenseSchur(self._system)
        self._largest = largest = max((group.shape[1] for group in problem.layout.groups), default=1)
        self._block_flops = 2.0 * largest**3  # of one product
        self._width = min(largest, settings.max_rank or largest)
        # Each is tried after a stall. Free scalars, and no objective, often leave X free to run off. Where
        # the optimum is not attained it has to, and then a balanced step holds it back.
        may_run_off = len(self._system.free) or not self._system.has_objective
        attempts = (_BALANCED, _PLAIN, _WIDENED, _FAR) if may_run_off else (_PLAIN, _WIDENED, _BALANCED, _FAR)
        self._attempts, self._factorisations = iter(attempts), 0
        self._records = [math.inf] * 4
        self._inner_gap = math.inf
        self._inner: State | None = None
        self._restart()
        self._correctors = correctors_worthwhile(self._system, self._schur)
        if not cost.is_sparse:
            self._system.rows.entries.clear()  # planning is over, and they outweigh all else in dense data

    def _restart(self) -> bool:
        attempt = next((own for own in self._attempts if not own.widening or self._records[0] < _NEAR), None)
        if attempt is None:
            return False
        self._widening, self._is_balanced = attempt.widening * self._settings.tol, attempt.is_balanced
        self._system.widen(self._widening)
        self._point = Interior.at(self._system, self._system.centre(attempt.primal, attempt.dual))
        self._defects = self._system.defects(self._point.state)
        self._records, self._idle_steps, self._correctors = [math.inf] * 4, 0, _CAREFUL_CORRECTORS
        return True

    def grow(self, directions: Floats) -> None:
        raise AssertionError("the interior method works at full rank, and offers no escape")

    def advance(self, budget: Budget) -> Step:
        tol = self._settings.tol
        with np.errstate(over="ignore", invalid="ignore"), parallel_blas(self._block_flops):
            state, step = self._step(budget)
            for _ in range(_EXTRA_STEPS):
                # An objective far below the data's scale meets the tolerance before it has its digits.
                enough = tol / 100 * (abs(step.objective - step.bound) <= tol * abs(step.objective))
                if not enough < step.residuals.worst <= tol or budget.expired:
                    break
                later_state, later = self._step(budget)
                if not later.residuals.worst < step.residuals.worst:
                    break
                state, step = later_state, later
        if step.residuals.worst <= tol:
            step = self._with_least_rank(state, step)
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
                self._defects,
                1e-5 * tol,
                self._correctors,
                self._is_balanced,
                poll,
            )
            before, self._defects = self._defects, system.defects(self._point.state)
            self._mend_rows(2 * before.primal + 1e-5 * tol, poll)
        except LinAlgError:
            # The sparse factorisation takes its pivots in a fixed order, which many free scalars can break.
            if isinstance(self._schur, SparseSchur) and len(system.f) and problem.m <= _DENSE_ROWS:
                self._schur = DenseSchur(system)
            else:
                self._idle_steps = _PATIENCE + 1
        except _OutOfTimeError:
            pass
        state, defects = self._point.state, self._defects
        value, dual_value, residual = (
            system.value(state),
            float(system.b.dot(state.y)),
            system.target - system.b - defects.b,
        )
        if system.is_soft:
            residual -= system.softness * state.y
            penalty = float(problem.penalties(residual * system.row_units).sum())
            value += penalty * system.x_unit / system.cost_unit
            dual_value -= float(system.softness @ np.square(state.y)) / 2
        if len(system.inequalities):
            residual[system.inequalities] -= problem.signs[system.inequalities] * state.x[system.slack_places]
        violation = problem.violation(residual * system.row_units * system.x_unit)
        trace = system.x_unit * system.trace(state)
        unit = problem.sense * system.cost_unit * system.x_unit * system.has_objective
        eta = defects.dual * system.cost_unit * system.has_objective
        residuals = self.yardstick.residuals(unit * value, unit * dual_value, violation, eta, trace)
        if self._widening:  # it lowers the objective as much as the bound lags, so the gap can hide both
            hidden = 4 * abs(unit) * self._priced_widening / (1 + abs(unit * value) + abs(unit * dual_value))
            residuals = residuals._replace(gap=residuals.gap + hidden)
        outcome = self._outcome(state, value, dual_value, residuals)
        # With no objective, zero multipliers prove any feasible point optimal.
        keeps_multipliers = system.has_objective or (
            outcome is not Outcome.PROGRESS and residuals.primal > tol
        )
        if residuals.primal <= _FEASIBLE * residuals.gap and tol < self._inner_gap > residuals.gap:
            self._inner_gap, self._inner = residuals.gap, state
        return state, Step(
            iterate=lambda: self._iterate(
                state, self._axes(state, outcome is Outcome.PROGRESS), 0.0, keeps_multipliers
            ),
            rank=self._width,
            objective=unit * value,
            bound=unit * dual_value,
            residuals=residuals,
            min_eigenvalue=-eta,
            outcome=outcome,
            factorisations=self._factorisations,
            inner=partial(self._whole, self._inner)
            if self._inner and self._inner_gap < _NEAR_GAP * tol
            else None,
        )

    @property
    def _priced_widening(self) -> float:
        return abs(float(self._point.state.y @ (self._system.target - self._system.b)))

    def _narrow(self) -> None:
        """What the widening adds to the gap must fall with the rest of it."""
        system, state = self._system, self._point.state
        if self._widening and (priced := self._priced_widening) > max(state.complementarity, 0.0):
            self._widening *= max(0.2 * state.complementarity / priced, 0.02)
            system.widen(self._widening)
            self._defects = system.defects(state)

    def _mend_rows(self, allowed: float, poll: Poll) -> None:
        """An exact step never adds to the rows' error."""
        system = self._system
        for _ in range(2 * (not system.is_soft)):
            if not (error := self._defects.primal) > allowed:
                return
            try:
                point = back_on_rows(system, self._schur, self._point, self._defects, poll)
            except LinAlgError:
                return
            defects, self._factorisations = system.defects(point.state), self._factorisations + 1
            is_near = point.state.complementarity < 2 * self._point.state.complementarity
            if not (is_near and defects.primal < error / 2):
                return
            self._point, self._defects = point, defects

    def _outcome(self, state: State, value: float, dual_value: float, residuals: Residuals) -> Outcome:
        system, defects = self._system, self._defects
        # How far y and X are from being rays, once C and b are small beside them.
        from_infeasible = (system.has_objective + defects.dual) / dual_value if dual_value > 0 else math.inf
        from_unbounded = (length(system.b) + defects.primal) / -value if value < 0 else math.inf
        marks = (
            max(residuals.worst, 1e-16),
            max(defects.primal, defects.dual, 1e-9),
            max(state.complementarity, 1e-13),
            min(from_infeasible, from_unbounded, 1e-2),
        )
        records = [new if new < 0.8 * old else old for new, old in zip(marks, self._records, strict=True)]
        if self._idle_steps <= _PATIENCE:
            self._idle_steps = 0 if records != self._records else self._idle_steps + 1
        self._records = records
        is_stalled = self._idle_steps > _PATIENCE or not math.isfinite(value + dual_value)
        near = 1e-4 if is_stalled and residuals.worst > 1e-3 else 0.1 / RUNAWAY
        if from_infeasible < near and residuals.primal > self._settings.tol:
            return Outcome.INFEASIBLE
        if from_unbounded < near and residuals.dual > self._settings.tol:
            return Outcome.UNBOUNDED
        return Outcome.STALLED if is_stalled else Outcome.PROGRESS

    def _axes(self, state: State, may_be_oblique: bool) -> list[tuple[Floats, Floats]]:
        """The eigenpairs of each X, the largest first, and no more than `max_rank`."""
        pairs = []
        for own in self._problem.layout.groups:
            X, size = state.x[self._system.places(own[:, :, None], own[:, None, :])], own.shape[1]
            if may_be_oblique and _OBLIQUE_ORDER < size <= self._width:
                roots = np.array([dpotrf(block.T, lower=True)[0] for block in X])
                pairs.append((np.ones(own.shape), roots))
            else:
                values, vectors = np.linalg.eigh(X)
                pairs.append((values[:, ::-1][:, : self._width], vectors[:, :, ::-1][:, :, : self._width]))
        return pairs

    def _iterate(
        self, state: State, pairs: list[tuple[Floats, Floats]], level: float, keeps_multipliers: bool
    ) -> Iterate:
        """The point without the eigenvalues of X under `level` times the largest."""
        system, layout = self._system, self._problem.layout
        floor = level * max((float(values.max()) for values, _ in pairs), default=0.0)
        factor, diagonal = np.zeros((layout.n, self._width)), np.zeros(layout.n)
        for indices, (values, vectors) in zip(layout.groups, pairs, strict=True):
            lengths = np.sqrt(np.where(values > floor, values, 0.0) * system.x_unit)
            factor[indices, : values.shape[1]] = vectors * lengths[:, None, :]
        diagonal[system.nonnegative], diagonal[system.free] = (
            state.x[system.places(system.nonnegative, system.nonnegative)],
            system.free_basis @ state.u,
        )
        rank = max(1, np.count_nonzero(factor.any(axis=0)))
        multipliers = (
            self._problem.clipped(-state.y * system.cost_unit / system.row_units) * keeps_multipliers
        )
        if system.face is not None:
            system.face.project(factor)
            multipliers[system.face.rows] = 0.0
            slack = self._problem.slack_terms(multipliers)
            coupling = float(np.linalg.norm(self._problem.stack.times(*slack, system.forbidden)))
            multipliers[system.face.rows] = system.face.multipliers(coupling, self._allowance(state))
        return Iterate(factor[:, :rank].copy(), multipliers, diagonal[layout.scalar_indices] * system.x_unit)

    def _whole(self, state: State) -> Iterate:
        return self._iterate(state, self._axes(state, may_be_oblique=True), 0.0, keeps_multipliers=True)

    def _allowance(self, state: State) -> float:
        """The η that the tolerance leaves room for, or that a ray does."""
        system = self._system
        value = system.cost_unit * system.x_unit * system.value(state)
        allowance = self.yardstick.allowance(
            value, value, system.x_unit * system.trace(state), self._settings.tol
        )
        return max(allowance, 1e-3 / RUNAWAY * system.cost_unit * float(system.b @ state.y))

    def _with_least_rank(self, state: State, step: Step) -> Step:
        """The step with as few columns as still meet the tolerance."""
        problem, tol, pairs = self._problem, self._settings.tol, self._axes(state, may_be_oblique=False)
        for level in (*_DROP_LEVELS, 0.0):
            iterate = self._iterate(state, pairs, level, self._system.has_objective)
            products = problem.products(iterate.factor, iterate.scalars)
            trace = float(np.vdot(iterate.factor, iterate.factor) + np.abs(iterate.scalars).sum())
            violation, objective = problem.violation(products[:-1] - problem.b), problem.objective(products)
            residuals = self.yardstick.residuals(
                objective, step.bound, violation, -step.min_eigenvalue, trace
            )
            if residuals.worst <= tol / 2:
                break
        is_cramped = residuals.worst > tol and self._width < self._largest
        outcome = Outcome.SADDLE if is_cramped else step.outcome
        rank = iterate.factor.shape[1]
        return replace(
            step,
            iterate=lambda: iterate,
            rank=rank,
            objective=objective,
            residuals=residuals,
            outcome=outcome,
        )
