"""Max-cut against brute force, closed forms and dense eigenvalues."""

import pickle
import signal

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from lrsdp.plugins.maxcut import _rounding

import lrsdp
from lrsdp.plugins import maxcut


def weighted(graph, weights):
    nx.set_edge_attributes(graph, dict(zip(graph.edges, weights, strict=True)), "weight")
    return graph


def random_graph(seed, n=12, density=0.4):
    graph, generator = nx.gnp_random_graph(n, density, seed=seed), np.random.default_rng(seed)
    m = graph.number_of_edges()
    kinds = (
        np.ones(m),
        generator.choice([-1, 1], m),
        generator.standard_normal(m),
        generator.lognormal(0, 3, m),
    )
    return weighted(graph, kinds[seed % 4])


def laplacian(graph):
    weights = nx.to_numpy_array(graph)
    return np.diag(weights.sum(axis=1)) - weights


def brute_force(graph):
    n = len(graph)
    sides = (np.arange(2 ** (n - 1))[:, None] >> np.arange(n)) & 1
    return ((sides @ laplacian(graph)) * sides).sum(axis=1).max()


def assert_consistent(graph, result):
    L, side = laplacian(graph), result.partition.astype(float)
    rounding = 1e-13 * np.abs(L).max()
    assert result.partition.dtype == bool
    assert result.nodes == list(graph)
    assert result.cut == pytest.approx(side @ L @ side, abs=100 * rounding)
    assert np.linalg.eigvalsh(np.diag(result.multipliers) - L / 4)[0] >= -rounding
    assert result.bound == pytest.approx(result.multipliers.sum(), rel=1e-14)
    assert result.cut <= result.bound


@pytest.mark.parametrize("seed", range(24))
def test_against_brute_force(seed):
    graph = random_graph(seed, density=[0.12, 0.4, 0.9][seed % 3])
    result, best = maxcut.solve(graph, seed=seed), brute_force(graph)
    assert result.status == "optimal"
    assert_consistent(graph, result)
    assert result.cut == pytest.approx(best, rel=1e-3 if seed % 4 == 3 else 1e-12)
    assert best <= result.bound
    assert best <= result.cut + result.distance + 1e-9
    assert result.bound - result.objective <= 1.01e-6 * (1 + 2 * result.bound)


@pytest.mark.parametrize(
    ("graph", "value", "cut"),
    [
        (nx.cycle_graph(5), 2.5 * (1 + np.cos(np.pi / 5)), 4),
        (nx.cycle_graph(301), 150.5 * (1 + np.cos(np.pi / 301)), 300),
        (nx.complete_graph(31), 31**2 / 4, 240),
        (nx.petersen_graph(), 12.5, 12),
        (nx.star_graph(40), 40, 40),
        (nx.grid_2d_graph(26, 30, periodic=True), 1560, 1560),
        (nx.disjoint_union_all([nx.complete_graph(3)] * 3 + [nx.empty_graph(2)]), 6.75, 6),
        (nx.empty_graph(1), 0, 0),
        (nx.empty_graph(5), 0, 0),
        (nx.path_graph("ab"), 1, 1),
        (weighted(nx.cycle_graph(6), [-1.0] * 6), 0, 0),
        (weighted(nx.path_graph(3), [0.0, 0.0]), 0, 0),
    ],
)
def test_closed_forms(graph, value, cut):
    result = maxcut.solve(graph)
    assert result.status == "optimal"
    assert_consistent(graph, result)
    assert value <= result.bound <= value + 2.1e-6 * (1 + value)
    assert (result.cut, result.distance) == (cut, 0)


@pytest.mark.parametrize("unit", [1e-100, 1e-8, 1e8, 1e100])
def test_units_do_not_matter(unit):
    matrix = nx.to_scipy_sparse_array(random_graph(2))
    plain, scaled = maxcut.solve(matrix), maxcut.solve(matrix * unit)
    assert scaled.status == "optimal"
    assert scaled.bound / unit == pytest.approx(plain.bound, rel=3e-6)
    assert scaled.cut / unit == pytest.approx(plain.cut)


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"time_limit": 0}, "time_limit"),
        ({"callback": lambda _: True}, "interrupted"),
        ({"callback": lambda _: signal.raise_signal(signal.SIGINT)}, "interrupted"),
        ({"max_rank": 1}, "rank_limit"),
        ({"max_rank": 2}, "rank_limit"),
    ],
)
def test_the_bound_holds_at_every_exit(options, status):
    graph = random_graph(1, n=200, density=0.03)
    result = maxcut.solve(graph, **options)
    assert result.status == status
    assert_consistent(graph, result)
    assert result.bound >= maxcut.solve(graph, effort=0).objective
    assert result.cut > 0


