"""What the rows alone allow on the diagonal of X, which turns any multipliers into a proved bound."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import EPSILON, Floats, Integers, largest_by_label
from .._linalg.sparse import FEW_ENTRIES, lengths, owners, with_values
from .._model.compiled import CompiledProblem

_ROUNDS = 20
_EIGENVALUE_WORK, _CALL_WORK = 3e8, 2e7  # in cubes of a row's order: for all dense eigenvalues, and per call
_SAFETY = 1 + 1e-9


class _Inequalities(NamedTuple):
    """Every feasible X has Σ slope·X_jj <= limits[side], over each side's entries."""

    owner: Integers
    place: Integers
    slope: Floats
    limits: Floats


def proved_bound(problem: CompiledProblem, multipliers: Floats, choices: list[Floats]) -> float:
    """The best bound from proofs that S + diag(shifts) ⪰ 0, one per choice of shifts. It may be infinite.

    A feasible X has sense·C•X >= S•X - bᵀλ >= -bᵀλ - Σ shifts_j |X_jj|.
    """
    terms = problem.dual_terms(multipliers)
    size = np.abs(terms).sum()
    if problem.weights is not None:  # the terms of Wu may cancel too
        residuals, rhs = (np.abs(own[problem.is_least_squares]) for own in (multipliers, problem.b))
        size += (problem.weights.absolute @ residuals) @ (rhs + residuals)
    value = -float(terms.sum() + 4 * EPSILON * size)
    bounds = [value]
    del terms
    if all(np.count_nonzero(shifts) for shifts in choices):
        bounds = [
            value - _most_paid(_limiting_rows(problem), choices),
            *(_paid_from_cost(problem, value, own) for own in choices),
        ]
    return problem.sense * max((bound for bound in bounds if bound < math.inf), default=-math.inf)


def _limiting_rows(problem: CompiledProblem) -> CompiledProblem:
    """Of very many rows, only those with a diagonal entry or a factor. The others limit nothing."""
    if problem.m <= FEW_ENTRIES or problem.weights is not None:
        return problem
    is_kept = lengths(problem.stack.vector_weights) > 0
    is_kept[problem.stack.diagonal_entries(np.arange(problem.n))[0]] = True
    smaller = problem.with_rows(is_kept[:-1].nonzero()[0])
    smaller = replace(smaller, stack=smaller.stack.compacted())
    vars(smaller)["units"] = problem.units
    return smaller


def _paid_from_cost(problem: CompiledProblem, value: float, shifts: Floats) -> float:
    """Where ±C dominates diag(shifts)/ρ, the sum is at most ρ·|C•X|."""
    diagonal, units = problem.cost_diagonal, problem.units
    sums = _SAFETY * problem.natural_costs / units**2
    for sign in (1,) if problem.is_least_squares.any() else (1, -1):
        slopes, is_used = 2 * sign * diagonal - sums, (shifts > 0) | (sums > 0)
        if (slopes[is_used] > 0).all() and problem.layout.is_signed[is_used].all():
            share = _SAFETY * float((shifts[is_used] / slopes[is_used]).max(initial=0.0))
            if 1 + sign * share > 0:
                return value / (1 + sign * share) - 4 * EPSILON * abs(value)
    return -math.inf


def _most_paid(problem: CompiledProblem, choices: list[Floats]) -> float:
    """A limit, perhaps infinite, on Σ shifts_j |X_jj| for feasible X, with the best of these shifts."""
    inequalities = _inequalities(problem)
    sizes, rooms = _ranges(problem, inequalities)
    is_budget = (
        (inequalities.slope > 0)
        & problem.layout.is_signed[inequalities.place]
        & np.isfinite(rooms[inequalities.owner])
    )
    owner = inequalities.owner[is_budget]
    index = inequalities.place[is_budget]
    slope = inequalities.slope[is_budget]
    # Indices that share a budget, such as a trace row, cannot all reach their own limits.
    shares = rooms[owner] / slope / np.bincount(owner, minlength=1)[owner]
    smallest = np.full(problem.n, np.inf)
    np.minimum.at(smallest, index, shares)
    chosen = shares == smallest[index]
    totals = []
    for shifts in choices:
        alone = np.multiply(shifts, sizes, out=np.zeros(problem.n), where=shifts > 0)
        rates = largest_by_label(owner[chosen], shifts[index[chosen]] / slope[chosen], len(rooms))
        totals += [alone.sum(), alone[np.isinf(smallest)].sum() + rates[rates > 0] @ rooms[rates > 0]]
    return _SAFETY * min((float(total) for total in totals if total >= 0), default=math.inf)


