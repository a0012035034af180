"""Code that was written for another solver."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from lrsdp.interfaces.cvxpy import LRSDP


def model():
    X = cp.Variable((2, 2), PSD=True)
    return cp.Problem(cp.Maximize(X[0, 1]), [cp.diag(X) == [1, 4]])


def result_of(solver="LRSDP", **options):
    problem = model()
    problem.solve(solver=solver, **options)
    return problem.solver_stats.extra_stats["result"]


def test_the_name_is_enough():
    assert "LRSDP" in cp.installed_solvers()
    for how in ({"solver": "LRSDP"}, {"solver": "lrsdp"}, {"solver_path": [("LRSDP", {"eps": 1e-7}), "SCS"]}):
        problem = model()
        assert problem.solve(**how) == pytest.approx(2, rel=1e-5)
        assert problem.solver_stats.solver_name == "LRSDP"


def test_cvxpy_does_not_choose_it():
    x = cp.Variable(2)
    for problem in (
        model(),
        *(cp.Problem(cp.Minimize(f(x - 1))) for f in (cp.norm1, cp.norm2, cp.sum_squares)),
    ):
        problem.solve()
        assert problem.solver_stats.solver_name != "LRSDP"


@pytest.mark.parametrize(
    ("options", "tol"),
    [
        ({"eps": 1e-4, "max_iters": 1, "acceleration_lookback": 0}, 1e-4),
        ({"eps_abs": 0, "eps_rel": 1e-7}, 1e-7),
        ({"tol_feas": 1e-8, "tol_gap_rel": 1e-5, "max_iter": 1}, 1e-8),
        ({"eps": 1e-14}, 1e-9),
        ({"eps": 1e-3, "tol": 1e-7}, 1e-7),
        ({"time_limit_secs": 0}, 1e-6),
    ],
)
def test_other_solvers_options(options, tol):
    for result in (result_of(**options), result_of(LRSDP(**options))):
        assert (result.status, result.certificate.tol) == ("optimal", tol)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_their_time_limit():
    assert result_of(time_limit_secs=1e-9).status == "time_limit"


def test_every_setting_of_clarabel_is_known():
    import clarabel

    settings = clarabel.DefaultSettings()
    names = [
        name for name in dir(settings) if not name.startswith("_") and name not in ("default", "verbose")
    ]
    assert result_of(**{name: getattr(settings, name) for name in names}).status == "optimal"


@pytest.mark.parametrize(
    ("options", "complaint"), [({"max_itres": 5}, "no option"), ({"eps": "small"}, "eps")]
)
def test_a_mistake_is_still_refused(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        result_of(**options)


def test_the_tensors_are_read_as_cvxpy_reads_them():
    x, X = cp.Variable(3), cp.Variable((2, 3))
    rows = [x[0] + 2 * x[1] == 1, X >= -3, cp.SOC(x + 5, X - 1), cp.SOC(x[:2], X, axis=1), cp.diag(x) >> -1]
    rows += [cp.ExpCone(X[0], x + 1, X[1] + 2), cp.PowCone3D(X[0] + 3, X[1] + 4, x - 1, 0.3)]
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, np.eye(3) + 1) + cp.sum(X) + 7), rows)
    program = problem.get_problem_data(solver := LRSDP())[0][cp.settings.PARAM_PROB]
    (ours, our_inverse), (theirs, their_inverse) = solver.apply(program), ConicSolver.apply(solver, program)
    for name in "AP":
        np.testing.assert_array_equal(ours[name].toarray(), theirs[name].toarray())
    for name in "bc":
        np.testing.assert_array_equal(ours[name], theirs[name])
    assert our_inverse["offset"] == their_inverse["offset"] == 7
    for name in (solver.EQ_CONSTR, solver.NEQ_CONSTR):
        assert [own.id for own in our_inverse[name]] == [own.id for own in their_inverse[name]]
