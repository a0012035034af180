"""One Ipopt run on a `Program`, through cyipopt."""

import os
from collections.abc import Mapping
from dataclasses import replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ..._linalg.arrays import Floats
from ..budget import Budget
from .program import LINEAR, Derivatives, Program, Terms

Options = Mapping[str, Any]

_DEFAULTS: Options = {
    "print_level": 0,
    "sb": "yes",
    "mu_strategy": "adaptive",
    "nlp_scaling_method": "none",  # the program arrives scaled
    "bound_relax_factor": 0.0,
    "nlp_lower_bound_inf": -1e300,
    "nlp_upper_bound_inf": 1e300,
    "max_iter": 1000,
    "mumps_pivot_order": 6,  # QAMD, which sets dense rows such as the centring ones aside
    "mumps_permuting_scaling": 0,
    "mumps_mem_percent": 100,
}
_CONSTANT_ROW_TOLERANCE = 1e-12


class Exit(Enum):
    """What a run showed. Ipopt's answers are local: `INFEASIBLE` only means no feasible point nearby."""

    CONVERGED = auto()
    NEARLY_CONVERGED = auto()
    INFEASIBLE = auto()
    DIVERGED = auto()
    ITERATION_LIMIT = auto()
    TIME_LIMIT = auto()
    INTERRUPTED = auto()
    FAILED = auto()


_EXITS = {
    0: Exit.CONVERGED,
    1: Exit.NEARLY_CONVERGED,  # "acceptable" tolerances
    2: Exit.INFEASIBLE,
    3: Exit.NEARLY_CONVERGED,  # steps below the rounding error
    4: Exit.DIVERGED,
    5: Exit.TIME_LIMIT,  # the callback asked to stop
    -1: Exit.ITERATION_LIMIT,
    -4: Exit.TIME_LIMIT,  # max_cpu_time
    -5: Exit.TIME_LIMIT,  # max_wall_time
}
_INVALID_OPTION, _OUT_OF_MEMORY = -12, -102


class Run(NamedTuple):
    """The last iterate, in the program's units. The Lagrangian is objective + multipliers · rows."""

    x: Floats
    multipliers: Floats
    exit: Exit
    iterations: int = 0
    message: str = ""


def import_cyipopt() -> Any:
    try:
        import cyipopt
    except ImportError as error:
        raise ImportError(
            'Ipopt is reached through cyipopt, which could not be imported. Run pip install ".[ipopt]" in a '
            "checkout of lrsdp for a prebuilt copy (there is none for Python 3.14 or Intel Macs), "
            "or pip install cyipopt where Ipopt is installed."
        ) from error
    return cyipopt


def stopping_at(accuracy: float) -> Options:
    tolerances = dict.fromkeys(["tol", "constr_viol_tol", "compl_inf_tol"], accuracy)
    return {**tolerances, "acceptable_tol": 100 * accuracy, "acceptable_iter": 8, "mu_min": accuracy / 100}


def warm_start(push: float) -> Options:
    """Start from the given multipliers, with them and the slacks at least `push` from their bounds."""
    names = "bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push"
    return {
        "warm_start_init_point": "yes",
        "warm_start_mult_init_max": 1e30,
        **{f"warm_start_{name}": push for name in names},
    }


class _Callbacks(Derivatives):
    def __init__(self, program: Program, budget: Budget) -> None:
        super().__init__(program)
        self._budget, self.iterations = budget, 0
        self.error: BaseException | None = None

    def hessian(self, *arguments: Any) -> Floats:
        """cyipopt passes on what the other callbacks raise, but not what this one does."""
        try:
            return super().hessian(*arguments)
        except BaseException as error:
            self.error = error
            raise

    def intermediate(self, mode: int, iteration: int, *_: Any) -> bool:
        self.iterations = iteration
        return not self._budget.expired and self.error is None


