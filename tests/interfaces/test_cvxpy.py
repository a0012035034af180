import warnings

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as helpers

from lrsdp.interfaces.cvxpy import LRSDP


def symmetric(seed, n=4):
    square = np.random.default_rng(seed).standard_normal((n, n))
    return square + square.T


def psd_variable():
    X = cp.Variable((4, 4), PSD=True)
    return cp.Problem(
        cp.Maximize(cp.trace(symmetric(0) @ X) + 3), [cp.diag(X) == 1, X[0, 1] <= -0.2, X[1, 2] >= 0.1]
    )


def symmetric_variable():
    X = cp.Variable((4, 4), symmetric=True)
    return cp.Problem(cp.Minimize(cp.trace(symmetric(1) @ X)), [3 * X >> 0, cp.trace(X) == 2])


def matrix_inequality():
    x = cp.Variable(3)
    pencil = sum(x[k] * symmetric(k) for k in range(3)) + 3 * np.eye(4)
    return cp.Problem(cp.Minimize(x @ [1, -2, 0.5]), [pencil >> 0, x[0] + x[2] == 0.1, x[1] <= 0.3])


def mixed():
    X, t, y = cp.Variable((6, 6), PSD=True), cp.Variable(), cp.Variable(2, nonneg=True)
    rows = [cp.trace(X) == 1 + y[0], t * np.eye(2) - X[:2, :2] - symmetric(3, 2) >> 0, y[0] + y[1] == 1]
    return cp.Problem(cp.Minimize(cp.trace(symmetric(2, 6) @ X) + 2 * t + 9 * y[0]), rows)


def unsymmetric():
    X = cp.Variable((3, 3))
    skew = [X[0, 1] == 2 * X[1, 0], X[0, 2] == 0.1, X[1, 2] == X[2, 1]]
    return cp.Problem(cp.Minimize(cp.trace(symmetric(4, 3) @ X)), [X >> 0, cp.trace(X) == 1, *skew])


def linear():
    x = cp.Variable(3)
    return cp.Problem(cp.Minimize(x @ [1, 2, -1]), [x >= 0, x[0] + x[1] - x[2] == 1, x @ [3, 1, 2] <= 2.5])


def second_order():
    x = cp.Variable(4)
    return cp.Problem(cp.Minimize(cp.norm(symmetric(5) @ x - 1) + cp.norm1(x) / 5), [cp.sum(x) == 2])


def hermitian():
    X = cp.Variable((3, 3), hermitian=True)
    C = symmetric(6, 3) + 1j * (np.triu(symmetric(7, 3)) - np.tril(symmetric(7, 3)))
    return cp.Problem(cp.Minimize(cp.real(cp.trace(C @ X))), [X >> 0, cp.real(cp.trace(X)) == 1])


@pytest.mark.parametrize("method", ["interior", "low-rank"])
@pytest.mark.parametrize(
    "model",
    [
        psd_variable,
        symmetric_variable,
        matrix_inequality,
        mixed,
        unsymmetric,
        linear,
        second_order,
        hermitian,
    ],
)
def test_values_and_duals_agree_with_clarabel(model, method):
    ours, theirs = model(), model()
    ours.solve(solver=LRSDP(method=method), tol=1e-8)
    theirs.solve(solver=cp.CLARABEL)
    assert ours.status == theirs.status == "optimal"
    assert ours.value == pytest.approx(theirs.value, abs=1e-6)
    for own, other in zip(ours.variables(), theirs.variables(), strict=True):
        np.testing.assert_allclose(own.value, other.value, atol=1e-3)
    for own, other in zip(ours.constraints, theirs.constraints, strict=True):
        np.testing.assert_allclose(own.dual_value, other.dual_value, atol=1e-3)


@pytest.mark.parametrize(
    ("model", "rows", "blocks", "dualised"),
    [
        (psd_variable, 6, [4], False),
        (symmetric_variable, 1, [4], False),
        (matrix_inequality, 3, [1, 1, 4], True),
        (mixed, 5, None, False),
    ],
)
def test_what_reaches_the_solver(model, rows, blocks, dualised):
    problem = model()
    problem.solve(solver=LRSDP())
    statistics = problem.solver_stats
    assert (statistics.extra_stats["problem"].m, statistics.extra_stats["dualised"]) == (rows, dualised)
    assert blocks is None or [block.size for block in statistics.extra_stats["problem"].blocks] == blocks
    assert (statistics.solver_name, statistics.num_iters) == (
        "LRSDP",
        len(statistics.extra_stats["result"].history),
    )


