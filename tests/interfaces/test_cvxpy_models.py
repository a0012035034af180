"""Models as users write them, against Clarabel, SCS or a closed form."""

import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

from lrsdp import Hermitian
from lrsdp.interfaces.cvxpy import LRSDP

sys.path.append(str(Path(__file__).resolve().parents[2] / "benchmarks"))
import application_models as models

SIZES = {
    models.nearest_correlation: 15,
    models.k_means: 14,
    models.sparse_pca: 14,
    models.matrix_completion: 10,
    models.phase_lift: 6,
    models.state_tomography: 5,
    models.diamond_norm: 2,
    models.h_infinity: 6,
    models.sum_of_squares: 4,
    models.power_flow: 10,
    models.sensor_localisation: 15,
    models.rotation_synchronisation: 8,
    models.fastest_mixing: 10,
    models.graphical_lasso: 8,
    models.robust_portfolio: 100,
    models.covariance_portfolio: 60,
}


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("model", SIZES, ids=lambda model: model.__name__)
def test_an_application_agrees_with_a_peer(model):
    problem = model(np.random.default_rng(0), SIZES[model])
    reference = problem.solve(solver="CLARABEL")
    if problem.status != "optimal":  # a model with no interior
        reference = problem.solve(solver="SCS", eps=1e-9)
    assert problem.solve(solver=LRSDP()) == pytest.approx(reference, rel=2e-5, abs=2e-6)
    assert problem.status == "optimal"
    assert max((np.max(row.violation()) for row in problem.constraints), default=0) < 1e-4


def test_least_squares_with_mixed_units():
    generator = np.random.default_rng(0)
    A, b = generator.standard_normal((80, 30)) * np.logspace(-2, 2, 30), generator.standard_normal(80)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ cp.Variable(30) - b)))
    assert problem.solve(solver=LRSDP()) == pytest.approx(np.linalg.lstsq(A, b)[1][0], rel=1e-5)


def test_entropy_and_log_det():
    p, X = cp.Variable(7), cp.Variable((4, 4), PSD=True)
    problem = cp.Problem(cp.Maximize(cp.sum(cp.entr(p)) + cp.log_det(X)), [cp.sum(p) == 1, cp.trace(X) <= 8])
    assert problem.solve(solver=LRSDP()) == pytest.approx(np.log(7) + 4 * np.log(2), rel=1e-5)


def test_a_complex_variable_needs_no_rows_of_its_own():
    problem = models.phase_lift(np.random.default_rng(0), 5)
    problem.solve(solver=LRSDP())
    reached = problem.solver_stats.extra_stats["problem"]
    assert (reached.blocks, reached.m) == ((Hermitian(5),), 30)


def test_integers_are_refused_by_name():
    x = cp.Variable(integer=True)
    with pytest.raises(cp.SolverError, match=r"MIP|integer"):
        cp.Problem(cp.Minimize(x), [x >= 0.5]).solve(solver=LRSDP())
