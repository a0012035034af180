import pickle

import networkx as nx
import numpy as np
import pytest
from lrsdp.plugins.mvu import _barrier, _engine, _network, _proof
from mvu_checks import CLOSED_FORMS, assert_bracket, dense_kappa, random_graph, roll

import lrsdp
from lrsdp.plugins import mvu


@pytest.fixture(scope="module")
def solved():
    graph = roll(300)
    return graph, mvu.solve(graph)


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    graph, trace = CLOSED_FORMS[name]
    result = mvu.solve(graph)
    assert result.status == "optimal"
    assert result.objective <= trace <= result.bound
    assert_bracket(result, 1e-6)


def test_the_helix_of_the_paper():
    result = mvu.solve(mvu.neighbourhood_graph(mvu.sample("helix", 1600), 6))
    assert result.status == "optimal"
    assert len(result.edges) == 9600
    assert result.singular_values[:2] == pytest.approx([233.71, 233.71], abs=0.005)


def test_threads_that_share_the_edges_reach_the_same_optimum(solved, monkeypatch):
    monkeypatch.setattr(_network, "_EDGES_PER_THREAD", 1)
    monkeypatch.setattr("lrsdp._linalg.threads.thread_limit", lambda: 3)
    graph, alone = solved
    result = mvu.solve(graph)
    assert result.status == "optimal"
    assert_bracket(result, 1e-6)
    assert result.objective == pytest.approx(alone.objective, rel=1e-6)


def test_the_swiss_roll_needs_few_factorisations():
    result = mvu.solve(roll(1600))
    assert result.status == "optimal"
    assert result.history[-1].factorisations + 1 <= 60  # the last one is the proof


@pytest.mark.parametrize("shape", mvu.SHAPES)
def test_every_shape(shape):
    result = mvu.solve(mvu.neighbourhood_graph(mvu.sample(shape, 250), mvu.SHAPES[shape], connect=True))
    assert result.status == "optimal"
    assert_bracket(result, 1e-6)


