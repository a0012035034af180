"""Compiled passes over rows √2·X_ij, whose matrices are (e_i e_jᵀ + e_j e_iᵀ) / √2.

Each takes the rows first:stop of the two index arrays `ends`. Loops over a factor's short row cost as much
as its arithmetic, so the usual widths get code of their own.
"""

import math
from typing import Any

import numpy as np

from ..._linalg.arrays import Floats, Integers
from ..._linalg.compiling import kernel
from ..._linalg.simd import add_pair, combine, cross, dot, known_width, lanes_of, prefetch

_ROOT_TWO = math.sqrt(2)
_LOOKAHEAD = 20  # rows between asking for a second end and using it. The first ends come in order
_inlined = kernel(forceinline=True, no_cpython_wrapper=True, _nrt=False, fastmath={"contract"})


@kernel(_nrt=False)
def sample(ends: Integers, left: Floats, right: Floats, out: Floats, first: int, stop: int) -> None:
    """out = A(left rightᵀ + right leftᵀ)"""
    if left.shape[1] == 4:
        _sample(ends, left, right, out, first, stop, np.intp(4))
    else:
        _sample(ends, left, right, out, first, stop, left.shape[1])


@_inlined
def _sample(ends: Integers, left: Any, right: Any, out: Floats, first: int, stop: int, width: int) -> None:
    left, right = known_width(left, width), known_width(right, width)
    for c in range(max(first, 0), stop):
        coming = ends[1, min(c + _LOOKAHEAD, stop - 1)]
        prefetch(left, coming)
        prefetch(right, coming)
        out[c] = _ROOT_TWO * cross(left, right, ends[0, c], ends[1, c])


@kernel(_nrt=False)
def add_adjoint(ends: Integers, weights: Floats, factor: Floats, out: Floats, first: int, stop: int) -> None:
    """out += A*(weights) factor"""
    if factor.shape[1] == 4:
        _add_adjoint(ends, weights, factor, out, first, stop, np.intp(4))
    else:
        _add_adjoint(ends, weights, factor, out, first, stop, factor.shape[1])


@_inlined
def _add_adjoint(
    ends: Integers, weights: Floats, factor: Any, out: Any, first: int, stop: int, width: int
) -> None:
    factor, out = known_width(factor, width), known_width(out, width)
    for c in range(max(first, 0), stop):
        coming = ends[1, min(c + _LOOKAHEAD, stop - 1)]
        prefetch(factor, coming)
        prefetch(out, coming)
        i, j, weight = ends[0, c], ends[1, c], weights[c] * (_ROOT_TWO / 2)
        combine(out, i, 1.0, factor, j, weight)
        combine(out, j, 1.0, factor, i, weight)


@kernel(_nrt=False)
def evaluate(
    ends: Integers, b: Floats, centre: Floats, weights: Floats, factor: Floats, multipliers: Floats,
    out: Floats, first: int, stop: int,
) -> None:  # fmt: skip
    """multipliers = centre + weights · (A(YYᵀ) - b), and out += A*(multipliers) Y"""
    data = ends, b, centre, weights, factor, multipliers, out, first, stop
    if factor.shape[1] == 4:
        _evaluate(data, np.intp(4))
    else:
        _evaluate(data, factor.shape[1])


@_inlined
def _evaluate(data: Any, width: int) -> None:
    ends, b, centre, weights, factor, multipliers, out, first, stop = data
    factor, out = known_width(factor, width), known_width(out, width)
    for c in range(max(first, 0), stop):
        coming = ends[1, min(c + _LOOKAHEAD, stop - 1)]
        prefetch(factor, coming)
        prefetch(out, coming)
        i, j = ends[0, c], ends[1, c]
        multipliers[c] = own = centre[c] + weights[c] * (_ROOT_TWO * dot(factor, i, factor, j) - b[c])
        combine(out, i, 1.0, factor, j, own * (_ROOT_TWO / 2))
        combine(out, j, 1.0, factor, i, own * (_ROOT_TWO / 2))


