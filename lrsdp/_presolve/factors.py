"""Finds dense data that is really low rank, such as the all-ones matrix, and keeps it as factors."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Floats, Integers, largest_magnitude
from .._linalg.sparse import compressed, lengths, owners, stacked, summed, transposed
from .._model.compiled import CompiledProblem
from .._model.stack import MatrixStack
from .reduction import REAL_CONES, RELATIONS, Reduction, understands

_SMALLEST_ORDER = 16  # smaller matrices are as cheap entry by entry
_LARGEST_RANK = 16
_EXACT = 1e-13  # factors must reproduce the data to rounding error


@understands(*REAL_CONES, *RELATIONS)
def factor_dense_data(problem: CompiledProblem) -> Reduction | None:
    stack, layout = problem.stack, problem.layout
    pointers, least = stack.coefficients.indptr, _SMALLEST_ORDER**2 // 2
    candidates = (lengths(stack.coefficients) >= least).nonzero()[0].tolist()
    if not candidates:
        return None
    i, j = stack.rows[stack.coefficients.indices], stack.columns[stack.coefficients.indices]
    values = stack.coefficients.data.copy()
    matrices, weights, vectors, ends = [], [], [], np.concatenate([layout.starts, [stack.n]])
    generator = cache(partial(np.random.default_rng, 0))  # seldom needed
    for k in candidates:
        # Entries are sorted by row, so each block's entries are one run.
        edges = pointers[k] + i[pointers[k] : pointers[k + 1]].searchsorted(ends)
        for run in (edges[1:] - edges[:-1] >= least).nonzero()[0]:
            span: Any = slice(edges[run], edges[run + 1])
            is_off, is_coupled = i[span] != j[span], np.zeros(stack.n, dtype=bool)
            is_coupled[i[span][is_off]] = is_coupled[j[span][is_off]] = True
            support = is_coupled.nonzero()[0]
            if len(support) < layout.sizes[run]:  # entries that stand apart on the diagonal stay
                span = edges[run] + is_coupled[i[span]].nonzero()[0]
            if (count := len(values[span])) < least or 2 * count < 0.9 * len(support) ** 2:
                continue
            found = _exact_factors(support, i[span], j[span], values[span], generator)
            if found is None:
                found = _constant_part(len(support), values[span])
            if found is not None:
                columns, scales, values[span] = found
                matrices += [k] * len(scales)
                weights += scales.tolist()
                vectors += [(support, column) for column in columns.T]
    if not matrices:
        return None
    supports, data = zip(*vectors, strict=True)
    count = len(matrices)
    starts = np.cumsum([0, *map(len, supports)])
    new_vectors = compressed(
        sp.csr_array, np.concatenate(data), np.concatenate(supports), starts, (count, stack.n)
    )
    columns = transposed(stacked([transposed(stack.vectors), new_vectors]))
    old, total = stack.vector_weights, columns.shape[1]
    terms = summed(
        np.concatenate([old.data, weights]),
        np.concatenate([owners(old), matrices]),
        np.concatenate([old.indices, np.arange(total - count, total)]),
        (stack.count, total),
    )
    entries = owners(stack.coefficients), i, j, values
    factored = MatrixStack.from_entries(stack.count, stack.n, entries, columns, terms)
    return Reduction(replace(problem, stack=factored))


def _exact_factors(
    support: Integers, i: Integers, j: Integers, values: Floats, generator: Callable[[], np.random.Generator]
) -> tuple[Floats, Floats, Floats] | None:
    """(V, w, remaining values) where a random sketch of the matrix's range already holds all of it."""
    size = len(support)
    if (values == values[0]).all():
        return None  # the constant part is exact, and needs no sketch
    place = np.zeros(support[-1] + 1, dtype=np.int64)
    place[support] = np.arange(size)
    unit = largest_magnitude(values)
    dense = np.zeros((size, size))
    dense[place[i], place[j]] = dense[place[j], place[i]] = values / unit
    width = min(_LARGEST_RANK, size // 8) + 4
    basis = np.linalg.qr(dense @ generator().standard_normal((size, width)))[0]
    eigenvalues, rotation = np.linalg.eigh(basis.T @ dense @ basis)
    kept = np.abs(eigenvalues) > _EXACT * np.abs(eigenvalues).max()
    vectors, eigenvalues = basis @ rotation[:, kept], eigenvalues[kept]
    if kept.all() or largest_magnitude((vectors * eigenvalues) @ vectors.T - dense) > _EXACT:
        return None
    return vectors, eigenvalues * unit, np.zeros(len(values))


def _constant_part(size: int, values: Floats) -> tuple[Floats, Floats, Floats] | None:
    """(1, c, remaining values) where a full matrix is c 11ᵀ plus a sparse one."""
    if len(values) != size * (size + 1) // 2:
        return None
    constant = np.partition(values, len(values) // 2)[len(values) // 2]
    if np.count_nonzero(values != constant) > len(values) // 4:
        return None
    return np.ones((size, 1)), np.array([constant]), values - constant
