"""A model that is solved again and again must get the answers of one that is solved once."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from lrsdp.interfaces.cvxpy import LRSDP

FIXED = np.random.default_rng(9).standard_normal((4, 4, 4))
FIXED += FIXED.transpose(0, 2, 1)


def costs(P):
    X = cp.Variable((4, 4), PSD=True)
    return cp.Maximize(cp.trace((P + FIXED[0] * np.eye(4, k=1)) @ X) + P[0, 0]), [cp.diag(X) == 1]


def sides(P):
    X = cp.Variable((4, 4), PSD=True)
    return cp.Minimize(cp.trace(FIXED[0] @ X)), [cp.diag(X) == 2 + P[0], X[0, 1] <= P[1, 1] / 2]


def shifted_variable(P):
    X = cp.Variable((4, 4), symmetric=True)
    return cp.Minimize(cp.trace(FIXED[0] @ X)), [2 * X + P + P.T >> 0, cp.trace(X) == 5]


def rows(P):
    X = cp.Variable((4, 4), PSD=True)
    return cp.Minimize(cp.trace(FIXED[0] @ X)), [cp.trace(X) == 1, cp.trace(P @ X) + 2 * X[0, 0] <= 1]


def pencil(P):
    x = cp.Variable(3)
    matrix = sum(x[k] * FIXED[k] for k in range(3)) + 5 * np.eye(4) + P
    return cp.Minimize(x @ (P[0, :3] + 2)), [matrix >> 0, x <= 3 + P[1, :3], x >= -4]


def repeated_matrix(P):
    """The two constraints are one while P = 0."""
    x = cp.Variable(2)
    matrix = x[0] * FIXED[0] + x[1] * FIXED[1] + 5 * np.eye(4)
    return cp.Minimize(cp.sum(x)), [matrix >> 0, matrix + P >> 0]


def hermitian_by_chance(P):
    """The matrix has the form [[R, -I], [I, R]] while P = 0."""
    t = cp.Variable()
    return cp.Minimize(t), [t * np.eye(4) - np.kron(np.eye(2), FIXED[0, :2, :2]) - P >> 0]


def hermitian(P):
    X = cp.Variable((4, 4), hermitian=True)
    cost = cp.trace((P + FIXED[0]) @ cp.real(X)) + cp.trace(FIXED[1] * np.tri(4) @ cp.imag(X))
    return cp.Minimize(cost), [X >> 0, cp.real(cp.trace(X)) == 2 + P[0, 0]]


def fit(P):
    x = cp.Variable(4)
    return cp.Minimize(cp.sum_squares(FIXED[0] @ x - P[0]) + P[1] @ x), [cp.sum(x) == 1, x >= -1]


def weighted_fit(P):
    x = cp.Variable(4)
    return cp.Minimize(cp.sum_squares((FIXED[0] + P) @ x - 1) + cp.sum_squares(x)), [cp.sum(x) == 1]


def cones(P):
    x = cp.Variable(4)
    return cp.Minimize(cp.log_sum_exp(x + P[0]) + cp.norm(FIXED[0] @ x - P[1] - 1)), [
        cp.sum(x) == 3 + P[2, 2]
    ]


def values():
    """Zeros first and again later, small moves, new draws, and other patterns."""
    generator = np.random.default_rng(0)
    first, second = generator.uniform(-1, 1, (2, 4, 4))
    mask = np.eye(4, k=1) + np.eye(4)
    return [
        0 * first,
        first,
        1.01 * first,
        second,
        second,
        second * mask,
        first * mask,
        first * mask[::-1],
        0 * first,
    ]


@pytest.mark.parametrize(
    "model",
    [
        costs,
        sides,
        shifted_variable,
        rows,
        pencil,
        repeated_matrix,
        hermitian_by_chance,
        hermitian,
        fit,
        weighted_fit,
        cones,
    ],
)
def test_each_solve_matches_a_new_model_and_clarabel(model):
    P = cp.Parameter((4, 4))
    again = cp.Problem(*model(P))
    for P.value in values():
        once, theirs = cp.Problem(*model(P)), cp.Problem(*model(P))
        again.solve(solver=LRSDP(), tol=1e-8)
        once.solve(solver=LRSDP(), tol=1e-8)
        theirs.solve(solver=cp.CLARABEL)
        assert again.status == "optimal"
        assert again.solution.opt_val == pytest.approx(theirs.value, abs=1e-5)
        assert again.value == pytest.approx(theirs.value, abs=1e-5)
        assert max(np.max(constraint.violation()) for constraint in again.constraints) < 1e-6
        if model in (repeated_matrix, hermitian_by_chance) and not P.value.any():
            continue  # the duals are not unique
        for own, other in zip(again.constraints, once.constraints, strict=True):
            np.testing.assert_allclose(own.dual_value, other.dual_value, atol=2e-3)


@pytest.mark.parametrize("model", [costs, sides, rows, pencil, cones])
def test_the_data_is_what_cvxpy_would_hand_over(model):
    P, solver = cp.Parameter((4, 4)), LRSDP()
    problem = cp.Problem(*model(P))
    for P.value in values():
        program = problem.get_problem_data(solver)[0][cp.settings.PARAM_PROB]
        (ours, our_inverse), (theirs, their_inverse) = (
            solver.apply(program),
            ConicSolver.apply(solver, program),
        )
        assert (ours.keys(), our_inverse.keys()) == ({*theirs, "offset"}, their_inverse.keys())
        np.testing.assert_allclose(ours["A"].toarray(), theirs["A"].toarray(), atol=1e-14)
        for name in "bc":
            np.testing.assert_allclose(ours[name], theirs[name], atol=1e-14)
        assert our_inverse["offset"] == pytest.approx(their_inverse["offset"])


def test_an_equal_solver_carries_on_and_another_starts_anew():
    X, C = cp.Variable((20, 20), PSD=True), cp.Parameter((20, 20), value=np.kron(np.tri(5), FIXED[1]))
    problem = cp.Problem(cp.Minimize(cp.trace(C @ X)), [cp.diag(X) == 1])
    used = []
    for options in ({}, {}, {"tol": 1e-3}):
        problem.solve(solver=LRSDP(**options))
        result = problem.solver_stats.extra_stats["result"]
        used.append((result.method, result.certificate.tol))
    assert used == [("interior", 1e-6), ("fixed-diagonal", 1e-6), ("interior", 1e-3)]


def test_limits_come_and_go_and_so_does_feasibility():
    limit, X = cp.Parameter(), cp.Variable((2, 2), PSD=True)
    problem = cp.Problem(cp.Maximize(X[0, 1]), [cp.diag(X) == 1, X[0, 1] <= limit])
    for limit.value, optimum in [(0.5, 0.5), (np.inf, 1), (0.25, 0.25), (-2, -np.inf), (0, 0), (0.5, 0.5)]:
        assert problem.solve(solver=LRSDP()) == pytest.approx(optimum, abs=1e-5)


def test_an_earlier_problem_keeps_its_data():
    P = cp.Parameter((4, 4), value=FIXED[1])
    problem, seen = cp.Problem(*costs(P)), []
    for P.value in FIXED[1:]:
        problem.solve(solver=LRSDP())
        seen.append((own := problem.solver_stats.extra_stats["problem"], own.C.toarray()))
    assert all(np.array_equal(own.C.toarray(), C) for own, C in seen)


def test_data_that_is_changed_in_place_counts():
    x = cp.Variable()
    problem = cp.Problem(cp.Maximize(x), [x <= cp.Parameter(value=6)])
    data, chain, _ = problem.get_problem_data(LRSDP())
    for optimum in (6, 3):
        assert chain.solve_via_data(problem, data)["x"] == pytest.approx([optimum], abs=1e-5)
        data["A"].data *= 2


@pytest.mark.parametrize("model", [costs, pencil, hermitian])
def test_a_solved_model_can_be_pickled(model):
    problem = cp.Problem(*model(cp.Parameter((4, 4), value=np.eye(4))))
    optimum = problem.solve(solver=LRSDP())
    assert pickle.loads(pickle.dumps(problem)).solve(solver=LRSDP()) == pytest.approx(optimum, abs=1e-4)


def test_a_deep_copy_of_a_solved_model_is_compiled_anew():
    X = cp.Variable((4, 4), PSD=True)
    problem = cp.Problem(cp.Maximize(cp.trace(np.eye(4, k=1) @ X)), [cp.diag(X) == 1])
    problem.solve(solver=LRSDP())
    assert copy.deepcopy(problem).solve(solver=LRSDP()) == pytest.approx(3, abs=1e-5)