def _inequalities(problem: CompiledProblem) -> _Inequalities:
    """Each row as one or two inequalities, with its matrix lowered to a diagonal one (Gershgorin)."""
    m, is_free = problem.m, ~problem.layout.is_signed
    matrix, _, on_diagonal = problem.stack.diagonal_entries(np.arange(problem.n))
    on_diagonal = on_diagonal[matrix < m]
    parts: list[tuple[Integers, Integers, Floats]] = [(np.arange(0), np.arange(0), np.zeros(0))]
    # Only a side with a positive slope, or a scalar of either sign, can limit anything.
    for sign in (1, -1):
        if not (np.count_nonzero(sign * on_diagonal > 0) or np.count_nonzero(is_free)):
            continue
        row, index, slope = _lowered(problem, sign)
        is_limit = np.bincount(row, (slope > 0) | is_free[index], m) > 0
        kept = (is_limit & (sign * problem.signs >= 0) & ~problem.is_least_squares)[row] & (slope != 0)
        parts.append((row[kept] + m * (sign < 0), index[kept], slope[kept]))
    # A side with no entries limits nothing, so those of the wrong direction do no harm.
    limits = [problem.b, -problem.b]
    for count, (support, slopes, limit) in enumerate(_definite_rows(problem)):
        parts.append((np.full(len(support), 2 * m + count), support, slopes))
        limits.append(np.array([limit]))
    owner, index, slope = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    return _Inequalities(owner, index, slope, np.concatenate(limits))


def _lowered(problem: CompiledProblem, sign: int) -> tuple[Integers, Integers, Floats]:
    """(row, index, slope) of a diagonal matrix under each sign · A[row]."""
    stack, m, units = problem.stack, problem.m, problem.units
    if problem.is_linear.all():
        row, index, _, values = stack.entries(m)
        return row, index, sign * values
    is_off, values = stack.multiplicity > 1, stack.coefficients.data
    slopes = np.where(is_off[stack.coefficients.indices], -_SAFETY * np.abs(values), sign * values)
    slopes[stack.coefficients.indptr[m] :] = 0.0
    ends = stack.ends()
    ends.data[2 * stack.diagonal_positions] = 0.0
    if np.count_nonzero(units != 1):
        ends.data[::2] *= units[stack.columns] / units[stack.rows]
        ends.data[1::2] *= units[stack.rows] / units[stack.columns]
    lowered = with_values(stack.coefficients, slopes) @ ends
    if stack.vector_weights.indptr[m]:
        vectors = stack.absolute.vectors
        sizes = sp.diags_array(units @ vectors * _SAFETY)
        lowered += (sign * stack.vector_weights).minimum(0) @ sizes @ vectors.T @ sp.diags_array(1 / units)
    end = lowered.indptr[m]
    return owners(lowered)[:end], lowered.indices[:end], lowered.data[:end]


