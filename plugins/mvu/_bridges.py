"""False bridges: a few edges between two folds of a surface, which keep it from unfolding.

An edge's tension is λ_ij D_ij, and a bridge carries the pull of a whole layer. So does the spine of a sound
sheet, so tension only says where to look: a bridge must be a neck as well.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lrsdp import Status
from lrsdp.toolkit.arrays import Flags, Integers

from .._graph import Graph
from ._necks import Necks, neck_labels
from ._result import Result

_DETOUR, _SURE_DETOUR = 8, 12  # hops: around most of the holes that sampling leaves, and around nearly all
_ROUNDS = 6  # of solving and cutting; two are usual
_BENT_SHARE = 0.25  # of a neck's edges; a strip beside a hole is a neck too, but it is flat
_LEAST_DEGREE = 8  # on average; a sparser graph is full of necks
_ROLLED = 0.005  # of the spread, beyond two axes
_HEAVY = 0.5  # of the greatest tension, which bridges must carry together to be worth a word


def advised(result: Result) -> Result:
    """With a word about any false bridges. Equal lengths do not come from measured points."""
    graph = Graph(result.nodes, result.edges, result.lengths)
    if result.status is not Status.optimal or 2 * graph.m < _LEAST_DEGREE * graph.n:
        return result
    if (
        np.ptp(result.lengths) == 0
        or result.multipliers.min() < 0
        or not (necks := Necks(graph)).are_possible
    ):
        return result
    # With no points to look at, a flat unfolding needs stronger evidence than one that stays rolled up.
    if np.square(result.singular_values[2:]).sum() > _ROLLED * result.objective:
        is_neck = necks.among(necks.around_peaks(result.multipliers), _DETOUR)
    else:
        is_neck = necks.among(np.zeros(graph.m, dtype=bool), _SURE_DETOUR)
    bridges, tensions = np.flatnonzero(is_neck), result.multipliers * result.lengths
    if tensions[bridges].sum() <= _HEAVY * tensions.max():
        return result
    advice = (
        f"But a few edges hold the unfolding back: {len(bridges):,} of {graph.m:,} are under high tension, "
        "and join parts that are otherwise far apart. If the nodes are measured points these may be false "
        "bridges, which robust=True cuts (in mvu.unfold or mvu.MVU, or as --robust)."
    )
    return replace(result, bridges=bridges, message=f"{result.message} {advice}")


def without_bridges(
    graph: Graph,
    has_strays: bool,
    is_bent: Callable[[Integers], Flags],
    solve: Callable[..., Result],
) -> tuple[Flags, Result | None]:
    """The edges to cut, and the last unfolding on the way. One that was stopped is of the other edges.

    `is_bent` says which of some edges have surroundings that are not flat. `solve` takes a `start`.
    """
    necks, is_cut, result = Necks(graph), np.zeros(graph.m, dtype=bool), None
    if not necks.are_possible:
        return is_cut, None

    slight = has_strays * 2 * graph.m / graph.n  # a neck of no more edges than one node has may be a stray's

    def bridges_among(is_doubtful: Flags) -> Flags:
        is_neck = necks.among(is_doubtful, _DETOUR)
        if len(ends := graph.edges[is_neck]):
            labels = neck_labels(graph.n, ends)
            bent = np.bincount(labels, is_bent(ends))
            sizes = np.bincount(labels)
            is_neck[is_neck] = ((bent > _BENT_SHARE * sizes) | (sizes <= slight))[labels]
        return is_neck

    is_cut = bridges_among(is_cut)
    for _ in range(_ROUNDS):
        result, multipliers = solve(without(graph, is_cut), start=result), np.zeros(graph.m)
        if result.status in (Status.interrupted, Status.time_limit):
            break
        multipliers[~is_cut] = result.multipliers
        is_bridge = bridges_among(is_cut | necks.around_peaks(multipliers))
        if not (is_bridge & ~is_cut).any():
            break
        is_cut = is_bridge
    return is_cut, result


def without(graph: Graph, is_cut: Flags) -> Graph:
    return Graph(graph.nodes, graph.edges[~is_cut], graph.weights[~is_cut])
