"""The compiled loop for the Schur complement of blocks on which each row has a few entries."""

import numpy as np

from ..._linalg.arrays import Floats, Integers
from ..._linalg.compiling import kernel

_index = np.uint64  # an unsigned index needs no test for wrapping, which would stop vectorisation


@kernel(fastmath={"contract", "reassoc"}, _nrt=False)
def lower_squares(
    firsts: Integers, pointers: Integers, places: Integers, values: Floats,
    X: Floats, Z: Floats, product: Floats, terms: Floats,
) -> None:  # fmt: skip
    """A_p • (X A_q Z) for each block, each of its rows p, and each q <= p, in that order.

    Block k has the rows firsts[k]:firsts[k + 1], and row p the entries pointers[p]:pointers[p + 1].
    """
    size, count = X.shape[1], 0
    for k in range(len(X)):
        for p in range(firsts[k], firsts[k + 1]):
            for place in range(size * size):
                product[place] = 0.0
            for entry in range(pointers[p], pointers[p + 1]):
                i, j = _index(places[entry] // size), _index(places[entry] % size)
                for a in range(size):
                    weight = values[entry] * X[k, i, a]
                    for b in range(size):
                        product[_index(a * size + b)] += weight * Z[k, j, b]
            for q in range(firsts[k], p + 1):
                total = 0.0
                for entry in range(pointers[_index(q)], pointers[_index(q + 1)]):
                    total += values[_index(entry)] * product[_index(places[_index(entry)])]
                terms[_index(count)] = total
                count += 1
