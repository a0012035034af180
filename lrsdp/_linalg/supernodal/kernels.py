"""The compiled loops that analyse, assemble and factor.

Nodes are numbered in elimination order. Supernode s owns the nodes first[s]:first[s + 1], and its
panel has the node rows rows[pointers[s]:pointers[s + 1]], its own nodes first. With d unknowns a
node, the panel is stored by columns from values[offsets[s] · d²].

`factor` and `substitution.solve` take a range of supernodes. Threads on separate subtrees meet only in the
shared ancestors, from supernode `top` on, so each writes to its own copy of those, `spill` further on.
"""

import math
from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from ..arrays import Floats, Integers
from ..compiling import kernel
from ..lanes import load, plus, store
from ..simd import known_width
from .tiles import TALL, WIDE, tile

# Calling by symbol name, not by address, lets numba cache the callers.
add_symbol("lrsdp_dgemm", get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))
_dgemm = types.ExternalFunction("lrsdp_dgemm", types.void(*[types.intp] * 13))
_BLAS_WORK = 400_000  # multiplications in an update, from which BLAS is the faster
_FAST = {"reassoc", "contract"}
_index = np.uint64  # an unsigned index needs no test for wrapping, which would stop vectorisation
_inlined = kernel(fastmath=_FAST, error_model="numpy", _nrt=False, forceinline=True, no_cpython_wrapper=True)


@kernel(_nrt=False)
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


@kernel(_nrt=False)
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


@kernel(fastmath=_FAST, error_model="numpy", _nrt=False)
def assemble(
    links: Integers, heights: Integers, diagonals: Integers, shared: int, spill: int,
    weights: Floats, rigidities: Floats, points: Floats, values: Floats,
) -> None:  # fmt: skip
    """Add each edge's block w I + ρ v vᵀ to both its nodes, and subtract it between them.

    A row of `links` holds an edge's number, its nodes i < j, and how far below i's diagonal j lies.
    """
    data = links, heights, diagonals, shared, spill, weights, rigidities, points, values
    if points.shape[1] == 1:
        _assemble(data, np.intp(1))
    elif points.shape[1] == 2:
        _assemble(data, np.intp(2))
    else:
        _assemble(data, points.shape[1])


@_inlined
def _assemble(data: Any, d: int) -> None:
    links, heights, diagonals, shared, spill, weights, rigidities, points, values = data
    links, diagonals, points = known_width(links, 4), known_width(diagonals, 2), known_width(points, d)
    for k in range(len(links)):
        e, i, j = _index(links[k, 0]), _index(links[k, 1]), _index(links[k, 2])
        weight, rigidity, own = weights[e], rigidities[e], spill if links[k, 2] >= shared else 0
        for a in range(d):
            at_i = (diagonals[i, 0] * d + a * heights[i]) * d + diagonals[i, 1] * d
            at_j = (diagonals[j, 0] * d + a * heights[j]) * d + diagonals[j, 1] * d + own
            between, scale = at_i + links[k, 3] * d, rigidity * (points[i, a] - points[j, a])
            for b in range(d):
                entry = scale * (points[i, b] - points[j, b]) + (weight if a == b else 0.0)
                values[_index(at_i + b)] += entry
                values[_index(at_j + b)] += entry
                values[_index(between + b)] -= entry


def workspace(height: int, width: int) -> tuple[Floats, Integers, Integers]:
    """For panels up to this size. The last array holds BLAS's letters N and T, then its int32 sizes."""
    call = np.frombuffer(b"NNNNTTTT" + bytes(20), dtype=np.int32).copy()
    return np.empty(4 + (height + TALL) * width), np.empty(height, dtype=np.int64), call


