"""Power grids and other sparse models, as their users write them."""

import runpy
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize
from shell_snippets import ROOT

import lrsdp
from lrsdp.interfaces.cvxpy import LRSDP

FLOW = SimpleNamespace(**runpy.run_path(str(ROOT / "examples" / "power_flow.py")))
CASE = """function mpc = four
mpc.version = '2';
mpc.baseMVA = 100;  % bus 99 is cut off, and one branch and one generator are out of service
mpc.branch = [];
mpc.bus = [
    30  1  90  30  2  10  1  1  0  230  1  1.05  0.95;
    10  3   0   0  0   0  1  1  0  230  1  1.05  0.95;
    20  2  40  10  0   0  1  1  0  230  1  1.05  0.95
    99  4  50   0  0   0  1  1  0  230  1  1.05  0.95;
];
mpc.gen = [10, 0, 0, Inf, -Inf, 1, 100, 1, 200, 0; 20 0 0 60 -60 1 100 1 ...
    150 10; 30 0 0 60 -60 1 100 0 500 0];
mpc.branch = [
    10  20  0.02  0.06  0.03   0  0  0  0     0  1;
    10  30  0.02  0.08  0     55  0  0  0.98  1  1;
    20  30  0.03  0.09  0.02   0  0  0  0     0  1;
    20  30  0.01  0.01  0      0  0  0  0     0  0;
];
mpc.gencost = [2 0 0 3 0.02 10 50; 2 0 0 2 30 5 0; 2 0 0 2 1 0 0];
%{
mpc.baseMVA = 50;
%}
"""


def by_local_search():
    """The same case from its admittance matrix, with the buses 30, 10 and 20."""
    a, b, c = 1 / np.array([0.02 + 0.06j, 0.02 + 0.08j, 0.03 + 0.09j])
    tap = 0.98 * np.exp(1j * np.pi / 180)
    line = np.array([[b, -b / tap, 0], [-b / tap.conjugate(), b / abs(tap) ** 2, 0], [0, 0, 0]])
    Y = line + np.array([[c + 0.02 + 0.11j, 0, -c], [0, a + 0.015j, -a], [-c, -a, a + c + 0.025j]])

    def voltages(x):
        return x[:3] * np.exp(1j * np.array([x[3], 0, x[4]]))

    def made(x):
        return voltages(x) * (Y @ voltages(x)).conj() + [0.9 + 0.3j, 0, 0.4 + 0.1j]

    def room(x):
        flows, s = np.abs(voltages(x) * (line @ voltages(x)).conj())[:2], made(x)[2]
        return [*(0.55 - flows), s.real - 0.1, 0.6 - s.imag, 0.6 + s.imag]

    found = minimize(
        lambda x: (np.polyval([200, 1000, 50], made(x)[1].real) + 3000 * made(x)[2].real + 5) / 1e3,
        [1, 1, 1, 0, 0],
        bounds=[(0.95, 1.05)] * 3 + [(-1, 1)] * 2,
        constraints=[{"type": "eq", "fun": lambda x: made(x)[:1].view(float)}, {"type": "ineq", "fun": room}],
        tol=1e-11,
    )
    return 1e3 * found.fun, voltages(found.x)