GROUPS = ("LPs", "QPs", "SOCPs", "SDPs", "ECPs", "PCPs", "MixedCPs", "InfeasibleProblems")
# Left out: integers, solvers that take limits on variables directly, and a case for SDPA-GMP alone.
STANDARD = [
    getattr(group, name)
    for group in (getattr(helpers, f"StandardTest{own}", None) for own in GROUPS)
    for name in dir(group)
    if name.startswith("test") and not any(word in name for word in ("_mi_", "bound_attr", "lp_7"))
]


@pytest.mark.parametrize("case", STANDARD)
def test_cvxpy_own_cases(case):
    case(solver=LRSDP())


def test_statuses_survive_both_forms():
    X, x, swap = cp.Variable((2, 2), PSD=True), cp.Variable(2), np.eye(2)[::-1]
    for objective, constraints, status in [
        (cp.trace(X), [X[0, 0] == -1], "infeasible"),
        (-cp.trace(X), [X[0, 0] == 1], "unbounded"),
        (x[0], [x[0] * swap - np.eye(2) >> 0], "infeasible"),
        (-x[0], [x[0] * np.eye(2) + swap >> 0], "unbounded"),
        (x[1], [x[0] * swap - np.eye(2) >> 0], "infeasible"),  # the dual is infeasible too
    ]:
        problem = cp.Problem(cp.Minimize(objective), constraints)
        problem.solve(solver=LRSDP())
        assert problem.status == status


def test_limits_and_unknown_options():
    problem = psd_variable()
    with warnings.catch_warnings(action="ignore"):
        problem.solve(solver=LRSDP(), time_limit=0)
    assert problem.status == "user_limit"
    with pytest.raises(ValueError, match="no option 'epsilon'"):
        problem.solve(solver=LRSDP(), epsilon=1e-3)


def test_warm_start_and_parameters():
    X, C, solver = cp.Variable((30, 30), PSD=True), cp.Parameter((30, 30)), LRSDP()
    problem, steps = cp.Problem(cp.Minimize(cp.trace(C @ X)), [cp.trace(X) == 1]), []
    for seed, warm_start in [(0, True), (0, True), (0, False), (1, True)]:
        C.value = symmetric(seed, 30)
        assert problem.solve(solver=solver, warm_start=warm_start) == pytest.approx(
            np.linalg.eigvalsh(C.value)[0], rel=1e-5
        )
        steps.append(problem.solver_stats.num_iters)
    assert steps[1] == 1 < steps[0] == steps[2]


def test_the_method_can_be_chosen_although_cvxpy_keeps_that_keyword():
    X = cp.Variable((4, 4), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.trace(np.eye(4, k=1) @ X)), [cp.trace(X) == 1])
    for method in ("low-rank", "interior"):
        for solver, options in ((LRSDP(method=method), {}), (LRSDP(), {"lrsdp_method": method})):
            problem.solve(solver=solver, warm_start=False, **options)
            assert problem.solver_stats.extra_stats["result"].method == method


@pytest.mark.parametrize("is_inequality", [False, True])
def test_an_infinite_limit_is_no_limit(is_inequality):
    x, X = cp.Variable(2, bounds=[-np.inf, np.array([np.inf, 5.0])]), cp.Variable((2, 2), symmetric=True)
    limits = x <= np.array([np.inf, 0.5])
    cone = np.eye(2) - cp.diag(x) >> 0 if is_inequality else X >> 0
    rows = [] if is_inequality else [cp.diag(X) == 1 - x]
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [limits, x >= -np.inf, cone, *rows])
    assert problem.solve(solver=LRSDP()) == pytest.approx(1.5, abs=1e-5)
    assert limits.dual_value == pytest.approx([0, 1], abs=1e-5)
    impossible = cp.Problem(problem.objective, [x <= -np.inf, cone, *rows])
    impossible.solve(solver=LRSDP())
    assert impossible.status == "infeasible"
