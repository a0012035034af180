"""The compiled part of `symmetric`, apart so that a small problem does not load the compiler."""

import numpy as np

from .arrays import Floats, Integers
from .compiling import kernel


@kernel(_nrt=False, fastmath={"contract"})
def add_band(
    pointers: Integers, columns: Integers, values: Floats, pairs: Floats, first: int, stop: int
) -> None:
    """y += what the rows first:stop of an upper triangle, and their mirror image, make of x.

    `pairs` holds x_0, y_0, x_1, y_1, ..., so that one cache line serves for both.
    """
    for i in range(max(first, 0), stop):
        start, own = np.uint64(pointers[i]), pairs[2 * i]
        total = values[start] * own
        for p in range(start + np.uint64(1), np.uint64(pointers[i + 1])):
            j, value = np.uint64(2) * columns[p], values[p]
            total += value * pairs[j]
            pairs[j + np.uint64(1)] += value * own
        pairs[2 * i + 1] += total
