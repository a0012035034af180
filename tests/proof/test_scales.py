"""One large or small number in the data must not excuse errors elsewhere."""

import json

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import eigh
from sdp_cases import METHODS, cycle_theta, planted

import lrsdp
from lrsdp import PSD, Free, Nonnegative, Problem
from lrsdp._cli import main

every_method = pytest.mark.parametrize("method", [*METHODS, "ipopt"])


def entry(n, i, j):
    matrix = np.zeros((n, n))
    matrix[i, j] = 1.0
    return matrix


def linear(costs, rows, maximize=False, cone=Nonnegative):
    A, relations, b = zip(*rows, strict=True)
    return Problem(np.diag(costs), map(np.diag, A), b, relations, maximize, [cone(len(costs))])


def correlations(cap):
    A = [entry(3, *place) for place in ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2))]
    return Problem(np.zeros((3, 3)), [*A, np.eye(3)], [1, 1, 1, 0.9, 0.9, -0.9, cap], ["="] * 6 + ["<="])


def chain(limit, turn=None):
    """X_22 >= X_11² >= limit⁴."""
    turn = np.eye(3) if turn is None else turn
    C, *A = (
        turn @ M @ turn.T
        for M in (entry(3, 2, 2), entry(3, 0, 0), entry(3, 1, 1) - entry(3, 0, 2), entry(3, 0, 1))
    )
    return Problem(C, A, [1, 0, limit], ["=", "=", ">="])


INFEASIBLE = {
    "correlations": correlations,
    "crossed limits": lambda cap: linear(
        [1, 1], [([1, 0], ">=", 2), ([1, 0], "<=", 1), ([0, 1], "<=", cap)], True
    ),
    "crossed differences": lambda cap: linear(
        [1, 1], [([1, -1], ">=", 1), ([1, -1], "<=", 0), ([0, 1], "<=", cap)], True
    ),
    "a cap with a slack": lambda cap: linear(
        [1, 1, 0], [([1, -1, 0], ">=", 1), ([1, -1, 0], "<=", 0), ([0, 1, 1], "=", cap)], True
    ),
    "a big-M switch that is off": lambda big: linear(
        [1, 1], [([1, -big], "<=", 0), ([1, 0], ">=", 1), ([0, 1], "<=", 0)]
    ),
    "no diagonal": lambda cap: Problem(
        -np.eye(2), [entry(2, 0, 1)] * 2 + [np.eye(2)], [1, 0, cap], [">=", "<=", "<="]
    ),
}


@every_method
@pytest.mark.parametrize("large", [1e7, 1e9])
@pytest.mark.parametrize("name", INFEASIBLE)
def test_a_large_number_hides_no_contradiction(name, large, method):
    problem = INFEASIBLE[name](large)
    result = lrsdp.solve(problem, method=method)
    assert result.status == "infeasible"
    assert lrsdp.certify(problem, ray=result.ray).holds


def test_the_same_through_cvxpy():
    import cvxpy as cp

    from lrsdp.interfaces.cvxpy import LRSDP

    X = cp.Variable((3, 3), PSD=True)
    rows = [cp.diag(X) == 1, X[0, 1] == 0.9, X[1, 2] == 0.9, X[0, 2] == -0.9, cp.trace(X) <= 1e7]
    model = cp.Problem(cp.Minimize(0), rows)
    model.solve(solver=LRSDP())
    assert model.status == "infeasible"


@every_method
def test_costs_that_cancel(method):
    result = lrsdp.solve(linear([-1, 1e7], [([0, 1], ">=", 1), ([1, 0], "<=", 1e7)]), method=method)
    assert result.status == "optimal"
    assert abs(result.objective) <= 1e-5


