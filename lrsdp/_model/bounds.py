"""Entrywise bounds on X. Proofs and files see each as an inequality on one entry, after the user's rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Floats, Integers
from .compiled import CompiledProblem
from .layout import Layout
from .stack import MatrixStack

_MOST_ENTRIES = 5e7  # about 10 GB, once solved


def with_bounds(problem: CompiledProblem, lower: Any, upper: Any) -> CompiledProblem:
    if lower is None and upper is None:
        return problem
    layout, stack, m = problem.layout, problem.stack, problem.m
    if layout.is_complex:
        raise ValueError("lower and upper need a real X, but the problem has a Hermitian block")
    i, j = _entries(layout)
    lows, highs = _limits(lower, "lower", -1, layout, i, j), _limits(upper, "upper", 1, layout, i, j)
    for k in np.flatnonzero((lows > highs) | (lows == np.inf) | (highs == -np.inf))[:1]:
        raise ValueError(
            f"entry ({i[k]}, {j[k]}) has lower = {lows[k]} and upper = {highs[k]}, which no number meets"
        )
    is_implied = (i == j) & layout.is_signed[i] & (lows <= 0)
    below, above = np.flatnonzero((lows > -np.inf) & ~is_implied), np.flatnonzero(highs < np.inf)
    i, j, count = i[np.r_[below, above]], j[np.r_[below, above]], len(below) + len(above)
    matrix, *entries = stack.entries()
    stated = np.where(matrix == m, m + count, matrix), *entries
    added = m + np.arange(count), i, j, np.where(i == j, 1.0, 0.5)
    joined: Any = tuple(np.concatenate(pair) for pair in zip(stated, added, strict=True))
    weights = stack.vector_weights
    weights = sp.vstack([weights[:m], sp.csr_array((count, weights.shape[1])), weights[m:]], format="csr")
    return replace(
        problem,
        stack=MatrixStack.from_entries(m + count + 1, layout.n, joined, stack.vectors, weights),
        b=np.r_[problem.b, lows[below], highs[above]],
        signs=np.r_[problem.signs, np.repeat([-1, 1], [len(below), len(above)])].astype(np.int8),
        variances=None if problem.variances is None else np.pad(problem.variances, (0, count)),
    )


def _entries(layout: Layout) -> tuple[Integers, Integers]:
    """The upper triangle of X inside its blocks, row by row."""
    indices = np.arange(layout.n)
    counts = np.where(layout.is_psd, (layout.starts + layout.sizes)[layout.block_of] - indices, 1)
    if counts.sum() > _MOST_ENTRIES:
        raise ValueError(
            f"X has {counts.sum():,} entries, too many for lower and upper; give those that matter as rows"
        )
    i = np.repeat(indices, counts)
    return i, i + np.arange(len(i)) - (np.cumsum(counts) - counts)[i]


def _limits(given: Any, name: str, sign: int, layout: Layout, i: Integers, j: Integers) -> Floats:
    """A number holds for the PSD blocks. Of an array's entry and its mirror image, the tighter counts."""
    array = np.asarray(sign * np.inf if given is None else given)
    if array.dtype.kind not in "fiu" or array.shape not in ((), (layout.n, layout.n)):
        raise ValueError(
            f"{name} must be a real number or a dense {layout.n} × {layout.n} array; got {given!r:.60}"
        )
    if np.isnan(array := array.astype(np.float64)).any():
        raise ValueError(f"{name} has a NaN; write {sign * np.inf} where there is no bound")
    if array.ndim == 0:
        return np.where(layout.is_psd[i], array, sign * np.inf)
    excludes_zero = sign * array < 0
    excludes_zero[i, j] = excludes_zero[j, i] = False
    for row, column in np.argwhere(excludes_zero)[:1]:
        raise ValueError(
            f"{name} is {array[row, column]} at entry ({row}, {column}), where the blocks make X zero"
        )
    return sign * np.minimum(sign * array[i, j], sign * array[j, i])