@kernel(fastmath=_FAST, error_model="numpy", _nrt=False)
def factor(
    first: Integers, pointers: Integers, rows: Integers, offsets: Integers, owner: Integers, d: int,
    first_supernode: int, stop_supernode: int, top: int, spill: int, low: int, high: int,
    values: Floats, signs: Floats, limit: int, scratch: Floats, targets: Integers, call: Integers,
) -> int:  # fmt: skip
    """Overwrite the matrix by L, where L diag(signs) Lᵀ is the matrix, and count the negative signs.

    The diagonal of L is stored as its inverse.
    Each supernode's panel is factored if `low` is 0, and its node rows low:high then update their own
    columns further on. So threads can share a supernode whose panel is done.

    Returns -1 at a zero pivot, or at more than `limit` negative ones. The last three arrays are
    a `workspace`. Tiles read up to TALL entries past the end of `values`.
    """
    negative, plain = 0, np.intp(call.ctypes.data)
    transposed, size = plain + 4, plain + 8
    scratch[0], scratch[1], scratch[2] = 1.0, 0.0, -1.0
    one, panels = np.intp(scratch.ctypes.data), np.intp(values.ctypes.data)
    zero, minus_one, buffer = one + 8, one + 16, one + 32
    for s in range(first_supernode, stop_supernode):
        begin, end, base, unknown = pointers[s], pointers[s + 1], offsets[s] * d * d, first[s] * d
        width, height = (first[s + 1] - first[s]) * d, (end - begin) * d
        corner, own_signs = panels + 8 * base, np.intp(signs.ctypes.data) + 8 * unknown
        for j in range(0 if low else width):
            column, group = base + j * height, j - j % WIDE
            if j == group > 0:  # what the earlier groups of columns take from this one
                for i in range(j, height, TALL):
                    tile(corner, i, j, height, own_signs, j, buffer + 8 * i, height + TALL)
            for i in range(j, height if group else 0):
                values[_index(column + i)] += scratch[_index(4 + (j - group) * (height + TALL) + i)]
            for k in range(group, j):
                earlier = base + k * height
                scale = values[earlier + j] * signs[unknown + k]
                for i in range(j, height):
                    values[_index(column + i)] -= scale * values[_index(earlier + i)]
            pivot = values[column + j]
            negative += pivot < 0
            if not 0 < abs(pivot) < math.inf or negative > limit:
                return -1
            signs[unknown + j] = math.copysign(1.0, pivot)
            scale = signs[unknown + j] / math.sqrt(abs(pivot))
            for i in range(j, height):
                values[_index(column + i)] *= scale
            values[column + j] = abs(scale)

        is_definite = True
        for j in range(width):
            is_definite &= signs[unknown + j] > 0
        start, last = begin + max(low, width // d), min(end, begin + high)
        while start < last:  # the rows start:stop are columns of one later supernode
            t, stop, place = owner[rows[start]], start, pointers[owner[rows[start]]]
            for r in range(start, end):
                stop += (rows[r] < first[t + 1]) & (r < last)
                while rows[_index(place)] != rows[_index(r)]:
                    place += 1
                for a in range(d):
                    targets[_index((r - start) * d + a)] = (place - pointers[t]) * d + a
            tall, wide, block = (end - start) * d, (stop - start) * d, corner + 8 * (start - begin) * d
            stride, pitch = (pointers[t + 1] - pointers[t]) * d, tall + TALL
            panel, start = offsets[t] * d * d + (spill if t >= top else 0), stop
            by_blas = tall * wide * width > _BLAS_WORK and is_definite
            if by_blas:
                in_place = targets[tall - 1] - targets[0] == tall - 1  # no gaps, so nothing to scatter
                product = panels + 8 * (panel + targets[0] * (stride + 1)) if in_place else buffer
                call[2], call[3], call[4], call[5] = tall, wide, width, height
                call[6] = stride if in_place else pitch
                _dgemm(plain, transposed, size, size + 4, size + 8, minus_one, block, size + 12,
                       block, size + 12, one if in_place else zero, product, size + 16)  # fmt: skip
                if in_place:
                    continue
            for j in range(wide):
                if not by_blas and j % WIDE == 0:
                    for i in range(j, tall, TALL):
                        tile(block, i, j, height, own_signs, width, buffer + 8 * i, pitch)
                column, source = panel + targets[j] * stride, 4 + (j if by_blas else j % WIDE) * pitch
                i = j
                while i < tall:
                    target = targets[_index(i)]
                    if i + 4 <= tall and targets[_index(i + 3)] == target + 3:  # no gaps, so one vector
                        store(
                            values,
                            column + target,
                            plus(load(values, column + target), load(scratch, source + i)),
                        )
                        i += 4
                    else:
                        values[_index(column + target)] += scratch[_index(source + i)]
                        i += 1
    return negative
