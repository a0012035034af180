"""From samples to the graph that is unfolded: which are kept, where they lie, and who is joined."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lrsdp.toolkit.arrays import Flags, Integers, whole_number

from .._graph import Graph, as_graph, components, describe_components
from ._neighbours import check_neighbours
from ._problem import check_length
from ._samples import Samples
from ._strays import STRAY_SHARE, cleaned, first_copies, is_on_mainland
from ._surface import is_curve

NEIGHBOURS = 6
_CURVE_NEIGHBOURS = 20  # at least, in a robust fit; fewer would leave gaps in a curve by chance


@dataclass(frozen=True)
class Recipe:
    """`on_components` hears of a graph's components, before they are joined or refused."""

    k: int | None
    radius: float | None
    n_components: int
    robust: bool
    refine: bool
    disconnected: str
    on_components: Callable[[Integers], None] = lambda labels: None

    def __post_init__(self) -> None:
        whole_number(self.n_components, "n_components", minimum=1)
        if self.disconnected not in ("join", "separate", "raise"):
            raise ValueError(f'disconnected must be "join", "separate" or "raise"; got {self.disconnected!r}')
        for name in ("robust", "refine"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise ValueError(f"{name} must be True or False; got {getattr(self, name)!r}")


class Neighbourhood(NamedTuple):
    firsts: Integers  # for each sample, the row that stands for it
    rows: Integers  # those that are kept, which are the graph's nodes
    outliers: Flags  # the samples that no node stands for
    surface: Samples  # the nodes' samples, with less noise
    graph: Graph
    is_spoilt: bool  # by strays or by noise
    remark: str


def neighbourhood(samples: Samples, recipe: Recipe, verbose: bool) -> Neighbourhood:
    if (k := recipe.k) is not None:
        check_neighbours(k, samples.n)
    check_length(samples.extent, "the points have an extent of")
    firsts: Integers = np.arange(samples.n)
    rows, surface, remarks = firsts, samples, []
    if recipe.robust:
        firsts, rows, surface = _kept(samples, recipe.n_components, k or NEIGHBOURS)
        if k and k < _CURVE_NEIGHBOURS and surface.coordinates is not None and is_curve(surface.coordinates):
            k = _CURVE_NEIGHBOURS
            remarks.append(f"The points lie along a curve, so each has {k} neighbours.")
    lengths = surface.graph(k, recipe.radius, verbose)
    graph = as_graph(lengths, combine="shortest")
    count, labels = components(graph.n, graph.edges)
    if count > 1 and recipe.robust and not (is_kept := is_on_mainland(labels)).all():
        kept = np.flatnonzero(is_kept)
        rows, surface, lengths = rows[kept], surface.subset(kept), sp.csr_array(lengths[kept][:, kept])
        graph = as_graph(lengths, combine="shortest")
        count, labels = components(graph.n, graph.edges)
    if count > 1:
        recipe.on_components(labels)
        if recipe.disconnected == "join":
            graph = as_graph(surface.joined(lengths), combine="shortest")
            remarks.append(
                f"The graph had {describe_components(labels)}, which their shortest links now join."
            )
    outliers = ~np.isin(firsts, rows)
    aside, noise = int(np.count_nonzero(outliers)), _noise(samples, rows, surface)
    if recipe.robust:
        moved = f"Points were moved onto the surface by {noise:.2g} (root mean square)."
        remarks += f"Set aside: {aside:,} of {samples.n:,} points.", moved if noise else "No point was moved."
    graph, is_spoilt = replace(graph, nodes=[*rows.tolist()]), noise > 0 or aside >= STRAY_SHARE * samples.n
    return Neighbourhood(firsts, rows, outliers, surface, graph, is_spoilt, " ".join(remarks))


def _kept(samples: Samples, dimension: int, k: int) -> tuple[Integers, Integers, Samples]:
    """Copies would fill each other's neighbourhoods, so the first stands for all."""
    firsts: Integers = np.arange(samples.n)
    if samples.coordinates is not None and k < len(set(copies := first_copies(samples.coordinates))):
        firsts = copies
    distinct = np.unique(firsts)
    rows, surface = cleaned(samples if len(distinct) == samples.n else samples.subset(distinct), dimension, k)
    return firsts, distinct[rows], surface


def _noise(samples: Samples, rows: Integers, surface: Samples) -> float:
    """The root mean square of the distances that the points were moved."""
    before, after = samples.coordinates, surface.coordinates
    if before is None or after is None or surface is samples:
        return 0.0
    return float(np.linalg.norm(before[rows] - after)) / math.sqrt(len(rows))
