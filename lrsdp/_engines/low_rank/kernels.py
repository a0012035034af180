"""Compiled products on a symmetric pattern, given as its upper triangle in CSR form."""

from numba import njit

from ..._arrays import Floats, Integers
from ..._linalg.simd import row_add, row_dot


@njit(cache=True, nogil=True)
def sample(pointers: Integers, columns: Integers, left: Floats, right: Floats, out: Floats) -> None:
    """The entries of left rightᵀ + right leftᵀ on the pattern."""
    for i in range(len(pointers) - 1):
        for p in range(pointers[i], pointers[i + 1]):
            j = columns[p]
            out[p] = row_dot(left, i, right, j) + row_dot(left, j, right, i)


@njit(cache=True, nogil=True)
def multiply_add(pointers: Integers, columns: Integers, values: Floats, factor: Floats, out: Floats) -> None:
    """out += M factor, where M has these values on the pattern."""
    for i in range(len(pointers) - 1):
        for p in range(pointers[i], pointers[i + 1]):
            j, value = columns[p], values[p]
            if value != 0:
                row_add(out, i, value, factor, j)
                if j != i:
                    row_add(out, j, value, factor, i)


@njit(cache=True, nogil=True)
def invert_blocks(pointers: Integers, rows: Floats, shifts: Floats, out: Floats) -> None:
    """out[i r : (i + 1) r] = (shifts[i] I + RᵀR)⁻¹, where R is rows[pointers[i] : pointers[i + 1]]."""
    width = rows.shape[1]
    for i in range(len(shifts)):
        base = i * width
        for p in range(pointers[i], pointers[i + 1]):
            for k in range(width):
                row_add(out, base + k, rows[p, k], rows, p)
        for k in range(width):
            out[base + k, k] += shifts[i]
        # Gauss-Jordan in place: a positive definite matrix needs no pivoting.
        for k in range(width):
            pivot = 1 / out[base + k, k]
            out[base + k, k] = 1.0
            for column in range(width):
                out[base + k, column] *= pivot
            for other in range(width):
                scale = out[base + other, k]
                if other != k and scale != 0:
                    out[base + other, k] = 0.0
                    row_add(out, base + other, -scale, out, base + k)


@njit(cache=True, nogil=True)
def multiply_blocks(blocks: Floats, factor: Floats, out: Floats) -> None:
    """out[i] += factor[i] times block i, with the blocks stacked as `invert_blocks` leaves them."""
    width = factor.shape[1]
    for i in range(len(factor)):
        for k in range(width):
            row_add(out, i, factor[i, k], blocks, i * width + k)


@njit(cache=True, nogil=True)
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
