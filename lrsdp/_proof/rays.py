"""Proofs of infeasibility and unboundedness, and the auxiliary problems that look for them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import EPSILON, Flags, Floats
from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .._model.layout import Layout
from .dual_test import DualBound, SlackTest
from .ray_repair import IsLate, repaired_direction, repaired_multipliers

# A ray may miss by this share of the terms that make it up. It does not follow `tol`: a loose solve
# must not call a feasible problem infeasible.
RAY_TOLERANCE = 1e-12
_LEAST_MARGIN = 1e-10  # of bᵀλ or C•D, as a share of its own terms
_BEYOND = 100.0
_INSIDE = 1e-9  # of its own size: the room that keeps a direction clear of a curved boundary
_NEGLIGIBLE = (0.0, 1e-12, 1e-9, 1e-6, 1e-3)


def without_objective(problem: CompiledProblem) -> CompiledProblem:
    """Rows that are part of the objective become 0 = 0."""
    stack = problem.stack.recombined(sp.diags_array(np.append(~problem.is_least_squares, 0.0)))
    return CompiledProblem(stack, problem.layout, problem.b * ~problem.is_least_squares, problem.signs, False)


def _recession(problem: CompiledProblem) -> CompiledProblem:
    """The rows that a direction must keep. Least-squares rows must vanish, or under weights Wr must."""
    stack = problem.stack
    if problem.weights is not None:
        pick = sp.eye_array(problem.m + 1, format="csr")[problem.is_least_squares.nonzero()[0]]
        others = sp.diags_array(np.append(~problem.is_least_squares, 1.0))
        stack = stack.recombined(others + pick.T @ problem.weights.matrix @ pick)
    return replace(problem, stack=stack, variances=None, weights=None)


def _is_curved(problem: CompiledProblem, direction: Iterate) -> bool:
    """Whether rᵀWr is more than its rounding error, so that the objective turns up again at last."""
    if problem.weights is None:
        return False
    residuals = problem.products(direction.factor, direction.scalars)[:-1][problem.is_least_squares]
    sizes = np.abs(residuals)
    return bool(
        residuals @ (problem.weights.matrix @ residuals)
        > 4 * EPSILON * sizes @ (problem.weights.absolute @ sizes)
    )


def direction_problem(problem: CompiledProblem) -> CompiledProblem:
    """Find D in the cone with A(D) (=, <=, >=) 0 and an objective that improves by 1."""
    m = problem.m
    mixing = sp.diags_array(np.append(np.ones(m), problem.sense), shape=(m + 2, m + 1))
    b, signs = np.append(np.zeros(m), -1.0), np.append(problem.signs, 0)
    return CompiledProblem(_recession(problem).stack.recombined(mixing), problem.layout, b, signs, False)


def proves_infeasible(problem: CompiledProblem, ray: Floats, seed: int | None = 0) -> DualBound | None:
    """Whether λ has the multipliers' signs, bᵀλ < 0, and Σ λ_i A_i + ε·diag(Σ|λ_i A_i|) ⪰ 0.

    Then no X meets the rows once their entries have moved by the share ε.
    """
    size, stack = float(np.abs(problem.b) @ np.abs(ray)), problem.stack.absolute
    if (
        (problem.signs * ray < 0).any()
        or ray[problem.is_least_squares].any()
        or not -problem.b @ ray > _LEAST_MARGIN * size
    ):
        return None
    terms = stack.combination(np.append(np.abs(ray), 0.0))
    rows_alone, diagonal = without_objective(problem), stack.diagonal_of(*terms)
    # With nothing on the diagonal, the smallest entry beside it is a negative eigenvalue, so it must cancel.
    is_bare = (diagonal[stack.rows] == 0) | (diagonal[stack.columns] == 0)
    if (np.abs(rows_alone.slack_terms(ray)[0]) > RAY_TOLERANCE * terms[0])[is_bare].any():
        return None
    rest = replace(rows_alone, stack=rows_alone.stack.scaled(np.sign(diagonal)))
    norms = problem.natural_norms
    rhs = np.abs(problem.b) / np.where(norms > 0, norms, np.inf)
    shares = _shares(
        problem.layout.is_psd | problem.layout.is_in_vector,
        rhs,
        np.abs(problem.b * ray),
        -float(problem.b @ ray),
        float(np.abs(ray) @ norms),
    )
    proof = SlackTest(rest, seed)(
        ray, np.where(diagonal > 0, shares * diagonal, np.where(problem.layout.is_in_vector, 1e-300, 1.0))
    )
    return proof and replace(proof, shifts=proof.shifts * (diagonal > 0))


def proves_unbounded(problem: CompiledProblem, direction: Iterate) -> bool:
    """Whether D, moved into the cone, improves the objective and keeps each row to ε of its terms."""
    layout, factor, scalars = problem.layout, direction.factor, problem.layout.projected(direction.scalars)
    lengths = np.sqrt(np.square(factor).sum(axis=1) + np.abs(layout.diagonal(scalars)))
    products = problem.products(factor, scalars)
    terms = problem.stack.absolute.inner_products(lengths[:, None])
    gain = -problem.sense * products[-1]
    if not _LEAST_MARGIN * terms[-1] < gain < np.inf:
        return False
    stack, costs = problem.stack, np.abs(problem.slack_terms(np.zeros(problem.m))[0])
    sizes, parts = (costs * own[stack.rows] * own[stack.columns] for own in (problem.units, lengths))
    share = _shares(
        np.array(factor.any() or lengths[layout.is_in_vector].any()),
        sizes,
        parts * stack.multiplicity,
        gain,
        float(np.square(lengths / problem.units).sum()),
    )
    misses = np.where(problem.signs, problem.signs * products[:-1], np.abs(products[:-1]))

    def keeps_rows(share: Floats | float) -> bool:
        return bool((misses <= (share - 4 * EPSILON) * terms[:-1]).all())

    return keeps_rows(share) or (keeps_rows(RAY_TOLERANCE) and _is_well_inside(layout, factor, scalars))


def _is_well_inside(layout: Layout, factor: Floats, scalars: Floats) -> bool:
    """Whether each curved cone holds its part of D, unless that is zero, with room for far more than a miss.

    Then the curvature plays no part. A PSD block is judged on the indices that D uses.
    """
    diagonal = layout.diagonal(scalars)
    for cone, indices in layout.vector_cones:
        own = diagonal[indices]
        if cone.flat_face is not None:
            own = own * own[:, cone.flat_face == 0].any(axis=1, keepdims=True)
        sizes = np.abs(own).max(axis=1, keepdims=True)
        lowered = own - _INSIDE * sizes * cone.centre(own.shape[1])
        if (np.abs(cone.projected(lowered) - lowered) > RAY_TOLERANCE * sizes).any():
            return False
    for indices in layout.groups:
        lengths = np.linalg.norm(factor[indices], axis=2, keepdims=True)
        if np.count_nonzero(lengths, axis=1).max() > factor.shape[1]:
            return False
        rows = factor[indices] / np.where(lengths > 0, lengths, 1.0)
        sizes = np.linalg.svd(rows, compute_uv=False) ** 2
        if (np.count_nonzero(sizes > _INSIDE, axis=1) < np.count_nonzero(lengths, axis=(1, 2))).any():
            return False
    return True


def _shares(is_curved: Flags, sizes: Floats, parts: Floats, gain: float, length: float) -> Floats:
    """ε, given the data that the ray's gain comes from: sizes, and their parts in that gain.

    A PSD block squares: 1·t >= y² has t = 1e14 at y = 1e7, and a miss of ε buys a gain of √ε. So there
    ε falls with the margin and with the spread of those sizes, even to where nothing is tolerated.
    """
    sizes = sizes[(parts * np.count_nonzero(parts) * _BEYOND >= gain) & (sizes > 0)]
    spread = (
        sizes.max() / min(sizes.min(), parts.sum() / length) if len(sizes) else 1.0
    )  # over their mean too
    margin = gain / max(float(parts.sum()), gain)
    return np.where(
        is_curved, min(RAY_TOLERANCE, (min(margin, 1 / spread) / spread) ** 2 / _BEYOND), RAY_TOLERANCE
    )


def infeasibility_ray(
    problem: CompiledProblem, candidate: Floats | None, seed: int | None, is_late: IsLate = lambda: False
) -> Floats | None:
    """A proof with bᵀλ = -1, from the candidate without its negligible multipliers."""
    if candidate is None or not np.isfinite(candidate).all():
        return None
    clipped = problem.clipped(candidate) * ~problem.is_least_squares
    norms = problem.natural_norms
    for kept in _selections(np.abs(clipped) * np.where(norms > 0, norms, np.abs(problem.b))):
        for ray in repaired_multipliers(problem, clipped * kept, is_late):
            if not (gain := -problem.b @ ray) > 0:
                break
            if proves_infeasible(problem, ray / gain, seed):
                return ray / gain
    return None


def improving_ray(
    problem: CompiledProblem, candidate: Iterate, is_late: IsLate = lambda: False
) -> Iterate | None:
    """A proof that improves the objective by 1, from the candidate without its negligible indices."""
    layout, scalars = problem.layout, problem.layout.projected(candidate.scalars)
    rows = _recession(problem)
    squares = np.square(candidate.factor).sum(axis=1) + np.abs(layout.diagonal(scalars))
    for kept in _selections(squares / problem.units**2):
        chosen = Iterate(
            candidate.factor * kept[:, None], None, layout.projected(scalars * kept[layout.scalar_indices])
        )
        for near in repaired_direction(rows, chosen, is_late):
            if not (gain := -problem.sense * problem.products(near.factor, near.scalars)[-1]) > 0:
                break
            ray = Iterate(near.factor / np.sqrt(gain), None, near.scalars / gain)
            if proves_unbounded(rows, ray) and not _is_curved(problem, ray):
                return ray
    return None


def _selections(sizes: Floats) -> Iterator[Flags]:
    """Ever fewer of the largest. What belongs to an engine's finite point, and not to its ray, must go."""
    count = -1
    for level in _NEGLIGIBLE:
        kept = sizes > level * sizes.max(initial=0.0)
        if count != (count := int(kept.sum())):
            yield kept
