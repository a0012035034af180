"""Drops rows that say nothing new, and joins two inequalities that make an equality.

Rows that contradict each other stay, for an engine to find the ray. Other dependent rows stay too:
the augmented Lagrangian is indifferent to them, and the interior method regularises them away.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Flags, Floats, Integers
from .._linalg.sparse import lengths, owners, transposed
from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .._model.norms import frobenius_norms
from .reduction import REAL_CONES, RELATIONS, Reduction, understands

_SAME = 1e-14


@understands(*REAL_CONES, *RELATIONS)
def drop_true_rows(problem: CompiledProblem) -> Reduction | None:
    return without_rows(problem, _always_true(problem))


@understands(*REAL_CONES, *RELATIONS)
def drop_constant_terms(problem: CompiledProblem) -> Reduction | None:
    """A least-squares row that is empty adds a constant to the objective, and has a known multiplier."""
    if not problem.is_least_squares.any():
        return None
    is_constant = problem.is_least_squares & (problem.norms[:-1] == 0)
    if (dropping := without_rows(problem, is_constant)) is None:
        return None
    residual = -problem.b * is_constant

    def restore(iterate: Iterate) -> Iterate:
        whole = dropping.restore(iterate)
        return replace(whole, multipliers=whole.multipliers + problem.inverse_variances * residual)

    constant = problem.constant + problem.sense * float(problem.penalties(residual).sum())
    return Reduction(replace(dropping.problem, constant=constant), dropping.reduce, restore)


@understands(*REAL_CONES, *RELATIONS)
def merge_parallel_rows(problem: CompiledProblem) -> Reduction | None:
    """Of the rows whose matrices are multiples of one M, only the tightest limits on M•X stay."""
    rows, group, scales = _parallel_rows(problem)
    if len(rows) == 0:
        return None
    limits, signs = problem.b[rows] * scales, problem.signs[rows] * np.sign(scales)
    lows, highs = np.where(signs <= 0, limits, -np.inf), np.where(signs >= 0, limits, np.inf)
    firsts = np.searchsorted(group, np.arange(group[-1] + 1))
    lower, upper = (np.lexsort((signs != 0, key, group))[firsts] for key in (-lows, highs))
    low, high = lows[lower], highs[upper]
    with np.errstate(invalid="ignore"):
        is_point = np.abs(high - low) < _SAME * np.abs(high) + 1e-300
    is_merged = is_point | (low < high)
    is_dropped = np.zeros(problem.m, dtype=bool)
    is_dropped[rows[is_merged[group]]] = True
    is_dropped[rows[upper[high < np.inf]]] = is_dropped[rows[lower[(low > -np.inf) & ~is_point]]] = False
    relations = problem.signs.copy()
    relations[rows[upper[is_point]]] = 0
    if (dropping := without_rows(replace(problem, signs=relations), is_dropped)) is None:
        return None

    def moved(point: Iterate, falling: Integers) -> Iterate:
        """Each group's whole multiplier goes to its upper limit, or if it is negative to `falling`."""
        if point.multipliers is None:
            return point
        multipliers = point.multipliers.copy()
        totals = np.bincount(group, multipliers[rows] / scales)[is_merged]
        owners = np.where(totals > 0, upper[is_merged], falling[is_merged])
        multipliers[rows[is_merged[group]]] = 0.0
        multipliers[rows[owners]] = totals * scales[owners]
        return replace(point, multipliers=multipliers)

    return Reduction(
        dropping.problem,
        lambda point: dropping.reduce(moved(point, np.where(is_point, upper, lower))),
        lambda point: moved(dropping.restore(point), lower),
    )


def without_rows(problem: CompiledProblem, is_dropped: Flags) -> Reduction | None:
    if not is_dropped.any():
        return None
    kept = np.flatnonzero(~is_dropped)

    def reduce(iterate: Iterate) -> Iterate:
        return (
            iterate
            if iterate.multipliers is None
            else replace(iterate, multipliers=iterate.multipliers[kept])
        )

    def restore(iterate: Iterate) -> Iterate:
        multipliers = np.zeros(problem.m)
        if iterate.multipliers is not None:
            multipliers[kept] = iterate.multipliers
        return replace(iterate, multipliers=multipliers)

    return Reduction(problem.with_rows(kept), reduce, restore)


def _always_true(problem: CompiledProblem) -> Flags:
    """Rows that X = 0 meets and that no X in the cone can break: empty ones, and v vᵀ•X >= 0 and the like."""
    stack, m = problem.stack, problem.m
    is_true = (problem.violation(-problem.b) == 0) & ~(problem.is_least_squares & (problem.b != 0))
    is_true &= (problem.signs != 0) | (lengths(stack.coefficients)[:m] == 0)
    if not np.count_nonzero(is_true):
        return is_true
    matrix, i, j, values = stack.entries(m)
    is_true[matrix[(i != j) | ~problem.layout.is_signed[i] | (problem.signs[matrix] * values >= 0)]] = False
    terms = stack.vector_weights
    rows = owners(terms)[: terms.indptr[m]]
    is_true[rows[problem.signs[rows] * terms.data[: len(rows)] >= 0]] = False
    return is_true


def _is_alone(problem: CompiledProblem) -> Flags:
    """Rows of one entry, which no other row has."""
    entries, m = problem.stack.coefficients, problem.m
    is_alone = problem.stack.is_entry()[:m]
    is_shared = np.bincount(entries.indices[: entries.indptr[m]]) > 1
    is_alone[is_alone] = ~is_shared[entries.indices[entries.indptr[:m][is_alone]]]
    return is_alone


def _parallel_rows(problem: CompiledProblem) -> tuple[Integers, Integers, Floats]:
    """Rows that are a multiple of another, by group, with the factors that make their matrices equal."""
    stack, generator = problem.stack, np.random.default_rng(0)
    norms = problem.norms[:-1]
    filled = np.flatnonzero((norms > 0) & ~problem.is_least_squares & ~_is_alone(problem))
    if len(filled) < 2:
        return filled[:0], filled[:0], np.zeros(0)
    # Multiples of one row agree in any linear measurement, so sorting by a random one brings them together.
    measured = stack.coefficients @ generator.standard_normal(len(stack.rows))
    if stack.has_factors:
        measured += stack.vector_weights @ np.square(
            transposed(stack.vectors) @ generator.standard_normal(stack.n)
        )
    filled = filled[np.argsort(np.abs(measured[filled]) / norms[filled])]
    scales = np.where(measured[filled] < 0, -1.0, 1.0) / norms[filled]
    measured = measured[filled] * scales
    follows = np.concatenate([[False], measured[1:] - measured[:-1] <= 100 * _SAME])
    if not np.count_nonzero(follows):
        return filled[:0], filled[:0], scales[:0]
    leaders = np.maximum.accumulate(np.where(follows, 0, np.arange(len(filled))))
    pick = sp.diags_array(scales) @ sp.eye_array(stack.count, format="csr")[filled]
    follows[follows] = frobenius_norms(stack.recombined(pick[follows] - pick[leaders[follows]])) <= _SAME
    is_member = follows.copy()
    is_member[leaders[follows]] = True
    return filled[is_member], np.unique(leaders[is_member], return_inverse=True)[1], scales[is_member]
