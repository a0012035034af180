"""Answers of `lrsdp.solve`, by every method, against planted optima and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog
from sdp_cases import METHODS, Case, assert_solved, cycle_theta, planted

import lrsdp
from lrsdp import PSD, Free, Nonnegative, Problem

pytestmark = pytest.mark.parametrize("method", METHODS)


@pytest.mark.parametrize("seed", range(10))
def test_planted_optimum_with_mixed_relations_and_blocks(method, seed):
    case = planted(seed, m=12 + 2 * seed, maximize=seed % 2 == 1)
    assert_solved(case, lrsdp.solve(case.problem(), method=method))


@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize("part", ["C", "b", "row"])
def test_units_do_not_matter(method, part, scale):
    case = planted(3, m=20)
    if part == "row":
        factors = np.where(np.arange(20) == 4, scale, 1.0)
        case = replace(case, A=case.A * factors[:, None, None], b=case.b * factors)
    else:
        case = replace(case, **{part: getattr(case, part) * scale}, optimum=case.optimum * scale)
    result = lrsdp.solve(case.problem(), method=method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(case.optimum, rel=1e-5, abs=0)


def test_the_order_of_rows_does_not_matter(method):
    case = planted(4, m=20).with_rows(np.random.default_rng(0).permutation(20))
    assert_solved(case, lrsdp.solve(case.problem(), method=method))


def test_empty_repeated_and_dependent_rows(method):
    case = planted(5, mixed=False)
    A = [*case.A, 0 * case.C, 0 * case.C, -3 * case.A[0], case.A[1] + case.A[2], case.A[3]]
    b = [*case.b, 0, 2, -3 * case.b[0], case.b[1] + case.b[2], case.b[3] + 1]
    case = replace(case, A=np.array(A), b=np.array(b), relations=[*case.relations, "=", "<=", "=", "=", "<="])
    assert_solved(case, lrsdp.solve(case.problem(), method=method))


def test_each_block_has_its_own_rank(method):
    case = planted(1, [PSD(10), PSD(2), PSD(4)], m=24, mixed=False, rank=3)
    result = lrsdp.solve(case.problem(), method=method)
    assert_solved(case, result)
    assert [block.shape for block in result.blocks] == [(10, 3), (2, 1), (4, 2)]
    with pytest.raises(AttributeError, match="3 PSD blocks"):
        _ = result.factor


def test_hundreds_of_small_blocks(method):
    """With one trace row over all blocks, the value is the least eigenvalue of any."""
    parts = np.random.default_rng(0).standard_normal((300, 3, 3))
    parts += parts.transpose(0, 2, 1)
    C = sp.block_diag(parts)
    result = lrsdp.solve(Problem(C, [np.eye(900)], [1], blocks=[PSD(3)] * 300), method=method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(np.linalg.eigvalsh(parts).min(), rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_linear_program_agrees_with_highs(method, seed):
    case = planted(seed, [Nonnegative(12), Free(3)], m=9, mixed=False, rank=6)
    bounds = [(0, None)] * 12 + [(None, None)] * 3
    reference = linprog(np.diag(case.C), A_eq=[np.diag(row) for row in case.A], b_eq=case.b, bounds=bounds)
    assert_solved(replace(case, optimum=reference.fun), lrsdp.solve(case.problem(), method=method))


def test_lovasz_theta_of_a_cycle(method):
    problem, value = cycle_theta(31)
    result = lrsdp.solve(problem, method=method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(value, rel=2e-6)


@pytest.mark.parametrize("n", [5, 40])
def test_a_row_that_confines_x_to_a_face(method, n):
    """With 11ᵀ•X = 0 and tr X = 1, the value is the least eigenvalue of C on the centred vectors."""
    C = np.random.default_rng(0).standard_normal((n, n))
    C += C.T
    basis = np.linalg.svd(np.ones((1, n)))[2][1:].T
    optimum = np.linalg.eigvalsh(basis.T @ C @ basis)[0]
    case = Case(
        C, np.array([np.ones((n, n)), np.eye(n)]), np.array([0.0, 1.0]), ["=", "="], [PSD(n)], optimum
    )
    assert_solved(case, lrsdp.solve(case.problem(), method=method))


@pytest.mark.parametrize(
    ("problem", "value"),
    [
        (Problem(np.eye(3) + 1, [], []), 0),
        (Problem(np.zeros((3, 3)), [], []), 0),
        (Problem(np.zeros((3, 3)), [np.eye(3) + 1], [2]), 0),
        (Problem([[2.0]], [[[4.0]]], [2]), 1),
        (Problem([[2.0]], [[[4.0]]], [-2], blocks=[Free(1)]), -1),
        (Problem([[1.0, 1.0], [1.0, 2.0]], [np.diag([1.0, -1.0])], [0]), 0),
    ],
)
def test_degenerate_shapes(method, problem, value):
    result = lrsdp.solve(problem, method=method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(value, abs=1e-5)


def test_a_tight_tolerance(method):
    case = planted(2, m=24)
    assert_solved(case, lrsdp.solve(case.problem(), tol=1e-9, method=method), tol=1e-9)


def test_more_free_scalars_than_rows(method):
    case = planted(28, [PSD(8), Free(5)], m=3)
    assert_solved(case, lrsdp.solve(case.problem(), method=method))
