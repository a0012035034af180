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
    count, skipped, additions, is_done = start.shape[1], known.shape[1], start, False
    basis, images = known, start[:, :0]
    for _ in range(rounds):
        lengths = np.sqrt(np.einsum("ij,ij->j", additions, masses * additions))
        additions = orthonormal(additions / np.maximum(lengths, 1e-300), _DEPENDENT, basis, masses)
        if additions.shape[1]:
            basis, images = np.hstack([basis, additions]), np.hstack([images, multiply(additions)])
        values, rotation = np.linalg.eigh(basis[:, skipped:].T @ images)
        values, vectors = values[:count], basis[:, skipped:] @ rotation[:, :count]
        if is_done or additions.shape[1] == 0 or is_late():
            break
        residuals = images @ rotation[:, :count] - masses * vectors * values
        additions = precondition(residuals)
        # A pair well above the first only has to show that it will stay above.
        errors, sizes = np.abs(np.einsum("ij,ij->j", residuals, additions)), np.abs(values) + 1e-300
        allowed = np.maximum(accuracy, 0.1 * np.minimum((values - values[0]) / sizes, 1.0) ** 2)
        is_done = bool((errors <= allowed * sizes + rounding).all())
        if images.shape[1] >= 4 * count:
            kept = rotation[:, : 2 * count]
            basis, images = np.hstack([known, basis[:, skipped:] @ kept]), images @ kept
    return Eigenpairs(values, vectors)


def orthonormal(columns: Floats, negligible: float, known: Floats, masses: Floats | float = 1.0) -> Floats:
    """An M-orthonormal basis of what the columns add to the `known` ones, less `negligible` squares."""
    for least in (negligible, _DEPENDENT):  # the second pass mends the rounding of the first
        columns = columns - known @ (known.T @ (masses * columns))
        squares, axes = np.linalg.eigh(columns.T @ (masses * columns))
        columns = columns @ (axes[:, squares > least] / np.sqrt(squares[squares > least]))
        if squares.min(initial=1.0) > _WELL_CONDITIONED * squares.max(initial=1.0):
            break
    return columns
