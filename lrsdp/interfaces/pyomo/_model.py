"""From a problem at a fixed rank to a Pyomo model, and from the model's values back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..._engines.ipopt.form import Form
from ..._engines.ipopt.program import LINEAR
from ..._engines.ipopt.subproblem import Subproblem
from ..._engines.settings import Settings
from ..._linalg.arrays import Floats, Integers, whole_number
from ..._model.compiled import CompiledProblem
from ..._model.dense_blocks import principal_axes
from ..._model.iterate import Iterate
from ..._model.problem import Problem, compiled, stated
from ..._presolve.factors import factor_dense_data
from ..._proof.residuals import check_tolerance
from ..._solver.result import Result
from ..._solver.solve import starting_point


@dataclass(frozen=True, eq=False)
class Origin:
    """The problem behind a model. `rows` maps its rows to indices of the constraint named `component`."""

    problem: Problem
    component: str
    rows: Mapping[int, Any]

    def __deepcopy__(self, memo: dict[int, Any]) -> "Origin":
        return self  # it never changes, so clones of a model can share it


def subproblem(
    problem: Problem, rank: int, *, start: Result | Iterate | None = None, seed: int | None = 0
) -> pyo.ConcreteModel:
    """The problem with X = Y Yᵀ for a factor `Y[i, k]` of `rank` columns, in the problem's own units.

    It has `objective`, the constraints `row[r]` and the suffix `dual`. Nonnegative and Free entries are
    `x[i]`. `LowRank` data adds `Z` = VᵀY, defined by `link`. A row P•X = 0 with P ⪰ 0 is stated as the
    linear constraints `face`. The values come from `start`, or are random and of the right size.
    """
    whole = compiled(problem)
    rank, generator = whole_number(rank, "rank", minimum=1), np.random.default_rng(Settings(seed=seed).seed)
    form = Form(factored(whole))
    widths = np.where(whole.layout.block_is_psd, np.minimum(whole.layout.sizes, rank), 0)
    point = starting_point(whole, start, rank)
    if point is None:
        point = form.random_point(rank, generator)
    else:
        axes = Iterate(principal_axes(whole.layout, point.factor, 1e-7), point.multipliers, point.scalars)
        point = form.filled(axes, form.widths(rank), generator)
    return build(Subproblem(form, widths), point).model


def factored(problem: CompiledProblem) -> CompiledProblem:
    """With dense data of low rank as factors. Rows and indices stay as they are."""
    if problem.features:
        raise ValueError(f"a Pyomo subproblem cannot hold {problem.features}; use lrsdp.solve")
    reduction = factor_dense_data(problem)
    return problem if reduction is None else reduction.problem


def new_model(name: str, problem: Problem, component: str, rows: Mapping[int, Any]) -> pyo.ConcreteModel:
    """An empty model, which needs a variable `Y[i, k]`. Row r of `problem` will be `component[rows[r]]`."""
    model = pyo.ConcreteModel(name=name)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    model._lrsdp_origin = Origin(problem, component, rows)  # noqa: SLF001
    return model


@dataclass(frozen=True, eq=False)
class Built:
    """A model, with its variables and constraints in the order of the subproblem's program."""

    model: pyo.ConcreteModel
    variables: list[Any]
    constraints: list[Any]


