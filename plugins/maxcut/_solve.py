"""Maximise ¼ L•X with X_ii = 1 (Goemans and Williamson 1995), then round the factor to a cut."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

import lrsdp
from lrsdp import Certificate, Problem, Progress, Status
from lrsdp.protocol import Budget, Iterate, Settings, Structure
from lrsdp.toolkit.arrays import EPSILON, Flags, Floats, Integers
from lrsdp.toolkit.enclosure import LARGEST_ORDER
from lrsdp.toolkit.engines import builtin_engine, interruptible

from .._graph import Graph, as_graph, laplacian
from ._rounding import cut_weight, find_cut


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A cut, and a proof that `cut` <= maximum cut <= `bound`, whatever the status.

    `partition`, `factor` and `multipliers` follow `nodes`; `weights` follows the rows of `edges`,
    which are positions in `nodes`. `status`, `objective` and `certificate` are the relaxation's,
    but Ctrl-C during the rounding also gives `interrupted`.
    diag(`multipliers`) - L/4 is positive semidefinite, and they add up to `bound`. No cut is
    heavier than this one by more than `distance`.
    """

    status: Status
    cut: float
    bound: float
    distance: float
    objective: float
    rank: int
    method: str
    seconds: float
    relaxation_seconds: float
    rounding_seconds: float
    certificate: Certificate = field(repr=False)
    nodes: list[Hashable] = field(repr=False)
    edges: Integers = field(repr=False)
    weights: Floats = field(repr=False)
    partition: Flags = field(repr=False)
    factor: Floats = field(repr=False)
    multipliers: Floats = field(repr=False)
    history: list[Progress] = field(repr=False)
    message: str = ""


def problem(graph: Any) -> Problem:
    """The relaxation, with one row X_ii = 1 per node, in the graph's node order."""
    return _relaxation(as_graph(graph, combine="sum"), is_exact=False)


def _relaxation(graph: Graph, is_exact: bool) -> Problem:
    """The degrees in L are rounded sums. As X_ii = 1, a constant can take that back."""
    nodes, ones = np.arange(graph.n), np.ones(graph.n)
    cost = laplacian(graph.n, graph.edges, graph.weights / 4)
    constant = (
        math.fsum(np.concatenate([graph.weights / 2, -cost.diagonal()]).tolist())
        if is_exact and not _has_exact_sums(graph.weights)
        else 0.0
    )
    return Problem.from_entries(cost, nodes, nodes, nodes, ones, ones, maximize=True, constant=constant)


def _has_exact_sums(weights: Floats) -> bool:
    return bool(np.abs(weights).sum() < 2**52 and (weights == np.round(weights)).all())


def solve(graph: Any, *, effort: float = 1.0, **options: Any) -> Result:
    """Split the nodes in two so that the edges between the sides weigh as much as possible.

    Args:
        graph: A networkx graph or SciPy sparse matrix, with weights of either sign.
        effort: Scales the length of the annealing. With 0 the rounded cut is only made locally best.
        options: Those of `lrsdp.solve`. `time_limit` covers the rounding too, and `start` is an
            earlier result with as many nodes.
    """
    if not (isinstance(effort, Real) and 0 <= float(effort) < math.inf):
        raise ValueError(f"effort must be a finite number, at least 0; got {effort!r}")
    budget = Budget(Settings(time_limit=options.get("time_limit")).time_limit)
    graph = as_graph(graph, combine="sum")
    if isinstance(start := options.get("start"), Result):
        if len(start.nodes) != graph.n:
            raise ValueError(f"start has {len(start.nodes)} nodes, but the graph has {graph.n}")
        options["start"] = Iterate(start.factor, start.multipliers)
    if options.get("method", "auto") in ("auto", "low-rank"):
        options.setdefault("structure", Structure(engine=builtin_engine("fixed-diagonal")))
    relaxation = _relaxation(graph, is_exact=graph.n <= LARGEST_ORDER)  # no larger one is enclosed
    if options.get("time_limit") is not None:
        options["time_limit"] = budget.remaining
    with interruptible(budget):
        relaxed = lrsdp.solve(relaxation, **options)
        if relaxation.constant:  # which is rounded too
            (lower, upper), last = relaxed.certificate.enclosure, math.ulp(relaxation.constant)
            enclosure = math.nextafter(lower - last, -math.inf), math.nextafter(upper + last, math.inf)
            relaxed = replace(relaxed, certificate=replace(relaxed.certificate, enclosure=enclosure))
        del relaxation
        return _rounded(graph, relaxed, effort, options.get("seed", 0), budget)


def _rounded(graph: Graph, relaxed: lrsdp.Result, effort: float, seed: int | None, budget: Budget) -> Result:
    multipliers = _feasible_multipliers(graph, relaxed)
    bound = math.fsum(multipliers)
    bound += 4 * EPSILON * abs(bound)
    is_whole = bool((graph.weights == np.round(graph.weights)).all())
    ceiling = float(math.floor(bound)) if is_whole else bound
    relaxation_seconds = budget.elapsed

    budget.interrupted |= relaxed.status is Status.interrupted
    generator = np.random.default_rng(None if seed is None else [seed, 2])
    partition = find_cut(graph, relaxed.factor, ceiling, effort, generator, budget)
    status, message = relaxed.status, relaxed.message
    if budget.interrupted and status is not Status.interrupted:
        message = f"the search for a cut was interrupted, after the relaxation had ended as {status}"
        status = Status.interrupted
    cut, seconds = cut_weight(graph, partition), budget.elapsed
    return Result(
        status=status,
        cut=cut,
        bound=bound,
        distance=max(0.0, ceiling - cut),
        objective=relaxed.objective,
        rank=relaxed.rank,
        method=relaxed.method,
        seconds=seconds,
        relaxation_seconds=relaxation_seconds,
        rounding_seconds=seconds - relaxation_seconds,
        certificate=replace(relaxed.certificate, proved_bound=bound),
        nodes=list(graph.nodes),
        edges=graph.edges.copy(),
        weights=graph.weights.copy(),
        partition=partition,
        factor=relaxed.factor,
        multipliers=multipliers,
        history=relaxed.history,
        message=message,
    )


def _feasible_multipliers(graph: Graph, relaxed: lrsdp.Result) -> Floats:
    """The solver's multipliers plus the proved η, or those that bound a cut by its positive edges."""
    ends = graph.edges.ravel()
    plain = np.bincount(ends, np.repeat(np.maximum(graph.weights, 0.0) / 2, 2), graph.n).astype(np.float64)
    shifted = relaxed.multipliers + max(0.0, -relaxed.certificate.min_eigenvalue)
    # The degrees in L, like `plain`, are rounded sums.
    degrees = np.bincount(ends, minlength=graph.n)
    rounding = EPSILON * degrees * np.bincount(ends, np.repeat(np.abs(graph.weights) / 2, 2), graph.n)
    return (shifted if shifted.sum() < plain.sum() else plain) + rounding
