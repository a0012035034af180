"""The compiled loops for sparse data: parts of the Schur complement, and solves with a sparse slack."""

import math

import numpy as np

from ..._linalg.arrays import Floats, Integers
from ..._linalg.compiling import kernel

_index = np.uint64  # an unsigned index needs no test for wrapping, which would stop vectorisation
_TILE = 16  # rows and columns that are transposed together
_FAST = {"contract", "reassoc"}
_compiled = kernel(fastmath=_FAST, error_model="numpy", _nrt=False)
_inlined = kernel(fastmath=_FAST, _nrt=False, forceinline=True, no_cpython_wrapper=True)


@_compiled
def add_lower_squares(
    firsts: Integers, pointers: Integers, places: Integers, values: Floats,
    X: Floats, Z: Floats, square: Floats, targets: Integers, sums: Floats,
) -> None:  # fmt: skip
    """Adds A_p • (X A_q Z) at the next of the `targets`, for each block, each of its rows p, and each q <= p.

    Block k has the rows firsts[k]:firsts[k + 1], and row p the entries pointers[p]:pointers[p + 1].
    """
    size, count = X.shape[1], 0
    for k in range(len(X)):
        for p in range(firsts[k], firsts[k + 1]):
            for place in range(size * size):
                square[place] = 0.0
            for entry in range(pointers[p], pointers[p + 1]):
                i, j = _index(places[entry] // size), _index(places[entry] % size)
                for a in range(size):
                    weight = values[entry] * X[k, i, a]
                    for b in range(size):
                        square[_index(a * size + b)] += weight * Z[k, j, b]
            for q in range(firsts[k], p + 1):
                total = 0.0
                for entry in range(pointers[_index(q)], pointers[_index(q + 1)]):
                    total += values[_index(entry)] * square[_index(places[_index(entry)])]
                sums[_index(targets[_index(count)])] += total
                count += 1


@_inlined
def _combine(out: Floats, rows: Floats, columns: Integers, values: Floats, start: int, stop: int) -> None:
    """out += Σ values[e] · rows[columns[e]], four at a time so that `out` is seldom stored."""
    for e in range(start, stop - 3, 4):
        i, j, k, m = (
            _index(columns[e]),
            _index(columns[e + 1]),
            _index(columns[e + 2]),
            _index(columns[e + 3]),
        )
        a, b, c, d = values[e], values[e + 1], values[e + 2], values[e + 3]
        for t in range(len(out)):
            out[t] += a * rows[i, t] + b * rows[j, t] + c * rows[k, t] + d * rows[m, t]
    for e in range(stop - (stop - start) % 4, stop):
        i, a = _index(columns[e]), values[e]
        for t in range(len(out)):
            out[t] += a * rows[i, t]


@_compiled
def product(pointers: Integers, columns: Integers, values: Floats, rows: Floats, out: Floats) -> None:
    """Of a CSR matrix and a dense one."""
    for i in range(len(out)):
        out[i] = 0.0
        _combine(out[i], rows, columns, values, pointers[i], pointers[i + 1])


@_compiled
def cholesky(
    order: Integers, pointers: Integers, columns: Integers,
    S: Floats, values: Floats, pivots: Floats, work: Floats,
) -> bool:  # fmt: skip
    """Whether S is positive definite. Then its factor has -`values` off the diagonal, and 1 / `pivots` on it.

    Rows are taken in this `order`, in which each also lists its `columns`. `work` starts as zeros.
    """
    for i in order:
        left = S[i, i]
        for e in range(pointers[i], pointers[i + 1]):
            j, total = columns[e], S[i, columns[e]]
            for f in range(pointers[j], pointers[j + 1]):
                total += values[f] * work[columns[f]]
            work[j] = total * pivots[j]
            values[e], left = -work[j], left - work[j] ** 2
        for e in range(pointers[i], pointers[i + 1]):
            work[columns[e]] = 0.0
        if not 0 < left < math.inf:
            return False
        pivots[i] = 1 / math.sqrt(left)
    return True


@_compiled
def substitute(
    order: Integers, pointers: Integers, columns: Integers, values: Floats, pivots: Floats,
    rows: Floats, work: Floats,
) -> None:  # fmt: skip
    """Solves in place with such a factor, or with its transpose, for all columns at once."""
    for i in order:
        if len(work) == 1:  # too short for the vector loops
            total = rows[i, 0]
            for e in range(pointers[i], pointers[i + 1]):
                total += values[_index(e)] * rows[_index(columns[_index(e)]), 0]
            rows[i, 0] = total * pivots[i]
            continue
        for t in range(len(work)):
            work[t] = rows[i, t]
        _combine(work, rows, columns, values, pointers[i], pointers[i + 1])
        for t in range(len(work)):
            rows[i, t] = work[t] * pivots[i]


@_compiled
def mirror(matrix: Floats) -> None:
    """Adds the transpose, in place and by tiles."""
    n = len(matrix)
    for first in range(0, n, _TILE):
        for second in range(0, first + 1, _TILE):
            for i in range(first, min(first + _TILE, n)):
                for j in range(second, min(second + _TILE, i + 1)):
                    matrix[_index(i), _index(j)] = matrix[_index(j), _index(i)] = (
                        matrix[_index(i), _index(j)] + matrix[_index(j), _index(i)]
                    )


@_compiled
def add_pairs(
    start: int, stop: int, owners: Integers, lines: Integers,
    pointers: Integers, columns: Integers, values: Floats,
    X: Floats, Z: Floats, half: Floats, rX: Floats, pZ: Floats, work: Floats,
) -> None:  # fmt: skip
    """The products of the terms start:stop, which are whole rows, with all from them on. See `Pairs`.

    Term t has p = e[lines[t]], and r in CSR form. The last three arrays are workspace.
    """
    width = stop - start
    line, image, total = work[0, : len(X)], work[1, :width], work[2, :width]
    for t in range(start, stop):
        line[:] = 0.0
        _combine(line, X, columns, values, pointers[t], pointers[t + 1])
        for j in range(len(X)):
            rX[j, t - start], pZ[j, t - start] = line[j], Z[lines[t], j]
    total[:] = 0.0
    for s in range(start, len(lines)):
        image[:] = 0.0
        _combine(image, pZ, columns, values, pointers[s], pointers[s + 1])
        own = _index(lines[s])
        for t in range(width):
            total[t] += image[t] * rX[own, t]
        if s + 1 == len(lines) or owners[s + 1] != owners[s]:
            share, row = 0.5 if s < stop else 1.0, _index(owners[s])
            for t in range(width):
                half[row, _index(owners[start + t])] += share * total[t]
                total[t] = 0.0
