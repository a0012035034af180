"""Graphs that fill in when they are factored."""

import networkx as nx
import numpy as np
import pytest
from lrsdp.plugins.mvu import _lagrangian
from lrsdp.plugins.mvu._conjugate import Stiffness
from lrsdp.plugins.mvu._network import Network
from mvu_checks import assert_bracket, dense_kappa, roll

from lrsdp.plugins import fastest_mixing, mvu
from lrsdp.toolkit.engines import ConvergenceMonitor

POINTS = np.random.default_rng(0).random((300, 8))
CLOUD = mvu.neighbourhood_graph(POINTS, 5)


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
def test_a_cloud_is_proved_from_its_taut_edges(tol):
    result = mvu.solve(CLOUD, tol=tol)
    assert (result.status, result.method) == ("optimal", "lagrangian")
    assert_bracket(result, tol)
    assert np.count_nonzero(result.multipliers) < 0.7 * len(result.edges)


def test_surfaces_and_fixed_dimensions_stay_with_the_barrier():
    assert mvu.solve(roll(400)).method == mvu.solve(CLOUD, dim=2).method == "barrier"


def test_the_rank_grows_from_any_start():
    result = mvu.solve(CLOUD, rank=1)
    assert result.method == "lagrangian"
    assert_bracket(result, 1e-6)


@pytest.mark.parametrize("offset", [1e-2, 1e-4, 1e-6, 0.0])
def test_near_duplicates(offset):
    moved = POINTS[:20] + offset * np.random.default_rng(1).normal(size=(20, 8))
    graph = mvu.neighbourhood_graph(np.vstack([POINTS, moved]), 5)
    result = mvu.solve(graph)
    assert (result.status, result.method) == ("optimal", "lagrangian")
    assert result.multipliers @ result.lengths**2 / mvu.kappa(graph, result.multipliers) == pytest.approx(
        np.square(result.embedding).sum(), rel=1e-6
    )


def test_an_early_stop_has_a_true_bracket_and_can_be_resumed():
    assert_bracket(mvu.solve(CLOUD, time_limit=0))
    rough = mvu.solve(CLOUD, tol=1e-3)
    finer = mvu.solve(CLOUD, start=rough)
    assert_bracket(finer, 1e-6)
    assert finer.history[0].gap <= 1e-3


def test_the_barrier_method_finishes_after_a_stall(monkeypatch):
    monkeypatch.setattr(_lagrangian, "ConvergenceMonitor", lambda _: ConvergenceMonitor(0, fall=0))
    result = mvu.solve(CLOUD)
    assert result.history[0].method == "lagrangian" != result.method
    assert_bracket(result, 1e-6)


def test_fastest_mixing_on_an_expander():
    result = fastest_mixing.solve(nx.random_regular_graph(4, 300, seed=0))
    assert (result.status, result.method) == ("optimal", "lagrangian")
    assert dense_kappa(300, result.edges, result.rates) == pytest.approx(result.bound, rel=1e-6)
    assert_bracket(result.unfolding, 1e-6)


@pytest.mark.parametrize("d", [3, 11])
def test_conjugate_gradients_against_a_dense_solve(d):
    generator, edges = np.random.default_rng(0), np.array(nx.random_regular_graph(4, 30, seed=0).edges)
    network = Network(edges, 10 ** generator.uniform(-3, 3, 60), generator.uniform(1, 2, 30))
    weights, rigidities = generator.uniform(5, 10, (2, 60))
    points, right = generator.normal(size=(2, 30, d))
    right -= right.mean(axis=0)
    found, is_concave = Stiffness(network, np.arange(60), weights, rigidities, points).solve(
        right, 0.5, 1e-6, 500
    )
    assert not is_concave
    np.testing.assert_allclose(
        found, network.stiffness_solver(0.5, weights, rigidities, points)(right), atol=1e-4
    )
