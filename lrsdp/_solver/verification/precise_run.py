"""Solves a small problem again with more digits, and encloses its optimum in exact arithmetic."""

import math
from typing import NamedTuple

import numpy as np
from flint import arb

from ..._enclosure.rational import RationalProblem
from ..._engines.precise.barriers import Numbers
from ..._engines.precise.form import Form
from ..._engines.precise.path import Path
from ..._linalg.arrays import Floats, largest
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._proof.ray_repair import IsLate
from . import exact
from .sizes import Sizes
from .verdict import ZERO

# Bits, and the start's size over the usual one. A start that is too small shows as a stall.
_ATTEMPTS = ((320, 1e12), (960, 1e40))
_MOST_STEPS, _STALL_STEPS, _STALL_FALL = 400, 15, 0.3
_SECOND_STEPS = 300  # the least that are worth a second attempt
_NOISE = 1e-19, 1e-13  # of the data: the residuals at which its rounding may stop a run
_SETTLING = 10.0
_OVERSHOOT = 1e-4  # μ falls this much further before an error that stays is put down to a duality gap
_FORCED = 1e-3  # of the start's size: an entry that stays this large has a partner that is zero on all points
_to_rational = np.frompyfunc(lambda own: own.mid().fmpq(), 1, 1)


class Answer(NamedTuple):
    """All values are of the minimised objective, with its constant.

    If the path `is_followed` to its end, `value` is the optimum to within about `error`. Otherwise `miss` is
    what was left of the residuals, relative to the data.
    """

    lower: float
    upper: float
    point: Iterate
    value: float
    error: float
    is_followed: bool
    has_stalled: bool
    miss: float
    steps: int
    has_interiors: bool = False  # or else `point` may be as far out as the start
    is_settling: bool = False  # the error fell with the digits, as that of a duality gap does not
    is_stopped_by_noise: bool = False  # rows with no interior are often infeasible by their rounding alone


def solved(
    problem: CompiledProblem, sizes: Sizes, accuracy: float, steps: int, is_late: IsLate
) -> Answer | None:
    """`steps` counts those of the first attempt. None if the objective is not convex in exact arithmetic."""
    rational, answers = RationalProblem(problem), list[Answer]()
    for bits, reach in _ATTEMPTS:
        cost = bits / _ATTEMPTS[0][0]
        with exact.precision(bits):
            if not rational.is_convex():
                return None
            answers.append(
                own := _attempt(Form(rational), sizes, reach, accuracy, int(steps / cost), is_late)
            )
        steps -= int(cost * own.steps)
        # Short of an enclosure, these digits may have been fooled as doubles were.
        if math.isfinite(own.upper - own.lower) or steps < _SECOND_STEPS or is_late():
            break
    best = answers[-1] if answers[-1].is_followed else min(answers, key=lambda own: own.error)
    misses = [own.miss for own in answers]
    return best._replace(
        lower=max(own.lower for own in answers),
        upper=min(own.upper for own in answers),
        miss=min(misses),
        is_settling=_SETTLING * answers[-1].error < answers[0].error,
        is_stopped_by_noise=answers[0].has_stalled and _NOISE[0] <= min(misses) <= misses[0] <= _NOISE[1],
    )


def _attempt(form: Form, sizes: Sizes, reach: float, accuracy: float, steps: int, is_late: IsLate) -> Answer:
    problem = form.rational.problem
    # The start owes nothing to the answer, whose lopsided sizes could hide a duality gap.
    norms = np.where(problem.natural_norms > 0, problem.natural_norms, 1.0)[form.inequalities]
    slacks = np.abs(problem.b[form.inequalities]) + norms * sizes.usual_primal[0] / problem.units[0] ** 2
    start = reach * np.concatenate([sizes.usual_primal[form.i], slacks])
    mu = reach * largest(start[: len(form.i)] * sizes.usual_dual[form.i])
    path, left, is_followed = Path(form, start, mu), [1.0], False
    while len(left) <= min(steps, _MOST_STEPS) and not is_late():
        value, error = _estimates(form, path)
        target = accuracy * max(abs(value), ZERO * sizes.value)
        is_done = error <= target or float(path.mu) * (form.degree + 1) <= _OVERSHOOT * target
        if is_followed := is_done and left[-1] * reach <= accuracy:
            break
        is_slow = len(left) > _STALL_STEPS and left[-1] > _STALL_FALL * left[-1 - _STALL_STEPS]
        try:
            if is_slow or (step := path.advance()) < 0:
                break
        except ZeroDivisionError:  # FLINT's word for a singular matrix
            break
        left.append(left[-1] * (1 - step))
    has_stalled = not is_followed and len(left) <= min(steps, _MOST_STEPS) and not is_late()
    lower, upper, has_interiors = (
        _enclosure(form, path, start, mu / start) if is_followed else (-math.inf, math.inf, False)
    )
    point = _rounded(form, path.point.x, path.point.multipliers)
    return Answer(
        lower,
        upper,
        point,
        *_estimates(form, path),
        is_followed,
        has_stalled,
        left[-1] * reach,
        len(left),
        has_interiors,
    )


