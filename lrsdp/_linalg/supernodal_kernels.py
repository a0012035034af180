"""The compiled loops of `block_cholesky`.

Nodes are numbered in elimination order. Supernode s owns the nodes first[s]:first[s + 1], and its
panel has the node rows rows[pointers[s]:pointers[s + 1]], its own nodes first. With d unknowns a
node, the panel is stored by columns from values[offsets[s] · d²].

`factor` and `solve` take the supernodes span[0]:span[1]. Threads on separate subtrees meet only in
the shared ancestors, from supernode `top` on, so each writes to its own copy of those, `spill` further on.
"""

import math

import numpy as np
from llvmlite.binding import add_symbol
from numba import njit, types
from numba.extending import get_cython_function_address

from .._arrays import Floats, Integers


def _blas(name: str, arguments: int) -> types.ExternalFunction:
    # Calling by symbol name, not by address, lets numba cache the callers.
    add_symbol(f"lrsdp_{name}", get_cython_function_address("scipy.linalg.cython_blas", name))
    return types.ExternalFunction(f"lrsdp_{name}", types.void(*[types.intp] * arguments))


_dgemm, _dtrsm = _blas("dgemm", 13), _blas("dtrsm", 11)
_FAST = {"reassoc", "contract"}
_index = np.uint64  # an unsigned index needs no test for wrapping, which would stop vectorisation


@njit(cache=True)
def elimination_tree(indptr: Integers, indices: Integers, parent: Integers, work: Integers) -> None:
    """Liu's algorithm on the rows of the strict lower triangle. `parent` and `work` start at -1."""
    for i in range(len(parent)):
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            while j != i:
                following, work[j] = work[j], i
                if following < 0:
                    parent[j] = following = i
                j = following


@njit(cache=True)
def walk_rows(
    indptr: Integers,
    indices: Integers,
    owner: Integers,
    parent: Integers,
    mark: Integers,
    ends: Integers,
    rows: Integers,
) -> None:
    """Append each row to the supernodes in which it has fill, at `ends`; only count if `rows` is empty."""
    for i in range(len(owner)):
        mark[owner[i]] = i
        for entry in range(indptr[i], indptr[i + 1]):
            s = owner[indices[entry]]
            while mark[s] != i:
                if len(rows):
                    rows[ends[s]] = i
                mark[s] = i
                ends[s] += 1
                s = parent[s]


@njit(cache=True, nogil=True, fastmath=_FAST, error_model="numpy")
def assemble(
    ends: Integers, places: Integers, heights: Integers, diagonals: Integers,
    weights: Floats, vectors: Floats, values: Floats,
) -> None:  # fmt: skip
    """Add each edge's block w I + v vᵀ to both its nodes, and subtract it between them."""
    d = vectors.shape[1]
    for e in range(len(weights)):
        i, j = ends[e, 0], ends[e, 1]
        for a in range(d):
            at_i = (diagonals[i, 0] * d + a * heights[i]) * d + diagonals[i, 1] * d
            at_j = (diagonals[j, 0] * d + a * heights[j]) * d + diagonals[j, 1] * d
            between = at_i + places[e] * d
            for b in range(d):
                entry = vectors[e, a] * vectors[e, b] + (weights[e] if a == b else 0.0)
                values[_index(at_i + b)] += entry
                values[_index(at_j + b)] += entry
                values[_index(between + b)] -= entry