@every_method
@pytest.mark.parametrize(
    "problem",
    [
        linear([-1, 1e10], [([0, 1], ">=", 1)]),
        linear([-1, 0, 1e7], [([-1, 1, 1], ">=", 1), ([-1, 1, 0], "<=", 0)]),
    ],
)
def test_a_dear_variable_hides_no_ray(problem, method):
    result = lrsdp.solve(problem, method=method)
    assert (result.status, result.bound) == ("unbounded", -np.inf)
    assert lrsdp.certify(problem, result).holds


@every_method
def test_a_stale_start_is_not_taken_for_the_answer(method):
    def problem(floor):
        A = [entry(2, 0, 0), entry(2, 1, 1), np.eye(2), entry(2, 0, 1)]
        return Problem(entry(2, 0, 1), A, [1, 1, 1e6, floor], ["=", "=", "<=", ">="])

    first = lrsdp.solve(problem(-2), method=method)
    assert lrsdp.certify(problem(-0.5), first).worst_row == 3
    second = lrsdp.solve(problem(-0.5), start=first, method=method)
    assert (first.status, second.status) == ("optimal", "optimal")
    assert (first.objective, second.objective) == pytest.approx((-1, -0.5), abs=1e-5)


@every_method
@pytest.mark.parametrize(("limit", "is_turned"), [(3000, False), (1e5, False), (100, True), (300, True)])
def test_a_far_solution_is_not_infeasible(limit, is_turned, method):
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0] if is_turned else None
    result = lrsdp.solve(chain(limit, turn), method=method)
    assert result.status in ("optimal", "inaccurate")
    if result.status == "optimal":
        assert result.objective == pytest.approx(limit**4, rel=1e-4)
    else:
        assert result.bound <= limit**4


