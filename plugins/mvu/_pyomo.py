"""NLP_d (Pulkkinen 2013, equation 19) as a Pyomo model."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from lrsdp.protocol import Settings
from lrsdp.toolkit.arrays import whole_number
from lrsdp.toolkit.pyomo import new_model

from .._graph import components
from ._problem import graph_of_lengths, problem


def subproblem(graph: Any, dim: int, *, seed: int | None = 0) -> pyo.ConcreteModel:
    """Maximise Σ `Y[i, k]`² subject to `edge[i, j]` and `centre[k]`, from a feasible random point.

    Nodes are numbered as in `solve`'s result. Those that edges of length 0 join are tied by the linear
    constraints `coincide[i, k]` instead. `lrsdp.interfaces.pyomo.solution` gives the factor and the
    multipliers for `problem(graph)`. A disconnected graph is accepted, since anchors can bound it.
    """
    graph, dim = graph_of_lengths(graph), whole_number(dim, "dim", minimum=1)
    generator = np.random.default_rng(Settings(seed=seed).seed)
    has_length = graph.weights > 0
    labels = components(graph.n, graph.edges[~has_length])[1]
    leaders = np.unique(labels, return_index=True)[1][labels]
    lengths = graph.weights[has_length] if has_length.any() else np.ones(1)
    start = generator.uniform(-0.5, 0.5, (graph.n, dim))[leaders] * lengths.min() / np.sqrt(dim)
    start -= start.mean(axis=0)

    rows = {row: tuple(graph.edges[row].tolist()) for row in np.flatnonzero(has_length).tolist()}
    squares = {edge: float(graph.weights[row]) ** 2 for row, edge in rows.items()}
    model = new_model(f"unfolding in {dim} dimensions", problem(graph), "edge", rows)
    model.nodes, model.axes = pyo.RangeSet(0, graph.n - 1), pyo.RangeSet(0, dim - 1)
    model.edges = pyo.Set(initialize=list(squares), dimen=2)
    model.Y = Y = pyo.Var(model.nodes, model.axes, initialize=lambda _, i, k: float(start[i, k]))
    model.scaling_factor[Y] = 1 / float(np.median(lengths))
    model.objective = pyo.Objective(expr=sum(y**2 for y in Y.values()), sense=pyo.maximize)
    model.edge = pyo.Constraint(
        model.edges, rule=lambda _, i, j: sum((Y[i, k] - Y[j, k]) ** 2 for k in range(dim)) <= squares[i, j]
    )
    model.centre = pyo.Constraint(model.axes, rule=lambda _, k: sum(Y[i, k] for i in range(graph.n)) == 0)
    if followers := np.flatnonzero(leaders != np.arange(graph.n)).tolist():
        model.coincide = pyo.Constraint(
            followers, model.axes, rule=lambda _, i, k: Y[i, k] == Y[int(leaders[i]), k]
        )
    return model
