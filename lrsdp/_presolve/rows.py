"""Drops rows that say nothing new. They get the multiplier zero.

Rows that contradict each other stay, for an engine to find the ray. Other dependent rows stay too:
the augmented Lagrangian is indifferent to them, and the interior method regularises them away.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Flags, Floats, Integers
from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .reduction import Reduction

_SAME = 1e-14


def drop_redundant_rows(problem: CompiledProblem) -> Reduction | None:
    norms = problem.stack.norms[:-1]
    repeats, originals, ratios = _repeated_rows(problem, norms)
    is_dropped = _always_true(problem)
    is_dropped[repeats] = True
    if (dropping := without_rows(problem, is_dropped)) is None:
        return None

    def reduce(iterate: Iterate) -> Iterate:
        if iterate.multipliers is None:
            return iterate
        moved = np.bincount(originals, iterate.multipliers[repeats] * ratios, problem.m)
        return dropping.reduce(replace(iterate, multipliers=iterate.multipliers + moved))

    return replace(dropping, reduce=reduce)


def without_rows(problem: CompiledProblem, is_dropped: Flags) -> Reduction | None:
    if not is_dropped.any():
        return None
    kept = np.flatnonzero(~is_dropped)
    stack = problem.stack.recombined(sp.eye_array(problem.m + 1, format="csr")[np.append(kept, problem.m)])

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

    return Reduction(
        replace(problem, stack=stack, b=problem.b[kept], signs=problem.signs[kept]), reduce, restore
    )


def _always_true(problem: CompiledProblem) -> Flags:
    """Rows that X = 0 meets and that no X in the cone can break: empty ones, and v vᵀ•X >= 0 and the like."""
    stack, m = problem.stack, problem.m
    matrix, i, j, values = stack.entries()
    terms = stack.vector_weights.tocoo()
    signs = np.append(problem.signs, 0)
    can_break = (i != j) | problem.layout.is_free[i] | (signs[matrix] * values >= 0)
    breakers = np.concatenate([matrix[can_break], terms.row[signs[terms.row] * terms.data >= 0]])
    return (np.bincount(breakers, minlength=m + 1)[:m] == 0) & (problem.violation(-problem.b) == 0)


def _repeated_rows(problem: CompiledProblem, norms: Floats) -> tuple[Integers, Integers, Floats]:
    """Rows that are a multiple of another, relation and right-hand side included; that row; the multiple."""
    stack, generator = problem.stack, np.random.default_rng(0)
    filled = np.flatnonzero(norms > 0)
    # Multiples of one row agree in any linear measurement, so sorting by a random one brings them together.
    measured = stack.coefficients @ generator.standard_normal(len(stack.rows))
    measured += stack.vector_weights @ np.square(stack.vectors.T @ generator.standard_normal(stack.n))
    scales = np.where(measured[filled] < 0, -1.0, 1.0) / norms[filled]
    signs, b = problem.signs[filled] * np.sign(scales), problem.b[filled] * scales
    keys = measured[filled] * scales + signs + np.sign(b) * np.log(np.abs(b) + 1e-300) / 700
    order = np.argsort(keys)
    follows = np.diff(keys[order], prepend=-np.inf) <= 100 * _SAME
    leaders = np.maximum.accumulate(np.where(follows, 0, np.arange(len(order))))
    later, earlier = order[follows], order[leaders[follows]]
    ratios = scales[earlier] / scales[later]
    if len(later):
        same = (signs[later] == signs[earlier]) & (np.abs(b[later] - b[earlier]) <= _SAME * np.abs(b[later]))
        pick = sp.eye_array(stack.count, format="csr")
        difference = stack.recombined(pick[filled[later]] - sp.diags_array(ratios) @ pick[filled[earlier]])
        same &= difference.norms <= _SAME * norms[filled[later]]
        later, earlier, ratios = later[same], earlier[same], ratios[same]
    return filled[later], filled[earlier], ratios