@pytest.mark.parametrize("method", ["auto", "low-rank"])
def test_the_units_of_the_variables_do_not_matter(method):
    case = planted(0, [PSD(120)], m=60, mixed=False, rank=3)
    d = np.random.default_rng(0).permutation(np.geomspace(1e-2, 1e2, 120))
    scales = np.outer(d, d)
    result = lrsdp.solve(Problem(case.C / scales, case.A / scales, case.b), method=method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(case.optimum, rel=1e-5)
    X = result.factor @ result.factor.T / scales
    np.testing.assert_allclose(np.tensordot(case.A, X), case.b, atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_caps_that_look_loose_and_bind(method):
    rows = [([1, 0, 0], "=", 1), ([-1, 1, 0], "<=", 1e5), ([0, -1, 1], "<=", 1e7), ([1, 1, 1], "<=", 1e12)]
    result = lrsdp.solve(linear([1, 1, 1], rows, True), method=method)
    assert result.status == "optimal"
    assert result.blocks[0] == pytest.approx([1, 1e5 + 1, 1e7 + 1e5 + 1], rel=1e-4)


@pytest.mark.parametrize("noise", [1e-17, -1e-15])
def test_rounding_noise_in_b_sets_no_scale(noise):
    problem, value = cycle_theta(6)[0], 3
    b = problem.b + noise * (problem.b == 0) * (np.arange(7) % 2)
    result = lrsdp.solve(Problem(problem.C, problem.A, b, maximize=True))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(value, rel=1e-5)


def test_an_optimum_far_below_the_data_keeps_its_digits():
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    result = lrsdp.solve(Problem((turn * [1e-8, 1, 2, 3]) @ turn.T, [np.eye(4)], [1]))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(1e-8, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("problem", "point", "multipliers"),
    [
        # Rows that contradict each other, at a point so large that their terms dwarf the contradiction.
        (INFEASIBLE["crossed differences"](1e7), [1e7 + 1, 1e7], [0, 1, 2]),
        # Multipliers that cancel, beside a price that is never paid.
        (linear([1, 2, 1e9], [([1, 1, 1], "=", 1)] * 2), [0, 1, 0], [1e7, -1e7 - 2]),
        # A part that is far from its optimum, beside a dear one.
        (linear([1, 2, 1e9], [([1, 1, 0], "=", 1), ([0, 0, 1], "=", 1)]), [0, 1, 1], [-1, -1e9]),
        # The same, tied to it by a row that is idle.
        (
            linear([1, 2, 1e9], [([1, 1, 0], "=", 1), ([0, 0, 1], "=", 1), ([1, 1, 1], "<=", 9)]),
            [0, 1, 1],
            [-1, -1e9, 1e-300],
        ),
        # A dear scalar just outside its cone, which pays for another's error.
        (linear([1, 2, 1e9], [([1, 1, 1], "=", 1)]), [0, 1, -1e-9], [-1]),
    ],
)
def test_forged_answers_that_the_three_residuals_accept(problem, point, multipliers):
    certificate = lrsdp.certify(problem, point, multipliers)
    assert max(certificate.primal_residual, certificate.dual_residual) <= 1e-6
    assert not certificate.holds


def limited_problems():
    generator = np.random.default_rng(0)
    C, root = generator.standard_normal((2, 30, 30))
    C, B = C + C.T, root @ root.T + np.eye(30)
    lowest, ties = np.linalg.eigvalsh(C)[0], [entry(30, k, k) - entry(30, 0, 0) for k in range(1, 30)]
    path = sp.eye_array(30, k=1)
    return {
        "theta": cycle_theta(201),
        "a loose cap too": (Problem(C, [np.eye(30)] * 2, [1, 1e9], ["=", "<="]), lowest),
        "a dense definite row": (Problem(C, [B], [1]), eigh(C, B, eigvals_only=True)[0]),
        "limits passed on": (Problem(path, [entry(30, 0, 0), *ties], np.eye(30)[0]), -29),
        "rows that are only definite together": (
            Problem(C, map(lrsdp.LowRank, root), np.ones(30)),
            lrsdp.solve(
                Problem(
                    np.linalg.solve(root.T, np.linalg.solve(root.T, C).T),
                    map(np.diag, np.eye(30)),
                    np.ones(30),
                ),
                tol=1e-9,
            ).objective
            + 1e-4,
        ),
        "a definite cost": (Problem(np.eye(30), [C], [-1]), -1 / lowest),
        "a box": (
            linear(
                [1, -2],
                [([1, 0], ">=", -3), ([1, 0], "<=", 1), ([1, 1], "<=", 2), ([0, 1], ">=", 0)],
                cone=Free,
            ),
            -13,
        ),
    }


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", limited_problems())
def test_a_solve_that_is_stopped_has_a_true_and_finite_bound(name, method):
    problem, optimum = limited_problems()[name]
    sense = -1 if problem.maximize else 1
    for last in (1, 2, 4, 1000):
        result = lrsdp.solve(problem, method=method, callback=lambda step, last=last: step.iteration >= last)
        proved = result.certificate.proved_bound
        assert -np.inf < sense * proved <= sense * optimum + 1e-12
        assert result.status == "optimal" or result.bound == proved
    assert proved == pytest.approx(optimum, rel=1e-4)


def test_a_bound_that_is_not_proved_is_infinite(tmp_path, capsys):
    problem = Problem(np.array([[1.0, 2.0], [2.0, -1.0]]), [entry(2, 0, 0)], [1])
    assert lrsdp.certify(problem, [1, 0], [0]).proved_bound == -np.inf
    lrsdp.write(problem, tmp_path / "open.dat-s")
    main(["solve", str(tmp_path / "open.dat-s"), "--method", "low-rank", "--time-limit", "0", "--json"])
    report = json.loads(capsys.readouterr().out)
    assert (report["status"], report["bound"]) == ("time_limit", None)
    assert "time_limit" in report["message"]


@pytest.mark.parametrize(
    ("problem", "other", "status"),
    [
        (
            correlations(1e7),
            Problem(np.zeros((3, 3)), correlations(1).A, [1, 1, 1, 0, 0, 0, 9], ["="] * 6 + ["<="]),
            "infeasible",
        ),
        (linear([-1, 1e10], [([0, 1], ">=", 1)]), linear([-1, 1e10], [([-1e-9, 1], ">=", 1)]), "unbounded"),
    ],
)
def test_the_command_checks_a_saved_ray(problem, other, status, tmp_path, capsys):
    own, foreign, saved = (str(tmp_path / name) for name in ("own.dat-s", "other.dat-s", "result.npz"))
    lrsdp.write(problem, own)
    lrsdp.write(other, foreign)
    assert main(["solve", own, "-o", saved]) == 3
    capsys.readouterr()
    assert main(["certify", own, saved, "--json"]) == 3
    assert json.loads(capsys.readouterr().out)["status"] == status
    assert main(["certify", foreign, saved]) == 1
    assert "does not hold" in capsys.readouterr().out


@pytest.mark.parametrize("kind", ["diagonal", "open"])
def test_a_large_contradiction_is_proved_without_dense_algebra(kind):
    """A triangle of correlations that no X has, among 1,500 indices."""
    n, nodes = 1500, np.arange(1500 if kind == "diagonal" else 3)
    i, j = np.append(nodes, [0, 1, 0]), np.append(nodes, [1, 2, 2])
    b = np.append(np.ones(len(nodes)), [1.8, 1.8, -1.8])
    cost = sp.eye_array(n) + sp.eye_array(n, k=1)
    problem = Problem.from_entries(cost, np.arange(len(b)), i, j, np.ones(len(b)), b)
    assert lrsdp.solve(problem, method="low-rank").status == "infeasible"


@every_method
@pytest.mark.parametrize("y", [1e5, 1e6, 1e7, 1e8, 1e10])
def test_a_square_that_is_far_off_gives_no_ray(y, method):
    """(u + v)² = 1 and u² - v² = y have a solution of size y². The second problem is its dual."""
    ones, difference = np.ones((2, 2)), np.diag([1.0, -1.0])
    assert lrsdp.solve(Problem(np.eye(2), [ones, difference], [1, y]), method=method).status != "infeasible"
    turned = Problem(np.eye(2) - ones / 2 + y * difference, [ones], [1])
    assert lrsdp.solve(turned, method=method).status != "unbounded"


@pytest.mark.parametrize(("scale", "price"), [(1e-12, 1), (1e-9, 1), (1, 1e8), (1, 1e9)])
def test_a_part_whose_optimum_is_zero_does_not_swamp_the_others(scale, price):
    theta, value = cycle_theta(5)
    C = sp.block_diag([-scale * theta.C.toarray(), np.diag([0.0, price])])
    A = [sp.block_diag([M, np.zeros((2, 2))]) for M in theta.A] + [np.diag([0.0] * 5 + [1, 1])]
    result = lrsdp.solve(Problem(C, A, [*theta.b, 1], blocks=[PSD(5), PSD(2)]))
    assert result.status == "optimal"
    assert result.objective / scale == pytest.approx(-value, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("now", [1e6, 1e9])
def test_a_large_offset_hides_no_contradiction(now, method):
    rows = [([1, 0, 0], ">=", now), ([-1, 1, 0], ">=", 1), ([0, -1, 1], ">=", 1), ([-1, 0, 1], "<=", 1.9)]
    assert lrsdp.solve(linear([1, 1, 1], rows), method=method).status == "infeasible"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("is_paid", [False, True])
def test_big_m_penalties_on_every_row(is_paid, method):
    """tr X = b, softened. With b = -1 the penalty must be paid."""
    C, b = np.array([[2.0, 1.0], [1.0, 3.0]]), -1 if is_paid else 1
    problem = Problem(
        sp.block_diag([C, 1e9 * np.eye(2)]), [np.diag([1, 1, 1, -1.0])], [b], blocks=[PSD(2), Nonnegative(2)]
    )
    result = lrsdp.solve(problem, method=method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(1e9 if is_paid else np.linalg.eigvalsh(C)[0], rel=1e-5)
