"""Compiled sweeps and products on a symmetric CSR matrix M."""

import math
from typing import Any

from ..._linalg.arrays import Floats, Integers
from ..._linalg.compiling import kernel
from ..._linalg.simd import combine, gather, prefetch, products

_LOOKAHEAD = 16  # entries between asking for a neighbour's row and using it
_CACHED_ENTRIES = 1 << 21  # a smaller factor stays in the cache without being asked for


@kernel(error_model="numpy")
def sweep(
    pointers: Integers,
    columns: Integers,
    values: Any,
    floors: Floats,
    vectors: Floats,
    factor: Any,
    scratch: Any,
    omega: float,
    count: int,
    first: int,
    end: int,
) -> None:
    """Move each row u of first:end in turn `omega` times as far as its best place, `count` times over.

    With g = Σ_j M_ij u_j and μ = max(-u·g, floor), the new row is along -ω g - (ω - 1) μ u, which
    lowers the cost for ω < 2. It has length 1, or less if a positive floor holds it inside the ball.
    The rows after the n-th hold Vᵀ U for the low-rank `vectors`, and are kept up to date.
    """
    n, terms = vectors.shape
    last = len(columns) - 1 if factor.size > _CACHED_ENTRIES else 0
    for _ in range(count):
        for i in range(first, end):
            start, stop = pointers[i], pointers[i + 1]
            for p in range(start + _LOOKAHEAD, min(stop + _LOOKAHEAD, last)):
                prefetch(factor, columns[p])
            gather(scratch, 0, factor, columns, values, start, stop)
            gg, gu, uu = products(scratch, 0, factor, i)
            pull = (omega - 1) * max(-gu, floors[i])
            length = math.sqrt(max(omega * omega * gg + pull * (2 * omega * gu + pull * uu), floors[i] ** 2))
            if length > 1e-15:
                for k in range(terms):
                    combine(factor, n + k, 1.0, factor, i, -vectors[i, k])
                scale = -1 / length
                combine(factor, i, pull * scale, scratch, 0, omega * scale)
                for k in range(terms):
                    combine(factor, n + k, 1.0, factor, i, vectors[i, k])


@kernel()
def multiply(pointers: Integers, columns: Integers, values: Floats, factor: Any, out: Floats) -> None:
    """out = M factor"""
    last = len(columns) - 1 if factor.size > _CACHED_ENTRIES else 0
    for i in range(len(out)):
        for p in range(pointers[i] + _LOOKAHEAD, min(pointers[i + 1] + _LOOKAHEAD, last)):
            prefetch(factor, columns[p])
        gather(out, i, factor, columns, values, pointers[i], pointers[i + 1])


@kernel()
def colour(pointers: Integers, columns: Integers, colours: Integers, marks: Integers) -> None:
    """Give each node in turn the first colour that no earlier neighbour has. `marks` starts negative."""
    for i in range(len(colours)):
        for p in range(pointers[i], pointers[i + 1]):
            if columns[p] < i:
                marks[colours[columns[p]]] = i
        while marks[colours[i]] == i:
            colours[i] += 1
