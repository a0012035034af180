"""False bridges: a few edges between two folds of a surface, which keep it from unfolding.

An edge's tension is λ_ij D_ij, and a bridge carries the pull of a whole layer. So does the spine of a sound
sheet, so tension only says where to look: a bridge must be a neck as well.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrsdp import Status
from lrsdp.toolkit.arrays import Flags, Floats, Integers

from .._graph import Graph
from ._necks import Necks, neck_labels
from ._result import Result, graph_of

_DETOUR, _LIKELY_DETOUR, _SURE_DETOUR = 8, 10, 12  # hops: around ever more of the holes that sampling leaves
_ROUNDS = 6  # of solving and cutting; two are usual
_BENT_SHARE = 0.25  # of a neck's edges; a strip beside a hole is a neck too, but it is flat
_NO_SURFACE = 0.3  # a thickness beyond noise in one more dimension; such data has no folds to tell apart
_RELIEF = 0.7  # of the stress, at most, is left by cutting a flat neck that is false
_LEAST_DEGREE = 10  # on average; a sparser graph is full of necks
_ROLLED = 0.005  # of the spread, beyond two axes
_UNEVEN = 10.0  # times the mean tension at a node; a closed surface shares its tension more evenly
_HEAVY = 0.5  # of the greatest tension, which doubtful bridges must carry together to count


def advised(result: Result) -> Result:
    """With a word about any false bridges. Equal lengths do not come from measured points."""
    graph = graph_of(result)
    if result.status is not Status.optimal or 2 * graph.m < _LEAST_DEGREE * graph.n:
        return result
    necks = Necks(graph)
    if np.ptp(result.lengths) == 0 or result.multipliers.min() < 0 or not necks.are_possible:
        return result
    tensions = result.multipliers * result.lengths
    # With no points to look at, a flat unfolding needs stronger evidence than one that stays rolled up.
    if np.square(result.singular_values[2:]).sum() > _ROLLED * result.objective:
        loads = necks.at_nodes(tensions)
        hops = _DETOUR if loads.max() > _UNEVEN * loads.mean() else _LIKELY_DETOUR
        is_neck = necks.among(necks.around_peaks(loads), hops)
    else:
        is_neck = necks.among(np.zeros(graph.m, dtype=bool), _SURE_DETOUR)
    if not _is_heavy(is_neck, tensions):
        return result
    bridges = np.flatnonzero(is_neck)
    advice = (
        f"But a few edges hold the unfolding back: {len(bridges):,} of {graph.m:,} are under high tension, "
        "and join parts that are otherwise far apart. If the nodes are measured points these may be false "
        "bridges, which robust=True cuts (in mvu.unfold or mvu.MVU, or as --robust)."
    )
    return replace(result, bridges=bridges, message=f"{result.message} {advice}")


class Geometry(NamedTuple):
    """What the points tell, and their graph does not."""

    thickness: float  # the share of a typical neighbourhood's variance that is off the surface
    is_spoilt: bool  # by strays or by noise
    is_bent: Callable[[Integers], Flags]  # for some edges: whether their surroundings are not flat
    stress: Callable[[Result], float]  # of an unfolding that has been laid flat


def without_bridges(
    graph: Graph, geometry: Geometry, solve: Callable[..., Result]
) -> tuple[Flags, Result | None]:
    """The edges to cut, and the last unfolding on the way. One that was stopped is of the other edges."""
    necks, is_cut = Necks(graph), np.zeros(graph.m, dtype=bool)
    if geometry.thickness > _NO_SURFACE or not necks.are_possible:
        return is_cut, None

    def classified(is_doubtful: Flags) -> tuple[Flags, Flags]:
        """The necks that are bent, and those with no more edges than a stray would bring."""
        is_neck = necks.among(is_doubtful, _DETOUR)
        is_bent, is_slight = is_neck.copy(), is_neck.copy()
        if len(ends := graph.edges[is_neck]):
            labels = neck_labels(graph.n, ends)
            sizes = np.bincount(labels)
            is_bent[is_neck] = (np.bincount(labels, geometry.is_bent(ends)) > _BENT_SHARE * sizes)[labels]
            is_slight[is_neck] = sizes[labels] <= 2 * graph.m / graph.n
        return is_bent, is_slight

    is_cut = classified(is_cut)[0]
    result = solve(without(graph, is_cut))
    for _ in range(_ROUNDS):
        if result.status in (Status.interrupted, Status.time_limit):
            break
        tensions = np.zeros(graph.m)
        tensions[~is_cut] = result.multipliers * result.lengths
        is_bent, is_slight = classified(is_cut | necks.around_peaks(necks.at_nodes(tensions)))
        is_sure = bool((is_bent & ~is_cut).any())
        is_next = is_bent | (is_slight & is_cut if is_sure else is_slight)
        if not is_sure and not (geometry.is_spoilt and _is_heavy(is_next, tensions)):
            break
        trial = solve(without(graph, is_next), start=result)
        # A flat neck may be a stray across a gap, or a strip beside a hole, which lies flat as it is.
        is_judged = not is_sure and trial.status is not Status.interrupted
        if is_judged and geometry.stress(trial) > _RELIEF * geometry.stress(result):
            break
        is_cut, result = is_next, trial
    return is_cut, result


def _is_heavy(is_chosen: Flags, tensions: Floats) -> bool:
    return bool(tensions[is_chosen].sum() > _HEAVY * tensions.max())


def without(graph: Graph, is_cut: Flags) -> Graph:
    return Graph(graph.nodes, graph.edges[~is_cut], graph.weights[~is_cut])