def test_a_coarse_helix_does_not_jam():
    assert_bracket(mvu.solve(mvu.neighbourhood_graph(mvu.sample("helix", 150) + 10, 6)), 1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_random_graphs(seed):
    result = mvu.solve(random_graph(seed))
    assert result.status == "optimal"
    assert_bracket(result, 1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_general_solver_and_certificate_agree(seed):
    graph = random_graph(seed, largest=12)
    result, problem = mvu.solve(graph), mvu.problem(graph)
    general = lrsdp.solve(problem, tol=1e-7)
    assert general.objective == pytest.approx(result.objective, rel=1e-5)
    assert mvu.kappa(graph, general.multipliers) == pytest.approx(1, abs=1e-4)
    assert lrsdp.certify(problem, result.embedding, np.append(result.multipliers, 1.0)).holds


@pytest.mark.parametrize("seed", range(3))
def test_the_interior_method(seed):
    result = mvu.solve(random_graph(seed), method="interior")
    assert (result.status, result.method) == ("optimal", "interior")
    assert_bracket(result, 1e-6)


def test_a_high_rank_is_handed_to_the_interior_method(monkeypatch):
    monkeypatch.setattr(_barrier, "_COSTLY", 0)
    graph = nx.gnp_random_graph(25, 0.8, seed=1)
    for method, used in (("auto", "interior"), ("low-rank", "barrier")):
        result = mvu.solve(graph, method=method)
        assert (result.status, result.method) == ("optimal", used)
        assert_bracket(result, 1e-6)


def test_the_embedding_is_on_its_principal_axes(solved):
    graph, result = solved
    gram = result.embedding.T @ result.embedding
    assert gram == pytest.approx(np.diag(result.singular_values**2), abs=1e-12 * result.objective)
    assert (np.diff(result.singular_values) <= 0).all()
    assert result.kappa == pytest.approx(dense_kappa(300, result.edges, result.multipliers), abs=1e-8)
    assert result.kappa == pytest.approx(mvu.kappa(graph, result.multipliers), abs=1e-8)


def test_results_repeat_and_pickle(solved):
    graph, result = solved
    assert np.array_equal(mvu.solve(graph).embedding, pickle.loads(pickle.dumps(result)).embedding)


@pytest.mark.parametrize("tol", [1e-2, 1e-9])
def test_other_tolerances(solved, tol):
    result = mvu.solve(solved[0], tol=tol)
    assert result.status == "optimal"
    assert_bracket(result, tol)


def test_an_impossible_tolerance_ends_as_inaccurate():
    result = mvu.solve(roll(60), tol=1e-16)
    assert result.status == "inaccurate"
    assert_bracket(result, 1e-8)


@pytest.mark.parametrize(("rows", "columns"), [(3, 200), (2, 700), (4, 300)])
def test_a_strip_on_a_line_leaves_the_saddle_where_its_rows_coincide(rows, columns):
    result = mvu.solve(nx.grid_2d_graph(rows, columns), dim=1)  # node (i, j) belongs at i + j
    assert result.status == "optimal"
    assert result.objective == pytest.approx(rows * columns * (rows**2 + columns**2 - 2) / 12, rel=1e-6)


def test_a_fixed_dimension():
    flat = mvu.solve(nx.complete_graph(3), dim=1)  # two nodes coincide, and the third is 1 away
    assert (flat.status, flat.embedding.shape) == ("rank_limit", (3, 1))
    assert flat.objective == pytest.approx(2 / 3, rel=1e-5)
    assert_bracket(flat)
    roomy = mvu.solve(nx.path_graph(3), dim=4)
    assert (roomy.status, roomy.embedding.shape) == ("optimal", (3, 4))


def test_a_rank_limit_keeps_a_true_bound(solved):
    graph, best = solved
    result = mvu.solve(graph, max_rank=2)
    assert (result.status, result.rank) == ("rank_limit", 2)
    assert 0.99 * best.objective < result.objective < best.objective
    assert_bracket(result)


@pytest.mark.parametrize("steps", [1, 3, 6])
def test_an_interrupted_solve_keeps_a_true_bound(solved, steps):
    result = mvu.solve(solved[0], callback=lambda progress: progress.iteration >= steps)
    assert result.status == "interrupted"
    assert_bracket(result)


def test_a_time_limit_keeps_a_true_bound(solved):
    result = mvu.solve(solved[0], time_limit=0)
    assert result.status == "time_limit"
    assert_bracket(result)


def test_ctrl_c_before_the_first_step_keeps_a_true_bound(solved, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(_barrier.BarrierEngine, "advance", interrupt)
    result = mvu.solve(solved[0])
    assert result.status == "interrupted"
    assert_bracket(result)


def test_without_any_proof_the_bound_comes_from_a_tree(monkeypatch):
    monkeypatch.setattr(_proof.SparseLDL, "checked_inertia", lambda *_: None)
    result = mvu.solve(nx.karate_club_graph())
    assert (result.status, result.certificate.method) == ("inaccurate", "spanning tree")
    assert_bracket(result)


def test_an_overstated_kappa_gives_no_false_certificate(monkeypatch):
    report = _engine.NetworkEngine.report

    def boast(self, points, multipliers, kappa, **details):
        return report(self, points, 0.99 * multipliers, kappa, **details)

    monkeypatch.setattr(_engine.NetworkEngine, "report", boast)
    result = mvu.solve(nx.karate_club_graph())
    assert result.status == "inaccurate"
    assert_bracket(result)


def test_warm_starts(solved):
    graph, result = solved
    again = mvu.solve(graph, start=result)
    assert (again.status, len(again.history)) == ("optimal", 1)
    refined = mvu.solve(graph, start=mvu.solve(graph, tol=1e-3))
    assert len(refined.history) < len(result.history)
    assert_bracket(refined, 1e-6)
    assert_bracket(mvu.solve(roll(300, seed=1), start=result), 1e-6)
    assert_bracket(mvu.solve(graph, start=mvu.solve(graph, dim=1)), 1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dim": 0}, "dim must be"),
        ({"dim": 2, "max_rank": 3}, "dim fixes the rank"),
        ({"tol": "tight"}, "tol must be"),
        ({"time_limit": -1}, "time_limit must be"),
        ({"method": "magic"}, "method must be"),
        ({"disconnected": "drop"}, "disconnected must be"),
        ({"start": np.zeros((3, 1))}, "start must be an earlier result"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        mvu.solve(nx.path_graph(3), **options)
