"""Answers with some very long rows, where the allowance for rounding competes with the gap."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp

import lrsdp
from lrsdp._linalg import peeling
from lrsdp._model.cones.psd import SemidefiniteCone
from lrsdp._model.cones.rotated import RotatedCone
from lrsdp._model.cones.second_order import SecondOrderCone


def far_ring(distance, count=200):
    """A problem in signs s and free points p on a ring, with an optimal factor and its multipliers.

    With Δ the difference along the ring, the cost is ‖Δp + 30 Δs - s/10‖² + ‖10 Δs‖². Its least value,
    count/100, is reached with all signs equal and all points together, however far away.
    """
    unit, ring = sp.eye_array(count), sp.eye_array(count, k=1) + sp.eye_array(count, k=1 - count)
    B = sp.block_array([[-0.1 * unit + 30 * (ring - unit), ring - unit], [10 * (ring - unit), None]])
    k = np.arange(count)
    problem = lrsdp.Problem.from_entries(B.T @ B, k, k, k, np.ones(count), np.ones(count))
    factor = np.append(np.ones(count), np.full(count, distance))[:, None]
    return problem, factor, np.full(count, -0.01)


def test_shifts_go_where_rounding_takes_most():
    certificate = lrsdp.certify(*far_ring(1800))
    assert certificate.holds
    assert certificate.objective == pytest.approx(2, rel=1e-7)


@pytest.mark.parametrize("distance", [1, 1800, 1e5])
@pytest.mark.parametrize("excess", [5e-6, 1e-4])
def test_they_hide_no_error_over_the_tolerance(distance, excess):
    """The dual value is made to match the objective, so that only the eigenvalue can give the point away."""
    problem, factor, multipliers = far_ring(distance)
    factor[-1] += np.sqrt(excess / 2)
    assert not lrsdp.certify(problem, factor, multipliers * (1 + excess / 2)).holds


@pytest.mark.parametrize("n", [4, 200])
def test_an_overflow_is_no_cholesky_factor(n):
    """S₀₀S₃₃ < S₀₃², but the last pivot comes out as NaN rather than negative."""
    S = np.eye(n) + 1e-9 * (1 - np.eye(n)) * (n > 4)
    S[1, 1], S[[0, 1], [1, 0]], S[[0, 3], [3, 0]] = 1e301, 1e150, 1e200
    assert not peeling.is_positive_definite(sp.csr_array(S), n)
    assert SemidefiniteCone().eigenvalue_bounds(S[None], np.ones((1, n)), -1.0) is None


@pytest.mark.parametrize("kind", [SecondOrderCone, RotatedCone])
def test_a_slack_that_is_well_in_the_dual_cone_stays_there_under_its_errors(kind):
    generator, cone = np.random.default_rng(0), kind()
    slack, errors = generator.standard_normal((400, 4)) + 2 * cone.centre(4), 0.2 * generator.random((400, 4))
    is_safe = cone.is_well_in_dual(slack, errors)
    assert 0 < is_safe.sum() < cone.is_in_dual(slack).sum()
    for signs in itertools.product([-1, 1], repeat=4):
        assert cone.is_in_dual(slack + errors * signs)[is_safe].all()
