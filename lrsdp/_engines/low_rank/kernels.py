"""Compiled products on a symmetric pattern in CSR form, and the block-diagonal preconditioner."""

import math

import numpy as np

from ..._linalg.arrays import Floats, Integers
from ..._linalg.compiling import kernel
from ..._linalg.simd import combine, dot, gather, prefetch

_LOOKAHEAD = 12  # entries between asking for a neighbour's row and using it
_CACHED_ENTRIES = 1 << 17  # a smaller factor stays in the cache without being asked for


@kernel()
def sample(pointers: Integers, columns: Integers, left: Floats, right: Floats, out: Floats) -> None:
    """The entries of left rightᵀ + right leftᵀ on the pattern."""
    for i in range(len(pointers) - 1):
        for p in range(pointers[i], pointers[i + 1]):
            j = columns[p]
            out[p] = dot(left, i, right, j) + dot(left, j, right, i)


@kernel()
def multiply_add(pointers: Integers, columns: Integers, values: Floats, factor: Floats, out: Floats) -> None:
    """out += M factor, where M has these values in its upper triangle."""
    for i in range(len(pointers) - 1):
        for p in range(pointers[i], pointers[i + 1]):
            j, value = columns[p], values[p]
            if value != 0:
                combine(out, i, 1.0, factor, j, value)
                if j != i:
                    combine(out, j, 1.0, factor, i, value)


@kernel()
def multiply_add_by_rows(
    pointers: Integers, columns: Integers, values: Floats, factor: Floats, out: Floats, first: int, stop: int
) -> None:
    """The same for the rows first:stop, with both triangles given, so that each sum stays in registers."""
    scratch, last = np.empty((1, factor.shape[1])), len(columns) - 1 if factor.size > _CACHED_ENTRIES else 0
    for i in range(first, stop):
        for p in range(pointers[i] + _LOOKAHEAD, min(pointers[i + 1] + _LOOKAHEAD, last)):
            prefetch(factor, columns[p])
        gather(scratch, 0, factor, columns, values, pointers[i], pointers[i + 1])
        combine(out, i, 1.0, scratch, 0, 1.0)


@kernel(error_model="numpy")
def invert_blocks(pointers: Integers, rows: Floats, shifts: Floats, starts: Integers, out: Floats) -> None:
    """Invert each shifts[i] I + RᵀR, where R is rows[pointers[i] : pointers[i + 1]].

    out[starts[i] : starts[i + 1]] starts at zero. If it is square it gets the inverse. Otherwise it has
    the shape of R and gets Q, for the inverse (I - QᵀQ) / shifts[i].
    """
    width = rows.shape[1]
    for i in range(len(shifts)):
        base, count = starts[i], starts[i + 1] - starts[i]
        if count < width:  # Q = L⁻¹R, where L Lᵀ = shifts[i] I + R Rᵀ
            for a in range(count):
                row = pointers[i] + a
                combine(out, base + a, 1.0, rows, row, 1.0)
                pivot = dot(rows, row, rows, row)
                for b in range(a):
                    entry = dot(rows, row, out, base + b)  # L_ab
                    combine(out, base + a, 1.0, out, base + b, -entry)
                    pivot -= entry * entry
                combine(out, base + a, 1 / math.sqrt(shifts[i] + max(pivot, 0.0)), rows, row, 0.0)
            continue
        for p in range(pointers[i], pointers[i + 1]):
            for k in range(width):
                combine(out, base + k, 1.0, rows, p, rows[p, k])
        for k in range(width):
            out[base + k, k] += shifts[i]
        # Gauss-Jordan in place: a positive definite matrix needs no pivoting.
        for k in range(width):
            pivot = 1 / out[base + k, k]
            out[base + k, k] = 1.0
            combine(out, base + k, pivot, out, base + k, 0.0)
            for other in range(width):
                scale = out[base + other, k]
                if other != k and scale != 0:
                    out[base + other, k] = 0.0
                    combine(out, base + other, 1.0, out, base + k, -scale)


@kernel(error_model="numpy")
def multiply_blocks(
    starts: Integers, blocks: Floats, shifts: Floats, numbers: Integers, weights: Floats,
    factor: Floats, out: Floats,
) -> None:  # fmt: skip
    """out[i] = factor[i] times inverse i of `invert_blocks`. `numbers` counts the rows of `blocks`."""
    width = factor.shape[1]
    for i in range(len(factor)):
        base, stop = starts[i], starts[i + 1]
        is_square = stop - base == width
        for p in range(base, stop):
            weights[p] = factor[i, p - base] if is_square else dot(blocks, p, factor, i)
        gather(out, i, blocks, numbers, weights, base, stop)
        if not is_square:
            combine(out, i, -1 / shifts[i], factor, i, 1 / shifts[i])


@kernel()
def add_outer_products(
    rows: Floats, first: Integers, second: Integers, target: Integers, blocks: Floats
) -> None:
    """blocks[target[k]] += rows[first[k]] rows[second[k]]ᵀ"""
    rank = blocks.shape[1]
    for k in range(len(target)):
        block, left, right = target[k], first[k], second[k]
        for a in range(rank):
            for b in range(rank):
                blocks[block, a, b] += rows[left, a] * rows[right, b]
