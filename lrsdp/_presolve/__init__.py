"""Reductions that every engine gains from, and the way back to the user's own problem.

Each step returns a `Reduction`, or None where it finds nothing to do. Objective, bound and the
eigenvalues of S keep their values through all of them, so an engine's estimates stay valid.
"""

from collections.abc import Callable
from dataclasses import replace

from .._engines.budget import Budget
from .._engines.contract import Builder, Step
from .._engines.settings import Settings
from .._linalg.arrays import Floats
from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .factors import factor_dense_data
from .reduction import Reduction
from .rows import drop_redundant_rows
from .variables import absorb_slacks, split_blocks

_STEPS: tuple[Callable[[CompiledProblem], Reduction | None], ...] = (
    factor_dense_data,
    split_blocks,
    absorb_slacks,
    drop_redundant_rows,
)


class Presolve:
    """`problem` is the reduced problem."""

    def __init__(self, problem: CompiledProblem) -> None:
        self.problem = problem
        self._reductions: list[Reduction] = []
        for step in _STEPS:
            if (reduction := step(self.problem)) is not None:
                self._reductions.append(reduction)
                self.problem = reduction.problem

    def reduce(self, iterate: Iterate) -> Iterate:
        for reduction in self._reductions:
            iterate = reduction.reduce(iterate)
        return iterate

    def restore(self, iterate: Iterate) -> Iterate:
        for reduction in reversed(self._reductions):
            iterate = reduction.restore(iterate)
        return iterate

    def wrap(self, factory: Builder) -> Builder:
        """An engine for the original problem, out of one for the reduced problem."""
        return lambda _, settings, start: _PresolvedEngine(self, factory, settings, start)


class _PresolvedEngine:
    def __init__(
        self, presolve: Presolve, factory: Builder, settings: Settings, start: Iterate | None
    ) -> None:
        self._presolve = presolve
        self._engine = factory(presolve.problem, settings, start and presolve.reduce(start))
        self.name = self._engine.name

    def advance(self, budget: Budget) -> Step:
        step = self._engine.advance(budget)
        return replace(step, iterate=lambda: self._presolve.restore(step.iterate()))

    def grow(self, directions: Floats) -> None:
        self._engine.grow(directions)
