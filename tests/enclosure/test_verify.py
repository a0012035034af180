"""`certificate.enclosure` and `verify=True`, through each way in."""

import json
import math
import warnings
from fractions import Fraction

import networkx as nx
import numpy as np
import planted_cones
import pytest
from planted import examine
from sdp_cases import cycle_theta, planted

import lrsdp
from lrsdp import PSD, Free, Hermitian, LowRank, Nonnegative, Problem
from lrsdp._cli import main
from lrsdp._model.problem import compiled
from lrsdp.plugins import fastest_mixing, maxcut, mvu
from lrsdp.protocol import Structure

OPEN = (-math.inf, math.inf)


def assert_encloses(result, optimum, tol=1e-6, noise=0.0):
    """`noise` allows for an optimum that is itself rounded."""
    (lower, upper), size = result.certificate.enclosure, abs(optimum) or 1
    assert (result.status, result.certificate.verified, result.certificate.holds) == ("optimal", True, True)
    assert lower - noise * size <= optimum <= upper + noise * size
    assert upper - lower <= tol * size
    assert "proved" in result.message
    assert "not proved" not in result.message


TRIVIAL = {
    "no rows": (Problem(np.eye(2), [], []), 0),
    "no objective": (Problem(np.zeros((2, 2)), [np.eye(2)], [1]), 0),
    "a constant alone": (Problem([[0.0]], [], [], constant=2.5, maximize=True), 2.5),
    "order one": (Problem([[1.0]], [[[3.0]]], [1]), Fraction(1, 3)),
    "free alone": (Problem(np.eye(2), [np.eye(2)], [4], blocks=[Free(2)]), 4),
    "a fit alone": (Problem([[1.0]], [[[3.0]]], [0], "~", blocks=[Free(1)]), Fraction(-1, 18)),
    "a zero optimum": (Problem(np.diag([0.0, 1]), [np.eye(2)], [1]), 0),
    "repeated and empty rows": (
        Problem(np.diag([1.0, 2]), [np.eye(2), 3 * np.eye(2), np.zeros((2, 2))], [1, 3, 0], ["=", "=", "<="]),
        1,
    ),
    "a forced zero": (Problem([[1.0, 5], [5, 0]], [np.eye(2), np.diag([0, 1.0])], [2, 0]), 2),
    "a complex forced zero": (Problem([[1, 5j], [-5j, 0]], [np.eye(2), np.diag([0, 1.0])], [2, 0]), 2),
    "a split equality": (
        Problem(np.diag([1.0, 2]), [np.eye(2)] * 2, [1, 1], ["<=", ">="], blocks=[Nonnegative(2)]),
        1,
    ),
    "complex": (Problem([[0, 1j], [-1j, 0]], [np.eye(2)], [1], blocks=[Hermitian(2)]), -1),
    "factors": (Problem(np.eye(12), [LowRank(np.ones(12))], [1]), Fraction(1, 12)),
    "tiny units": (Problem(np.diag([1.0, 2]) * 2.0**-200, [np.eye(2)], [1]), 2.0**-200),
}


@pytest.mark.parametrize("name", TRIVIAL)
def test_trivial_and_degenerate_problems(name):
    problem, optimum = TRIVIAL[name]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_encloses(result := lrsdp.solve(problem, verify=True), optimum)
        assert lrsdp.certify(problem, result, verify=True).verified
        lower, upper = lrsdp.solve(problem).certificate.enclosure
    assert lower <= optimum <= upper


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("family", planted_cones.FAMILIES)
def test_every_cone_and_every_claim(family, seed):
    case = planted_cones.trial(family, seed)
    result = lrsdp.solve(case.problem(), verify=True)
    if case.kind == "optimal":
        assert_encloses(result, case.optimum, noise=1e-11)
    else:
        assert (result.status, result.certificate.enclosure) == (case.kind, (case.optimum,) * 2)
        assert "exact data" in result.message
        assert lrsdp.certify(case.problem(), result, verify=True).verified


@pytest.mark.parametrize("method", ["auto", "low-rank", "interior", "projection"])
def test_every_engine(method):
    case = planted(3, [PSD(7), Nonnegative(3), Free(2)], m=14, maximize=True)
    assert_encloses(lrsdp.solve(case.problem(), method=method, verify=True), case.optimum, noise=1e-12)


