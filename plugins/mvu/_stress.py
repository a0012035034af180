"""Lengths fitted in a few dimensions: a local minimum of the stress Σ (‖y_i - y_j‖ - D_ij)².

Inequalities let an unfolding narrow as it lengthens, and this undoes that.
"""

import math
import time
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from lrsdp.toolkit.arrays import Floats
from lrsdp.toolkit.linalg import serial_blas

from ._charts import aligned
from ._network import Network
from ._reduction import Reduction
from ._result import Result, graph_of, grouped
from ._samples import Samples
from ._solve import pieces

_NEWTON_STEPS = 40
_SETTLED = 1e-3  # of the stress: a step that gains less is the last
_DAMPINGS = 1e-6, 1.0  # the least and the first; at 1 a step is no longer than one of majorisation
_ANCHOR = 1e-9  # holds the translations
_LANDMARKS = 200  # half as many leave the edges less well fitted
_LANDMARK_STEPS, _PLACING_STEPS = 200, 30  # for the landmarks among themselves, and then for every node
_PATHS_AT_ONCE = 1 << 18


class Refined(NamedTuple):
    positions: Floats
    stress: float  # ‖errors‖ / ‖lengths‖ over the edges
    is_flat: bool


def refined(result: Result, samples: Samples, dimension: int, deadline: float = math.inf) -> Refined:
    """`samples` are those of the result's nodes. Each component is centred, and on its principal axes."""
    graph, count = graph_of(result), int(result.components.max()) + 1
    positions, is_flat = leading_axes(result, dimension), True
    parts = pieces(graph, result.components, count, None)
    for rows, (piece, _) in zip(grouped(result.components, count), parts, strict=True):
        reduction = Reduction(piece, 1e-6, 0)
        if not reduction.network.m or time.perf_counter() > deadline:
            continue
        with serial_blas():
            start = aligned(
                samples.subset(rows) if count > 1 else samples, result.embedding[rows], positions[rows]
            )
            points = reduction.restricted_points(positions[rows] if start is None else start)
            fit = _paths_fitted if start is None else _edges_fitted
            points = reduction.network.centred(fit(reduction.network, points, deadline))[reduction.labels]
        positions[rows] = reduction.unit * points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
        is_flat &= start is not None
    errors = np.linalg.norm(np.subtract(*positions[graph.edges.T]), axis=1) - graph.weights
    return Refined(positions, float(np.linalg.norm(errors) / (np.linalg.norm(graph.weights) or 1.0)), is_flat)


def leading_axes(result: Result, count: int) -> Floats:
    """Missing ones are zero."""
    return np.pad(result.embedding[:, :count], ((0, 0), (0, max(0, count - result.embedding.shape[1]))))


def _edges_fitted(network: Network, points: Floats, deadline: float) -> Floats:
    """Gauss-Newton steps, damped in the metric of the Laplacian."""
    lengths, damping = np.sqrt(network.squares), _DAMPINGS[1]

    def measured(points: Floats) -> tuple[Floats, float]:
        present = np.maximum(np.sqrt(network.squared_lengths(points)), 1e-9 * lengths)
        return present, float(np.square(present - lengths).sum())

    present, stress = measured(points)
    for _ in range(_NEWTON_STEPS):
        solve = network.stiffness_solver(-_ANCHOR, np.full(network.m, damping), present**-2, points)
        if solve is None or time.perf_counter() > deadline:
            break
        trial = points - network.centred(solve(network.pulls(1 - lengths / present, points)))
        its_lengths, its_stress = measured(trial)
        is_settled = abs(stress - its_stress) <= _SETTLED * stress and damping < _SETTLED
        if its_stress < stress:
            points, present, stress, damping = trial, its_lengths, its_stress, max(damping / 4, _DAMPINGS[0])
        else:
            damping *= 8
        if is_settled or damping > 1 / _SETTLED:
            break
    return points


def _paths_fitted(network: Network, points: Floats, deadline: float) -> Floats:
    """The lengths of shortest paths to some landmarks, by majorisation (de Leeuw 1977).

    Where neighbourhoods have more dimensions than the picture, edges alone fit best in a tangle. A pair
    counts for more if it is near in the graph or in the picture, which parts false neighbours.
    """
    lengths = np.sqrt(network.squares)
    graph = sp.csr_matrix((lengths, tuple(network.edges.T)), shape=(network.n, network.n))
    landmarks = np.random.default_rng(0).permutation(network.n)[:_LANDMARKS]
    paths = dijkstra(graph, directed=False, indices=landmarks).T

    def majorised(points: Floats, fixed: Floats | None, paths: Floats, steps: int) -> Floats:
        for _ in range(steps if time.perf_counter() <= deadline else 0):
            others = points if fixed is None else fixed
            present = cdist(points, others)
            weights = 1 / (np.minimum(present, paths) + lengths.mean())
            ratios = np.divide(weights * paths, present, out=np.zeros(present.shape), where=present > 0)
            pulled = (weights - ratios) @ others + ratios.sum(axis=1, keepdims=True) * points
            points = pulled / weights.sum(axis=1, keepdims=True)
        return points

    fixed = majorised(points[landmarks], None, paths[landmarks], _LANDMARK_STEPS)
    step = _PATHS_AT_ONCE // _LANDMARKS
    spans = (slice(start, start + step) for start in range(0, network.n, step))
    return np.vstack([majorised(points[span], fixed, paths[span], _PLACING_STEPS) for span in spans])
