"""The staircase, with a Pyomo model for each subproblem."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..._engines.budget import Budget
from ..._engines.contract import Outcome, Step, Structure
from ..._engines.ipopt.driver import Exit, Options, Run
from ..._engines.ipopt.engine import FactorEngine
from ..._engines.ipopt.subproblem import Subproblem
from ..._engines.settings import Settings
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._model.problem import Problem, compiled
from ..._solver.result import Result
from ..._solver.solve import solve as solve_with
from ._model import build, factored, multiplier_of
from ._solve_model import exit_of, with_cyipopt, with_solver

Edit = Callable[[pyo.ConcreteModel], object]


def solve(
    problem: Problem,
    *,
    edit: Edit | None = None,
    solver: Any = None,
    solver_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> Result:
    """`lrsdp.solve`, with each subproblem built as a Pyomo model, changed in place by `edit`, and solved.

    The certificate, the objective and the status are always those of `problem`. If an edit moves the
    optimum, the result holds the last model's solution, and its status is not `optimal`.

    Args:
        edit: Gets each model, as `subproblem` describes it, before it is solved.
        solver: As for `solve_model`.
        solver_options: That solver's options.
        options: Those of `lrsdp.solve`.
    """
    if edit is not None and not callable(edit):
        raise ValueError(f"edit must be callable; got {edit!r}")
    if options.setdefault("method", "ipopt") != "ipopt" or "structure" in options:
        raise ValueError("the subproblems are Pyomo models, so method and structure cannot be chosen")

    def engine(problem: Problem, settings: Settings, start: Iterate | None) -> _PyomoEngine:
        return _PyomoEngine(factored(compiled(problem)), settings, start, edit, solver, solver_options or {})

    return solve_with(problem, structure=Structure(engine=engine), **options)


class _PyomoEngine(FactorEngine):
    name = "pyomo"

    def __init__(
        self,
        problem: CompiledProblem,
        settings: Settings,
        start: Iterate | None,
        edit: Edit | None,
        solver: Any,
        solver_options: Options,
    ) -> None:
        super().__init__(problem, settings, start)
        self._edit, self._solver, self._solver_options = edit, solver, solver_options
        self._solved: Step | None = None  # the last point that solved its model
        if edit is not None:
            self._unmeasured = None  # a start may be optimal for the problem, and yet break the edits

    def _run(self, subproblem: Subproblem, start: Iterate, options: Options, budget: Budget) -> Run:
        built = build(subproblem, start)
        if self._edit is not None:
            self._edit(built.model)
        if self._solver is None:
            run = with_cyipopt(built.model, {**options, **self._solver_options}, budget)
            exit, iterations = run.exit, run.iterations
        else:
            exit = exit_of(with_solver(built.model, self._solver, self._solver_options, budget))
            iterations = 0
        x = np.array([variable.value for variable in built.variables], dtype=np.float64)
        multipliers = [multiplier_of(built.model, row, self._problem.sense) for row in built.constraints]
        return Run(x, np.array(multipliers), exit, iterations)

    def _review(self, subproblem: Subproblem, start: Iterate, run: Run, budget: Budget) -> Step:
        if self._edit is None:
            return super()._review(subproblem, start, run, budget)
        # An edit may single out columns, so the point is reported as solved, and not on its principal axes.
        point = subproblem.iterate(run.x, run.multipliers)
        solved = self._measured(point)[0]
        if run.exit in (Exit.CONVERGED, Exit.NEARLY_CONVERGED):
            self._solved = solved
            step = super()._review(subproblem, start, run, budget)
        else:
            self._note_progress(solved)
            self._point = self._widened(start)
            step = replace(solved, outcome=Outcome.STALLED if self._monitor.has_stalled else Outcome.PROGRESS)
        if step.outcome is Outcome.STALLED:
            # The staircase returns a saddle's own point, and not the one that suits `problem` best.
            return replace(self._solved or solved, outcome=Outcome.SADDLE, factorisations=self._iterations)
        return replace(solved, outcome=step.outcome, escape=step.escape)
