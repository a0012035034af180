"""Compiled sweeps and products on a symmetric CSR matrix M."""

from typing import Any

import numpy as np

from ..._linalg.arrays import Floats, Integers
from ..._linalg.compiling import kernel
from ..._linalg.simd import combine, dot, gather, known_width, prefetch, products

BATCH, _LANES = 64, 8  # rows that move together, and those whose square roots one instruction takes
_LOOKAHEAD = 16  # entries between asking for a neighbour's row and using it
_CACHED_ENTRIES = 1 << 21  # a smaller factor stays in the cache without being asked for


@kernel(error_model="numpy")
def sweep(
    pointers: Integers, columns: Integers, values: Any, lowers: Floats, vectors: Floats, reach: Integers,
    factor: Any, previous: Any, scratch: Any, sums: Any, omegas: Floats, betas: Floats, first: int, end: int,
) -> None:  # fmt: skip
    """Move each row u of first:end in turn ω times as far as its best place, once for each of `omegas`.

    With g = Σ_j M_ij u_j and μ = max(-u·g, lower), the new row is along -ω g - (ω - 1) μ u, which
    lowers the cost for ω < 2. It has length 1, or less if the lower limit on its μ is active.
    The rows after the n-th hold Vᵀ U for the low-rank `vectors`, and are kept up to date. The rows
    i:reach[i] are not each other's neighbours. `scratch` has BATCH rows, and `sums` BATCH columns.

    Unless `previous` is empty, each sweep starts from factor + β (factor - previous), over all rows.
    """
    terms, width, none = vectors.shape[1], factor.shape[1], np.intp(0)
    last = len(columns) - 1 if factor.size > _CACHED_ENTRIES else 0
    data = pointers, columns, values, lowers, vectors, reach, factor, scratch, sums, first, end
    entries = factor.ravel()
    for k in range(len(omegas)):
        beta = factor.dtype.type(betas[k])
        for p in range(len(previous)):
            entries[p], previous[p] = entries[p] + beta * (entries[p] - previous[p]), entries[p]
        # Loops over so short a row cost as much as its arithmetic, so the usual widths get their own code.
        if terms == last == 0 and width == 16:
            _relax(data, omegas[k], np.intp(16), none, none)
        elif terms == last == 0 and width == 24:
            _relax(data, omegas[k], np.intp(24), none, none)
        elif terms == 0 and width == 32:
            _relax(data, omegas[k], np.intp(32), none, last)
        else:
            _relax(data, omegas[k], width, terms, last)


