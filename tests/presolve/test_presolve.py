import numpy as np
import pytest
import scipy.sparse as sp
from sdp_cases import Case, assert_solved, planted

import lrsdp
from lrsdp import PSD, Nonnegative, Problem
from lrsdp._model.problem import compiled, stated
from lrsdp._presolve import Presolve
from lrsdp._presolve.face import find_face


def presolved(problem):
    return stated(Presolve.of(compiled(problem)).chain.problem)


def test_dense_low_rank_data_becomes_factors():
    generator, n = np.random.default_rng(0), 40
    V, full = generator.standard_normal((n, 3)), generator.standard_normal((n, n))
    product = (V * [2, -1, 3]) @ V.T
    matrices = [product, 2 * np.ones((n, n)) - np.eye(n), full + full.T, product + 1e-9 * np.eye(n)]
    reduced = presolved(Problem(np.eye(n), matrices, np.ones(4)))
    assert [len(getattr(matrix, "weights", [])) for matrix in reduced.A] == [3, 1, 0, 0]
    np.testing.assert_allclose([matrix.toarray() for matrix in reduced.A], matrices, atol=1e-11, rtol=0)


def test_blocks_and_slacks_are_found_inside_one_matrix():
    case = planted(2, [PSD(5), PSD(3)], m=10)
    standard = case.problem().standard_form()
    order = np.random.default_rng(0).permutation(standard.n)
    C, *A = (matrix.toarray()[order][:, order] for matrix in (standard.C, *standard.A))
    hidden = Case(C, np.array(A), case.b, ["="] * 10, [PSD(standard.n)], case.optimum)
    reduced = presolved(hidden.problem())
    assert sorted(block.size for block in reduced.blocks) == [3, 5]
    assert reduced.relations.tolist() == case.relations
    assert_solved(hidden, lrsdp.solve(hidden.problem()))


@pytest.mark.parametrize("maximize", [False, True])
def test_a_slack_with_a_cost_moves_into_the_objective(maximize):
    """With s = 11ᵀ•X and tr X = 1, C•X + 3s is least at the lowest eigenvector of C + 3·11ᵀ."""
    n, sense = 20, -1 if maximize else 1
    C = np.random.default_rng(0).standard_normal((n, n))
    C += C.T
    cost, link, trace = (
        sp.block_diag([X, [[s]]]).toarray() for X, s in [(C, 3), (np.ones((n, n)), -1), (np.eye(n), 0)]
    )
    optimum = sense * np.linalg.eigvalsh(C + 3)[0]
    case = Case(
        sense * cost,
        np.array([link, trace]),
        np.array([0, 1]),
        ["="] * 2,
        [PSD(n), Nonnegative(1)],
        optimum,
        maximize,
    )
    reduced = presolved(case.problem())
    assert (reduced.n, reduced.m) == (n, 1)
    assert_solved(case, lrsdp.solve(case.problem()))


def test_only_rows_that_say_nothing_new_are_dropped():
    row, other = np.array([[1.0, 2.0], [2.0, -3.0]]), np.array([[1.0, 2.0], [2.0, -3.0 + 1e-9]])
    A = [row, -2 * row, 2 * row, row, other, 0 * row, 0 * row]
    problem = Problem(np.eye(2), A, [1, -2, 2, 5, 1, 1, -1], ["<=", ">=", ">=", "<=", "<=", "<=", "<="])
    assert presolved(problem).m == 3  # row = 1, the other row, and 0 <= -1


def test_semidefinite_rows_with_zero_right_hand_side_make_a_face():
    difference = np.outer([1, -1, 0, 0], [1, -1, 0, 0])
    indefinite = np.diag([3.0, 3.0, 3.0, -0.1])
    A = [-difference, np.diag([0, 0, 1.0, 0]), indefinite, np.eye(4), np.eye(4)]
    face = find_face(compiled(Problem(np.eye(4), A, [0, 0, 0, 1, 0], ["=", "<=", "=", "=", ">="])))
    assert face.rows.tolist() == [0, 1]
    np.testing.assert_allclose(face.columns(4) @ face.columns(4).T, difference / 2 + A[1], atol=1e-14)


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("method", ["low-rank", "interior", "projection", "clarabel"])
def test_a_fit_of_fixed_variables_is_a_constant(method, maximize):
    first, second = np.diag([1.0, 0]), np.diag([0, 1.0])
    problem = Problem(
        0 * first, [first, second, first + second], [1, 2, 7], ["=", "=", "~"], maximize, [Nonnegative(2)]
    )
    result = lrsdp.solve(problem, method=method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-8 if maximize else 8))
    assert result.multipliers[2] == pytest.approx(-4)