def test_a_small_problem_is_verified_by_default_and_a_large_one_on_request():
    assert_encloses(lrsdp.solve(cycle_theta(5)[0]), math.sqrt(5), noise=1e-15)
    problem, theta = cycle_theta(151)
    plain = lrsdp.solve(problem)
    assert (plain.status, plain.certificate.verified, plain.certificate.enclosure) == ("optimal", False, OPEN)
    assert "nearby data" in plain.message
    assert_encloses(lrsdp.solve(problem, verify=True), theta, noise=1e-14)


def test_no_interior_is_optimal_by_default_and_open_on_one_side():
    """Every X has the null vector 1, so the least of -X₀₁ with a unit diagonal is -1."""
    cost, rows = np.zeros((4, 4)), [np.diag(own) for own in np.eye(4)]
    cost[0, 1] = -1
    problem = Problem(cost, [*rows, np.ones((4, 4))], [1, 1, 1, 1, 0])
    plain, asked = lrsdp.solve(problem), lrsdp.solve(problem, verify=True)
    assert (plain.status, plain.objective) == ("optimal", pytest.approx(-1, abs=1e-5))
    assert (asked.status, asked.certificate.holds) == ("inaccurate", False)
    assert -1 - 1e-6 < asked.certificate.enclosure[0] <= -1
    assert asked.certificate.enclosure[1] == math.inf
    assert "could not be verified" in asked.message


def test_certify_refuses_a_point_that_is_not_the_optimum():
    problem = Problem(np.diag([1.0, 2.0]), [np.eye(2)], [1.0])
    for factor in ([0.0, 1.0], [0.0, math.sqrt(0.5)]):  # the second has the right value, and breaks the row
        certificate = lrsdp.certify(problem, factor, [-1.0], verify=True)
        assert not certificate.holds
        assert certificate.enclosure == pytest.approx((1, 1))
    assert not lrsdp.certify(problem, ray=[1.0], verify=True).holds


@pytest.mark.parametrize(
    ("options", "status"),
    [({"time_limit": 0}, "time_limit"), ({"callback": lambda _: True, "method": "interior"}, "interrupted")],
)
def test_a_solve_that_is_stopped_claims_nothing(options, status):
    result = lrsdp.solve(cycle_theta(31)[0], verify=True, **options)
    assert (result.status, result.certificate.verified) == (status, False)


def test_verify_must_be_a_flag():
    with pytest.raises(ValueError, match="verify must be True or False"):
        lrsdp.solve(cycle_theta(5)[0], verify="no")


def test_a_plugin_may_enclose_its_own_optimum():
    problem = TRIVIAL["a forced zero"][0]
    for enclosure, status in (((2.0, 2.0), "optimal"), ((1.0, 3.0), "inaccurate")):
        result = lrsdp.solve(problem, verify=True, structure=Structure(encloser=lambda _, own=enclosure: own))
        assert (result.status, result.certificate.enclosure) == (status, enclosure)


@pytest.mark.parametrize("n", [2, 9, 400])
def test_the_unfolding_of_a_path_and_of_a_cycle(n):
    assert_encloses(mvu.solve(nx.path_graph(n), verify=True), Fraction(n * (n * n - 1), 12))
    spread = (n + 1) / (2 * math.sin(math.pi / (n + 1))) ** 2
    assert_encloses(mvu.solve(nx.cycle_graph(n + 1), verify=True), spread, noise=1e-14)


def test_an_unfolding_with_twin_nodes_and_two_components():
    graph = nx.Graph([(0, 1, {"weight": 0}), (1, 2, {"weight": 3}), (3, 4, {"weight": 2e-3})])
    graph.add_node(5)
    assert_encloses(mvu.solve(graph, disconnected="separate", verify=True), 6 + 2e-6, noise=1e-15)


