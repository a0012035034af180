"""Compiled searches of a few hops, in a graph some of whose edges are closed."""

from lrsdp.toolkit.arrays import Flags, Integers
from lrsdp.toolkit.kernels import kernel


@kernel(_nrt=False)
def has_detour(
    links: tuple[Integers, Integers, Integers],
    is_open: Flags,
    source: int,
    target: int,
    hops: int,
    marks: Integers,
    queue: Integers,
) -> bool:
    """Whether open edges lead from `source` to `target` in so many hops. `marks` is zero before and after.

    `links` holds each node's first place, and for each place a neighbour and the edge to it.
    """
    pointers, neighbours, rows = links
    for place in range(pointers[target], pointers[target + 1]):
        marks[neighbours[place]] = -is_open[rows[place]]  # a node beside the target ends the search
    is_found, first, count = marks[source] < 0, 0, 1
    queue[0], marks[source] = source, 1
    while not is_found and first < count and marks[queue[first]] < hops:
        node = queue[first]
        for place in range(pointers[node], pointers[node + 1]):
            other = neighbours[place]
            if is_open[rows[place]] and marks[other] <= 0:
                is_found |= marks[other] < 0
                marks[other], queue[count] = marks[node] + 1, other
                count += 1
        first += 1
    for k in range(count):
        marks[queue[k]] = 0
    for place in range(pointers[target], pointers[target + 1]):
        marks[neighbours[place]] = 0
    return is_found


@kernel(_nrt=False)
def reopen(
    links: tuple[Integers, Integers, Integers],
    edges: Integers,
    closed: Integers,
    is_open: Flags,
    hops: int,
    scratch: Integers,
) -> None:
    """Open each of the `closed` edges that has a detour of so many hops, for as long as any has."""
    has_opened = True
    while has_opened:
        has_opened = False
        for row in closed:
            source, target = edges[row, 0], edges[row, 1]
            if not is_open[row] and has_detour(links, is_open, source, target, hops, scratch[0], scratch[1]):
                is_open[row] = has_opened = True
