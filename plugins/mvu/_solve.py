"""`mvu.solve`: checks the graph, and takes each component through the staircase."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

import lrsdp
from lrsdp.protocol import Engine, Iterate, Settings, Structure
from lrsdp.toolkit.arrays import Floats, Integers, real_array, whole_number
from lrsdp.toolkit.linalg import serial_blas

from .._graph import Graph, components, describe_components
from ._bridges import advised
from ._enclosure import enclosure
from ._problem import graph_of_lengths, problem
from ._reduction import Reduction
from ._result import Result, combined, grouped
from ._spectrum import kappa

_ENGINES = {
    "auto": ("_route", "RoutedEngine"),
    "low-rank": ("_barrier", "BarrierEngine"),
    "interior": ("_interior", "InteriorEngine"),
    "ipopt": ("_ipopt", "IpoptEngine"),
    "barrier": ("_barrier", "BarrierEngine"),
    "lagrangian": ("_lagrangian", "LagrangianEngine"),
}
_OWN_METHODS = "barrier", "lagrangian"  # which the core does not know


def solve(
    graph: Any,
    dim: int | None = None,
    *,
    disconnected: str = "raise",
    n_jobs: int | None = None,
    isometric: bool = False,
    **options: Any,
) -> Result:
    """Spread the nodes as far apart as the edges allow, and prove that nothing spreads them further.

    Args:
        graph: A networkx graph or SciPy sparse matrix whose weights are the edges' greatest lengths.
        dim: Solve in exactly this many dimensions. The status is `rank_limit` if more would do better.
        disconnected: "raise", or "separate" to unfold each component about its own centre.
        n_jobs: Solve separate components through joblib, with this many workers.
        isometric: Keep every edge at exactly its length, where otherwise it may shrink.
        options: Those of `lrsdp.solve`. `start` is an earlier result with as many nodes.
    """
    if unknown := sorted(options.keys() & {"robust", "refine"}):
        raise TypeError(f"{unknown[0]} is an option of mvu.unfold(points) and mvu.MVU, and not of mvu.solve")
    started = time.perf_counter()
    result = certified(graph, dim, disconnected=disconnected, n_jobs=n_jobs, isometric=isometric, **options)
    return replace(advised(result), seconds=time.perf_counter() - started)


def certified(
    graph: Any,
    dim: int | None = None,
    *,
    disconnected: str = "raise",
    n_jobs: int | None = None,
    isometric: bool = False,
    **options: Any,
) -> Result:
    """`solve`, with no look for false bridges."""
    started = time.perf_counter()
    if disconnected not in ("raise", "separate"):
        raise ValueError(f'disconnected must be "raise" or "separate"; got {disconnected!r}')
    methods = [name for name in _ENGINES if not (isometric and name in _OWN_METHODS)]
    if (method := options.get("method", "auto")) not in methods:
        scope = " with isometric=True" * bool(isometric)
        raise ValueError(f"method must be one of {', '.join(methods)}{scope}; got {method!r}")
    if method == "lagrangian" and not (dim is options.get("max_rank") is None):
        raise ValueError('method="lagrangian" cannot limit the rank; with dim or max_rank, use "barrier"')
    if dim is not None:
        if options.get("rank") is not None or options.get("max_rank") is not None:
            raise ValueError("dim fixes the rank, so it cannot be given with rank or max_rank")
        options["rank"] = options["max_rank"] = whole_number(dim, "dim", minimum=1)
    limit = options.pop("time_limit", None)
    Settings(time_limit=limit, **{key: options[key] for key in ("tol", "seed") if key in options})
    deadline = math.inf if limit is None else time.time() + limit  # this clock is shared with workers
    graph = graph_of_lengths(graph)
    start = _starting_point(graph, options.pop("start", None))
    if isometric and start is not None:
        raise ValueError("start cannot be given with isometric=True")
    unfold = _solve_isometric if isometric else _solve_connected
    count, labels = components(graph.n, graph.edges)
    if count == 1:
        return unfold(graph, start, dim, deadline, options, started)
    if disconnected == "raise":
        raise ValueError(
            f"the graph has {describe_components(labels)}, so its unfolding is unbounded. Pass "
            'disconnected="separate" to unfold each on its own or, for points, join them with '
            "neighbourhood_graph(points, k, connect=True) or a larger k"
        )
    all_pieces = pieces(graph, labels, count, start)
    if n_jobs is None:
        parts = []
        for piece, its_start in all_pieces:
            parts.append(unfold(piece, its_start, dim, deadline, options))
            if parts[-1].status is lrsdp.Status.interrupted:
                deadline = -math.inf
    else:
        from joblib import Parallel, delayed

        job = delayed(unfold)
        parts = Parallel(n_jobs=n_jobs)(job(*piece, dim, deadline, options) for piece in all_pieces)
    return combined(graph, labels, parts, time.perf_counter() - started)


def _starting_point(graph: Graph, start: Any) -> Iterate | None:
    """An earlier result's nodes are matched by label, and its multipliers kept if the edges are the same."""
    if start is None:
        return None
    if not hasattr(start, "embedding"):
        raise ValueError(f"start must be an earlier result of mvu.solve; got {type(start).__name__}")
    points = real_array(start.embedding, "start.embedding")
    if points.ndim != 2 or len(points) != graph.n:
        raise ValueError(f"start has an embedding of shape {points.shape}, but the graph has {graph.n} nodes")
    if start.nodes != graph.nodes and set(start.nodes) == set(graph.nodes):
        row_of = {node: row for row, node in enumerate(start.nodes)}
        return Iterate(points[[row_of[node] for node in graph.nodes]])
    return Iterate(points, start.multipliers if np.array_equal(start.edges, graph.edges) else None)


