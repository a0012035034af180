"""Compiled loops over a network's edges, which keep no array of the differences y_i - y_j.

A loop over up to three coordinates costs more than its arithmetic, so those widths get code of their own.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from lrsdp.toolkit.arrays import Floats, Integers
from lrsdp.toolkit.kernels import kernel, known_width

from . import _arcs

_index = np.uint64  # an unsigned index needs no test for wrapping
_BATCH = 256  # edges that are tested together, in vector instructions
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
_loop, _inlined = kernel(**_OPTIONS), kernel(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)

for _formula in (_arcs.polynomial, _arcs.complete, _arcs.correct, _arcs.evaluate):
    register_jitable(forceinline=True, **_OPTIONS)(_formula)


@_loop
def add_pulls(edges: Integers, weights: Floats, points: Floats, out: Floats) -> None:
    """out += L(weights) points"""
    if points.shape[1] == 1:
        _add_pulls(edges, weights, points, out, np.intp(1))
    elif points.shape[1] == 2:
        _add_pulls(edges, weights, points, out, np.intp(2))
    elif points.shape[1] == 3:
        _add_pulls(edges, weights, points, out, np.intp(3))
    else:
        _add_pulls(edges, weights, points, out, points.shape[1])


@_inlined
def _add_pulls(edges: Integers, weights: Floats, points: Floats, out: Floats, width: int) -> None:
    edges, points, out = known_width(edges, 2), known_width(points, width), known_width(out, width)
    for e in range(len(edges)):
        i, j, weight = _index(edges[e, 0]), _index(edges[e, 1]), weights[e]
        for a in range(width):
            force = weight * (points[i, a] - points[j, a])
            out[i, a] += force
            out[j, a] -= force


@_loop
def stretches(edges: Integers, points: tuple[Floats, ...], rows: tuple[Floats, ...]) -> None:
    """The rows of `Network.stretches`."""
    if points[0].shape[1] == 1:
        _stretches(edges, points, rows, np.intp(1))
    elif points[0].shape[1] == 2:
        _stretches(edges, points, rows, np.intp(2))
    elif points[0].shape[1] == 3:
        _stretches(edges, points, rows, np.intp(3))
    else:
        _stretches(edges, points, rows, points[0].shape[1])


@_inlined
def _stretches(edges: Integers, points: tuple[Floats, ...], rows: tuple[Floats, ...], width: int) -> None:
    edges, last = known_width(edges, 2), known_width(points[2], width)
    first, second = known_width(points[0], width), known_width(points[1], width)
    for e in range(len(edges)):
        i, j = _index(edges[e, 0]), _index(edges[e, 1])
        with_first = with_second = with_last = 0.0
        for a in range(width):
            difference = last[i, a] - last[j, a]
            with_first += difference * (first[i, a] - first[j, a])
            with_second += difference * (second[i, a] - second[j, a])
            with_last += difference * difference
        rows[0][e], rows[1][e], rows[2][e] = 2 * with_first, 2 * with_second, with_last


@kernel(_nrt=False)
def squared_lengths(edges: Integers, points: Floats, out: Floats) -> None:
    for e in range(len(edges)):
        i, j, total = _index(edges[e, 0]), _index(edges[e, 1]), 0.0
        for a in range(points.shape[1]):
            total += (points[i, a] - points[j, a]) ** 2
        out[e] = total


@_loop
def complete(first: int, stop: int, arguments: Any) -> None:
    for e in range(first, stop):
        _arcs.complete(_index(e), *arguments)


@_loop
def correct(first: int, stop: int, arguments: Any) -> None:
    for e in range(first, stop):
        _arcs.correct(_index(e), *arguments)


@_loop
def evaluate(first: int, stop: int, arguments: Any) -> None:
    for e in range(first, stop):
        _arcs.evaluate(_index(e), *arguments)


@_loop
def shortened(
    first: int, stop: int, room: Floats, share: float, coefficients: _arcs.Coefficients, length: float
) -> float:
    """One pass towards `_arcs.longest_step`, which has been reached when the length stays as it is."""
    while first < stop and length >= _arcs.SHORTEST:
        blocked = 0
        for e in range(first, min(first + _BATCH, stop)):
            blocked += not _arcs.polynomial(_index(e), coefficients, length) < share * room[_index(e)]
        if blocked:
            length *= _arcs.SHRINK
        else:
            first += _BATCH
    return length
