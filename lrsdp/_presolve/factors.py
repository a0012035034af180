"""Finds dense data that is really low rank, such as the all-ones matrix, and keeps it as factors."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Floats, Integers, largest_magnitude
from .._model.compiled import CompiledProblem
from .._model.stack import MatrixStack
from .reduction import Reduction

_SMALLEST_ORDER = 16  # smaller matrices are as cheap entry by entry
_LARGEST_RANK = 16
_EXACT = 1e-13  # factors must reproduce the data to rounding error


def factor_dense_data(problem: CompiledProblem) -> Reduction | None:
    stack, layout = problem.stack, problem.layout
    pointers, least = stack.coefficients.indptr, _SMALLEST_ORDER**2 // 2
    candidates = np.flatnonzero(np.diff(pointers) >= least).tolist()
    if not candidates:
        return None
    matrix, i, j, values = stack.entries()
    values = values.copy()
    owners, weights, vectors = [], [], []
    generator = np.random.default_rng(0)
    for k in candidates:
        # Entries are sorted by row, so each block's entries are one run.
        blocks = layout.block_of[i[pointers[k] : pointers[k + 1]]]
        edges = pointers[k] + np.flatnonzero(np.diff(blocks, prepend=-1, append=-1))
        for run in np.flatnonzero(np.diff(edges) >= least):
            span = np.arange(edges[run], edges[run + 1])
            coupled = span[i[span] != j[span]]
            is_coupled = np.bincount(np.concatenate([i[coupled], j[coupled]]), minlength=stack.n) > 0
            support, span = np.flatnonzero(is_coupled), span[is_coupled[i[span]]]
            if len(span) < least or 2 * len(span) < 0.9 * len(support) ** 2:
                continue
            found = _exact_factors(support, i[span], j[span], values[span], generator)
            if found is None:
                found = _constant_part(len(support), values[span])
            if found is not None:
                columns, scales, values[span] = found
                owners += [k] * len(scales)
                weights += scales.tolist()
                vectors += [(support, column) for column in columns.T]
    if not owners:
        return None
    supports, data = zip(*vectors, strict=True)
    count = len(owners)
    starts = np.cumsum([0, *map(len, supports)])
    new_vectors = sp.csc_array((np.concatenate(data), np.concatenate(supports), starts), (stack.n, count))
    new_weights = sp.csr_array((weights, (owners, np.arange(count))), (stack.count, count))
    factored = MatrixStack.from_entries(
        stack.count,
        stack.n,
        (matrix, i, j, values),
        sp.hstack([stack.vectors, new_vectors]),
        sp.hstack([stack.vector_weights, new_weights]),
    )
    return Reduction(replace(problem, stack=factored))


def _exact_factors(
    support: Integers, i: Integers, j: Integers, values: Floats, generator: np.random.Generator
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
    basis = np.linalg.qr(dense @ generator.standard_normal((size, width)))[0]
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
