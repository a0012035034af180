"""Proofs of infeasibility and unboundedness, and the auxiliary problems that look for them."""

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import EPSILON, Floats
from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .dual_test import SlackTest
from .residuals import Yardstick

# A ray is accepted when it rules out every solution up to 1/RAY_TOLERANCE times the size of the
# equilibrated data. It does not follow `tol`: a loose solve must not call a feasible problem infeasible.
RAY_TOLERANCE = 1e-8


def without_objective(problem: CompiledProblem) -> CompiledProblem:
    keep_rows = sp.diags_array(np.append(np.ones(problem.m), 0.0))
    return CompiledProblem(
        problem.stack.recombined(keep_rows), problem.layout, problem.b, problem.signs, False
    )


def direction_problem(problem: CompiledProblem) -> CompiledProblem:
    """Find D in the cone with A(D) (=, <=, >=) 0 and an objective that improves by 1."""
    m = problem.m
    mixing = sp.diags_array(np.append(np.ones(m), problem.sense), shape=(m + 2, m + 1))
    b, signs = np.append(np.zeros(m), -1.0), np.append(problem.signs, 0)
    return CompiledProblem(problem.stack.recombined(mixing), problem.layout, b, signs, False)


def infeasibility_ray(problem: CompiledProblem, candidate: Floats | None, seed: int | None) -> Floats | None:
    """The candidate scaled to bᵀλ = -1, if it has the multipliers' signs and Σ λ_i A_i ⪰ 0.

    A feasible X would give -η tr X <= (Σ λ_i A_i)•X <= bᵀλ = -1, so its trace is at least 1/η.
    """
    if candidate is None or not np.isfinite(candidate).all():
        return None
    ray = problem.clipped(candidate)
    if not problem.b @ ray < -1e3 * EPSILON * (np.abs(problem.b) @ np.abs(ray)):
        return None
    ray = ray / -(problem.b @ ray)
    shift = RAY_TOLERANCE / Yardstick(problem)._b_unit
    return ray if SlackTest(without_objective(problem), seed)(ray, shift) else None


def improving_ray(problem: CompiledProblem, candidate: Iterate) -> Iterate | None:
    """The candidate scaled to improve the objective by 1, if it keeps every row.

    Dual feasible multipliers would give 0 <= S•D <= -1 + ‖λ‖ ‖violation‖, which rules out small ones.
    """
    layout, yardstick = problem.layout, Yardstick(problem)
    scalars = np.where(
        layout.is_free[layout.scalar_indices], candidate.scalars, np.maximum(candidate.scalars, 0)
    )
    products = problem.products(candidate.factor, scalars)
    gain = -problem.sense * products[-1]
    violation = np.linalg.norm(problem.violation(products[:-1]) / yardstick._row_units)
    rounding = EPSILON * (np.vdot(candidate.factor, candidate.factor) + np.abs(scalars).sum())
    if not violation + rounding < RAY_TOLERANCE * gain / yardstick._c_unit < np.inf:
        return None
    return Iterate(candidate.factor / np.sqrt(gain), None, scalars / gain)