def test_the_unfolding_proof_refuses_multipliers_that_are_too_small():
    from lrsdp.plugins.mvu._enclosure import enclosure
    from lrsdp.plugins.mvu._problem import graph_of_lengths

    from lrsdp.protocol import Iterate

    generator = np.random.default_rng(0)
    for seed in range(20):
        graph = graph_of_lengths(nx.connected_watts_strogatz_graph(12, 4, 0.3, seed=seed))
        weights, points = generator.lognormal(0, 2, graph.m), generator.standard_normal((12, 2))
        laplacian = np.zeros((12, 12))
        laplacian[tuple(graph.edges.T)] = -weights
        laplacian += laplacian.T
        weights /= np.linalg.eigvalsh(laplacian - np.diag(laplacian.sum(axis=0)))[1]
        bounds = [
            enclosure(graph, 0.0, Iterate(points, np.append(weights * own, 0)))
            for own in (1 - 1e-7, 1 + 1e-7)
        ]
        stretch = np.square(points[graph.edges[:, 0]] - points[graph.edges[:, 1]]).sum(axis=1).max()
        assert bounds[0][1] == math.inf
        assert bounds[1] == pytest.approx((12 * points.var(axis=0).sum() / stretch, weights.sum()), rel=1e-6)


def test_the_other_plugins():
    assert_encloses(maxcut.solve(nx.cycle_graph(200), verify=True), 200)
    assert fastest_mixing.solve(nx.cycle_graph(12), verify=True).certificate.verified
    assert_encloses(mvu.solve(nx.path_graph(5), isometric=True, verify=True), 10)
    assert mvu.MVU(verify=True).fit(mvu.sample("swiss_roll", 200)).certificate_.verified


def test_the_command_line_and_saved_results(in_empty_folder, capsys):
    problem, theta = cycle_theta(101)
    lrsdp.write(problem, "theta.dat-s")
    assert main(["solve", "theta.dat-s", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["certificate"]["enclosure"] == [None, None]
    assert main(["solve", "theta.dat-s", "--verify", "--json", "-o", "theta.npz"]) == 0
    printed, saved = json.loads(capsys.readouterr().out)["certificate"], lrsdp.load("theta.npz")
    assert_encloses(saved, theta, noise=1e-14)
    assert (tuple(printed["enclosure"]), printed["verified"]) == (saved.certificate.enclosure, True)
    for flags, words in (([], "the value is not proved"), (["--verify"], "the value is proved")):
        assert main(["certify", "theta.dat-s", "theta.npz", *flags]) == 0
        assert words in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("weights", [(-1e12, 0.1), (-1e8, 0.1), (-0.1, -0.7), (0.3, 0.6)])
def test_max_cut_is_enclosed_for_the_weights_and_not_for_their_rounded_sums(weights):
    graph = nx.Graph([(k, k + 1, {"weight": own}) for k, own in enumerate(weights)])
    for verify in (False, True):
        lower, upper = maxcut.solve(graph, verify=verify).certificate.enclosure
        assert lower <= sum(Fraction(own) for own in weights if own > 0) <= upper
    assert upper - lower < 1e-6


@pytest.mark.parametrize("lengths", [(0.1, 2.9, 3.0), (0.3, 1.8, 2.1), (1, 1, 1, 5)])
def test_lengths_that_no_embedding_keeps_exactly(lengths):
    assert sum(map(Fraction, lengths[:-1])) < lengths[-1]
    graph = nx.Graph([(k, (k + 1) % len(lengths), {"weight": own}) for k, own in enumerate(lengths)])
    result = mvu.solve(graph, isometric=True, verify=True)
    assert (result.status, result.certificate.verified) in (("infeasible", True), ("inaccurate", False))
    assert result.status == "infeasible" or len(lengths) == 3


@pytest.mark.parametrize("seed", [1327, 1704])
def test_noise_in_disguised_data_gives_no_false_claim(seed):
    """It makes an unbounded problem bounded, and moves an optimum by the rounding of its terms."""
    assert not any(examine(seed, "auto")[-1])


def test_a_hermitian_matrix_is_stored_with_its_structure():
    generator = np.random.default_rng(0)
    V = generator.standard_normal((4, 3)) + 1j * generator.standard_normal((4, 3))
    problem = Problem(LowRank(V), [np.eye(4)], [1])
    held = compiled(problem).stack.sparse_part(1).toarray()
    assert (held[:4, :4] == held[4:, 4:]).all()
    assert (held[:4, 4:] == -held[4:, :4]).all()
    assert problem.C.toarray() == pytest.approx(V @ V.conj().T)