def run_ipopt(
    program: Program,
    x: Floats,
    multipliers: Floats | None,
    options: Options,
    budget: Budget,
    function_units: Floats | None = None,
) -> Run:
    """Tolerances apply with the variables in `program.units` and the functions in `function_units`."""
    cyipopt = import_cyipopt()
    units = program.function_units() if function_units is None else function_units
    scaled = _acceptable(program.scaled(units))
    multipliers = np.zeros(program.m) if multipliers is None else multipliers
    if budget.expired:
        return Run(x, multipliers, Exit.INTERRUPTED if budget.interrupted else Exit.TIME_LIMIT)

    if log := options.get("output_file"):
        open(log, "a").close()  # its OSError names the cause, which Ipopt's exit code does not
    callbacks = _Callbacks(scaled, budget)
    solver = cyipopt.Problem(
        scaled.n, scaled.m, callbacks, scaled.lower, scaled.upper, scaled.row_lower, scaled.row_upper
    )
    start, duals = np.pad(x / program.units, (0, scaled.n - program.n)), multipliers * units[:-1] / units[-1]
    try:
        for name, value in {**_DEFAULTS, **options}.items():
            _set_option(solver, name, value)
        with np.errstate(over="ignore", invalid="ignore"):
            pull = callbacks.lagrangian_gradient(start, duals)  # what the bounds must balance
            end, report = solver.solve(start, duals, np.maximum(pull, 0.0), np.maximum(-pull, 0.0))
    finally:
        solver.close()

    if callbacks.error is not None:
        raise callbacks.error
    code, message = report["status"], report["status_msg"].decode()
    if code == _INVALID_OPTION:
        chosen = options.get("linear_solver", "mumps")
        raise ValueError(f"Ipopt cannot start with these options: is linear_solver={chosen!r} installed?")
    if code == _OUT_OF_MEMORY:
        raise MemoryError(f"Ipopt: {message}")
    exit = Exit.INTERRUPTED if budget.interrupted else _EXITS.get(code, Exit.FAILED)
    if not (np.abs(end).max() < 1e100 and np.abs(report["mult_g"]).max(initial=0.0) < 1e100):
        return Run(x, multipliers, Exit.FAILED, callbacks.iterations, message)
    multipliers = report["mult_g"] * units[-1] / units[:-1]
    return Run(end[: program.n] * program.units, multipliers, exit, callbacks.iterations, message)


def _acceptable(program: Program) -> Program:
    """The same program in a form that Ipopt takes.

    A row without variables is freed if it holds. Ipopt refuses more equalities than variables even if
    they are consistent, and ignores the objective when there are as many, so idle variables are added.
    """
    holds = np.maximum(program.row_lower, -program.row_upper) <= _CONSTANT_ROW_TOLERANCE
    holds &= np.bincount(program.terms.rows, minlength=program.m + 1)[:-1] == 0
    lower, upper = np.where(holds, -np.inf, program.row_lower), np.where(holds, np.inf, program.row_upper)
    missing = np.count_nonzero(lower == upper) + 1 - np.count_nonzero(program.lower < program.upper)
    padded = program.with_penalised_variables(np.ones(max(1, int(missing))))
    # Neither the Hessian's pattern nor the Jacobian's may be empty: hence one idle variable, and one zero.
    terms = Terms(*map(np.append, padded.terms, (0, program.n, LINEAR, 0.0)))
    return replace(padded, terms=terms, row_lower=lower, row_upper=upper)


def _set_option(solver: Any, name: str, value: Any) -> None:
    plain = (
        value.item()
        if isinstance(value, np.generic)
        else os.fspath(value)
        if isinstance(value, os.PathLike)
        else value
    )
    try:
        solver.add_option(name, ("yes" if plain else "no") if isinstance(plain, bool) else plain)
    except TypeError:
        raise ValueError(
            f"Ipopt does not accept the option {name}={value!r}; check its name, range and type (1.0, not 1)"
        ) from None