def _definite_rows(problem: CompiledProblem) -> list[tuple[Integers, Floats, float]]:
    """Rows that are definite on their support, though not diagonally dominant; and the sum of all such."""
    stack, m = problem.stack, problem.m
    if problem.is_linear.all():
        return []
    norms, traces = problem.norms[:-1], stack.coefficients @ (2 - stack.multiplicity)
    if stack.has_factors:
        traces += stack.vector_weights @ stack.vectors.power(2).sum(axis=0)
    # A semidefinite matrix has a trace of at least its Frobenius norm, and a definite one has more.
    signs, traces = np.sign(traces[:-1]), np.abs(traces[:-1])
    is_plausible = (_SAFETY * traces > norms) & (signs * problem.signs >= 0) & ~problem.is_least_squares
    rows = (is_plausible & ~problem.is_linear).nonzero()[0]
    # The sum touches all that any of them does.
    if not len(rows) or int(lengths(stack.supports)[rows].min()) ** 3 > _EIGENVALUE_WORK - _CALL_WORK:
        return []
    is_fixing = (lengths(stack.supports)[:-1] == 1) & (problem.signs == 0) & ~problem.is_least_squares
    if np.bincount(stack.supports.indices[stack.supports.indptr[:m][is_fixing]], minlength=stack.n).all():
        return []  # every X_jj is known already
    rows = rows[(traces > _SAFETY * norms)[rows]]
    sizes = np.abs(problem.b) + np.median(np.abs(problem.b[is_plausible])) + 1e-9 * np.abs(problem.b).max()
    mixing = sp.vstack(
        [
            sp.csr_array([signs * is_plausible / np.where(sizes > 0, sizes, 1.0)]),
            sp.diags_array(signs).tocsr()[rows],
        ],
        "csr",
    )
    stack, limits = stack.recombined(mixing @ sp.eye_array(m, m + 1)), mixing @ problem.b
    limits += (_SAFETY - 1) * (abs(mixing) @ np.abs(problem.b))
    work, found = _EIGENVALUE_WORK, []
    for k, order in enumerate(np.diff(stack.supports.indptr).tolist()):
        if not 0 < order**3 <= work - _CALL_WORK:
            continue
        work -= order**3 + _CALL_WORK
        support = stack.supports.indices[slice(*stack.supports.indptr[k : k + 2])]
        vectors, weights = stack.factors(k)
        own = vectors[support].toarray()
        dense = stack.sparse_part(k)[support][:, support].toarray() + (own * weights) @ own.T
        if (diagonal := dense.diagonal()).min() > 0 and problem.layout.is_signed[support].all():
            spectrum = np.linalg.eigvalsh(dense / np.sqrt(np.outer(diagonal, diagonal)))
            sizes = spectrum[-1] + (np.square(own) @ np.abs(weights) / diagonal).sum()
            if (least := spectrum[0] - (_SAFETY - 1) * sizes) > 0:
                found.append((support, least * diagonal, float(limits[k])))
    return found


def _ranges(problem: CompiledProblem, inequalities: _Inequalities) -> tuple[Floats, Floats]:
    """The most of each |X_jj|, and what each side leaves its cone terms. Limits pass from row to row."""
    (owner, index, slope, limits), count = inequalities, len(inequalities.limits)
    is_free, rises = ~problem.layout.is_signed, slope > 0
    low, high = np.where(is_free, -np.inf, 0.0), np.full(problem.n, np.inf)
    is_direct = rises.all() and not (is_free.any() or problem.layout.vector_cones)  # no limit is passed on
    known = -1
    for _ in range(_ROUNDS):
        least = slope * np.where(rises, low[index], high[index])
        is_open = np.isinf(least)
        least[is_open] = 0.0
        opens = np.bincount(owner, is_open, count)
        rooms = limits - np.bincount(owner, least, count)
        rooms += (_SAFETY - 1) * (np.abs(limits) + np.bincount(owner, np.abs(least), count))
        ends, is_known = (rooms[owner] + least) / slope, opens[owner] == is_open
        np.minimum.at(high, index[is_known & rises], ends[is_known & rises])
        is_known &= ~rises & is_free[index]
        np.maximum.at(low, index[is_known], ends[is_known])
        for cone, indices in problem.layout.vector_cones:
            heads = high[indices[:, cone.heads]].sum(axis=1, keepdims=True) if cone.limit_tails else np.inf
            high[indices], low[indices] = np.minimum(high[indices], heads), np.maximum(low[indices], -heads)
        if is_direct or known == (known := int(np.isfinite([low, high]).sum())):
            break
    return np.maximum(np.abs(low), np.abs(high)), np.where(opens == 0, np.maximum(rooms, 0.0), np.inf)