def pieces(
    graph: Graph, labels: Integers, count: int, start: Iterate | None
) -> Iterator[tuple[Graph, Iterate | None]]:
    position = np.empty(graph.n, dtype=np.int64)
    for nodes, rows in zip(grouped(labels, count), grouped(labels[graph.edges[:, 0]], count), strict=True):
        position[nodes] = np.arange(len(nodes))
        piece = Graph([graph.nodes[k] for k in nodes], position[graph.edges[rows]], graph.weights[rows])
        multipliers = None if start is None or start.multipliers is None else start.multipliers[rows]
        yield piece, start and Iterate(start.factor[nodes], multipliers)


def _engine(reduction: Reduction, method: str, settings: Settings, start: Iterate | None) -> Engine:
    """The modules are loaded on demand, since some of them need extras or compile kernels."""
    module, name = _ENGINES[method] if reduction.network.n > 1 else ("_engine", "PointEngine")
    return getattr(import_module(f".{module}", __package__), name)(reduction, settings, start)


def structure(
    reduction: Reduction, start: Iterate | None = None, tol: float = Settings.tol, method: str | None = None
) -> Structure:
    return Structure(
        engine=lambda _, settings, __: _engine(reduction, method or settings.method, settings, start),
        dual_test=reduction.test,
        encloser=partial(enclosure, reduction.graph, tol),
    )


def _solve_isometric(
    graph: Graph,
    start: Iterate | None,
    dim: int | None,
    deadline: float,
    options: dict[str, Any],
    started: float | None = None,
) -> Result:
    if not graph.weights.any():  # nothing can shrink
        return _solve_connected(graph, start, dim, deadline, options, started)
    from ._isometric import solve_isometric

    return solve_isometric(graph, dim, deadline, options, started or time.perf_counter())


def _solve_connected(
    graph: Graph,
    start: Iterate | None,
    dim: int | None,
    deadline: float,
    options: dict[str, Any],
    started: float | None = None,
) -> Result:
    started = started or time.perf_counter()
    tol = options.get("tol", Settings.tol)
    method = options.get("method", "auto")
    options = options | {"method": "low-rank" if method in _OWN_METHODS else method}
    reduction = Reduction(graph, tol, options.get("seed", Settings.seed))
    with serial_blas():
        answer = lrsdp.solve(
            problem(graph),
            structure=structure(reduction, start, tol, method),
            time_limit=None if deadline == math.inf else max(0.0, deadline - time.time()),
            **options,
        )
    # Only an interruption before the first step leaves a point without proved multipliers.
    multipliers: Floats = answer.multipliers[:-1] if answer.history else reduction.tree_multipliers()
    embedding = np.pad(answer.factor, [(0, 0), (0, (dim or answer.rank) - answer.rank)])
    bound = max(answer.objective, float(multipliers @ graph.weights**2))
    known = reduction.kappa
    return Result(
        status=answer.status,
        objective=answer.objective,
        bound=bound,
        kappa=known[1] if known and np.array_equal(known[0], multipliers) else kappa(graph, multipliers),
        rank=answer.rank,
        method=answer.method,
        seconds=time.perf_counter() - started,
        certificate=replace(answer.certificate, proved_bound=bound),
        singular_values=np.linalg.norm(embedding, axis=0),
        embedding=embedding,
        multipliers=multipliers.copy(),
        nodes=list(graph.nodes),
        edges=graph.edges.copy(),
        lengths=graph.weights.copy(),
        components=np.zeros(graph.n, dtype=np.int64),
        history=answer.history,
        message=answer.message.replace("raise max_rank", "raise dim") if dim else answer.message,
    )
