"""The Frobenius norm of every matrix of a stack, without multiplying out its factors."""

from weakref import WeakKeyDictionary

import numpy as np

from .._linalg.arrays import Flags, Floats
from .._linalg.sparse import lengths, owners, taken_rows, with_values
from .stack import MatrixStack

_FEW_FACTORS = 4
_KNOWN = WeakKeyDictionary[MatrixStack, Floats]()  # several problems may share a stack


def frobenius_norms(stack: MatrixStack) -> Floats:
    if stack not in _KNOWN:
        _KNOWN[stack] = _norms(stack)
    return _KNOWN[stack]


def _norms(stack: MatrixStack) -> Floats:
    # Squares are taken in units of each matrix's own size, so they neither overflow nor vanish.
    sizes = stack.absolute.coefficients
    unit = sizes @ np.ones(len(stack.rows))
    if stack.has_factors:
        squared = np.bincount(owners(stack.vectors), stack.vectors.data**2, stack.vectors.shape[1])
        unit += stack.absolute.vector_weights @ squared
    unit[unit == 0] = 1.0
    entries = unit.repeat(lengths(sizes))
    np.divide(sizes.data, entries, out=entries)
    squares: Floats = with_values(sizes, np.square(entries, out=entries)) @ (
        1.0 + (stack.rows != stack.columns)
    )
    if not stack.has_factors:
        return unit * np.sqrt(squares)
    counts = lengths(stack.vector_weights)
    if (is_short := (counts > 0) & (counts <= _FEW_FACTORS)).any():
        squares = squares + _factored_squares(stack, is_short, unit)
    for k in np.flatnonzero(counts > _FEW_FACTORS).tolist():
        vectors, weights = stack.factors(k)
        weights = weights / unit[k]
        cross = vectors.multiply(stack.sparse_part(k) @ vectors).sum(axis=0) / unit[k]
        squares[k] += 2 * weights @ cross + weights @ ((vectors.T @ vectors).power(2) @ weights)
    return unit * np.sqrt(np.maximum(squares, 0.0))


def _factored_squares(stack: MatrixStack, is_chosen: Flags, unit: Floats) -> Floats:
    """What the factors add to the squared norms of the chosen matrices, all at once."""
    terms, basis, squares = stack.vector_weights, stack.basis, np.zeros(stack.count)
    counts, chosen = lengths(terms) * is_chosen, is_chosen.nonzero()[0]
    sparse = taken_rows(stack.coefficients, chosen)
    matrix, values = chosen[owners(sparse)], sparse.data
    i, j = stack.rows[sparse.indices], stack.columns[sparse.indices]
    for first in range(counts.max()):
        own = np.flatnonzero(counts[matrix] > first)
        if len(own):
            k, term = matrix[own], terms.indptr[matrix[own]] + first
            samples = basis[i[own], terms.indices[term]] * basis[j[own], terms.indices[term]]
            sizes = np.where(i[own] == j[own], 2.0, 4.0) * (values[own] / unit[k])
            squares += np.bincount(k, sizes * (terms.data[term] / unit[k] * samples), stack.count)
        for second in range(first, counts.max()):
            k = np.flatnonzero(counts > second)
            a, b = terms.indptr[k] + first, terms.indptr[k] + second
            angles = (basis[:, terms.indices[a]] * basis[:, terms.indices[b]]).sum(axis=0) / unit[k]
            squares[k] += (1 + (first < second)) * (terms.data[a] * angles) * (terms.data[b] * angles)
    return squares
