"""Unfolding with every length kept."""

import networkx as nx
import numpy as np
import pytest
from mvu_checks import dense_kappa
from scipy.spatial.distance import pdist

from lrsdp.plugins import mvu


def assert_isometric(result):
    assert result.status == "optimal"
    assert result.certificate.holds
    i, j = result.edges.T
    found = np.linalg.norm(result.embedding[i] - result.embedding[j], axis=1)
    np.testing.assert_allclose(found, result.lengths, rtol=1e-6, atol=1e-9 * result.lengths.max())
    assert result.bound == pytest.approx(np.square(result.embedding).sum(), rel=1e-6)


def weighted(*edges):
    graph = nx.Graph()
    graph.add_weighted_edges_from(edges)
    return graph


@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])
def test_points_in_many_dimensions_have_a_dual_that_proves_them(unit):
    points = unit * np.random.default_rng(0).normal(size=(30, 40))
    graph = mvu.neighbourhood_graph(points, 3)
    result = mvu.solve(graph, isometric=True)
    assert_isometric(result)
    assert result.multipliers.min() < 0
    assert dense_kappa(30, result.edges, result.multipliers) >= 1 - 1e-9
    assert result.multipliers @ result.lengths**2 == pytest.approx(result.objective, rel=1e-6)
    assert 30 * points.var(axis=0).sum() < result.objective < mvu.solve(graph).objective


def test_flat_cliques_that_overlap_are_rigid():
    points = np.random.default_rng(0).random((150, 2))
    points[-1] = points[0]
    model = mvu.MVU(8, isometric=True).fit(points)
    assert_isometric(model.result_)
    np.testing.assert_allclose(pdist(model.embedding_), pdist(points), atol=1e-6)


def test_straight_rods_open_at_their_hinge():
    rods = weighted((0, 1, 1), (1, 2, 2), (0, 2, 3), (2, 3, 1), (3, 4, 1), (2, 4, 2))
    result = mvu.solve(rods, isometric=True)
    assert_isometric(result)
    assert result.objective == pytest.approx(5 * np.var([0, 1, 3, 4, 5]), rel=1e-6)


def test_separate_components():
    graph = nx.disjoint_union_all([nx.path_graph(4), nx.empty_graph(1), nx.complete_graph(3)])
    assert mvu.solve(graph, isometric=True, disconnected="separate").objective == pytest.approx(6, rel=1e-6)


def test_lengths_that_no_embedding_has():
    with pytest.raises(ValueError, match="between the nodes 0, 1, 2"):
        mvu.solve(weighted((0, 1, 1), (1, 2, 1), (0, 2, 3)), isometric=True)
    result = mvu.solve(weighted((0, 1, 1), (1, 2, 1), (2, 3, 1), (0, 3, 5)), isometric=True)
    assert (result.status, result.certificate.holds) == ("infeasible", False)