@kernel(error_model="numpy", forceinline=True, no_cpython_wrapper=True, _nrt=False)
def _relax(data: Any, omega: float, width: int, terms: int, last: int) -> None:
    pointers, columns, values, lowers, vectors, reach, factor, scratch, sums, first, end = data
    factor, scratch, sums = known_width(factor, width), known_width(scratch, width), known_width(sums, BATCH)
    real, n = factor.dtype.type, len(lowers)
    ahead, back, twice, base = real(omega), real(omega - 1), real(2 * omega), first
    while base < end:
        base = max(base, 0)  # tells the compiler that no index counts from the end
        size = min(BATCH, min(reach[base], end) - base)
        for r in range(size):
            start, stop = pointers[base + r], pointers[base + r + 1]
            if last:
                for p in range(start + _LOOKAHEAD, min(stop + _LOOKAHEAD, last)):
                    prefetch(factor, columns[p])
            gather(scratch, r, factor, columns, values, start, stop)
            sums[0, r], sums[1, r], sums[2, r] = products(scratch, r, factor, base + r)
            sums[3, r] = lowers[base + r]
        for r in range((size + _LANES - 1) // _LANES * _LANES):
            gg, gu, uu, lower = sums[0, r], sums[1, r], sums[2, r], sums[3, r]
            pull = back * max(-gu, lower)
            square = max(ahead * ahead * gg + pull * (twice * gu + pull * uu), lower * lower)
            scale, moves = real(-1) / np.sqrt(square), square > real(1e-30)
            sums[4, r], sums[5, r] = (pull * scale, ahead * scale) if moves else (real(1), real(0))
        for r in range(size):
            i = base + r
            for k in range(terms):
                combine(factor, n + k, 1.0, factor, i, -vectors[i, k])
            combine(factor, i, sums[4, r], scratch, r, sums[5, r])
            for k in range(terms):
                combine(factor, n + k, 1.0, factor, i, vectors[i, k])
        base += size


@kernel(error_model="numpy")
def feasible_scales(lowers: Floats, factor: Any, row: Floats, scales: Floats) -> None:
    """What each row must be multiplied by, in double precision. `row` is one finite row of work space.

    A row whose μ is at its lower limit stays inside the ball.
    """
    for i in range(len(scales)):
        combine(row, 0, 0.0, factor, i, 1.0)
        square = dot(row, 0, row, 0)
        scales[i] = 1 / np.sqrt(max(square, 1.0) if lowers[i] > 0 else square)


@kernel()
def residuals(
    pointers: Integers, columns: Integers, values: Floats, lowers: Floats, scales: Floats, factor: Any,
    first: int, rows: Floats, out: Floats, sums: Floats,
) -> None:  # fmt: skip
    """From row `first` on, `rows` gets U = diag(scales) factor, and `out` gets (M + diag μ) U.

    A row of that is g + μ u, where μ = max(-u·g, lower). sums[:, i] gets u·u, -u·g and ‖g + μ u‖².
    `values` are those of M diag(scales), and `rows` starts finite.
    """
    last = len(columns) - 1 if factor.size > _CACHED_ENTRIES else 0
    for r in range(len(rows)):
        i = first + r
        for p in range(pointers[i] + _LOOKAHEAD, min(pointers[i + 1] + _LOOKAHEAD, last)):
            prefetch(factor, columns[p])
        gather(out, r, factor, columns, values, pointers[i], pointers[i + 1])
        combine(rows, r, 0.0, factor, i, scales[i])
        _, gu, sums[0, i] = products(out, r, rows, r)
        sums[1, i] = -gu
    for r in range(len(rows)):
        combine(out, r, 1.0, rows, r, max(sums[1, first + r], lowers[first + r]))
        sums[2, first + r] = dot(out, r, out, r)


@kernel()
def reorder(
    pointers: Integers, columns: Integers, values: Floats, order: Integers, places: Integers,
    new_pointers: Integers, new_columns: Integers, new_values: Floats,
) -> None:  # fmt: skip
    """The nonzero entries off the diagonal, with row and column order[k] moved to k = places[order[k]]."""
    new_pointers[0] = count = 0
    for k in range(len(order)):
        i = order[k]
        for p in range(pointers[i], pointers[i + 1]):
            if columns[p] != i and values[p] != 0:
                new_columns[count], new_values[count] = places[columns[p]], values[p]
                count += 1
        new_pointers[k + 1] = count


@kernel()
def colour(pointers: Integers, columns: Integers, colours: Integers, marks: Integers) -> None:
    """Give each node in turn the first colour that no earlier neighbour has. `marks` starts negative."""
    for i in range(len(colours)):
        for p in range(pointers[i], pointers[i + 1]):
            if columns[p] < i:
                marks[colours[columns[p]]] = i
        while marks[colours[i]] == i:
            colours[i] += 1


@kernel()
def postpone(pointers: Integers, columns: Integers, by_colour: Integers, windows: Integers) -> None:
    """Move each node to the latest window of its neighbours of an earlier colour.

    `windows` starts as -1 - window, which marks the nodes that have not had their turn.
    """
    for i in by_colour:
        window = -1 - windows[i]
        for p in range(pointers[i], pointers[i + 1]):
            window = max(window, windows[columns[p]])
        windows[i] = window