@njit(cache=True, nogil=True, fastmath=_FAST, error_model="numpy")
def factor(
    first: Integers, pointers: Integers, rows: Integers, offsets: Integers, owner: Integers, d: int,
    span: Integers, top: int, spill: int,
    values: Floats, signs: Floats, limit: int, scratch: Floats, targets: Integers, call: Integers,
) -> int:  # fmt: skip
    """Overwrite the matrix by L, where L diag(signs) Lᵀ is the matrix, and count the negative signs.

    Returns -1 at a zero pivot, or at more than `limit` negative ones. `call` holds the int32
    arguments of BLAS: the letters N, T, R and L, then room for sizes.
    """
    negative, size = 0, np.intp(call.ctypes.data) + 16
    plain, transposed, right, lower = size - 16, size - 12, size - 8, size - 4
    scratch[0], scratch[1], scratch[2], scratch[3] = 1.0, 0.0, -1.0, 2.0
    one, panels = np.intp(scratch.ctypes.data), np.intp(values.ctypes.data)
    zero, minus_one, two, buffer = one + 8, one + 16, one + 24, one + 32
    for s in range(span[0], span[1]):
        begin, end, base, unknown = pointers[s], pointers[s + 1], offsets[s] * d * d, first[s] * d
        width, height, before = (first[s + 1] - first[s]) * d, (end - begin) * d, negative
        for j in range(width):
            column = base + j * height
            for k in range(j):
                earlier = base + k * height
                scale = values[earlier + j] * signs[unknown + k]
                for i in range(j, width):
                    values[_index(column + i)] -= scale * values[_index(earlier + i)]
            pivot = values[column + j]
            negative += pivot < 0
            if not 0 < abs(pivot) < math.inf or negative > limit:
                return -1
            signs[unknown + j] = math.copysign(1.0, pivot)
            scale = signs[unknown + j] / math.sqrt(abs(pivot))
            for i in range(j, width):
                values[_index(column + i)] *= scale
        if height == width:
            continue
        call[4], call[5], call[6], call[9] = height - width, width, height, 1
        corner = panels + 8 * base
        _dtrsm(right, lower, transposed, plain, size, size + 4, one, corner, size + 8,
               corner + 8 * width, size + 8)  # fmt: skip

        start = begin + width // d
        while start < end:  # the rows start:stop are columns of one later supernode
            t, stop, place = owner[rows[start]], start, pointers[owner[rows[start]]]
            for r in range(start, end):
                stop += rows[r] < first[t + 1]
                while rows[place] != rows[r]:
                    place += 1
                for a in range(d):
                    targets[(r - start) * d + a] = (place - pointers[t]) * d + a
            tall, wide, block = (end - start) * d, (stop - start) * d, corner + 8 * (start - begin) * d
            stride, panel = (
                (pointers[t + 1] - pointers[t]) * d,
                offsets[t] * d * d + (spill if t >= top else 0),
            )
            in_place = targets[tall - 1] - targets[0] == tall - 1  # no gaps, so nothing to scatter
            product = panels + 8 * (panel + targets[0] * (stride + 1)) if in_place else buffer
            call[7], call[8], call[10] = tall, wide, stride if in_place else tall
            _dgemm(plain, transposed, size + 12, size + 16, size + 4, minus_one, block, size + 8,
                   block, size + 8, one if in_place else zero, product, size + 24)  # fmt: skip
            for j in range(width if negative > before else 0):
                if signs[unknown + j] < 0:
                    single = block + 8 * j * height
                    _dgemm(plain, transposed, size + 12, size + 16, size + 20, two, single, size + 8,
                           single, size + 8, one, product, size + 24)  # fmt: skip
            for j in range(0 if in_place else wide):
                column = panel + targets[j] * stride
                for i in range(j, tall):
                    values[_index(column + targets[_index(i)])] += scratch[_index(4 + j * tall + i)]
            start = stop
        for j in range(width if negative > before else 0):
            for i in range(width, height):
                values[_index(base + j * height + i)] *= signs[unknown + j]
    return negative


@njit(cache=True, nogil=True, fastmath=_FAST, error_model="numpy")
def solve(
    first: Integers, pointers: Integers, rows: Integers, offsets: Integers, d: int,
    span: Integers, top: int, spill: int, is_forward: bool,
    values: Floats, signs: Floats, sides: Floats, work: Floats,
) -> None:  # fmt: skip
    """Forward or backward substitution, in place, on each row of `sides`."""
    shared = first[top]
    for turn in range(span[0], span[1]):
        s = turn if is_forward else span[0] + span[1] - 1 - turn
        begin, nodes, base = pointers[s], pointers[s + 1] - pointers[s], offsets[s] * d * d
        own = first[s + 1] - first[s]
        width, height = own * d, nodes * d
        for side in range(len(sides)):
            for a in range(d):
                for r in range(nodes):
                    node = rows[_index(begin + r)]
                    work[_index(r * d + a)] = sides[side, _index((node + spill * (node >= shared)) * d + a)]
            if is_forward:
                for j in range(width):
                    column = base + j * height
                    known = work[j] / values[column + j]
                    work[j] = known * signs[first[s] * d + j]
                    for i in range(j + 1, height):
                        work[_index(i)] -= known * values[_index(column + i)]
            else:
                for j in range(width - 1, -1, -1):
                    column, total = base + j * height, 0.0
                    for i in range(j + 1, height):
                        total += work[_index(i)] * values[_index(column + i)]
                    work[j] = (work[j] - total) / values[column + j]
            for a in range(d):
                for r in range(nodes if is_forward else own):
                    node = rows[_index(begin + r)]
                    sides[side, _index((node + spill * (node >= shared)) * d + a)] = work[_index(r * d + a)]
