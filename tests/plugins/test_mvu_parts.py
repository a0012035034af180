"""Neighbourhood graphs, κ and its proof."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from lrsdp.plugins._graph import as_graph
from lrsdp.plugins.mvu._proof import KappaTest
from lrsdp.plugins.mvu._samples import DistanceSamples
from mvu_checks import dense_kappa, roll
from scipy.spatial.distance import cdist
from sklearn.neighbors import NearestNeighbors

from lrsdp.plugins import mvu


def pairs(matrix):
    return set(map(tuple, as_graph(matrix, combine="shortest").edges.tolist()))


def precomputed_pairs(distances, k):
    return set(map(tuple, mvu.MVU(k, metric="precomputed").fit(distances).result_.edges.tolist()))


@pytest.mark.parametrize("dimension", [1, 3, 40])
def test_the_neighbourhood_graph_follows_its_definition(dimension):
    points = np.random.default_rng(0).normal(size=(80, dimension))
    points[40:] = 1e-4 * points[40:] + 1e4  # a tight cluster far out defeats inner products
    distances = cdist(points, points)
    expected = {pair for row in distances for pair in combinations(sorted(np.argsort(row)[:5]), 2)}
    graph = mvu.neighbourhood_graph(points, 4)
    assert pairs(graph) == expected
    assert (
        pairs(
            DistanceSamples(distances, NearestNeighbors(metric="precomputed").fit(distances)).graph(
                4, None, False
            )
        )
        == expected
    )
    assert graph.data == pytest.approx(distances[graph.nonzero()], rel=1e-12)


def test_a_large_search_is_exact_and_reports(capsys):
    points = np.random.default_rng(0).normal(size=(1100, 20))
    points[1000:] = 1e-4 * points[1000:] + 1e4
    nearest = np.argsort(cdist(points, points))[:, :4]
    expected = {pair for row in nearest for pair in combinations(sorted(row), 2)}
    assert pairs(mvu.neighbourhood_graph(points, 3, verbose=True)) == expected
    assert "1,100 of 1,100" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:The neighbourhood graph has")
@pytest.mark.parametrize("dimension", [2, 20])
def test_components_are_joined_by_their_shortest_links(dimension):
    points = np.random.default_rng(0).normal(size=(120, dimension))
    distances = cdist(points, points)
    # With one neighbour each, the edges are part of the minimum spanning tree, and the links complete it.
    tree = {tuple(sorted(edge)) for edge in nx.minimum_spanning_tree(nx.from_numpy_array(distances)).edges}
    assert pairs(mvu.neighbourhood_graph(points, 1)) < tree
    assert pairs(mvu.neighbourhood_graph(points, 1, connect=True)) == tree
    assert precomputed_pairs(distances, 1) == tree


@pytest.mark.parametrize(
    ("points", "k", "message"),
    [
        (np.eye(3), 3, "k = 3 for 3 points"),
        (np.eye(3), 0, "k must be a whole number"),
        (np.zeros((0, 2)), 1, "one point a row"),
        ([[0, 1], [np.nan, 2]], 1, r"entry \(1, 0\)"),
    ],
)
def test_bad_points(points, k, message):
    with pytest.raises(ValueError, match=message):
        mvu.neighbourhood_graph(points, k)


def test_samples_are_seeded():
    assert np.array_equal(mvu.sample("spiral", 9, seed=3), mvu.sample("spiral", 9, seed=3))
    assert not np.array_equal(mvu.sample("spiral", 9, seed=3), mvu.sample("spiral", 9, seed=4))
    with pytest.raises(ValueError, match="shape must be one of"):
        mvu.sample("teapot", 9)


@pytest.mark.parametrize("given", [nx.path_graph(2), nx.complete_graph(30), nx.star_graph(200), roll(300)])
@pytest.mark.parametrize("spread", [0, 2])
def test_kappa_and_its_proof_against_dense_eigenvalues(given, spread):
    graph = as_graph(given, combine="shortest")
    weights = np.exp(spread * np.random.default_rng(0).normal(size=graph.m))
    exact = dense_kappa(graph.n, graph.edges, weights)
    assert mvu.kappa(given, weights) == pytest.approx(exact, rel=1e-9)
    assert KappaTest(graph, 0).prove(weights / exact * (1 + 1e-8))
    assert KappaTest(graph, 0).prove(weights / exact * (1 - 1e-8)) is None


@pytest.mark.parametrize("stiffness", [1e12, 1e18, 1e40])
def test_stiff_edges_cost_no_digits(stiffness):
    # Rigid pairs act as nodes of mass 2 on a path of 50.
    graph = as_graph(nx.path_graph(100), combine="shortest")
    weights, exact = np.where(np.arange(99) % 2, 1.0, stiffness), 2 * np.sin(np.pi / 100) ** 2
    assert mvu.kappa(graph, weights) == pytest.approx(exact, rel=1e-10)
    assert KappaTest(graph, 0).prove(weights / exact * (1 + 1e-9))
    assert KappaTest(graph, 0).prove(weights / exact * (1 - 1e-9)) is None


def test_the_proof_refuses_wrong_signs():
    test = KappaTest(as_graph(nx.complete_graph(3), combine="shortest"), 0)
    assert test(np.array([5.0, 5.0, 0.0, 1.0]), 0.0)
    assert test(np.array([5.0, 5.0, -0.1, 1.0]), 0.0) is None
    assert test(np.array([5.0, 5.0, 0.0, 0.1]), 0.0) is None


def test_kappa_of_unusual_multipliers():
    assert mvu.kappa(nx.path_graph(3), [1, 0]) == 0
    with pytest.raises(ValueError, match=r"edge \(1, 2\) has the negative multiplier"):
        mvu.kappa(nx.path_graph(3), [1, -1])
    with pytest.raises(ValueError, match="the graph has 2 edges"):
        mvu.kappa(nx.path_graph(3), [1])
