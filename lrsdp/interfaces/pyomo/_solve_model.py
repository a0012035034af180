"""Solves a model in place: through cyipopt, or with the user's own Pyomo solver."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from ..._engines.budget import Budget, interruptible
from ..._engines.ipopt.driver import Exit, Options, Run, run_ipopt, stopping_at
from ..._engines.settings import Settings
from ._reader import read

_ACCURACY = 1e-9  # leaves room for a certificate at the default tolerance

_ENDINGS = {
    Exit.CONVERGED: (TerminationCondition.locallyOptimal, SolverStatus.ok),
    Exit.NEARLY_CONVERGED: (TerminationCondition.minStepLength, SolverStatus.warning),
    Exit.INFEASIBLE: (TerminationCondition.infeasible, SolverStatus.warning),
    Exit.DIVERGED: (TerminationCondition.unbounded, SolverStatus.warning),
    Exit.ITERATION_LIMIT: (TerminationCondition.maxIterations, SolverStatus.warning),
    Exit.TIME_LIMIT: (TerminationCondition.maxTimeLimit, SolverStatus.aborted),
    Exit.INTERRUPTED: (TerminationCondition.userInterrupt, SolverStatus.aborted),
    Exit.FAILED: (TerminationCondition.solverFailure, SolverStatus.error),
}
_NEW_ENDINGS = {
    "convergenceCriteriaSatisfied": (TerminationCondition.optimal, SolverStatus.ok),
    "infeasibleOrUnbounded": (TerminationCondition.infeasibleOrUnbounded, SolverStatus.warning),
    "provenInfeasible": _ENDINGS[Exit.INFEASIBLE],
    "locallyInfeasible": _ENDINGS[Exit.INFEASIBLE],
    "unbounded": _ENDINGS[Exit.DIVERGED],
    "minStepLength": _ENDINGS[Exit.NEARLY_CONVERGED],
    "iterationLimit": _ENDINGS[Exit.ITERATION_LIMIT],
    "maxTimeLimit": _ENDINGS[Exit.TIME_LIMIT],
    "interrupted": _ENDINGS[Exit.INTERRUPTED],
}


def solve_model(
    model: pyo.ConcreteModel,
    solver: Any = None,
    *,
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    tee: bool = False,
) -> SolverResults:
    """Find a local optimum of a model, and load its values and, into `model.dual`, its duals.

    Args:
        solver: A Pyomo solver or its name. The default is Ipopt through cyipopt, which takes any model
            with continuous variables and linear or quadratic functions, and refuses the rest by name.
        options: The solver's own.
        time_limit: Seconds, after which the last iterate is loaded.
        tee: Show the solver's log.
    """
    if not hasattr(model, "component_data_objects"):
        raise ValueError(f"model must be a Pyomo model; got {type(model).__name__}")
    budget = Budget(Settings(time_limit=time_limit).time_limit)
    if model.component("dual") is None:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    elif not isinstance(model.dual, pyo.Suffix):
        raise ValueError(
            f"model.dual must be a Suffix, to take the duals; it is a {model.dual.ctype.__name__}"
        )
    if solver is not None:
        return with_solver(model, solver, options or {}, budget, tee)
    chosen = {**stopping_at(_ACCURACY), "max_iter": 3000, "print_level": 5 if tee else 0, **(options or {})}
    with interruptible(budget):
        run = with_cyipopt(model, chosen, budget)
    results = SolverResults()
    results.solver.name, results.solver.message = "cyipopt", run.message
    results.solver.termination_condition, results.solver.status = _ENDINGS[run.exit]
    results.solver.iterations, results.solver.wallclock_time = run.iterations, budget.elapsed
    return results


def with_cyipopt(model: pyo.ConcreteModel, options: Options, budget: Budget) -> Run:
    reading = read(model)
    # Pyomo's dual is the objective's slope in the right-hand side, which is -λ when minimising.
    multipliers = -reading.sense * np.array([model.dual.get(row, 0.0) for row in reading.constraints])
    run = run_ipopt(reading.program, reading.x, multipliers, options, budget)
    for variable, value in zip(reading.variables, run.x.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    model.dual.clear()
    model.dual.update(zip(reading.constraints, (-reading.sense * run.multipliers).tolist(), strict=True))
    return run


def with_solver(
    model: pyo.ConcreteModel, solver: Any, options: Options, budget: Budget, tee: bool = False
) -> SolverResults:
    if isinstance(solver, str):
        name, solver = solver, pyo.SolverFactory(solver)
        if not solver.available(False):
            raise ValueError(f"the Pyomo solver {name!r} is not available; leave solver out to use cyipopt")
    if not callable(getattr(solver, "solve", None)):
        raise ValueError(f"solver must be a Pyomo solver or its name; got {solver!r}")
    limit = budget.remaining if budget.remaining < np.inf else None
    if "solver_options" in getattr(solver, "config", ()) and not hasattr(solver, "set_options"):
        return _with_new_interface(model, solver, options, limit, tee)
    keywords = {
        name: value
        for name, value in (("options", dict(options)), ("timelimit", limit), ("tee", tee))
        if value
    }
    if not type(solver).__module__.startswith("pyomo."):
        return solver.solve(model, **keywords)
    # Left to load the solution themselves, some of Pyomo's solvers raise where there is none.
    results = solver.solve(model, load_solutions=False, **keywords)
    if len(results.solution) and results.solver.status != SolverStatus.error:
        model.solutions.load_from(results)
    return results


def _with_new_interface(
    model: pyo.ConcreteModel, solver: Any, options: Options, limit: float | None, tee: bool
) -> SolverResults:
    """For the solver objects of `pyomo.contrib.solver`, which have keywords and results of their own."""
    own = solver.solve(
        model,
        solver_options=dict(options),
        time_limit=limit,
        tee=tee,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    if own.solution_status.name in ("optimal", "feasible"):
        own.solution_loader.load_vars()
        model.dual.clear()
        with suppress(RuntimeError, PyomoException):  # a point that is only feasible may have no duals
            model.dual.update(own.solution_loader.get_duals())
    results, ending = SolverResults(), own.termination_condition.name
    results.solver.name, results.solver.message = solver.name, ending
    results.solver.termination_condition, results.solver.status = _NEW_ENDINGS.get(
        ending, _ENDINGS[Exit.FAILED]
    )
    return results


def exit_of(results: SolverResults) -> Exit:
    """How another solver's run ended, in the terms of Ipopt's."""
    condition = results.solver.termination_condition
    if condition in (TerminationCondition.optimal, TerminationCondition.globallyOptimal):
        return Exit.CONVERGED
    return next((exit for exit, ending in _ENDINGS.items() if ending[0] == condition), Exit.FAILED)
