"""A check for plugin authors: does a `Structure` keep the protocol?"""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._model.compiled import CompiledProblem
from .._model.problem import Problem, compiled
from .._solver.certify import certify
from .._solver.solve import solve
from ..protocol import Budget, DualTest, Engine, Iterate, Outcome, Settings, Step, Structure
from .arrays import Floats

__all__ = ["check_structure"]

_STEPS = 6
_LARGEST_ORDER = 2000


def check_structure(problem: Problem, structure: Structure, *, tol: float = 1e-6) -> None:
    """Raise an AssertionError that lists each way in which the structure breaks the protocol.

    Give it a few small problems that have an optimum: the dual test is compared with dense eigenvalues.
    """
    if problem.n > _LARGEST_ORDER:
        raise ValueError(
            f"the check uses dense algebra, so give it a problem of order up to {_LARGEST_ORDER}"
        )
    form, settings = compiled(problem), Settings(tol=tol)
    faults = [] if structure.start is None else list(_point_faults(form, structure.start, "the start"))
    if structure.engine is not None and not faults:
        faults += _engine_faults(form, structure.engine(problem, settings, structure.start))
    if not faults:
        result = solve(problem, tol=tol, structure=structure)
        if result.status != "optimal":
            faults.append(f"the solve ends as {result.status}: {result.message}")
        elif not certify(problem, result, tol=2 * tol).holds:
            faults.append("the general certificate refuses an answer that the plugin's dual test accepts")
        if structure.dual_test is not None:
            faults += _dual_test_faults(problem, structure.dual_test, result.multipliers)
        if solve(problem, tol=tol, structure=structure).objective != result.objective:
            faults.append("the same seed gives different answers")
        if (
            solve(
                problem,
                tol=tol,
                max_rank=1,
                structure=structure,
                callback=lambda step: step.iteration >= _STEPS,
            ).rank
            > 1
        ):
            faults.append("the engine exceeds max_rank")
    if faults:
        raise AssertionError("the plugin breaks the protocol:\n- " + "\n- ".join(dict.fromkeys(faults)))


def _point_faults(form: CompiledProblem, point: Iterate, name: str) -> Iterator[str]:
    scalars = form.layout.scalar_indices
    if np.ndim(point.factor) != 2 or len(point.factor) != form.n or np.shape(point.scalars) != scalars.shape:
        yield f"{name} needs a factor of {form.n} rows, and {len(scalars)} scalars"
    elif point.multipliers is not None and np.shape(point.multipliers) != (form.m,):
        yield f"{name} needs {form.m} multipliers, or None"
    elif not all(np.isfinite(array).all() for array in _arrays(point)):
        yield f"{name} is not finite"
    elif point.factor[scalars].any():
        yield f"{name} has nonzero rows of its factor in a block of scalars"


def _arrays(point: Iterate) -> list[Floats]:
    return [array for array in (point.factor, point.multipliers, point.scalars) if array is not None]


def _engine_faults(form: CompiledProblem, engine: Engine) -> Iterator[str]:
    if not isinstance(getattr(engine, "name", None), str):
        yield "the engine has no name"
    reports: list[tuple[Step, Iterate]] = []
    for budget in [Budget(0.0), *(Budget() for _ in range(_STEPS))]:  # even an expired budget needs a report
        step = engine.advance(budget)
        point = copy.deepcopy(step.iterate())
        if faults := list(_point_faults(form, point, "a step's iterate")):
            yield from faults
            return
        reports.append((step, point))
        objective = form.objective(form.products(point.factor, point.scalars))
        if step.residuals.worst < 1e-2 and not abs(step.objective - objective) <= 0.1 * (
            abs(objective) + 1e-9
        ):
            yield "a step's objective is not C•X of its iterate, in the problem's units and sense"
        if step.outcome not in (Outcome.PROGRESS, Outcome.SADDLE) and not budget.expired:
            break
        if step.escape is not None and hasattr(engine, "grow"):
            engine.grow(step.escape)
        elif step.escape is not None:
            yield "a step has an escape, but the engine cannot grow"
    for step, point in reports:
        if not all(
            map(
                np.allclose, _arrays(replace(step.iterate(), multipliers=None)), (point.factor, point.scalars)
            )
        ):
            yield "a step's iterate changes when the engine goes on"


def _dual_test_faults(problem: Problem, dual_test: DualTest, optimal: Floats) -> Iterator[str]:
    """Multipliers near the optimal ones and far from them, with shifts on both sides of what they need."""
    form, generator = compiled(problem), np.random.default_rng(0)
    size = float(np.abs(problem.C.toarray()).max()) or 1.0
    for change in (0.0, 1e-6, 1e-4, 1e-2, 0.5, 3.0):
        for pattern in (1.0, -1.0, generator.standard_normal(form.m), -np.eye(1, form.m, form.m - 1)[0]):
            multipliers = form.clipped(optimal * (1 + change * pattern))
            slack = problem.slack(multipliers).toarray()
            free = np.abs(slack.diagonal()[form.layout.is_free]).max(initial=-np.inf)
            lowest = min(np.linalg.eigvalsh(slack)[0], -free)
            rounding = 1e-12 * np.abs(slack).sum(axis=1).max()
            for shift in (1e-8 * size, 1e-5 * size, 0.5 * abs(lowest) + rounding, 2 * abs(lowest) + rounding):
                proof = dual_test(multipliers, shift)
                if proof is not None and proof.min_eigenvalue > lowest + rounding:
                    yield "the dual test proves a bound above the least eigenvalue of S"
                if proof is not None and proof.min_eigenvalue < -shift:
                    yield "the dual test returns a proof of less than it was asked for, and not None"