@pytest.mark.parametrize(("encoding", "ending"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_a_matpower_case_against_a_local_search(tmp_path, encoding, ending):
    (path := tmp_path / "four.m").write_text(CASE, encoding, newline=ending)
    grid, (best, expected) = FLOW.read_matpower(path), by_local_search()
    result = lrsdp.solve(FLOW.relaxation(grid), method="chordal")
    voltages, cost, broken = FLOW.operating_point(grid, result)
    assert result.status == "optimal"
    assert (result.bound, cost, broken) == pytest.approx((best, best, 0), rel=1e-5, abs=1e-5)
    np.testing.assert_allclose(voltages, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mpc.branch", "mpc.lines", "mpc.branch is missing"),
        ("2 0 0 2 30 5 0", "1 0 0 2 0 0 1", "one polynomial"),
        ("10  20  0.02", "10  21  0.02", "bus 21 is not"),
        ("0.03  0.09", "0.03  x", "mpc.branch: could not"),
        ("mpc.version", "mpc.bus(:, 3) = 0; mpc.version", "no code such as"),
        ("baseMVA = 100", "baseMVA = 100/2", "no code such as"),
        ("230  1  1.05  0.95\n", "230  1  NaN  0.95\n", "mpc.bus holds NaN"),
        ("99  4", "30  4", "one number"),
        ("150 10;", "0 -10;", "fixed power factor"),
    ],
)
def test_a_case_that_cannot_be_read(tmp_path, old, new, message):
    (path := tmp_path / "bad.m").write_text(CASE.replace(old, new))
    with pytest.raises(ValueError, match=message):
        FLOW.read_matpower(path)


@pytest.mark.parametrize("seed", range(3))
def test_the_voltages_of_a_made_up_grid_attain_the_bound(seed):
    grid = FLOW.made_up_grid(150, seed)
    result = lrsdp.solve(FLOW.relaxation(grid))
    assert (result.status, result.method, result.rank) == ("optimal", "chordal", 1)
    assert FLOW.operating_point(grid, result)[1:] == pytest.approx((result.bound, 0), rel=1e-6, abs=1e-5)


def test_each_island_gets_its_own_voltages(tmp_path):
    island = CASE.replace("99  4  50", "99  1  50").replace("30 0 0 60 -60 1 100 0", "99 0 0 60 -60 1 100 1")
    (path := tmp_path / "islands.m").write_text(island)
    result = lrsdp.solve(FLOW.relaxation(grid := FLOW.read_matpower(path)))
    assert FLOW.operating_point(grid, result)[1:] == pytest.approx((by_local_search()[0] + 50, 0), 1e-5, 1e-5)


def test_a_grid_whose_lines_are_too_weak_is_infeasible():
    grid = FLOW.made_up_grid(200)
    problem = FLOW.relaxation(grid._replace(ratings=0.6 * grid.ratings))
    result = lrsdp.solve(problem, method="chordal")
    assert result.status == "infeasible"
    assert lrsdp.certify(problem, result).holds


@pytest.mark.parametrize("is_inequality", [False, True])
@pytest.mark.parametrize("link", [1.0, np.exp(0.3j)])
def test_the_greatest_eigenvalue_of_a_path_through_cvxpy(link, is_inequality):
    n = 60
    H = sp.diags_array([np.conj(link), link], offsets=[-1, 1], shape=(n, n))
    if is_inequality:
        problem = cp.Problem(cp.Minimize(t := cp.Variable()), [t * sp.eye_array(n) - H >> 0])
    else:
        X = cp.Variable((n, n), **{"hermitian" if np.iscomplex(link) else "symmetric": True})
        real = cp.real if np.iscomplex(link) else lambda own: own
        problem = cp.Problem(cp.Maximize(real(cp.trace(H @ X))), [X >> 0, real(cp.trace(X)) == 1])
    problem.solve(solver=LRSDP(method="chordal"))
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(2 * np.cos(np.pi / (n + 1)), rel=1e-6)


def test_the_lipschitz_bound_of_a_deep_network_keeps_its_units():
    """With positive weights every neuron can be active at once, so the bound is the product's norm."""
    width, generator = 30, np.random.default_rng(0)
    *hidden, last = weights = generator.uniform(0.5, 1.5, (5, width, width)) / width
    square, slopes = cp.Variable(), cp.Variable((4, width), nonneg=True)
    rows = [[np.zeros((width, width))] * 5 for _ in range(5)]
    rows[0][0] = square * np.eye(width)
    for k, W in enumerate(hidden):
        rows[k + 1][k + 1], rows[k + 1][k] = 2 * cp.diag(slopes[k]), -cp.diag(slopes[k]) @ W
        rows[k][k + 1] = rows[k + 1][k].T
    rows[4][4] -= last.T @ last
    problem = cp.Problem(cp.Minimize(square), [cp.bmat(rows) >> 0])
    problem.solve(solver=LRSDP(method="interior"))
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(
        np.linalg.norm(np.linalg.multi_dot(weights[::-1]), 2) ** 2, rel=1e-5
    )
    assert len(problem.solver_stats.extra_stats["result"].history) < 30