def build(subproblem: Subproblem, point: Iterate) -> Built:
    form, program, problem = subproblem.form, subproblem.program, subproblem.form.problem
    kept = form.kept.tolist()
    model = new_model(f"rank {subproblem.rank}", stated(problem), "row", dict(zip(kept, kept, strict=True)))
    variables: list[Any] = []
    scalars = problem.layout.scalar_indices.tolist()
    for name, indices in (("Y", _pairs(subproblem.Y)), ("x", scalars), ("Z", _pairs(subproblem.Z))):
        if indices:
            model.add_component(name, pyo.Var(indices))
            variables += model.component(name).values()
    x = subproblem.variables(point)
    limits = np.column_stack([program.lower, program.upper, 1 / program.units]).tolist()
    for variable, value, (lower, upper, scale) in zip(variables, x.tolist(), limits, strict=True):
        variable.set_value(value)
        variable.bounds = _finite(lower), _finite(upper)
        model.scaling_factor[variable] = scale

    summands: list[list[Any]] = [[] for _ in range(program.m + 1)]
    for row, i, j, value in zip(*(array.tolist() for array in program.terms), strict=True):
        value *= problem.sense if row == program.m else 1.0
        if j == LINEAR:
            summands[row].append(value * variables[i])
        else:
            summands[row].append(value * variables[i] ** 2 if i == j else value * variables[i] * variables[j])
    # A constraint needs a variable, even where its matrix is zero.
    bodies = [sum(parts) if parts else 0 * variables[0] for parts in summands]
    model.objective = pyo.Objective(
        expr=bodies[-1] + problem.constant, sense=pyo.maximize if problem.maximize else pyo.minimize
    )

    constraints: list[Any] = []
    linear = ("link", _pairs(subproblem.link_rows)), ("face", _pairs(subproblem.face_rows))
    for name, indices in (("row", kept), *linear):
        if indices or name == "row":
            component = pyo.Constraint(indices)
            model.add_component(name, component)
            for row, index in enumerate(indices, len(constraints)):
                lower, upper = _finite(program.row_lower[row]), _finite(program.row_upper[row])
                component[index] = (bodies[row], lower) if lower == upper else (lower, bodies[row], upper)
            constraints += component.values()
    if point.multipliers is not None:
        duals = -problem.sense * subproblem.row_multipliers(x, point.multipliers)
        model.dual.update(zip(constraints, duals.tolist(), strict=True))
    return Built(model, variables, constraints)


def solution(model: pyo.ConcreteModel, *, tol: float = 1e-6) -> tuple[Floats | list[Floats], Floats]:
    """A subproblem's values and duals, as the `factor` and `multipliers` that `lrsdp.certify` takes.

    With several blocks, the factor is a list as in `Result.blocks`. A row that was stated as linear
    constraints gets a multiplier large enough for a certificate at `tol`, and a removed row gets zero.
    """
    check_tolerance(tol)
    origin = getattr(model, "_lrsdp_origin", None)
    if not isinstance(origin, Origin):
        raise ValueError("model must come from lrsdp.interfaces.pyomo.subproblem or mvu.subproblem")
    problem = compiled(origin.problem)
    layout = problem.layout
    entries = {} if model.component("Y") is None else model.Y.extract_values()
    factor = np.zeros((problem.n, 1 + max((k for _, k in entries), default=0)))
    for place, value in entries.items():
        factor[place] = value
    scalars = np.array([model.x[i].value for i in layout.scalar_indices.tolist()], dtype=np.float64)

    component, multipliers = model.component(origin.component), np.zeros(problem.m)
    for row, index in origin.rows.items():
        if component is not None and index in component:
            multipliers[row] = multiplier_of(model, component[index], problem.sense)
    form, multipliers = Form(problem), problem.clipped(multipliers)
    multipliers = form.completed(multipliers, form.allowance(Iterate(factor, None, scalars), tol))
    if len(layout.blocks) == 1 and layout.block_is_psd[0]:
        return factor, multipliers
    return layout.split(factor, scalars), multipliers


def multiplier_of(model: pyo.ConcreteModel, constraint: Any, sense: float) -> float:
    """Pyomo's dual is the objective's slope in the right-hand side, which is -λ when minimising."""
    return -sense * float(model.dual.get(constraint, 0.0)) if constraint.active else 0.0


def _pairs(numbers: Integers) -> list[tuple[int, ...]]:
    return [tuple(pair) for pair in np.argwhere(numbers >= 0).tolist()]


def _finite(limit: float) -> float | None:
    return float(limit) if np.isfinite(limit) else None
