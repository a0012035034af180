"""Maximise the spectral gap λ₂(L(w)) over rates w >= 0 with Σ D_ij² w_ij <= 1.

Multipliers of the unfolding, scaled to the budget, are such rates, and an embedding proves that no
gap exceeds 1 / tr K (Pulkkinen 2013, equation 27; Sun, Boyd, Xiao and Diaconis 2006).
"""

import math
import time
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np

from lrsdp import Problem, Status
from lrsdp.toolkit.arrays import EPSILON, Floats, Sparse

from .. import mvu
from .._graph import Graph, as_graph, components, describe_components, laplacian
from ..mvu._solve import certified


def _of_unfolding(*names: str) -> list[Any]:
    return [property(attrgetter(f"unfolding.{name}")) for name in names]


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """Rates that meet the budget, and a proof that `objective` <= best possible gap <= `bound`.

    `rates` and `lengths` follow the rows of `edges`, which are positions in `nodes`. `spectral_gap`
    is λ₂ of `laplacian`, and `gain` is its ratio to the gap of equal rates on the same budget.
    `unfolding` is the dual solution, to which `certificate` and `history` refer.
    """

    status: Status
    spectral_gap: float
    bound: float
    gain: float
    seconds: float
    rates: Floats = field(repr=False)
    laplacian: Sparse = field(repr=False)
    unfolding: mvu.Result = field(repr=False)

    objective = property(attrgetter("spectral_gap"))
    nodes, edges, lengths, embedding = _of_unfolding("nodes", "edges", "lengths", "embedding")
    rank, method, certificate = _of_unfolding("rank", "method", "certificate")
    (history,) = _of_unfolding("history")

    @property
    def message(self) -> str:
        return self.unfolding.message.replace("the exact optimum is in", "1 / the best gap is in")


def problem(graph: Any) -> Problem:
    """The unfolding: its optimum is 1 / (best gap), and its edge multipliers are the rates times that."""
    return mvu.problem(_checked(graph))


def solve(graph: Any, **options: Any) -> Result:
    """Find the transition rates that mix fastest.

    Args:
        graph: A connected networkx graph or SciPy sparse matrix. A unit of rate on an edge of weight
            D costs D², and the budget is 1.
        options: Those of `lrsdp.solve`. `start` is an earlier result with as many nodes.
    """
    started, graph = time.perf_counter(), _checked(graph)
    if isinstance(options.get("start"), Result):
        options["start"] = options["start"].unfolding
    unfolding = certified(graph, **options)
    costs = graph.weights**2
    spent = math.fsum(costs * unfolding.multipliers) * (1 + 16 * EPSILON)
    rates = unfolding.multipliers / spent
    gap = mvu.kappa(graph, rates)
    uniform_gap = mvu.kappa(graph, np.ones(graph.m)) / float(costs.sum())
    if gap < uniform_gap and unfolding.status is not Status.optimal:  # stopped before it paid
        rates, gap = np.full(graph.m, (1 - 16 * EPSILON) / math.fsum(costs)), uniform_gap
    return Result(
        status=unfolding.status,
        spectral_gap=gap,
        bound=max(gap, 1 / unfolding.objective) if unfolding.objective else math.inf,
        gain=gap / uniform_gap,
        seconds=time.perf_counter() - started,
        rates=rates,
        laplacian=laplacian(graph.n, graph.edges, rates),
        unfolding=unfolding,
    )


def _checked(given: Any) -> Graph:
    graph = as_graph(given, combine="shortest")
    if graph.n == 1:
        raise ValueError("the graph has a single node, so there is nothing to mix")
    count, labels = components(graph.n, graph.edges)
    if count > 1:
        raise ValueError(
            f"the graph has {describe_components(labels)}, so no rates make it mix. "
            "Solve each component on its own, or add edges between them"
        )
    if not graph.weights.all():
        raise ValueError(
            f"edge {graph.edge_name(int(graph.weights.argmin()))} has zero cost, so its best rate is "
            "infinite. Give it a positive weight, or merge its two nodes"
        )
    return graph
