"""`mvu.unfold`: from samples to a position for each, with the steps that measured data needs."""

import math
import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lrsdp import Status
from lrsdp.protocol import Settings
from lrsdp.toolkit.arrays import Floats, Integers, whole_number

from .._graph import Graph
from ._bridges import Geometry, advised, without, without_bridges
from ._charts import is_bent, usual_thickness
from ._neighbours import point_table
from ._placement import combination, interpolation
from ._preparation import NEIGHBOURS, Recipe, neighbourhood
from ._result import Result
from ._samples import Samples
from ._solve import certified
from ._stress import Refined, leading_axes, refined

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


@dataclass(frozen=True, eq=False)
class Unfolded:
    result: Result
    surface: Samples  # those of `result.nodes`, where the reduction of noise has left them


def unfolded(samples: Samples, recipe: Recipe, options: dict[str, Any]) -> Unfolded:
    started, options = time.perf_counter(), dict(options)
    limit = Settings(time_limit=options.pop("time_limit", None)).time_limit
    options["disconnected"] = "separate" if recipe.disconnected == "separate" else "raise"
    verbose = bool(options.get("verbose"))
    firsts, rows, outliers, surface, graph, is_spoilt, remark = neighbourhood(samples, recipe, verbose)
    deadline = math.inf if limit is None else time.perf_counter() + limit

    def solve(graph: Graph, **own: Any) -> Result:
        left = None if limit is None else max(0.0, deadline - time.perf_counter())
        return certified(graph, time_limit=left, **own)

    fits: dict[Result, Refined] = {}

    def fit(unfolding: Result) -> Refined:
        if unfolding not in fits:
            fits[unfolding] = refined(unfolding, surface, recipe.n_components, deadline)
        return fits[unfolding]

    known = None
    if recipe.robust:
        thickness = usual_thickness(surface, recipe.n_components)
        geometry = Geometry(
            thickness=thickness,
            is_spoilt=is_spoilt,
            is_bent=partial(is_bent, surface, recipe.n_components, thickness),
            stress=lambda rough: fit(rough).stress,
        )
        shared = {name: options[name] for name in _SHARED_OPTIONS if name in options}
        start = options.pop("start", None)
        is_cut, result = without_bridges(graph, geometry, partial(solve, tol=_ROUGH, start=start, **shared))
        if result is None or result.status is not Status.interrupted:
            if result is not None and not options.get("isometric"):
                start, known = result, fits.get(result)  # the same graph, so a fit of its lengths will do
            result = solve(without(graph, is_cut), start=start, **options)
        cut = graph.edges[is_cut]
        remark += f" Edges cut: {len(cut):,}. The certificate is for the graph that remains."
    else:
        result, cut = advised(solve(graph, **options)), graph.edges[:0]
    result = replace(_told(result, remark.strip()), positions=leading_axes(result, recipe.n_components))
    if recipe.refine and result.status is not Status.interrupted:
        result = _with_refinement(result, known or fit(result), recipe.n_components, deadline)
    positions = _all_positions(samples, surface, rows, np.unique(firsts[outliers]), result, recipe.k)[firsts]
    result = replace(result, positions=positions, outliers=outliers, cut_edges=rows[cut])
    return Unfolded(replace(result, seconds=time.perf_counter() - started), surface)


def _with_refinement(result: Result, fit: Refined, dimension: int, deadline: float) -> Result:
    positions, stress, is_flat = fit
    remark = f"Edge lengths were then fitted in {dimension}D"
    if time.perf_counter() > deadline:
        remark = f"The time ran out before lengths were fitted in {dimension}D"
    elif not is_flat:
        remark = f"The neighbourhoods do not fit in {dimension}D, so path lengths were fitted there"
    remark += f", and the edges have a stress of {stress:.2g}. That step is local, and not certified."
    return _told(replace(result, positions=positions, stress=stress), remark)


def _told(result: Result, remark: str) -> Result:
    return replace(result, message=f"{result.message} {remark}".strip())


def _all_positions(
    samples: Samples, surface: Samples, rows: Integers, aside: Integers, result: Result, k: int | None
) -> Floats:
    """A point that was set aside goes where the nearest part of the surface went."""
    assert result.positions is not None
    positions = np.empty((samples.n, result.positions.shape[1]))
    positions[rows] = result.positions
    if len(aside):
        queries = samples.narrowed(samples.data[aside], rows)
        near, weights = interpolation(
            surface, queries, (k or NEIGHBOURS) + 1, result.embedding, has_folds=True
        )
        positions[aside] = combination(near, weights, result.positions)
    return positions
