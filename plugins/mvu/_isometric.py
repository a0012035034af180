"""`isometric=True`: every edge keeps its length. The general solver takes the problem on its face."""

import math
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh

import lrsdp
from lrsdp.protocol import Settings
from lrsdp.toolkit.arrays import EPSILON, Floats, Integers

from .._graph import Graph, laplacian
from ._face import face, independent_rows
from ._grounded import Grounded
from ._isometric_enclosure import verified
from ._network import Network
from ._result import Result

_TIGHTENINGS = 0.1, 0.003  # of tol: dropped rows and the division by κ both magnify the solver's errors


class _Restated(NamedTuple):
    """The points are `basis` @ Z. Row k of `problem` is edge `rows[k]`, divided by its squared length."""

    problem: lrsdp.Problem
    basis: Any
    rows: Integers
    face: Floats | None


def solve_isometric(
    graph: Graph, dim: int | None, deadline: float, options: dict[str, Any], started: float
) -> Result:
    """The graph is connected, and has an edge of some length."""
    tol, unit = options.get("tol", Settings.tol), math.ldexp(1.0, math.frexp(graph.weights.max())[1])
    restated = _restated(replace(graph, weights=graph.weights / unit))
    verify, options = (
        options.get("verify", False),
        options | {"verify": False},
    )  # the restated data is rounded
    if verify not in (True, False):
        raise ValueError(f"verify must be True or False; got {verify!r}")
    for share in _TIGHTENINGS:
        limit = None if deadline == math.inf else max(0.0, deadline - time.time())
        options = options | {"tol": max(share * tol, 1e-13)}
        answer = lrsdp.solve(restated.problem, time_limit=limit, **options)
        result = _checked(graph, restated, answer, unit, tol)
        if result.status is lrsdp.Status.optimal or answer.status is not lrsdp.Status.optimal:
            break
    if verify and result.status in (lrsdp.Status.optimal, lrsdp.Status.infeasible):
        result = verified(
            graph, result, tol, None if deadline == math.inf else max(0.0, deadline - time.time())
        )
    embedding = np.pad(result.embedding, [(0, 0), (0, max(0, (dim or 0) - result.rank))])
    return replace(
        result,
        embedding=embedding,
        singular_values=np.linalg.norm(embedding, axis=0),
        seconds=time.perf_counter() - started,
    )


def _restated(graph: Graph) -> _Restated:
    span = face(graph)
    if span is None:
        grounded = Grounded(Network(graph.edges, graph.weights**2, np.ones(graph.n)))
        return _Restated(grounded.problem("="), grounded.basis, np.arange(graph.m), None)
    if span.shape[1] == 0:
        raise ValueError("no embedding keeps these lengths, since its flat cliques contradict one another")
    rows = np.flatnonzero(graph.weights)
    vectors = (span[graph.edges[rows, 0]] - span[graph.edges[rows, 1]]) / graph.weights[rows, None]
    vectors, sizes, axes = np.linalg.svd(vectors, full_matrices=False)
    scale = math.sqrt(len(rows) / len(sizes))  # so that Z = I gives the edges their lengths on average
    vectors, sizes = vectors * scale, sizes / scale
    kept = independent_rows(vectors)
    matrices = [lrsdp.LowRank(vector) for vector in vectors[kept]]
    problem = lrsdp.Problem(np.diag(sizes**-2.0), matrices, np.ones(len(kept)), maximize=True)
    return _Restated(problem, span @ axes.T / sizes, rows[kept], span)


def _checked(graph: Graph, restated: _Restated, answer: lrsdp.Result, unit: float, tol: float) -> Result:
    """The answer on the graph. It is optimal if every edge, and the bracket that κ proves, meet `tol`."""
    points = restated.basis @ answer.factor
    left, sizes, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    points, (i, j) = left * sizes * unit, graph.edges.T
    # An axis goes when neither the spread nor any edge would miss it and those after it.
    shares = np.square(points[i] - points[j])[graph.weights > 0] / graph.weights[graph.weights > 0, None] ** 2
    shares = np.vstack([shares, sizes**2 / (sizes @ sizes or 1.0)])
    rank = max(1, int(np.count_nonzero(np.cumsum(shares[:, ::-1], axis=1).max(axis=0) > tol / 4)))
    points, sizes = points[:, :rank].copy(), sizes[:rank]
    points *= np.where(points.max(axis=0) < -points.min(axis=0), -1.0, 1.0)
    squares, objective = graph.weights**2, float(np.square(points).sum())
    errors = np.abs(np.square(points[i] - points[j]).sum(axis=1) - squares)
    errors /= np.maximum(squares, squares[squares > 0].min())

    multipliers = np.zeros(graph.m)
    multipliers[restated.rows] = answer.multipliers / (graph.weights[restated.rows] / unit) ** 2
    kappa, bound = _kappa(graph, multipliers, restated.face), math.inf
    if kappa > 0:
        multipliers, kappa = multipliers / kappa, 1.0
        bound = float(multipliers @ squares + 4 * EPSILON * np.abs(multipliers) @ squares)
    gap = abs(bound / objective - 1) if objective else math.inf
    holds = bool(max(gap, errors.max()) <= tol)
    status, message = answer.status, answer.message
    if holds:
        status = lrsdp.Status.optimal
        message = f"Every squared length and the gap meet tol = {tol:g}, which does not prove the value."
    elif status is lrsdp.Status.infeasible:
        message = "No embedding keeps these lengths, as a ray proves for lengths that differ by rounding."
    elif status is lrsdp.Status.optimal:
        status = lrsdp.Status.inaccurate
        message = f"A squared length is off by {errors.max():.1e}, and the gap is {gap:.1e}."
    return Result(
        status=status,
        objective=objective,
        bound=bound,
        kappa=kappa,
        rank=points.shape[1],
        method=answer.method,
        seconds=answer.seconds,
        certificate=lrsdp.Certificate(
            holds=holds,
            objective=objective,
            bound=bound,
            proved_bound=bound,
            primal_residual=float(errors.max()),
            row_residual=float(errors.max()),
            worst_row=int(errors.argmax()),
            dual_residual=1 - kappa,
            index_residual=1 - kappa,
            min_eigenvalue=kappa - 1,
            gap=gap,
            part_gap=gap,
            equilibrated_residual=max(gap, float(errors.max())),
            method="dense" if restated.face is None else "dense, on the face",
            failure_probability=0.0,
            tol=tol,
        ),
        singular_values=sizes * unit,
        embedding=points,
        multipliers=multipliers,
        nodes=list(graph.nodes),
        edges=graph.edges.copy(),
        lengths=graph.weights.copy(),
        components=np.zeros(graph.n, dtype=np.int64),
        history=[
            replace(step, objective=step.objective * unit**2, bound=step.bound * unit**2)
            for step in answer.history
        ],
        message=message,
    )


def _kappa(graph: Graph, multipliers: Floats, span: Floats | None) -> float:
    """A lower bound on the Laplacian's eigenvalues on the face, for multipliers of either sign."""
    matrix = laplacian(graph.n, graph.edges, multipliers)
    size = 2 * float(np.bincount(graph.edges.ravel(), np.repeat(np.abs(multipliers), 2)).max())
    dense = matrix.toarray() + size / graph.n if span is None else span.T @ (matrix @ span)
    lowest = eigh(dense, eigvals_only=True, subset_by_index=(0, 0))[0]
    return float(lowest) - 8 * math.sqrt(graph.n) * EPSILON * size
