"""Independent checks of an unfolding, from its arrays alone."""

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import orthogonal_procrustes

from lrsdp.plugins import mvu

# Graphs with unit lengths, and their optimal tr K.
CLOSED_FORMS = {
    "edge": (nx.path_graph(2), 0.5),
    "path": (nx.path_graph(30), 30 * (30**2 - 1) / 12),
    "long path": (nx.path_graph(400), 400 * (400**2 - 1) / 12),
    "cycle": (nx.cycle_graph(25), 25 / (4 * np.sin(np.pi / 25) ** 2)),
    "star": (nx.star_graph(7), 7),
    "large star": (nx.star_graph(200), 200),
    "complete": (nx.complete_graph(12), 5.5),
    "large complete": (nx.complete_graph(130), 64.5),
    "cube": (nx.hypercube_graph(3), 6),
    "7-cube": (nx.hypercube_graph(7), 224),
}


def dense_kappa(n, edges, weights):
    matrix = np.zeros((n, n))
    matrix[edges[:, 0], edges[:, 1]] = matrix[edges[:, 1], edges[:, 0]] = -weights
    return np.linalg.eigvalsh(matrix - np.diag(matrix.sum(axis=1)))[1]


def assert_feasible(result):
    embedding, (i, j) = result.embedding, result.edges.T
    assert (np.linalg.norm(embedding[i] - embedding[j], axis=1) <= result.lengths).all()
    assert np.abs(embedding.mean(axis=0)).max() <= 1e-12 * np.abs(embedding).max()
    assert result.objective == pytest.approx(np.square(embedding).sum(), rel=1e-10, abs=0)
    assert (result.multipliers >= 0).all()
    assert result.bound == pytest.approx(result.multipliers @ result.lengths**2, rel=1e-10, abs=0)


def assert_bracket(result, width=None):
    """Both ends are feasible, so the optimum lies between them."""
    assert_feasible(result)
    assert dense_kappa(len(result.nodes), result.edges, result.multipliers) >= 1 - 1e-9
    if width is not None:
        assert result.bound <= result.objective * (1 + width)


def roll(n, seed=0):
    return mvu.neighbourhood_graph(mvu.sample("swiss_roll", n, seed), 6, connect=True)


def random_graph(seed, largest=25):
    generator = np.random.default_rng(seed)
    n = int(generator.integers(3, largest))
    graph = nx.compose(
        nx.random_labeled_tree(n, seed=seed), nx.gnp_random_graph(n, generator.uniform(0, 0.5), seed=seed)
    )
    for edge in graph.edges.values():
        edge["weight"] = float(np.exp(generator.normal()))
    return graph


def sheet_on_a_roll(n, seed, noise=0.0, strays=0.0, dimensions=3):
    """Points on a Swiss roll and then strays in its bounding box, with the flat coordinates of the first."""
    generator = np.random.default_rng(seed)
    t, height = 1.5 * np.pi * (1 + 2 * generator.random(n)), 21 * generator.random(n)
    points = np.column_stack([t * np.cos(t), height, t * np.sin(t)])
    scattered = generator.uniform(points.min(axis=0), points.max(axis=0), (round(strays * n), 3))
    points = np.pad(np.vstack([points, scattered]), [(0, 0), (0, dimensions - 3)])
    flat = np.column_stack([(t * np.hypot(1, t) + np.arcsinh(t)) / 2, height])
    return points + noise * generator.standard_normal(points.shape), flat


def distortion(places, flat):
    """The Procrustes distance of the first places from the true coordinates, as a share of their spread."""
    places, flat = places[: len(flat)] - places[: len(flat)].mean(axis=0), flat - flat.mean(axis=0)
    return np.linalg.norm(places @ orthogonal_procrustes(places, flat)[0] - flat) / np.linalg.norm(flat)
