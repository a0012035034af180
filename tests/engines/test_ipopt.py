"""`method="ipopt"`: derivatives against finite differences, and answers against other engines."""

import signal
import sys
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from lrsdp.plugins.mvu._ipopt import program
from lrsdp.plugins.mvu._network import Network
from mvu_checks import CLOSED_FORMS, assert_bracket, assert_feasible, random_graph, roll
from sdp_cases import Case, assert_solved, cycle_theta, planted

import lrsdp
from lrsdp import PSD, Free, LowRank, Nonnegative, Problem
from lrsdp._engines.ipopt import driver
from lrsdp._engines.ipopt.form import Form
from lrsdp._engines.ipopt.program import Derivatives
from lrsdp._engines.ipopt.subproblem import Subproblem
from lrsdp._model.problem import compiled
from lrsdp.plugins import maxcut, mvu


def with_factors_and_a_face():
    generator = np.random.default_rng(0)
    C = LowRank(generator.standard_normal((8, 2)), [1.0, -2.0]) + sp.diags_array(np.arange(8.0))
    A = [sp.eye_array(8), LowRank(np.ones(8)), LowRank(generator.standard_normal(8))]
    return Problem(C, A, [1, 0, 0.1], ["=", "=", "<="])


def at_rank(problem, rank):
    form = Form(compiled(problem))
    return Subproblem(form, form.widths(rank))


TRIANGLE = Network(np.array([[0, 1], [0, 2], [1, 2]]), np.array([1.0, 2, 3]), np.array([1.0, 2, 1]))
PROGRAMS = {
    "blocks": lambda: at_rank(planted(0, maximize=True).problem(), 5).program,
    "factors": lambda: at_rank(with_factors_and_a_face(), 2).program,
    "elastic": lambda: at_rank(with_factors_and_a_face(), 2).program.elastic(2),
    "unfolding": lambda: program(TRIANGLE, 2),
}


def differences(function, x):
    return np.array([(function(x + step) - function(x - step)) / 2e-4 for step in 1e-4 * np.eye(len(x))]).T


@pytest.mark.parametrize("name", PROGRAMS)
def test_derivatives_match_finite_differences(name):
    qcqp, generator = PROGRAMS[name](), np.random.default_rng(1)
    x, multipliers = generator.standard_normal(qcqp.n), generator.standard_normal(qcqp.m)
    callbacks = Derivatives(qcqp)

    def jacobian(x):
        return sp.coo_array((callbacks.jacobian(x), callbacks.jacobianstructure()), (qcqp.m, qcqp.n))

    assert callbacks.gradient(x) == pytest.approx(differences(callbacks.objective, x), abs=1e-7)
    assert jacobian(x).toarray() == pytest.approx(differences(callbacks.constraints, x), abs=1e-7)
    lower = sp.coo_array(
        (callbacks.hessian(x, multipliers, 0.7), callbacks.hessianstructure()), (qcqp.n,) * 2
    )
    hessian = differences(lambda x: 0.7 * callbacks.gradient(x) + jacobian(x).T @ multipliers, x)
    assert lower.toarray() == pytest.approx(np.tril(hessian), abs=1e-7)


def test_dense_factors_leave_the_hessian_sparse():
    graph = nx.path_graph(300)
    qcqp = at_rank(mvu.problem(graph), 2).program
    assert len(Derivatives(qcqp).hessianstructure()[0]) == 2 * (300 + 299)
    assert qcqp.m == 299 + 2
    assert len(Derivatives(at_rank(cycle_theta(301)[0], 2).program).hessianstructure()[0]) == 2 * (
        2 * 301 + 1
    )


