"""`mvu.unfold`: from samples to a position for each, with the steps that measured data needs."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrsdp import Status
from lrsdp.protocol import Settings
from lrsdp.toolkit.arrays import Floats, Integers, whole_number

from .._graph import Graph, as_graph, components
from ._bridges import advised, without, without_bridges
from ._charts import is_bent
from ._neighbours import check_neighbours, point_table
from ._placement import combination, interpolation
from ._result import Result
from ._samples import Samples
from ._solve import certified
from ._strays import STRAY_SHARE, cleaned, is_on_mainland
from ._stress import leading_axes, refined

NEIGHBOURS = 6
_CURVE_NEIGHBOURS = 20  # at least, for points moved onto a curve; fewer would leave gaps in it by chance
_ROUGH = 1e-3  # a tolerance at which the multipliers already show the tension
_SHARED_OPTIONS = "disconnected", "seed", "verbose", "callback", "n_jobs"  # which the rough solves get too


def unfold(
    points: Any,
    k: int = NEIGHBOURS,
    n_components: int = 2,
    *,
    robust: bool = False,
    refine: bool = False,
    disconnected: str = "join",
    **options: Any,
) -> Result:
    """Unfold the neighbourhood graph of some points. The result's `positions` has a row for each.

    Args:
        points: One point a row, as an array or a SciPy sparse matrix.
        k: Each point and this many neighbours are all joined to one another.
        n_components: The columns of `positions`, and the dimension of the surface for `robust`.
        robust: Set stray points aside, reduce the noise across the surface, and cut false bridges.
            The certificate is for the graph that remains.
        refine: Fit the edge lengths in `n_components` dimensions. This step is local, and not certified.
        disconnected: "join" components by their shortest links, unfold each "separate", or "raise".
        options: Those of `mvu.solve`.
    """
    recipe = Recipe(whole_number(k, "k", minimum=1), None, n_components, robust, refine, disconnected)
    return unfolded(Samples(point_table(points)), recipe, options).result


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


@dataclass(frozen=True, eq=False)
class Unfolded:
    result: Result
    surface: Samples  # those of `result.nodes`, where the reduction of noise has left them


def unfolded(samples: Samples, recipe: Recipe, options: dict[str, Any]) -> Unfolded:
    started, options = time.perf_counter(), dict(options)
    limit = Settings(time_limit=options.pop("time_limit", None)).time_limit
    options["disconnected"] = "separate" if recipe.disconnected == "separate" else "raise"
    if recipe.robust and options.pop("start", None) is not None:
        raise ValueError("start cannot be given with robust=True, which changes the graph")
    rows, surface, graph = _neighbourhood(samples, recipe, bool(options.get("verbose")))
    deadline = math.inf if limit is None else time.perf_counter() + limit

    def solve(graph: Graph, **own: Any) -> Result:
        left = None if limit is None else max(0.0, deadline - time.perf_counter())
        return certified(graph, time_limit=left, **own)

    if recipe.robust:
        has_strays = len(rows) <= (1 - STRAY_SHARE) * samples.n
        shared = {name: options[name] for name in _SHARED_OPTIONS if name in options}
        bends = partial(is_bent, surface, recipe.n_components)
        is_cut, last = without_bridges(graph, has_strays, bends, partial(solve, tol=_ROUGH, **shared))
        if last is None or last.status is not Status.interrupted:
            last = solve(without(graph, is_cut), start=None if options.get("isometric") else last, **options)
        cut = graph.edges[is_cut]
        result = _told(last, _account(samples, surface, rows, len(cut)))
    else:
        result, cut = advised(solve(graph, **options)), graph.edges[:0]
    result = replace(result, positions=leading_axes(result, recipe.n_components))
    if recipe.refine and result.status is not Status.interrupted:
        result = _with_refinement(result, surface, recipe.n_components, deadline)
    outliers = np.ones(samples.n, dtype=bool)
    outliers[rows] = False
    result = replace(result, positions=_all_positions(samples, surface, rows, result, recipe.k))
    seconds = time.perf_counter() - started
    return Unfolded(replace(result, outliers=outliers, cut_edges=rows[cut], seconds=seconds), surface)


def _with_refinement(result: Result, surface: Samples, dimension: int, deadline: float) -> Result:
    positions, stress, is_flat = refined(result, surface, dimension, deadline)
    remark = f"Edge lengths were then fitted in {dimension}D"
    if time.perf_counter() > deadline:
        remark = f"The time ran out before lengths were fitted in {dimension}D"
    elif not is_flat:
        remark = f"The neighbourhoods do not fit in {dimension}D, so path lengths were fitted there"
    remark += f", and the edges have a stress of {stress:.2g}. That step is local, and not certified."
    return _told(replace(result, positions=positions, stress=stress), remark)


def _neighbourhood(samples: Samples, recipe: Recipe, verbose: bool) -> tuple[Integers, Samples, Graph]:
    """The rows that are kept, those samples, and their graph."""
    rows: Integers = np.arange(samples.n)
    surface = samples
    if (k := recipe.k) is not None:
        check_neighbours(k, samples.n)
    if recipe.robust:
        rows, surface = cleaned(samples, recipe.n_components, k or NEIGHBOURS)
        if k and recipe.n_components == 1 and _noise(samples, surface, rows):
            k = max(k, _CURVE_NEIGHBOURS)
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
    return rows, surface, replace(graph, nodes=[*rows.tolist()])


def _noise(samples: Samples, surface: Samples, rows: Integers) -> float:
    """The root mean square of the distances that the points were moved."""
    before, after = samples.coordinates, surface.coordinates
    if before is None or after is None:
        return 0.0
    return float(np.linalg.norm(before[rows] - after)) / math.sqrt(len(rows))


def _account(samples: Samples, surface: Samples, rows: Integers, cut: int) -> str:
    noise, moved = _noise(samples, surface, rows), "No point was moved"
    if noise:
        moved = f"The points were moved onto the surface by {noise:.2g} (root mean square)"
    return (
        f"Set aside: {samples.n - len(rows):,} of {samples.n:,} points. Edges cut: {cut:,}. {moved}. "
        "The certificate is for the graph that remains."
    )


def _told(result: Result, remark: str) -> Result:
    return replace(result, message=f"{result.message} {remark}".strip())


def _all_positions(
    samples: Samples, surface: Samples, rows: Integers, result: Result, k: int | None
) -> Floats:
    """A point that was set aside goes where the nearest part of the surface went."""
    assert result.positions is not None
    positions = np.empty((samples.n, result.positions.shape[1]))
    positions[rows] = result.positions
    if len(aside := np.setdiff1d(np.arange(samples.n), rows)):
        queries = samples.narrowed(samples.data[aside], rows)
        near, weights = interpolation(
            surface, queries, (k or NEIGHBOURS) + 1, result.embedding, has_folds=True
        )
        positions[aside] = combination(near, weights, result.positions)
    return positions
