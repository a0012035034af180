"""The compiled triangular solves, on the layout of `kernels`.

Columns go four at a time, in whole vectors. Those read up to three entries past a column, and write as many
past the end of `work`.
"""

from typing import Any

import numpy as np

from ..arrays import Floats, Integers
from ..compiling import kernel
from ..lanes import filled_double, load, plus_product, prefetch, store, total

_index = np.uint64  # an unsigned index needs no test for wrapping
_AHEAD = 256  # entries, at least, between asking for the factor and using it
_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "_nrt": False}
_inlined = kernel(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)


@kernel(**_OPTIONS)
def solve(
    first: Integers, pointers: Integers, unknowns: Integers, offsets: Integers, d: int,
    span: Integers, top: int, spill: int, is_forward: bool,
    values: Floats, signs: Floats, sides: Floats, work: Floats,
) -> None:  # fmt: skip
    """Forward or backward substitution, in place, on each row of `sides`.

    `unknowns` is `rows` with each node's d unknowns in its place.
    """
    shared, spill = first[top] * d, spill * d
    for turn in range(span[0], span[1]):
        s = turn if is_forward else span[0] + span[1] - 1 - turn
        begin, base, own = pointers[s] * d, offsets[s] * d * d, first[s] * d
        width, height = first[s + 1] * d - own, pointers[s + 1] * d - begin
        for side in range(len(sides)):
            store(work, height, filled_double(0.0))
            for i in range(height):
                unknown = unknowns[_index(begin + i)]
                work[i] = sides[side, _index(unknown + spill if unknown >= shared else unknown)]
            if is_forward:
                _forward(values, base, width, height, work)
                for j in range(width):
                    work[j] *= signs[_index(own + j)]
            else:
                _backward(values, base, width, height, work)
            for i in range(height if is_forward else width):
                unknown = unknowns[_index(begin + i)]
                sides[side, _index(unknown + spill if unknown >= shared else unknown)] = work[i]


@_inlined
def _forward(values: Floats, base: int, width: int, height: int, work: Floats) -> None:
    for group in range(0, width, 4):
        stop = min(group + 4, width)
        for j in range(group, stop):
            work[_index(j)] = known = work[_index(j)] * values[_index(base + j * height + j)]
            for i in range(j + 1, stop):
                work[_index(i)] -= known * values[_index(base + j * height + i)]
        a, b, c, e = _columns(base, height, group, stop)
        x, y = _weight(work, group, stop), _weight(work, group + 1, stop)
        z, w = _weight(work, group + 2, stop), _weight(work, group + 3, stop)
        coming = a + max(4 * height, _AHEAD)
        for i in range(0, stop * 4, 8):
            prefetch(values, coming + i)
        for i in range(stop, height, 4):
            prefetch(values, coming + 4 * i)
            prefetch(values, coming + 4 * i + 8)
            rest = plus_product(plus_product(load(work, i), x, load(values, a + i)), y, load(values, b + i))
            store(work, i, plus_product(plus_product(rest, z, load(values, c + i)), w, load(values, e + i)))


@_inlined
def _backward(values: Floats, base: int, width: int, height: int, work: Floats) -> None:
    for group in range((width - 1) // 4 * 4, -1, -4):
        stop = min(group + 4, width)
        a, b, c, e = _columns(base, height, group, stop)
        x = y = z = w = filled_double(0.0)
        coming = a + 4 * height - max(4 * height, _AHEAD)
        for i in range(0, stop * 4, 8):
            prefetch(values, coming - i)
        for i in range(stop, height, 4):
            prefetch(values, coming - 4 * i)
            prefetch(values, coming - 4 * i - 8)
            known = load(work, i)
            x, y = plus_product(x, known, load(values, a + i)), plus_product(y, known, load(values, b + i))
            z, w = plus_product(z, known, load(values, c + i)), plus_product(w, known, load(values, e + i))
        sums = total(x), total(y), total(z), total(w)
        for j in range(stop - 1, group - 1, -1):
            rest = work[_index(j)] - sums[j - group]
            for i in range(stop - 1, j, -1):
                rest -= work[_index(i)] * values[_index(base + j * height + i)]
            work[_index(j)] = rest * values[_index(base + j * height + j)]


@_inlined
def _columns(base: int, height: int, group: int, stop: int) -> tuple[int, int, int, int]:
    """Where the columns group:stop of a panel start. The last is repeated to make four."""
    start, last = base + group * height, base + (stop - 1) * height
    return start, min(start + height, last), min(start + 2 * height, last), last


@_inlined
def _weight(work: Floats, j: int, stop: int) -> Any:
    return filled_double(-work[_index(j)] if j < stop else 0.0)
