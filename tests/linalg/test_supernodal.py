import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from lrsdp._linalg.supernodal import orderings, panels, stiffness, supernodes
from lrsdp._linalg.supernodal.saddle import SaddleLDL
from lrsdp.toolkit.cholesky import BlockCholesky

GRAPHS = [
    nx.convert_node_labels_to_integers(nx.grid_2d_graph(12, 12)),
    nx.gnp_random_graph(90, 0.03, seed=0),
    nx.gnp_random_graph(200, 0.08, seed=0),
    nx.complete_graph(70),
    nx.star_graph(150),
    nx.path_graph(2),
]


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("d", [1, 3, 6])
@pytest.mark.parametrize("shift", [0.1, -0.3])
@pytest.mark.parametrize("threads", [1, 3])
def test_solutions_and_inertia_against_dense_algebra(graph, d, shift, threads, monkeypatch):
    monkeypatch.setattr(supernodes, "_FILL_PER_THREAD", 1)
    monkeypatch.setattr(panels, "_SHARED_WORK", 1)
    monkeypatch.setattr(stiffness, "_HEAVY_FLOPS", 1e5)
    monkeypatch.setattr("lrsdp._linalg.threads.thread_limit", lambda: threads)
    generator, n, edges = np.random.default_rng(0), len(graph), np.array(graph.edges)
    (weights, rigidities), points = generator.random((2, len(edges))), generator.normal(size=(n, d))
    vectors = np.sqrt(rigidities)[:, None] * (points[edges[:, 0]] - points[edges[:, 1]])
    matrix = shift * np.eye(n * d)
    for edge, weight, vector in zip(edges, weights, vectors, strict=True):
        unknowns = (edge[:, None] * d + np.arange(d)).ravel()
        block = weight * np.eye(d) + np.outer(vector, vector)
        matrix[np.ix_(unknowns, unknowns)] += np.kron([[1, -1], [-1, 1]], block)
    negative = np.count_nonzero(np.linalg.eigvalsh(matrix) < 0)

    analysis, right = BlockCholesky(n, edges), generator.normal(size=(2, n, d))
    factors = analysis.factor(np.full(n, shift), weights, rigidities, points, limit=negative)
    assert factors.negative == negative
    assert factors.solve(right).reshape(2, -1) @ matrix == pytest.approx(right.reshape(2, -1), abs=1e-8)
    assert analysis.factor(np.full(n, shift), weights, rigidities, points, limit=negative - 1) is None


@pytest.mark.parametrize("seed", range(5))
def test_minimum_fill_adds_no_entry_to_a_chordal_graph(seed):
    starts = np.random.default_rng(seed).random(150)
    graph = nx.convert_node_labels_to_integers(nx.interval_graph([(a, a + 0.04) for a in starts]))
    position = orderings.minimum_mean_fill(len(graph), np.array(graph.edges))
    assert sorted(position) == list(range(len(graph)))
    for node in graph:
        later = [other for other in graph[node] if position[other] > position[node]]
        assert graph.subgraph(later).number_of_edges() == len(later) * (len(later) - 1) // 2


@pytest.mark.parametrize("graph", GRAPHS[:5])
@pytest.mark.parametrize("threads", [1, 3])
def test_a_saddle_point_matrix_needs_no_regularisation(graph, threads, monkeypatch):
    monkeypatch.setattr(supernodes, "_FILL_PER_THREAD", 1)
    monkeypatch.setattr("lrsdp._linalg.threads.thread_limit", lambda: threads)
    generator, n, count = np.random.default_rng(0), len(graph), len(graph) // 3
    M = nx.laplacian_matrix(graph) + sp.eye_array(n)
    F = sp.eye_array(n, count) + sp.random_array((n, count), density=1 / n, rng=generator)
    corner = sp.eye_array(count)
    lower = sp.csc_array(sp.tril(sp.block_array([[M, F], [F.T, corner]])))
    lower.sort_indices()
    lower.data[-count:] = 0.0
    factors, right = (
        SaddleLDL(lower, np.repeat([0, 1], [n, count])).factor(lower.data),
        generator.normal(size=n + count),
    )
    matrix = sp.block_array([[M, F], [F.T, 0 * corner]]).toarray()
    assert factors.negative == count
    assert factors.solve(right) == pytest.approx(np.linalg.solve(matrix, right), abs=1e-8)
