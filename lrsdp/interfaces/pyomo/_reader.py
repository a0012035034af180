"""Reads a Pyomo model, as it stands now, into a `Program`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from ..._engines.ipopt.program import LINEAR, Program, Terms
from ..._linalg.arrays import Floats

_ACCEPTED = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)
_PASSIVE = (pyo.Var, pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Expression, pyo.BuildAction)
_HARMLESS = (pyo.BuildCheck, pyo.BooleanVar, pyo.ExternalFunction)  # these act only through other components


@dataclass(frozen=True, eq=False)
class Reading:
    """The program minimises `sense` times the model's objective, less its constant."""

    program: Program
    variables: list[Any]
    constraints: list[Any]
    sense: float
    x: Floats


def read(model: Any) -> Reading:
    """Fixed variables and parameters become numbers. What is not a continuous QCQP is refused by name."""
    _refuse_other_components(model)
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives)
        raise ValueError(f"the model has more than one active objective: {names}; deactivate all but one")
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    sense = -1.0 if objectives and objectives[0].sense == pyo.maximize else 1.0

    variables: list[Any] = []
    numbers: dict[int, int] = {}

    def number(variable: Any) -> int:
        if id(variable) not in numbers:
            numbers[id(variable)] = len(variables)
            variables.append(variable)
        return numbers[id(variable)]

    terms: list[tuple[int, int, int, float]] = []
    constants = []
    for row, component in enumerate([*constraints, *objectives]):
        is_objective = row == len(constraints)
        form = _quadratic(component, sense * component.expr if is_objective else component.body)
        constants.append(form.constant)
        for variable, value in zip(form.linear_vars, form.linear_coefs, strict=True):
            terms.append((row, number(variable), LINEAR, value))
        for (first, second), value in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
            terms.append((row, number(first), number(second), value))
    for variable in variables:
        if not variable.is_continuous():
            raise ValueError(f"variable {variable.name} has the domain {variable.domain}; Ipopt needs reals")

    row_limits = _limits(constraints, "constraint") - np.array(constants[: len(constraints)])
    lower, upper = _limits(variables, "variable")
    scales = model.component("scaling_factor")
    scales = scales if isinstance(scales, pyo.Suffix) else pyo.ComponentMap()
    factors = [scales.get(variable, scales.get(variable.parent_component(), 1.0)) for variable in variables]
    x = np.array([variable.value or 0.0 for variable in variables], dtype=np.float64)
    for variable, value, factor in zip(variables, x, factors, strict=True):
        if not (math.isfinite(value) and 0 < factor < math.inf):
            raise ValueError(f"variable {variable.name} has the value {value} and scaling factor {factor}")
    rows, first, second, values = np.array(terms, dtype=np.float64).reshape(-1, 4).T
    table = Terms.joined([(rows, first, second, values)])
    program = Program(table, row_limits[0], row_limits[1], lower, upper, 1 / np.array(factors, np.float64))
    return Reading(program, variables, constraints, sense, x)


def _refuse_other_components(model: Any) -> None:
    for component in model.component_objects(active=True):
        if component.ctype not in (*_ACCEPTED, *_PASSIVE, *_HARMLESS):
            raise ValueError(
                f"{component.name} is a {component.ctype.__name__}, but only linear and quadratic "
                "constraints can be read; pass a solver that takes it"
            )


def _quadratic(component: Any, expression: Any) -> Any:
    name = f"{component.ctype.__name__.lower()} {component.name}"
    try:
        form = generate_standard_repn(expression, quadratic=True)
    except (ValueError, TypeError, ZeroDivisionError) as error:
        raise ValueError(f"{name} cannot be evaluated: {error}") from None
    if form.nonlinear_expr is not None:
        raise ValueError(f"{name} is neither linear nor quadratic; pass a solver that takes it")
    coefficients = (form.constant, *form.linear_coefs, *form.quadratic_coefs)
    if not all(value is not None and math.isfinite(value) for value in coefficients):
        raise ValueError(f"{name} has a coefficient that is not a finite number")
    return form


def _limits(components: list[Any], kind: str) -> Floats:
    """The lower limits and the upper ones, as two rows."""
    limits = np.empty((2, len(components)))
    for k, component in enumerate(components):
        lower, upper = component.lb, component.ub
        limits[:, k] = -np.inf if lower is None else lower, np.inf if upper is None else upper
        if not limits[0, k] <= limits[1, k]:
            raise ValueError(f"{kind} {component.name} has the lower limit {lower} above the upper, {upper}")
    return limits
