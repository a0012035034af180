"""Reads the method's states on the reduced problem, which is a dual, as points of the original."""

import math
from collections.abc import Iterator

from ..._linalg.arrays import Floats, largest_magnitude, length
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._presolve.chordal import Decomposition, decomposed
from ..budget import Budget
from ..common.tuning import Chordal as tuning
from ..contract import Outcome, Step, refusal
from ..interior import InteriorEngine
from ..interior.reading import Figures, Reading
from ..interior.system import KKTResiduals, State, System
from ..settings import Settings


class ChordalEngine(InteriorEngine):
    name = "chordal"
    work_limit = math.inf  # in modelled seconds
    _extra_steps, _extra_gain = tuning.EXTRA_STEPS, tuning.EXTRA_GAIN

    def __init__(self, problem: CompiledProblem, settings: Settings, start: Iterate | None) -> None:
        own = decomposed(problem)
        assert own is not None
        super().__init__(own.reduced, settings, None, lambda system: _DualReading(own, system, settings))

    def advance(self, budget: Budget) -> Step:
        limit = min(self.work_limit, tuning.MOST_SECONDS) if self._settings.method == "auto" else math.inf
        if tuning.STEPS * self._schur.seconds > tuning.OVERRUN * limit:
            return refusal(self._reading.problem, "the rows join too many cliques to each other")
        return super().advance(budget)


class _DualReading(Reading):
    no_x, no_y = Outcome.UNBOUNDED, Outcome.INFEASIBLE

    def __init__(self, decomposition: Decomposition, system: System, settings: Settings) -> None:
        super().__init__(decomposition.problem, system, settings)
        self._decomposition, self.width = decomposition, min(self.width, decomposition.entries.largest)

    def _unknowns(self, state: State) -> Floats:
        return self._decomposition.unknowns(self._system.unscaled_multipliers(-state.y))

    def _multipliers(self, state: State) -> Floats:
        return self._decomposition.multipliers(self._system.scalars(state))

    def figures(self, state: State, kkt: KKTResiduals) -> Figures:
        """What the reduced rows miss is the difference between S and a sum of semidefinite blocks."""
        problem, system, x = self.problem, self._system, self._unknowns(state)
        products, has_objective = self._decomposition.products(x), problem.cost_norm > 0
        return Figures(
            problem.objective(products),
            problem.dual_value(self._multipliers(state)) * has_objective,
            problem.violation(products[:-1] - problem.b),
            length(system.violation(system.row_errors(state, kkt))) * has_objective,
            self._decomposition.trace(x),
            largest_magnitude(kkt.c)
            * system.cost_unit
            / (largest_magnitude(x) or 1.0)
            * system.has_objective,
        )

    def point(self, state: State, is_rough: bool, keeps_multipliers: bool = True) -> Iterate:
        return next(self._points(state, tuning.DROP_LEVELS[-1:], keeps_multipliers))

    def thin_points(self, state: State) -> Iterator[Iterate]:
        return self._points(state, tuning.DROP_LEVELS, self.problem.cost_norm > 0)

    def _points(self, state: State, levels: tuple[float, ...], keeps_multipliers: bool) -> Iterator[Iterate]:
        multipliers = self._multipliers(state) * keeps_multipliers
        return self._decomposition.points(self._unknowns(state), multipliers, levels, self.width)
