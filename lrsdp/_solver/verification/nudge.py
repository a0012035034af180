"""Moves a large answer onto its equalities and just inside its cones, with no dense matrix of the rows."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..._enclosure import floating
from ..._enclosure.lemmas import LARGEST_ORDER, flushed
from ..._linalg.arrays import Floats, largest_magnitude
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._model.norms import frobenius_norms
from ..._proof.ray_repair import IsLate, least_squares_step, primal_step
from .sizes import Sizes

_STEPS = 4  # of Gauss and Newton, which converge at once or not at all
_LARGEST_MARGIN = 1e-6
_DUAL_ROOM = 1e-11
_SETTLED = 1e-3  # of the margin, for the length of the residuals
_INSIDE = 4.0  # a scalar stands this many times its room inside its cone


def unmoved_upper(problem: CompiledProblem, point: Iterate, sizes: Sizes, allowed: float) -> float:
    """For an X that is definite already. It gives up a share of its own diagonal as the room to move in."""
    layout, roots = problem.layout, np.sqrt(sizes.diagonal)
    if not (roots[layout.is_psd] > 0).all():
        return math.inf
    slacks = problem.signs * (problem.b - problem.products(point.factor, point.scalars)[:-1]) / sizes.rows
    most = min(
        slacks[problem.signs != 0].min(initial=1.0), allowed / (problem.cost_sums(roots) @ roots or 1.0)
    )
    factor = np.zeros((problem.n, max([1, *(own.shape[1] for own in layout.groups)])))
    rooms = np.full(problem.n, most / 2)
    for own in layout.groups:
        scaled, order = point.factor[own] / roots[own][:, :, None], own.shape[1]
        values, axes = np.linalg.eigh(scaled @ scaled.mT)
        rooms[own] = room = np.minimum(values[:, :1], most) / 2
        factor[own, :order] = roots[own][:, :, None] * axes * np.sqrt(values - room)[:, None, :]
    return floating.upper(problem, flushed(factor), flushed(point.scalars), flushed(roots * np.sqrt(rooms)))


def upper(problem: CompiledProblem, point: Iterate, sizes: Sizes, allowed: float, is_late: IsLate) -> float:
    """X gains a diagonal that costs about `allowed`, and then its factor is fitted to the rows again."""
    layout = problem.layout
    multipliers = np.zeros(problem.m) if point.multipliers is None else point.multipliers
    magnitudes = np.abs(problem.stack.diagonal_of(*problem.slack_terms(multipliers)))
    cost = (_INSIDE * ~layout.is_psd + 1) * sizes.primal @ magnitudes + problem.cost_norm * sizes.primal.max()
    margin = min(allowed / (cost or 1.0), _LARGEST_MARGIN)
    rooms, inward = margin * sizes.primal, layout.is_nonnegative * margin * sizes.primal
    for cone, own in layout.vector_cones:
        rooms[own] = rooms[own].max(axis=1, keepdims=True) / own.shape[1]
        inward[own] = cone.centre(own.shape[1]) * rooms[own] * own.shape[1]
    inward *= _INSIDE
    # What the added diagonal does to each row, and the slack that an inequality must keep.
    added = problem.stack.inner_products(np.zeros((problem.n, 1)), inward + rooms * layout.is_psd)[:-1]
    added += 2 * problem.signs * frobenius_norms(problem.stack.scaled(np.sqrt(rooms)))[:-1]
    length = math.inf
    for _ in range(_STEPS):
        shares = (problem.products(point.factor, point.scalars)[:-1] + added - problem.b) / sizes.rows
        earlier, length = length, float(np.linalg.norm(misses := problem.violation(shares)))
        if not _SETTLED * margin < length < earlier / 2 or is_late():
            break
        is_tight = (problem.signs * shares > -10 * largest_magnitude(misses)) & ~problem.is_least_squares
        point = primal_step(problem, point, np.sqrt(sizes.primal), is_tight / sizes.rows, misses, is_late)
    scalars = point.scalars + inward[layout.scalar_indices]
    return floating.upper(problem, flushed(point.factor), flushed(scalars), np.sqrt(rooms))


def lower(
    problem: CompiledProblem, multipliers: Floats, sizes: Sizes, allowed: float, is_late: IsLate
) -> float:
    """The multipliers move in a direction that raises S, for as far as costs `allowed`; or else stay."""
    if any(own.shape[1] > LARGEST_ORDER for own in problem.layout.groups):
        return -math.inf
    for direction in _raising(problem, multipliers, is_late):
        cost = abs(float(problem.b @ direction)) if direction.any() else 1.0
        moved = problem.clipped(multipliers + direction * (allowed / cost if cost else 0.0))
        if (bound := unmoved_lower(problem, moved, sizes)) > -math.inf or is_late():
            return bound
    return -math.inf


def unmoved_lower(problem: CompiledProblem, multipliers: Floats, sizes: Sizes) -> float:
    """The multipliers need room to move in only where there are free scalars."""
    rooms = np.where(problem.signs, np.abs(multipliers), sizes.multipliers) * problem.layout.is_free.any()
    return floating.lower(problem, flushed(multipliers), flushed(_DUAL_ROOM * rooms))


def _raising(problem: CompiledProblem, multipliers: Floats, is_late: IsLate) -> Iterator[Floats]:
    """Rows that add up to about I, as a fixed diagonal or trace does. Then λ itself, which suits C ≺ 0."""
    stack, layout, norms = problem.stack, problem.layout, problem.norms[:-1]
    roots = np.sqrt(stack.multiplicity)
    scales = ~problem.is_least_squares / np.where(norms > 0, norms, np.inf)
    target, diagonal = np.zeros(len(roots)), (layout.is_signed * problem.units**-2.0)
    target[stack.diagonal_positions] = diagonal
    rows = LinearOperator(
        (len(roots), problem.m),
        lambda y: roots * stack.combination(np.append(scales * y, 0.0))[0],
        lambda values: scales * (stack.coefficients @ (roots * values))[:-1],
        dtype=float,
    )
    fitted = least_squares_step(rows, -target, is_late)
    if (
        largest_magnitude((rows @ fitted - target) * problem.units[stack.rows] * problem.units[stack.columns])
        < 0.5
    ):
        yield scales * fitted
    yield multipliers * ~problem.is_least_squares
    yield np.zeros(problem.m)
