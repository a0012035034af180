"""The matrix W of a quadratic objective ½ rᵀWr, where r holds the residuals of the least-squares rows."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._linalg.arrays import EPSILON, Floats, Integers, Sparse, real_entries
from .._linalg.cholesky import has_cholesky_factor
from .._linalg.ldl import SparseLDL
from .._linalg.sparse import owners, summed, transposed, with_values

_DENSE_ORDER, _DENSE_SHARE = 600, 0.03  # smaller or fuller matrices are factored fastest as dense ones
_SHIFTS = 10.0 ** np.arange(-12, 1)  # tried in turn, so a concavity is known within a factor of ten


@dataclass(frozen=True, eq=False)
class Weights:
    """`matrix` is symmetric, in CSR form, and has no stored zeros."""

    matrix: Sparse

    @classmethod
    def checked(cls, given: Any, count: int) -> "Weights":
        """From a user's matrix, which stands for its symmetric part."""
        shape, i, j, values = real_entries(given, "weights")
        if shape != (count, count):
            raise ValueError(f'weights has shape {shape}, but {count} rows have the relation "~"')
        return cls.of_entries(i, j, values, count)

    @classmethod
    def of_entries(cls, i: Integers, j: Integers, values: Floats, count: int) -> "Weights":
        half = summed(values / 2, i, j, (count, count))
        return cls(half + transposed(half))

    @cached_property
    def absolute(self) -> Sparse:
        return with_values(self.matrix, np.abs(self.matrix.data))

    @cached_property
    def groups(self) -> Integers:
        """A label for each least-squares row, shared by those that W couples."""
        return connected_components(self.matrix, directed=True, connection="strong")[1]

    @cached_property
    def scales(self) -> Floats:
        """The roots of the diagonal. An entry that is not positive borrows the largest."""
        diagonal = self.matrix.diagonal()
        return np.sqrt(np.where(diagonal > 0, diagonal, self.absolute.data.max(initial=0.0) or 1.0))

    @cached_property
    def concavity(self) -> float:
        """A δ with W + δ·diag(scales²) ⪰ 0. It is zero if W is semidefinite to rounding error."""
        matrix, order = self.matrix, self.matrix.shape[0]
        scaled = with_values(
            matrix, matrix.data / (self.scales[owners(matrix)] * self.scales[matrix.indices])
        )
        sums = with_values(scaled, np.abs(scaled.data)) @ np.ones(order)
        if (2 * scaled.diagonal() >= sums).all():
            return 0.0
        rounding = 4 * EPSILON * math.sqrt(order) * float(sums.max())
        shifts = (own for own in (0.0, *_SHIFTS.tolist()) if _is_definite(scaled, rounding + own))
        return next(shifts, math.inf)


def _is_definite(matrix: Sparse, shift: float) -> bool:
    order = matrix.shape[0]
    if order <= _DENSE_ORDER or matrix.nnz >= _DENSE_SHARE * order**2:
        dense = matrix.toarray()
        dense.ravel()[:: order + 1] += shift
        return has_cholesky_factor(dense)
    lower = sp.csc_array(sp.tril(matrix) + shift * sp.eye_array(order))
    lower.sort_indices()
    return SparseLDL(lower, ordering="amd").checked_inertia(lower.data, np.random.default_rng(0)) == 0
