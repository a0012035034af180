"""Infeasible and unbounded problems: each ray is checked again here with dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from sdp_cases import METHODS, Case, planted, random_symmetric

import lrsdp
from lrsdp import PSD, Nonnegative

pytestmark = pytest.mark.parametrize("method", METHODS)
BLOCKS = [PSD(6), Nonnegative(2)]


def infeasible(seed):
    """The last row makes Σ λ_i A_i = I and bᵀλ = -1."""
    case = planted(seed, BLOCKS, m=8)
    ray = np.array([{"=": -0.5, "<=": 1.0, ">=": -1.0}[relation] for relation in case.relations])
    A, b = [*case.A, np.eye(8) - np.tensordot(ray, case.A, 1)], [*case.b, -1 - ray @ case.b]
    return replace(case, A=np.array(A), b=np.array(b), relations=[*case.relations, "="])


def unbounded(seed):
    """Every row has zero trace and C has a negative one, so X + tI only gets better."""
    generator = np.random.default_rng(seed)
    matrices = np.array([random_symmetric(generator, BLOCKS) for _ in range(9)])
    matrices -= np.trace(matrices, axis1=1, axis2=2)[:, None, None] / 8 * np.eye(8)
    b = generator.standard_normal(8)
    return Case(matrices[0] - 0.1 * np.eye(8), matrices[1:], b, ["=", "<="] * 4, BLOCKS, -np.inf)


def assert_infeasible(case, result):
    assert result.status == "infeasible"
    signs = np.array([{"=": 0, "<=": 1, ">=": -1}[relation] for relation in case.relations])
    assert (signs * result.ray >= 0).all()
    assert case.b @ result.ray == pytest.approx(-1)
    assert np.linalg.eigvalsh(np.tensordot(result.ray, case.A, 1))[0] >= -1e-7


@pytest.mark.parametrize("seed", range(4))
def test_infeasible(method, seed):
    case = infeasible(seed)
    assert_infeasible(case, lrsdp.solve(case.problem(), method=method))


@pytest.mark.parametrize("seed", range(4))
def test_unbounded(method, seed):
    case = unbounded(seed)
    if seed % 2:
        case = replace(case, C=-case.C, maximize=True)
    result = lrsdp.solve(case.problem(), method=method)
    assert result.status == "unbounded"
    direction = block_diag(result.ray[0] @ result.ray[0].T, np.diag(result.ray[1]))
    rows = np.tensordot(case.A, direction)
    assert np.vdot(case.C, direction) == pytest.approx(1 if case.maximize else -1)
    assert max(np.abs(rows[::2]).max(), rows[1::2].max(), -result.ray[1].min()) <= 1e-7
    assert result.certificate.primal_residual <= 1e-6


@pytest.mark.parametrize(
    ("C", "A", "b"),
    [
        (np.eye(2), [np.eye(2)], [-1]),
        (np.eye(2), [np.zeros((2, 2))], [1]),
        (np.eye(2), [np.eye(2), 2 * np.eye(2)], [1, 3]),
        (np.eye(2), [np.diag([1.0, 0]), np.diag([0, 1.0]), np.eye(2)[::-1]], [1, 1, 3]),
        (-np.eye(2), [np.diag([1.0, 0])], [-1]),  # X_22 could also grow without limit
        (np.eye(2), [np.ones((2, 2)), np.eye(2)[::-1]], [0, 1]),  # only on the face 11ᵀ•X = 0
    ],
)
def test_small_contradictions(method, C, A, b):
    case = Case(C, np.array(A), np.array(b, dtype=float), ["="] * len(b), [PSD(2)], np.inf)
    assert_infeasible(case, lrsdp.solve(case.problem(), method=method))


def test_unbounded_without_rows(method):
    assert lrsdp.solve(lrsdp.Problem([[1.0, 2.0], [2.0, 1.0]], [], []), method=method).status == "unbounded"
    assert (
        lrsdp.solve(lrsdp.Problem([[1.0]], [], [], blocks=[lrsdp.Free(1)]), method=method).status
        == "unbounded"
    )


def test_a_large_solution_is_not_mistaken_for_a_ray(method):
    """X_11 X_22 >= 1 and X_22 = 1e-3 give X_11 = 1000."""
    problem = lrsdp.Problem(np.diag([1.0, 0]), [np.eye(2)[::-1], np.diag([0, 1.0])], [2, 1e-3])
    result = lrsdp.solve(problem, method=method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(1000, rel=1e-4)
