"""The mechanisms that the engines share, against closed forms and dense algebra."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import eigh
from sdp_cases import cycle_theta, planted

import lrsdp
from lrsdp._engines.common.scaling import Scaling
from lrsdp._engines.low_rank import preconditioners
from lrsdp._engines.low_rank.newton_matrix import NewtonMatrix
from lrsdp._model.problem import compiled
from lrsdp.toolkit.engines import ConvergenceMonitor, is_worth_adding
from lrsdp.toolkit.linalg import SparseLDL, lowest_pairs


def steps_until_stalled(monitor, errors):
    for step, own in enumerate(errors, 1):
        monitor.record(*np.atleast_1d(own))
        if monitor.has_stalled:
            return step
    return None


def test_a_stall_is_a_long_wait_for_any_record():
    falling, flat = 0.7 ** np.arange(100), np.ones(100)
    assert steps_until_stalled(ConvergenceMonitor(3), falling) is None
    assert steps_until_stalled(ConvergenceMonitor(3), flat) == 5
    assert steps_until_stalled(ConvergenceMonitor(3), np.column_stack([flat, falling])) is None
    assert steps_until_stalled(ConvergenceMonitor(3), math.nan * flat) == 4
    plateau = np.maximum(0.4 ** np.arange(100), 0.4**9)
    assert steps_until_stalled(ConvergenceMonitor(3, share=0.75), plateau) == 41


def test_the_forecast_is_exact_for_a_linear_rate():
    monitor = ConvergenceMonitor(10)
    for step in range(1, 21):
        monitor.record(10 ** (-step / 5), work=2.0)
    assert monitor.work_left(1e-6, span=20.0) == pytest.approx(20)


def test_only_clearly_negative_new_directions_join():
    values, overlaps = np.array([-1, -0.5, -0.2, -0.05, 0.3]), np.array([0, 0.9, 0.1, 0, 0])
    assert is_worth_adding(values, 0.0, overlaps).tolist() == [True, False, True, False, False]
    assert not is_worth_adding(values, 2.0).any()


@pytest.mark.parametrize("seed", range(5))
def test_davidson_agrees_with_dense_eigenvalues(seed):
    generator, n = np.random.default_rng(seed), 60
    root, masses = generator.standard_normal((n, n)), generator.uniform(0.1, 10, (n, 1))
    S = root + root.T + np.diag(10.0 * np.arange(n))
    exact, vectors = eigh(S, np.diag(masses[:, 0]))
    inverse, start = (
        np.linalg.inv(S - np.diag((exact[0] - 1) * masses[:, 0])),
        generator.standard_normal((n, 4)),
    )
    found = lowest_pairs(S.dot, inverse.dot, start, vectors[:, :1], 1e-12, 100, masses)
    assert found.values[0] == pytest.approx(exact[1], abs=1e-8)
    np.testing.assert_allclose(found.vectors.T @ (masses * found.vectors), np.eye(4), atol=1e-10)


def test_scaling_keeps_the_values_of_both_sides():
    problem = compiled(planted(1, [lrsdp.PSD(6)], m=5).problem())
    scaling, generator = Scaling(problem), np.random.default_rng(0)
    factor, multipliers = generator.standard_normal((6, 2)), problem.clipped(generator.standard_normal(5))
    products = scaling.scaled_stack().inner_products(factor / math.sqrt(scaling.x_unit))
    objective, violation = problem.evaluate(factor, np.zeros(0))
    assert scaling.value_unit * products[-1] == pytest.approx(objective)
    np.testing.assert_allclose(scaling.violation(products[:-1] - scaling.b), violation)
    scaled = scaling.scaled_multipliers(multipliers)
    assert -scaling.value_unit * scaling.b @ scaled == pytest.approx(problem.dual_value(multipliers))
    np.testing.assert_allclose(scaling.unscaled_multipliers(scaled), multipliers)


def test_the_first_shift_that_suffices_is_taken():
    lower = sp.csc_array([[1.0, 0.0], [2.0, 1.0]])  # with the eigenvalues -1 and 3
    factors = SparseLDL(lower).factor_shifted(lower.data, np.ones(2), [0.0, 0.5, 2.0, 9.0])
    np.testing.assert_allclose(factors.solve(np.array([5.0, 5.0])), 1.0)
    for values, shifts in (lower.data, [0.0, 0.5]), (lower.data * math.nan, [2.0]):
        with pytest.raises(np.linalg.LinAlgError):
            SparseLDL(lower).factor_shifted(values, np.ones(2), shifts)


def test_a_hessian_that_is_no_number_is_not_retried_for_ever(monkeypatch):
    assemble, calls = NewtonMatrix.assemble, []

    def spoilt_once(*given):
        calls.append(None)
        return assemble(*given) * (math.nan if len(calls) == 1 else 1.0)

    monkeypatch.setattr(NewtonMatrix, "assemble", spoilt_once)
    monkeypatch.setattr(preconditioners, "_factor_seconds", lambda *_: 0.0)
    problem, optimum = cycle_theta(51)
    result = lrsdp.solve(problem, method="sparse-low-rank")
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-5))
    assert len(calls) > 1