def _estimates(form: Form, path: Path) -> tuple[float, float]:
    """The objective, and the gap plus the residuals times their multipliers."""
    (x, _, multipliers), zero = path.point, arb(0)
    residuals = _whole(form, multipliers * form.is_least_squares.astype(int))
    forces = _whole(form, multipliers)
    if (weights := form.rational.problem.weights) is not None:
        is_least_squares = form.rational.problem.is_least_squares
        forces[is_least_squares] = weights.matrix.toarray().astype(object) @ forces[is_least_squares]
    value = form.c @ x + sum(residuals * forces, zero) / 2 + arb(form.rational.constant)
    perturbation = sum(abs(path.primal_residual * forces[form.rows]), zero) + sum(
        abs(path.dual_residual * x), zero
    )
    return float(value), float(path.mu * form.degree + perturbation)


def _whole(form: Form, multipliers: Numbers) -> Numbers:
    """With zeros for the rows that were left out."""
    whole = np.full(form.rational.problem.m, arb(0))
    whole[form.rows] = multipliers
    return whole


def _enclosure(form: Form, path: Path, x_start: Floats, s_start: Floats) -> tuple[float, float, bool]:
    """Where a side has no interior, its forced zeros are those whose partners stay near their start."""
    rational, count = form.rational, len(form.rational.places)
    x, multipliers = path.feasible()
    x, multipliers = _to_rational(x[:count]), _to_rational(_whole(form, multipliers))
    bounds, has_interiors = [], True
    for prove, point, partners, start in (
        (exact.lower, multipliers, path.point.x, x_start),
        (exact.upper, x, path.point.s, s_start),
    ):
        is_forced = np.abs(partners.astype(np.float64)) > _FORCED * start
        by_row = np.zeros(rational.problem.m, dtype=bool)
        by_row[form.inequalities], by_index = is_forced[count:], is_forced[form.diagonal]
        bound = prove(rational, point, by_index & False, by_row & False)
        has_interiors &= math.isfinite(bound)
        bounds.append(
            prove(rational, point, by_index, by_row) if math.isinf(bound) and is_forced.any() else bound
        )
    return bounds[0], bounds[1], has_interiors


def _rounded(form: Form, x: Numbers, multipliers: Numbers) -> Iterate:
    """To doubles. Each block is factored with pivoting in full precision, so small columns stay accurate."""
    problem, layout = form.rational.problem, form.rational.problem.layout
    X = np.full((problem.n, problem.n), arb(0))
    X[form.i, form.j] = X[form.j, form.i] = x[: len(form.i)]
    factor = np.zeros((problem.n, max([1, *(own.shape[1] for own in layout.groups)])))
    for indices in (own for group in layout.groups for own in group):
        block = X[indices][:, indices]
        for column in range(len(indices)):
            k = int(block.diagonal().astype(np.float64).argmax())
            if not block[k, k] > 0:
                break
            vector = block[k] / block[k, k].sqrt()
            factor[indices, column], block = vector.astype(np.float64), block - np.outer(vector, vector)
    scalars = X.diagonal()[layout.scalar_indices].astype(np.float64)
    return Iterate(factor, problem.clipped(_whole(form, multipliers).astype(np.float64)), scalars)
