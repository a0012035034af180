import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from mvu_checks import assert_bracket, assert_feasible, random_graph, roll

from lrsdp.plugins import mvu


@pytest.mark.parametrize("copies", [5, 150])
@pytest.mark.parametrize("offset", [1e-3, 1e-5, 1e-7, 3e-8, 1e-9, 1e-12, 1e-15, 0.0])
def test_near_duplicates(offset, copies):
    points = mvu.sample("swiss_roll", 150)
    moved = points[:copies] + offset * np.random.default_rng(1).normal(size=(copies, 3))
    graph = mvu.neighbourhood_graph(np.vstack([points, moved]), 9, connect=True)
    result = mvu.solve(graph)
    assert result.status == "optimal"
    assert len(result.embedding) == 150 + copies
    assert_feasible(result)
    assert result.bound <= result.objective * (1 + 1e-6)
    assert mvu.kappa(graph, result.multipliers) >= 1


@pytest.mark.parametrize("short", [0.0, 1e-13, 1e-8, 1e-7, 1e-4])
def test_a_path_with_short_edges_has_the_exact_answer(short):
    lengths = np.array([1, short, short, short, 2, 1, short, 3])
    path = nx.Graph((k, k + 1, {"weight": length}) for k, length in enumerate(lengths))
    result = mvu.solve(path)
    assert result.status == "optimal"
    assert result.objective <= 9 * np.var(np.cumsum([0, *lengths])) <= result.bound


def test_a_long_chain_of_short_edges_is_not_merged_away():
    count, length = 1500, 9e-9  # enough to add several times the tolerance to the optimum
    graph = nx.star_graph(count)
    nx.add_path(graph, [1, *range(count + 1, 2 * count + 1)], weight=length)
    result = mvu.solve(graph, tol=1e-6)
    assert result.status == "optimal"
    assert_feasible(result)
    assert result.objective == pytest.approx(2 * count + length * count**2, rel=2e-6)
    assert np.linalg.norm(result.embedding[-1] - result.embedding[1]) > count * length / 2


@pytest.mark.parametrize("seed", range(20))
def test_lengths_of_every_magnitude(seed):
    graph, generator = random_graph(seed), np.random.default_rng(seed)
    for edge in graph.edges.values():
        if generator.random() < 0.3:
            edge["weight"] *= 10 ** generator.uniform(-14, 0)
    result = mvu.solve(graph)
    assert result.status == "optimal"
    assert_feasible(result)
    assert mvu.kappa(graph, result.multipliers) >= 1 - 1e-12


@pytest.mark.parametrize("unit", [1e-100, 1e-7, 1e9, 1e100])
def test_any_units(unit):
    points = mvu.sample("swiss_roll", 80)
    result = mvu.solve(mvu.neighbourhood_graph(points * unit, 6, connect=True))
    assert result.status == "optimal"
    assert result.objective / unit**2 == pytest.approx(mvu.solve(roll(80)).objective, rel=2e-6)
    assert_bracket(result, 1e-6)


@pytest.mark.parametrize(
    "graph", [nx.empty_graph(1), mvu.neighbourhood_graph(np.ones((9, 2)), 3, connect=True)]
)
def test_a_single_place(graph):
    result = mvu.solve(graph)
    assert (result.status, result.objective, result.bound) == ("optimal", 0, 0)
    assert not result.embedding.any()


def test_labels_loops_and_parallel_edges():
    graph = nx.MultiDiGraph()
    graph.add_weighted_edges_from([("end", (1, 2), 5), ((1, 2), "end", 3), ((1, 2), 0.5, 1), (0.5, 0.5, 9)])
    result = mvu.solve(graph)
    assert result.nodes == ["end", (1, 2), 0.5]
    assert result.embedding[:, 0] == pytest.approx([7 / 3, -2 / 3, -5 / 3], abs=1e-4)


def scattered():
    graph = nx.empty_graph(9)
    nx.add_path(graph, [0, 8, 2, 6])
    nx.add_cycle(graph, [1, 3, 5, 7])
    return graph


def test_a_disconnected_graph_is_refused_with_the_ways_out():
    with pytest.raises(ValueError, match=r"3 components, of sizes 4, 4, 1.*separate.*connect=True"):
        mvu.solve(scattered())


@pytest.mark.parametrize("n_jobs", [None, 1])
def test_separate_components(n_jobs):
    result = mvu.solve(scattered(), disconnected="separate", n_jobs=n_jobs)
    assert result.status == "optimal"
    assert result.objective <= 5 + 2 <= result.bound <= result.objective * (1 + 1e-6)
    assert result.components.tolist() == [0, 1, 0, 1, 2, 1, 0, 1, 0]
    assert_feasible(result)
    assert len(mvu.solve(scattered(), disconnected="separate", start=result).history) == 1


def test_an_interruption_stops_every_component():
    graph = sp.block_diag([roll(60), roll(70)])
    result = mvu.solve(graph, disconnected="separate", callback=lambda progress: True)
    assert (result.status, result.certificate.holds) == ("interrupted", False)
    assert_feasible(result)


@pytest.mark.parametrize(
    ("weight", "message"), [(-1, "negative"), (np.inf, "not a finite"), (1e200, "beyond double precision")]
)
def test_bad_lengths_name_the_edge(weight, message):
    with pytest.raises(ValueError, match=rf"\('a', 'b'\).*{message}"):
        mvu.solve(nx.Graph([("a", "b", {"weight": weight})]))


@pytest.mark.parametrize("method", ["auto", "low-rank", "interior", "ipopt"])
@pytest.mark.parametrize(
    "lengths",
    [np.logspace(3, 0, 29), np.resize([1e3, 1.0], 29), 10 ** np.random.default_rng(5).uniform(0, 3, 29)],
    ids=["falling", "alternating", "random"],
)
def test_every_method_straightens_a_path_of_three_decades(method, lengths):
    result = mvu.solve(sp.diags_array(lengths, offsets=1, shape=(30, 30)), method=method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(30 * np.append(0, np.cumsum(lengths)).var(), rel=1e-6)
