import pickle

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from mvu_checks import CLOSED_FORMS, dense_kappa, random_graph, roll

import lrsdp
from lrsdp.plugins import fastest_mixing


def assert_achieved(result):
    n, costs = len(result.nodes), result.lengths**2
    assert (result.rates >= 0).all()
    assert 1 - 1e-12 < result.rates @ costs <= 1
    assert result.spectral_gap == pytest.approx(dense_kappa(n, result.edges, result.rates), rel=1e-8)
    assert result.objective == pytest.approx(np.linalg.eigvalsh(result.laplacian.toarray())[1], rel=1e-8)
    uniform = dense_kappa(n, result.edges, np.ones(len(costs))) / costs.sum()
    assert result.gain == pytest.approx(result.spectral_gap / uniform, rel=1e-8)


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    graph, trace = CLOSED_FORMS[name]
    result = fastest_mixing.solve(graph)
    assert result.status == "optimal"
    assert result.spectral_gap <= 1 / trace <= result.bound <= result.spectral_gap * (1 + 1e-6)
    assert_achieved(result)


def test_the_rates_of_a_path_are_a_parabola():
    parabola = np.arange(1, 10) * np.arange(9, 0, -1)
    assert fastest_mixing.solve(nx.path_graph(10)).rates == pytest.approx(parabola / parabola.sum(), rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_unequal_costs_against_clarabel(seed):
    result = fastest_mixing.solve(random_graph(seed, largest=15))
    n = len(result.nodes)
    incidence = np.eye(n)[result.edges[:, 0]] - np.eye(n)[result.edges[:, 1]]
    rates, gap = cp.Variable(len(incidence), nonneg=True), cp.Variable()
    mixes = incidence.T @ cp.diag(rates) @ incidence + np.ones((n, n)) >> gap * (np.eye(n) - 1 / n)
    best = cp.Problem(cp.Maximize(gap), [mixes, rates @ result.lengths**2 <= 1]).solve(solver=cp.CLARABEL)
    assert result.spectral_gap == pytest.approx(best, rel=1e-5)
    assert_achieved(result)


@pytest.mark.parametrize("steps", [1, 4])
def test_an_early_exit_reports_the_gap_that_it_achieves(steps):
    result = fastest_mixing.solve(roll(200), callback=lambda progress: progress.iteration >= steps)
    assert result.status == "interrupted"
    assert result.gain >= 1
    assert_achieved(result)
    resumed = fastest_mixing.solve(roll(200), start=pickle.loads(pickle.dumps(result)))
    assert resumed.status == "optimal"
    assert result.spectral_gap < resumed.spectral_gap < result.bound


def test_the_problem_has_the_reciprocal_optimum():
    assert lrsdp.solve(fastest_mixing.problem(nx.path_graph(4))).objective == pytest.approx(5, rel=1e-5)


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (nx.Graph([(0, 1), (2, 3), (3, 4)]), "2 components, of sizes 3, 2"),
        (nx.Graph([("a", "b", {"weight": 0})]), r"edge \('a', 'b'\) has zero cost"),
        (nx.empty_graph(1), "single node"),
    ],
)
def test_graphs_without_an_answer(graph, message):
    with pytest.raises(ValueError, match=message):
        fastest_mixing.solve(graph)