@pytest.mark.parametrize("seed", range(8))
def test_planted_optimum_with_inequalities_and_every_block(seed):
    case = planted(seed, m=12 + 2 * seed, maximize=seed % 2 == 1)
    result = lrsdp.solve(case.problem(), method="ipopt")
    assert_solved(case, result)
    assert result.method == "ipopt"
    assert result.objective == pytest.approx(lrsdp.solve(case.problem()).objective, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("scale", [1e-10, 1e10])
@pytest.mark.parametrize("part", ["A", "C", "b"])
def test_units_do_not_matter(part, scale):
    case = planted(3, m=20)
    result = lrsdp.solve(replace(case, **{part: getattr(case, part) * scale}).problem(), method="ipopt")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(case.optimum * scale ** (-1 if part == "A" else 1), 1e-5, 0)


@pytest.mark.parametrize(
    "build",
    [
        with_factors_and_a_face,
        lambda: cycle_theta(11)[0],
        lambda: maxcut.problem(nx.gnp_random_graph(40, 0.2, seed=0)),
        lambda: mvu.problem(roll(50)),
        lambda: mvu.problem(nx.cycle_graph(620)),  # beyond the dense eigenvalue solver
    ],
)
def test_agreement_with_the_default_engine(build):
    problem = build()
    result = lrsdp.solve(problem, method="ipopt")
    assert lrsdp.certify(problem, result.blocks, result.multipliers).holds
    expected = 620 / (4 * np.sin(np.pi / 620) ** 2) if problem.n == 620 else lrsdp.solve(problem).objective
    assert result.objective == pytest.approx(expected, rel=1e-5)


def test_the_max_cut_plugin_takes_the_method():
    result = maxcut.solve(nx.cycle_graph(5), method="ipopt")
    assert (result.status, result.method) == ("optimal", "ipopt")
    assert result.objective == pytest.approx(2.5 * (1 + np.cos(np.pi / 5)), rel=1e-5)


def test_a_face_across_blocks_and_scalars():
    """The first row forces X₀ + X₁ = 0 on the factor of each PSD block, and the first scalar to 0."""
    P = sp.block_diag([np.ones((2, 2)), np.ones((2, 2)), np.diag([1.0, 0])]).toarray()
    C, blocks = np.diag([1.0, 3, 0, 2, -5, 4]), [PSD(2), PSD(2), Nonnegative(2)]
    C[0, 1] = C[1, 0] = C[2, 3] = C[3, 2] = 0.5
    case = Case(C, np.array([P, np.eye(6)]), np.array([0.0, 1.0]), ["=", "="], blocks, 0.5)
    assert_solved(case, lrsdp.solve(case.problem(), method="ipopt"))


def test_more_equalities_than_a_low_rank_has_variables():
    case = planted(1, [PSD(8)], m=26, mixed=False, rank=3)
    assert_solved(case, lrsdp.solve(case.problem(), method="ipopt", rank=1))
    assert lrsdp.solve(case.problem(), method="ipopt", max_rank=1).status == "rank_limit"
    rows = [np.diag(row) for row in ([1.0, 0], [0, 1.0], [1.0, 1], [1.0, -1])]
    dependent = Problem(np.eye(2), rows, [1, 2, 3, -1], blocks=[Free(2)])
    assert lrsdp.solve(dependent, method="ipopt").objective == pytest.approx(3)


def test_max_rank_and_warm_starts():
    problem = maxcut.problem(nx.gnp_random_graph(40, 0.3, seed=1))
    cramped = lrsdp.solve(problem, method="ipopt", max_rank=2)
    assert (cramped.status, cramped.rank) == ("rank_limit", 2)
    assert cramped.certificate.primal_residual <= 1e-6
    result = lrsdp.solve(problem, method="ipopt", start=cramped)
    assert result.status == "optimal"
    again = lrsdp.solve(problem, method="ipopt", start=result)
    assert (again.status, again.history[-1].factorisations) == ("optimal", 0)


@pytest.mark.parametrize(
    ("problem", "status"),
    [
        (Problem(np.eye(2), [np.eye(2)], [-1]), "infeasible"),
        (Problem(np.eye(2), [np.zeros((2, 2))], [1]), "infeasible"),
        (Problem(np.eye(2), [np.ones((2, 2)), np.eye(2)[::-1]], [0, 1]), "infeasible"),
        (Problem(-np.eye(2), [np.diag([1.0, 0])], [1]), "unbounded"),
        (Problem(np.zeros((3, 3)), [np.eye(3) + 1], [2]), "optimal"),
        (Problem(np.eye(3) + 1, [], []), "optimal"),
        # X_11 = 1e6 looks like a ray at first.
        (Problem(np.diag([-1.0, 0]), [np.diag([1e-6, 1]), np.diag([0, 1.0])], [1, 0.5], "<="), "optimal"),
    ],
)
def test_statuses(problem, status):
    assert lrsdp.solve(problem, method="ipopt").status == status


SOLVES = {
    "general": lambda **options: lrsdp.solve(planted(0).problem(), method="ipopt", **options),
    "unfolding": lambda **options: mvu.solve(roll(40), method="ipopt", **options),
}


@pytest.mark.parametrize("solve", SOLVES.values(), ids=SOLVES)
class TestControl:
    def test_nothing_is_printed_unless_ipopt_is_asked_to(self, solve, capfd):
        solve()
        assert capfd.readouterr() == ("", "")
        solve(ipopt_options={"print_level": np.int64(5)})
        assert "Number of Iterations" in capfd.readouterr().out

    def test_limits(self, solve):
        assert solve(time_limit=0).status == "time_limit"
        assert solve(ipopt_options={"max_iter": 0}).status == "inaccurate"

    def test_ctrl_c_stops_ipopt_within_an_iteration(self, solve, monkeypatch):
        intermediate = driver._Callbacks.intermediate

        def interrupted(self, mode, iteration, *rest):
            if iteration == 3:
                signal.raise_signal(signal.SIGINT)
            return intermediate(self, mode, iteration, *rest)

        monkeypatch.setattr(driver._Callbacks, "intermediate", interrupted)
        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            result = solve()
        finally:
            signal.signal(signal.SIGINT, previous)
        assert (result.status, len(result.history)) == ("interrupted", 1)

    @pytest.mark.parametrize("options", [{"no_such_option": 1}, {"tol": -1.0}, {"linear_solver": "custom"}])
    def test_bad_options_are_named(self, solve, options):
        with pytest.raises(ValueError, match=next(iter(options))):
            solve(ipopt_options=options)

    def test_a_missing_cyipopt_gives_the_install_command(self, solve, monkeypatch):
        monkeypatch.setitem(sys.modules, "cyipopt", None)
        with pytest.raises(ImportError, match=r'pip install "\.\[ipopt\]"'):
            solve()


@pytest.mark.parametrize("name", ["edge", "path", "cycle", "star", "complete", "cube"])
def test_unfoldings_with_closed_forms(name):
    graph, value = CLOSED_FORMS[name]
    result = mvu.solve(graph, method="ipopt")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(value, rel=2e-6)


@pytest.mark.parametrize("seed", range(8))
def test_unfoldings_agree_with_the_default_engine(seed):
    graph = random_graph(seed) if seed else roll(130)
    result = mvu.solve(graph, method="ipopt")
    assert (result.status, result.method, result.history[0].rank) == ("optimal", "ipopt", 1)
    assert_bracket(result, 2e-6)
    assert result.objective == pytest.approx(mvu.solve(graph).objective, rel=2e-6)


def test_an_unfolding_at_a_fixed_dimension_and_from_a_start():
    graph = nx.cycle_graph(20)
    line = mvu.solve(graph, dim=1, method="ipopt")
    assert (line.status, line.embedding.shape) == ("rank_limit", (20, 1))
    assert_feasible(line)
    result = mvu.solve(graph, method="ipopt", start=line, tol=1e-9)
    assert_bracket(result, 2e-9)
    assert len(mvu.solve(graph, method="ipopt", start=result).history) == 1


def test_a_log_that_cannot_be_opened_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="missing"):
        lrsdp.solve(
            planted(0).problem(), method="ipopt", ipopt_options={"output_file": tmp_path / "missing" / "log"}
        )
    options = {"output_file": tmp_path / "log", "file_print_level": 5}
    lrsdp.solve(planted(0).problem(), method="ipopt", ipopt_options=options)
    assert "iter" in (tmp_path / "log").read_text()


@pytest.mark.parametrize("callback", ["hessian", "jacobian", "gradient", "constraints", "objective"])
def test_an_exception_in_a_callback_reaches_the_caller(callback, monkeypatch):
    def fail(*_):
        raise MemoryError(callback)

    monkeypatch.setattr(Derivatives, callback, fail)
    with pytest.raises(MemoryError, match=callback):
        lrsdp.solve(planted(0).problem(), method="ipopt")
