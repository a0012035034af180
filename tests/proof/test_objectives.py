"""The certificate judges a quadratic objective, and a constant, as they were given."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import lrsdp
from lrsdp import Free, Nonnegative, Problem
from lrsdp.interfaces.cvxpy import LRSDP


def quadratic(W, c, block=Free, sense=1, **more):
    """½ xᵀWx + cᵀx"""
    n, indices = len(c), np.arange(len(c))
    C = sp.diags_array(sense * np.asarray(c, dtype=float))
    return Problem.from_entries(
        C, indices, indices, indices, np.ones(n), np.zeros(n), "~", sense < 0, [block(n)], weights=W, **more
    )


def with_spectrum(eigenvalues):
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((len(eigenvalues),) * 2))[0]
    return (axes * eigenvalues) @ axes.T, axes


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("method", ["auto", "interior", "low-rank", "projection", "clarabel"])
@pytest.mark.parametrize("eigenvalues", [[3, 2, 1, 0.5], [3, 2, 0, 0]])
def test_weights_with_every_engine(eigenvalues, method, sense):
    W, x = with_spectrum(eigenvalues)[0], np.array([1.0, -2, 3, 0.5])
    problem = quadratic(W, -W @ x, sense=sense, constant=4)
    result = lrsdp.solve(problem, method=method)
    optimum = pytest.approx(4 - sense * x @ W @ x / 2, rel=1e-5)
    assert (result.status, result.objective, result.bound) == ("optimal", optimum, optimum)
    assert (problem.evaluate(result.blocks)[0], result.history[-1].objective) == (optimum, optimum)
    np.testing.assert_allclose(W @ result.multipliers, W @ x, atol=1e-3)


def test_a_small_eigenvalue_is_not_dropped():
    """Along it the minimum lies far out. Without it there would be none."""
    W, axes = with_spectrum([1, 1, 1e-13])
    problem = quadratic(W, 1e-6 * axes[:, 2])
    assert lrsdp.solve(problem).status != "unbounded"
    assert not lrsdp.certify(problem, [np.zeros(3)], ray=[-axes[:, 2]]).holds
    W, axes = with_spectrum([1, 1, 1e-7])
    assert lrsdp.solve(quadratic(W, 1e-3 * axes[:, 2])).objective == pytest.approx(-5, rel=1e-5)


def test_a_zero_eigenvalue_leaves_a_ray():
    result = lrsdp.solve(problem := quadratic(np.array([[1, -1], [-1, 1]]), [1, 0]))
    assert result.status == "unbounded"
    assert lrsdp.certify(problem, result).holds


def test_the_answer_for_other_weights_is_refused():
    W = np.array([[2.0, 1], [1, 2]])
    result = lrsdp.solve(quadratic(W, [-3, -3], Nonnegative))
    assert result.objective == pytest.approx(-3)
    assert not lrsdp.certify(quadratic(W + 1e-3 * np.eye(2)[::-1], [-3, -3], Nonnegative), result).holds


@pytest.mark.parametrize("order", [3, 700])
@pytest.mark.parametrize(("dent", "status"), [(0, "optimal"), (1e-9, "optimal"), (1e-3, "inaccurate")])
def test_convexity_is_proved(order, dent, status):
    """The Laplacian of a cycle, less a multiple of the identity. Zero is a stationary point."""
    W = sp.diags_array(
        [-1, -1, 2 - dent, -1, -1.0], offsets=[1 - order, -1, 0, 1, order - 1], shape=(order,) * 2
    )
    result = lrsdp.solve(quadratic(W, np.zeros(order)), time_limit=20)
    assert (result.status, "not convex" in result.message) == (status, status != "optimal")
    assert dent == 0 or result.certificate.proved_bound == -np.inf


def test_a_constant_that_cancels_leaves_less_room_and_a_large_one_no_more():
    def certificate(constant, x):
        problem = Problem([[1.0]], [[[1.0]]], [1e6], ">=", blocks=[Nonnegative(1)], constant=constant)
        return lrsdp.certify(problem, [[x]], [-1.0])

    assert certificate(0, 1e6 + 0.1).holds
    assert not certificate(-1e6, 1e6 + 0.1).holds
    assert not certificate(1e12, 1e6 + 100).holds
    exact = certificate(1 - 1e6, 1e6)
    assert (exact.holds, exact.objective, exact.bound) == (True, 1, 1)
    assert 1 - 1e-6 < exact.proved_bound <= 1


def test_they_survive_a_pickle_and_the_constant_a_file(tmp_path):
    copy = pickle.loads(pickle.dumps(quadratic(np.eye(2) + 1, [1, 1], constant=-2.5)))
    assert (copy.constant, copy.weights.toarray().tolist()) == (-2.5, [[2, 1], [1, 2]])
    for constant, version in (0, 1), (-1.25e-7, 2):
        lrsdp.write(Problem(np.eye(2), [np.eye(2)], [1], constant=constant), tmp_path / "file")
        assert (tmp_path / "file").read_text().startswith(f"* lrsdp {version} ")
        assert lrsdp.read(tmp_path / "file").constant == constant


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"constant": np.inf}, "constant must"),
        ({"weights": np.eye(2)}, "weights has shape"),
        ({"weights": [[1j]]}, "complex"),
    ],
)
def test_bad_input(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        Problem(np.eye(2), [np.eye(2)], [1], "~", **options)


@pytest.mark.parametrize(("order", "is_dual"), [(3, False), (30, True)])
def test_cvxpy_hands_over_the_matrix_itself(order, is_dual):
    P, x = with_spectrum([2, 1, 1e-14])[0], cp.Variable(3)
    pencil = np.eye(order) + sum(x[k] * (np.eye(order, k=k) + np.eye(order, k=-k)) for k in range(3))
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, cp.psd_wrap(P)) + cp.sum(x) + 5), [pencil >> 0, x <= 1])
    reference = problem.solve(solver=cp.CLARABEL)
    assert problem.solve(solver=LRSDP()) == pytest.approx(reference, rel=1e-6)
    details = problem.solver_stats.extra_stats
    assert details["dualised"] == is_dual
    np.testing.assert_array_equal(details["problem"].weights.toarray(), P + P.T)
    assert details["result"].objective * (-1 if is_dual else 1) == pytest.approx(reference, rel=1e-6)