def test_ctrl_c_during_the_annealing_returns_a_cut(monkeypatch):
    anneal, calls = _rounding._Search.anneal, []

    def interrupted(*arguments):
        calls.append(signal.raise_signal(signal.SIGINT))
        anneal(*arguments)

    monkeypatch.setattr(_rounding._Search, "anneal", interrupted)
    graph = random_graph(1, n=200, density=0.03)
    result = maxcut.solve(graph)
    assert_consistent(graph, result)
    assert (len(calls), result.status, result.certificate.holds) == (1, "interrupted", True)


def test_a_second_ctrl_c_keeps_the_best_cut(monkeypatch):
    graph = random_graph(1, n=200, density=0.03)
    rounded = maxcut.solve(graph, effort=0).cut
    twice = [signal.SIGINT] * 2
    monkeypatch.setattr(_rounding._Search, "anneal", lambda *_: list(map(signal.raise_signal, twice)))
    result = maxcut.solve(graph)
    assert (result.status, result.cut) == ("interrupted", rounded)


def strip_optimum(across, along):
    """The maximum cut of an open grid, by dynamic programming over its columns."""
    states = (np.arange(2 ** along.shape[1])[:, None] >> np.arange(along.shape[1])) & 1
    inside, between = states[:, 1:] != states[:, :-1], states[:, None] != states
    best = inside @ across[0]
    for column, links in zip(across[1:], along, strict=True):
        best = (best[:, None] + between @ links).max(axis=0) + inside @ column
    return best.max()


@pytest.mark.parametrize("seed", range(3))
def test_annealing_comes_within_a_percent_on_a_spin_glass(seed):
    generator, graph = np.random.default_rng(seed), nx.Graph()
    across, along = generator.choice([-1, 1], (120, 6)), generator.choice([-1, 1], (119, 7))
    graph.add_weighted_edges_from(((x, y), (x, y + 1), w) for (x, y), w in np.ndenumerate(across))
    graph.add_weighted_edges_from(((x, y), (x + 1, y), w) for (x, y), w in np.ndenumerate(along))
    result, best = maxcut.solve(graph, seed=seed), strip_optimum(across, along)
    assert maxcut.solve(graph, seed=seed, effort=0).cut < 0.99 * best <= result.cut <= best <= result.bound


def test_without_effort_no_single_flip_gains():
    graph = random_graph(2, n=150, density=0.05)
    signs = np.where(maxcut.solve(graph, effort=0).partition, 1, -1)
    assert (signs * (nx.to_numpy_array(graph) @ signs)).max() <= 1e-9


def test_seed_pickle_and_warm_start():
    graph = random_graph(1, n=150, density=0.05)
    first, again = maxcut.solve(graph, seed=3), pickle.loads(pickle.dumps(maxcut.solve(graph, seed=3)))
    assert np.array_equal(first.partition, again.partition)
    assert np.array_equal(first.factor, again.factor)
    warm = maxcut.solve(graph, start=again)
    assert (warm.status, len(warm.history)) == ("optimal", 1)
    assert lrsdp.certify(maxcut.problem(graph), first.factor, first.multipliers).holds


def test_one_triangle_is_the_same_graph():
    graph = random_graph(2)
    assert maxcut.solve(sp.triu(nx.to_scipy_sparse_array(graph))).cut == pytest.approx(brute_force(graph))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effort": -1}, "effort"),
        ({"effort": np.nan}, "effort"),
        ({"effort": "high"}, "effort"),
        ({"time_limit": -1}, "time_limit"),
        ({"method": "tabu"}, "method"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        maxcut.solve(nx.path_graph(3), **options)


def test_a_start_of_another_size_is_refused():
    with pytest.raises(ValueError, match="start has 4 nodes"):
        maxcut.solve(nx.path_graph(3), start=maxcut.solve(nx.path_graph(4)))
