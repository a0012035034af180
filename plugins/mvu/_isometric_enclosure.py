"""`isometric=True` with `verify=True`: the general enclosure, on a statement in which nothing is rounded."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

import lrsdp

from .._graph import Graph
from ._result import Result


def verified(graph: Graph, result: Result, tol: float, time_limit: float | None) -> Result:
    answer = lrsdp.solve(_exact_problem(graph), tol / 2, time_limit=time_limit, verify=True)
    lower, upper = answer.certificate.enclosure
    if answer.status is lrsdp.Status.infeasible:
        status = lrsdp.Status.infeasible
        message = "No embedding keeps exactly these lengths, as a ray proves."
    else:
        lower, upper = math.nextafter(lower / graph.n, -math.inf), math.nextafter(upper / graph.n, math.inf)
        is_narrow = max(upper, result.objective) - min(lower, result.objective) <= tol * lower
        status, message = lrsdp.Status.optimal, f"The value is proved to tol = {tol:g}"
        if not (is_narrow and result.status is status):
            status = lrsdp.Status.inaccurate
            message = f"{result.message} That could not be verified, which needs room for the graph to flex"
        message += f"; the exact optimum is in [{lower!r}, {upper!r}]."
    certificate = replace(
        result.certificate,
        holds=status is lrsdp.Status.optimal,
        enclosure=(lower, upper),
        verified=status is not lrsdp.Status.inaccurate,
    )
    return replace(result, status=status, certificate=certificate, message=message)


def _exact_problem(graph: Graph) -> lrsdp.Problem:
    """n times the spread, with node 0 at the origin. A squared length is D·z, for a scalar fixed at z = D."""
    order, m, (i, j) = graph.n - 1, graph.m, graph.edges.T - 1
    edges, ones, scalars = np.arange(m), np.ones(m), order + np.arange(m)
    entries = [(edges, i, i, ones), (edges, j, j, ones), (edges, i, j, -ones)]
    entries += [(edges, scalars, scalars, -graph.weights), (m + edges, scalars, scalars, ones)]
    rows, i, j, values = map(np.concatenate, zip(*entries, strict=True))
    kept, is_node = (i >= 0) & (j >= 0), 1.0 * (np.arange(order + m) < order)
    return lrsdp.Problem.from_entries(
        lrsdp.LowRank(is_node, -1.0) + sp.diags_array(graph.n * is_node),
        rows[kept],
        i[kept],
        j[kept],
        values[kept],
        np.concatenate([np.zeros(m), graph.weights]),
        maximize=True,
        blocks=[lrsdp.PSD(order), lrsdp.Free(m)],
    )
