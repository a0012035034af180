"""Compiled loops over a network's edges, which keep no array of the differences y_i - y_j."""

import numpy as np

from lrsdp.toolkit.arrays import Floats, Integers
from lrsdp.toolkit.kernels import kernel

_index = np.uint64  # an unsigned index needs no test for wrapping


@kernel(_nrt=False)
def add_pulls(edges: Integers, weights: Floats, points: Floats, out: Floats) -> None:
    """out += L(weights) points"""
    for e in range(len(edges)):
        i, j, weight = _index(edges[e, 0]), _index(edges[e, 1]), weights[e]
        for a in range(points.shape[1]):
            force = weight * (points[i, a] - points[j, a])
            out[i, a] += force
            out[j, a] -= force


@kernel(_nrt=False)
def stretches(
    edges: Integers,
    first: Floats,
    second: Floats,
    last: Floats,
    firsts: Floats,
    seconds: Floats,
    lasts: Floats,
) -> None:
    """The rows of `Network.stretches`."""
    for e in range(len(edges)):
        i, j = _index(edges[e, 0]), _index(edges[e, 1])
        with_first = with_second = with_last = 0.0
        for a in range(last.shape[1]):
            difference = last[i, a] - last[j, a]
            with_first += difference * (first[i, a] - first[j, a])
            with_second += difference * (second[i, a] - second[j, a])
            with_last += difference * difference
        firsts[e], seconds[e], lasts[e] = 2 * with_first, 2 * with_second, with_last


@kernel(_nrt=False)
def squared_lengths(edges: Integers, points: Floats, out: Floats) -> None:
    for e in range(len(edges)):
        i, j, total = _index(edges[e, 0]), _index(edges[e, 1]), 0.0
        for a in range(points.shape[1]):
            total += (points[i, a] - points[j, a]) ** 2
        out[e] = total
