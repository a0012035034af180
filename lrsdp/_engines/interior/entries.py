"""The rows' data on one cone: entries, and factors."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Flags, Floats, Integers, Sparse


def summed(places: Integers, values: Floats, shape: tuple[int, ...]) -> Floats:
    """The array that has the values at these flat places."""
    return np.bincount(places, values, math.prod(shape)).astype(np.float64, copy=False).reshape(shape)


class Entries(NamedTuple):
    """Of both triangles, with `owners` in ascending order. A place counts from the start of its cone."""

    owners: Integers
    places: Integers
    values: Floats

    def where(self, chosen: Integers | slice) -> "Entries":
        return Entries(self.owners[chosen], self.places[chosen], self.values[chosen])

    def of_rows(self, is_chosen: Flags) -> "Entries":
        flags = is_chosen[self.owners]
        return self if flags.all() else self.where(np.flatnonzero(flags))

    def line_lengths(self, m: int, size: int) -> Integers:
        """How many entries each row has on each line of a block."""
        return np.bincount(self.owners * size + self.places // size, minlength=m * size).reshape(m, size)

    def matrix(self, height: int, width: int) -> Sparse | Floats:
        """Dense where BLAS would be faster."""
        if height * width <= 5 * len(self.values) + 10_000:
            return summed(self.owners * width + self.places, self.values, (height, width))
        pointers = np.searchsorted(self.owners, np.arange(height + 1))
        index = np.int32 if max(width, len(self.values)) < 2**31 else np.int64
        return sp.csr_array((self.values, self.places.astype(index), pointers.astype(index)), (height, width))


class Factors(NamedTuple):
    """Row k has V diag(weights[k]) Vᵀ on a large block."""

    vectors: Floats
    weights: Sparse

    def apply(self, X: Floats) -> Floats:
        """For one matrix, or for a stack of them as columns."""
        return self.weights @ ((X @ self.vectors) * self.vectors).sum(axis=-2).T
