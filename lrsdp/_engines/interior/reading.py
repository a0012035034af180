"""How the method's states are read as points of the problem that the engine was given."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf

from ..._linalg.arrays import Floats
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._proof.residuals import Yardstick
from ..common.rank import truncated
from ..common.tuning import Interior as tuning
from ..contract import Outcome
from ..settings import Settings
from .system import KKTResiduals, State, System


class Figures(NamedTuple):
    """The arguments of `Yardstick.residuals`, and the relative distance `outside` the cones."""

    objective: float
    bound: float
    violation: Floats
    eta: float
    trace: float
    outside: float = 0.0


class Reading:
    """For a system that is the problem itself. `width` is the most columns that a factor can have."""

    no_x, no_y = Outcome.INFEASIBLE, Outcome.UNBOUNDED  # what it means that the system has none

    def __init__(self, problem: CompiledProblem, system: System, settings: Settings) -> None:
        self.problem, self.yardstick = problem, Yardstick(problem)
        self._system, self._tol = system, settings.tol
        largest = max((group.shape[1] for group in system.problem.layout.groups), default=1)
        self.width = min(largest, settings.max_rank or largest)

    def figures(self, state: State, kkt: KKTResiduals) -> Figures:
        system = self._system
        unit = system.value_unit * system.has_objective
        eta = kkt.dual * system.cost_unit * system.has_objective
        value, dual_value = system.values(state, kkt)
        violation = system.violation(system.row_errors(state, kkt))
        return Figures(unit * value, unit * dual_value, violation, eta, system.x_unit * system.trace(state))

    def point(self, state: State, is_rough: bool, keeps_multipliers: bool = True) -> Iterate:
        """With all of X. A factor that `is_rough` need not have its principal axes."""
        return self._iterate(state, self._axes(state, is_rough), 0.0, keeps_multipliers)

    def thin_points(self, state: State) -> Iterator[Iterate]:
        """Without the small eigenvalues of X, and with ever more of them."""
        pairs, keeps_multipliers = self._axes(state, may_be_oblique=False), self.problem.cost_norm > 0
        return (self._iterate(state, pairs, level, keeps_multipliers) for level in tuning.DROP_LEVELS)

    def _axes(self, state: State, may_be_oblique: bool) -> list[tuple[Floats, Floats]]:
        """The eigenpairs of each X, in the problem's units; or where that will do, its Cholesky factor."""
        pairs: list[Any] = []
        for own in self.problem.layout.groups:
            X = state.x[self._system.places(own[:, :, None], own[:, None, :])] * self._system.x_unit
            if may_be_oblique and tuning.OBLIQUE_ORDER < own.shape[1] <= self.width:
                pairs.append((np.ones(own.shape), np.array([dpotrf(block.T, lower=True)[0] for block in X])))
            else:
                pairs.append(np.linalg.eigh(X))
        return pairs

    def _iterate(
        self, state: State, pairs: list[tuple[Floats, Floats]], level: float, keeps_multipliers: bool
    ) -> Iterate:
        """The point without the eigenvalues of X under `level` times the largest."""
        system, factor = self._system, truncated(self.problem.layout, pairs, level, self.width)
        multipliers = system.unscaled_multipliers(-state.y) * keeps_multipliers
        if system.face is not None:
            system.face.project(factor)
            multipliers = system.face.completed(self.problem, multipliers, self._allowance(state))
        return Iterate(factor, multipliers, system.scalars(state))

    def _allowance(self, state: State) -> float:
        """The η that the tolerance leaves room for, or that a ray does."""
        system = self._system
        value = system.cost_unit * system.x_unit * system.value(state)
        allowance = self.yardstick.allowance(value, value, system.x_unit * system.trace(state), self._tol)
        return max(allowance, 1e-3 / tuning.RUNAWAY * system.cost_unit * float(system.b @ state.y))
