"""Finds linear rows that hold nothing but rounding errors. Scaled up, they would be arbitrary constraints.

A row in tiny units is just as small, so size alone never decides. docs/cvxpy.md lists the evidence.
"""

import warnings
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import EPSILON, Flags, Floats, Sparse, largest_by_label, largest_magnitude, median
from ..._linalg.sparse import owners

_NOISE = 64 * EPSILON  # of its neighbours: the rounding of a sum of a few thousand terms
_FAINTEST = 1e-3 * EPSILON  # a row that is smaller still was not left by their rounding
_GRADED = 1e-8  # a neighbour between this and noise shows that the rows come in many units
_LARGEST = 1e-6  # nothing larger is noise, whatever big-M stands beside it
_FEW_BITS, _FEW_DIGITS = 12, 10
_DOUBT = (
    "an equality whose coefficients are under 1e-14 of the model's others was taken for rounding noise, "
    "and is not enforced; scale it up if it is meant"
)


class Neighbours(NamedTuple):
    """The lengths of the linear constraints, and which are the imaginary part of the one before."""

    sizes: list[int]
    is_imaginary: list[bool]


def noise_rows(A: Sparse, h: Floats, equalities: int, neighbours: Neighbours) -> Flags:
    """Of h - Ax, with A in CSC form."""
    count, nothing = sum(neighbours.sizes), np.zeros(len(h), dtype=bool)
    if not count:
        return nothing
    is_linear = (A.indices < count) & (A.data != 0)
    rows, values, rhs = A.indices[is_linear], np.abs(A.data[is_linear]), np.abs(h[:count])
    sizes = largest_by_label(rows, values, count)
    whole = np.maximum(sizes, rhs)
    is_small = (whole > 0) & (whole <= _LARGEST)
    if not np.count_nonzero(is_small):
        return nothing

    constraint = np.arange(len(neighbours.sizes)).repeat(neighbours.sizes)
    is_imaginary = np.repeat(neighbours.is_imaginary, neighbours.sizes)
    real_part = np.arange(count) - is_imaginary * np.repeat(neighbours.sizes, neighbours.sizes)
    is_noise = (sizes <= _NOISE * sizes[real_part]) & (rhs <= _NOISE * whole[real_part])

    # Constants are compared with those of the same constraint, and with the model's usual one.
    family, ordinary = constraint[real_part], rhs[(rhs > 0) & (sizes > 0)]
    level = np.maximum(
        largest_by_label(family, rhs, count)[family], median(ordinary) if len(ordinary) else 0.0
    )
    has_no_side = rhs <= _NOISE * np.where(level > rhs, level, largest_by_label(family, sizes, count)[family])
    is_noise |= has_no_side & (sizes == 0)

    # Coefficients are compared with those of the same variable: in the equalities, and in all rows.
    columns, every = owners(A), np.abs(A.data)
    is_faint, is_graded = np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)
    for among in (A.indices < equalities, slice(None)):
        scales = largest_by_label(columns[among], every[among], A.shape[1])[columns[is_linear]]
        shares = largest_by_label(rows, values / np.maximum(scales, values), count)
        is_faint |= (shares >= _FAINTEST) & (shares <= _NOISE)
        is_graded |= (shares > _NOISE) & (shares < _GRADED)
    is_faint &= is_small & has_no_side & (np.bincount(family, is_graded & ~is_faint)[family] == 0)
    for row in (is_faint & ~is_noise).nonzero()[0].tolist():
        own, side = values[rows == row], rhs[row]
        # A sum that cancels leaves few bits, and a number that someone typed has few digits.
        is_noise[row] = 2 * np.count_nonzero(_has_few_bits(own)) > len(own) or (side and _has_few_bits(side))
        if not (is_noise[row] or side) and row < equalities and not _has_few_digits(own):
            is_noise[row] = True
            warnings.warn(_DOUBT, stacklevel=2)
    return np.concatenate([is_noise & is_small, nothing[count:]])


def _has_few_digits(coefficients: Floats) -> bool:
    typed = np.array([float(f"{value:.{_FEW_DIGITS}g}") for value in coefficients.tolist()])
    return largest_magnitude(typed / coefficients - 1) <= 4 * EPSILON


def _has_few_bits(values: Floats) -> Flags:
    return np.ldexp(np.frexp(values)[0], _FEW_BITS) % 1 == 0
