"""Rounds a point to rational numbers that meet its equalities exactly, for `_enclosure.rational` to judge."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from flint import ctx, fmpq, fmpq_mat

from ..._enclosure.rational import RationalProblem, exact
from ..._engines.precise.barriers import Numbers
from ..._engines.precise.form import pivots
from ..._linalg.arrays import Flags, Floats
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate

_BITS = 320  # for the tests of the cones, on points that come from doubles
_PRECISION_LOCK = threading.RLock()  # FLINT has one precision for the whole process
rationals = np.frompyfunc(exact, 1, 1)


@contextmanager
def precision(bits: int) -> Iterator[None]:
    with _PRECISION_LOCK, ctx.workprec(bits):
        yield


@contextmanager
def rational_form(problem: CompiledProblem) -> Iterator[RationalProblem]:
    with precision(_BITS):
        yield RationalProblem(problem)


def entries_of(rational: RationalProblem, point: Iterate) -> Numbers:
    """Of X, which is exactly semidefinite."""
    factor, (i, j) = rationals(point.factor), np.array(rational.places).T
    return (factor[i] * factor[j]).sum(axis=1) + rationals(
        rational.problem.layout.diagonal(point.scalars)[i] * (i == j)
    )


def upper(rational: RationalProblem, x: Numbers, is_zero: Flags, is_tight: Flags) -> float:
    """Near x, with X zero at the indices `is_zero`, and the inequalities `is_tight` met as equalities."""
    problem, (i, j) = rational.problem, np.array(rational.places).T
    is_open = ~(is_zero[i] | is_zero[j])
    x, rows = np.where(is_open, x, fmpq(0)), (is_tight | (problem.signs == 0)) & ~problem.is_least_squares
    data = np.array(rational.data.tolist(), dtype=object)[:-1]
    misses = np.array(rational.residuals(x.tolist())[0], dtype=object)
    # The largest entries have the most room to move in.
    sizes = np.sqrt(np.abs(x[i == j].astype(np.float64)))
    sizes = np.where(problem.layout.is_free[i], math.inf, sizes[i] * sizes[j])
    return rational.upper(_corrected(x, data[rows], misses[rows], is_open, sizes).tolist())


def lower(rational: RationalProblem, multipliers: Numbers, is_zero: Flags, is_idle: Flags) -> float:
    """Near these multipliers, with S zero at the indices `is_zero`, and no multiplier where `is_idle`."""
    problem, (i, j) = rational.problem, np.array(rational.places).T
    multipliers, is_zero = np.where(is_idle, fmpq(0), multipliers), is_zero | problem.layout.is_free
    if (places := is_zero[i] | is_zero[j]).any() and problem.m:
        slopes = np.array(rational.data.tolist(), dtype=object)[:-1, places]
        if problem.weights is not None:
            slopes[problem.is_least_squares] = np.array((rational.Q * fmpq_mat(slopes.tolist())).tolist())[
                problem.is_least_squares
            ]
        misses = (np.array(rational.slack(multipliers.tolist()), dtype=object) * np.where(i == j, 1, 2))[
            places
        ]
        sizes = np.where(problem.signs, np.abs(multipliers.astype(np.float64)), math.inf)
        multipliers = _corrected(multipliers, slopes.T, misses, ~is_idle, sizes)
    return rational.lower(multipliers.tolist())


def _corrected(point: Numbers, slopes: Numbers, misses: Numbers, is_open: Flags, sizes: Floats) -> Numbers:
    """With the misses of these equations removed, if they can be, by the largest of the open entries."""
    if not any(misses):
        return point
    order = is_open.nonzero()[0][np.argsort(-sizes[is_open], kind="stable")]
    reduced, rank = fmpq_mat(np.column_stack([slopes[:, order], misses]).tolist()).rref()
    point = point.copy()
    for row, column in enumerate(pivots(reduced, rank)):
        if column < len(order):
            point[order[column]] -= reduced[row, len(order)]
    return point
