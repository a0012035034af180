"""The low end of a spectrum by block Davidson iteration, where there is a preconditioner."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .arrays import Floats

Operator = Callable[[Floats], Floats]

_DEPENDENT = 1e-13  # an eigenvalue of the Gram matrix of unit columns
_WELL_CONDITIONED = 1e-3  # of that matrix, from which one pass leaves the columns orthonormal


class Eigenpairs(NamedTuple):
    """Of S v = λ M v in ascending order, for a diagonal M. The columns of `vectors` are M-orthonormal."""

    values: Floats
    vectors: Floats


def lowest_pairs(
    multiply: Operator,
    precondition: Operator,
    start: Floats,
    known: Floats,
    accuracy: float,
    rounds: int,
    masses: Floats | float = 1.0,
    rounding: float = 0.0,
    is_late: Callable[[], bool] = lambda: False,
) -> Eigenpairs:
    """As many pairs as `start` has columns, M-orthogonal to the M-orthonormal columns `known`.

    The lowest value has about this relative `accuracy`, give or take `rounding`. `masses` is the diagonal
    of M, as a column.
    """
    # Vectors are kept as rows, where NumPy is quick on them, and times √M, which makes M the identity.
    (n, count), skipped, roots = start.shape, known.shape[1], np.sqrt(masses).T

    def columns(rows: Floats, scales: Floats) -> Floats:
        return np.ascontiguousarray((rows * scales).T)

    def rows(columns: Floats, scales: Floats) -> Floats:
        return np.multiply(columns.T, scales, order="C")

    space, images = np.empty((skipped + 5 * count, n)), np.empty((5 * count, n))
    space[:skipped], basis, inverse_roots = rows(known, roots), space[skipped:], 1 / roots
    additions, size, unsettled = rows(start, roots), 0, np.arange(count)
    projected = np.zeros((5 * count, 5 * count))
    for turn in range(rounds):
        additions /= np.maximum(np.sqrt(np.vecdot(additions, additions)), 1e-300)[:, None]
        additions = _orthonormal_rows(additions, _DEPENDENT, space[: skipped + size])
        new, size = slice(size, size + len(additions)), size + len(additions)
        if len(additions):
            basis[new], images[new] = (
                additions,
                rows(multiply(columns(additions, inverse_roots)), inverse_roots),
            )
            projected[new, :size] = additions @ images[:size].T
        values, rotation = np.linalg.eigh(projected[:size, :size])
        vectors = rotation[:, :count].T @ basis[:size]
        if len(unsettled) == 0 or len(additions) == 0 or turn == rounds - 1 or is_late():
            break
        unsettled, sizes = unsettled[unsettled < size], np.abs(values) + 1e-300
        residuals = rotation[:, unsettled].T @ images[:size]
        residuals -= values[unsettled, None] * vectors[unsettled]
        additions = rows(precondition(columns(residuals, roots)), roots)
        # A pair well above the first only has to show that it will stay above.
        allowed = np.maximum(accuracy, 0.1 * np.minimum((values - values[0]) / sizes, 1.0) ** 2) * sizes
        is_open = ~(np.abs(np.vecdot(residuals, additions)) <= allowed[unsettled] + rounding)
        # A pair that is on its way down displaces those above it, so only those above every open one rest.
        unsettled = unsettled[: np.flatnonzero(is_open).max(initial=-1) + 1]
        if size >= 4 * count:
            kept, full, size = rotation[:, : 2 * count].T, slice(size), 2 * count
            basis[:size], images[:size] = kept @ basis[full], kept @ images[full]
            projected[:size, :size] = basis[:size] @ images[:size].T
    return Eigenpairs(values[:count], columns(vectors, inverse_roots))


def orthonormal(columns: Floats, negligible: float, known: Floats) -> Floats:
    """An orthonormal basis of what the columns add to the `known` ones, less `negligible` squares."""
    return np.ascontiguousarray(_orthonormal_rows(columns.T, negligible, known.T).T)


def _orthonormal_rows(rows: Floats, negligible: float, known: Floats) -> Floats:
    for least in (negligible, _DEPENDENT):  # the second pass mends the rounding of the first
        rows = rows - (rows @ known.T) @ known
        squares, axes = np.linalg.eigh(rows @ rows.T)
        rows = (axes[:, squares > least] / np.sqrt(squares[squares > least])).T @ rows
        if squares.min(initial=1.0) > _WELL_CONDITIONED * squares.max(initial=1.0):
            break
    return rows