@kernel(_nrt=False)
def add_hessian(
    ends: Integers, multipliers: Floats, stiffness: Floats, factor: Floats, direction: Floats, out: Floats,
    first: int, stop: int,
) -> None:  # fmt: skip
    """out += A*(multipliers) D + A*(stiffness · A(Y Dᵀ + D Yᵀ)) Y"""
    data = ends, multipliers, stiffness, factor, direction, out, first, stop
    if factor.shape[1] == lanes_of(factor):
        _add_hessian(data, lanes_of(factor))
    else:
        _add_hessian(data, factor.shape[1])


@_inlined
def _add_hessian(data: Any, width: int) -> None:
    ends, multipliers, stiffness, factor, direction, out, first, stop = data
    factor, direction, out = (
        known_width(factor, width),
        known_width(direction, width),
        known_width(out, width),
    )
    for c in range(max(first, 0), stop):
        coming = ends[1, min(c + _LOOKAHEAD, stop - 1)]
        prefetch(factor, coming)
        prefetch(direction, coming)
        prefetch(out, coming)
        i, j, weight = ends[0, c], ends[1, c], multipliers[c] * (_ROOT_TWO / 2)
        pull = stiffness[c] * cross(factor, direction, i, j)
        add_pair(out, i, direction, factor, j, weight, pull)
        add_pair(out, j, direction, factor, i, weight, pull)


@kernel(_nrt=False, fastmath={"contract"})
def path_sums(
    ends: Integers, multipliers: Floats, stiffness: Floats, factor: Floats, direction: Floats, bend: Floats,
    first: int, stop: int,
) -> tuple[float, ...]:  # fmt: skip
    """On Y + tD + t²B the rows change by c = Σ c_k t^k. This has the coefficients of t, ..., t⁸ in
    Σ multipliers·c + stiffness·c²/2, and then Σ stiffness·c_2². B may have no rows, for zero.
    """
    data = ends, multipliers, stiffness, factor, direction, bend, first, stop
    return _path_sums(data, np.intp(4)) if factor.shape[1] == 4 else _path_sums(data, factor.shape[1])


@_inlined
def _path_sums(data: Any, width: int) -> tuple[float, ...]:
    ends, multipliers, stiffness, factor, direction, bend, first, stop = data
    factor, direction, bend = (
        known_width(factor, width),
        known_width(direction, width),
        known_width(bend, width),
    )
    t1 = t2 = t3 = t4 = t5 = t6 = t7 = t8 = stretch = 0.0
    for c in range(max(first, 0), stop):
        coming = ends[1, min(c + _LOOKAHEAD, stop - 1)]
        prefetch(factor, coming)
        prefetch(direction, coming)
        i, j, u, s = ends[0, c], ends[1, c], _ROOT_TWO * multipliers[c], stiffness[c]
        c1, c2 = cross(factor, direction, i, j), dot(direction, i, direction, j)  # each over √2
        if len(bend):
            prefetch(bend, coming)
            c2 += cross(factor, bend, i, j)
            c3, c4 = cross(direction, bend, i, j), dot(bend, i, bend, j)
            t3 += u * c3
            t4 += u * c4 + 2 * s * c1 * c3
            t5 += 2 * s * (c1 * c4 + c2 * c3)
            t6 += s * (2 * c2 * c4 + c3 * c3)
            t7 += 2 * s * c3 * c4
            t8 += s * c4 * c4
        t1 += u * c1
        t2 += u * c2 + s * c1 * c1
        t3 += 2 * s * c1 * c2
        stretch += s * c2 * c2
    return t1, t2, t3, t4 + stretch, t5, t6, t7, t8, 2 * stretch


@kernel(_nrt=False)
def add_squares(ends: Integers, multipliers: Floats, out: Floats, first: int, stop: int) -> None:
    """out += the squared norm of each row of A*(multipliers), if no two rows share their entry."""
    for c in range(max(first, 0), stop):
        square = multipliers[c] * multipliers[c] / 2
        out[ends[0, c]] += square
        out[ends[1, c]] += square


@kernel(_nrt=False)
def add_widened(singles: Any, scale: float, out: Floats) -> None:
    """out += scale · singles, which may have more columns."""
    for i in range(len(out)):
        combine(out, i, 1.0, singles, i, scale)
