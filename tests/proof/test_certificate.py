from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from sdp_cases import dense_residuals, planted

import lrsdp
from lrsdp._linalg import lanczos, ldl
from lrsdp._proof import dual_test


@pytest.fixture(params=["cholesky", "peeling", "band", "ldl", "superlu", "lanczos"])
def proof(request, monkeypatch):
    """Sends a problem of a few hundred rows down each path, and gives the name that it should report."""
    if request.param != "cholesky":
        monkeypatch.setattr(dual_test, "DENSE_ORDER", 0)
        monkeypatch.setattr(dual_test, "_DENSE_SHARE", 10)
    monkeypatch.setattr(dual_test, "_LARGEST_CORE", 3000 if request.param == "peeling" else 0)
    monkeypatch.setattr(dual_test, "_WIDEST_BAND", 300 if request.param == "band" else 0)
    if request.param == "peeling":
        monkeypatch.setattr(dual_test._SparsePart, "_front", 300)
    if request.param == "lanczos":
        monkeypatch.setattr(dual_test, "FILL_LIMIT", 1)
    if request.param == "superlu":  # a first back end that returns nonsense must be caught and replaced
        monkeypatch.setattr(ldl.SparseLDL, "factor", lambda *_: ldl.Factorisation(0, lambda right: right))
    return request.param.replace("superlu", "ldl").replace("peeling", "cholesky").replace("band", "cholesky")


def with_spectrum(eigenvalues, seed):
    """A sparse matrix with these eigenvalues, and its eigenvectors: two layers of small rotations."""
    generator, n = np.random.default_rng(seed), len(eigenvalues)
    axes = sp.eye_array(n, format="csr")
    for _ in range(2):
        layer = sp.block_diag([np.linalg.qr(generator.standard_normal((3, 3)))[0] for _ in range(n // 3)])
        axes = sp.csr_array(layer)[generator.permutation(n)] @ axes
    return axes @ sp.diags_array(eigenvalues) @ axes.T, axes.toarray()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("hidden", "holds"),
    [(-1e-3, False), (-1e-5, False), (-3e-6, False), (-1e-8, True), (0, True)],
)
def test_a_negative_eigenvalue_beside_a_cluster_at_zero(proof, seed, hidden, holds):
    spectrum = np.concatenate([[hidden], np.zeros(30), np.geomspace(1e-6, 1, 269)])
    C, axes = with_spectrum(spectrum, seed)
    certificate = lrsdp.certify(
        lrsdp.Problem(C + sp.eye_array(300), [sp.eye_array(300)], [1]), axes[:, 1], [-1]
    )
    lowest = np.linalg.eigvalsh(C.toarray())[0]
    assert certificate.holds is holds
    assert certificate.method == proof
    assert certificate.failure_probability == (1e-9 if proof == "lanczos" else 0)
    assert 10 * lowest - 2e-6 <= certificate.min_eigenvalue <= lowest


def test_a_saddle_point_is_rejected(proof):
    """Every eigenvector is stationary for min C•X with tr X = 1, with no gap. Only one is optimal."""
    spectrum = np.linspace(1, 2, 300)
    C, axes = with_spectrum(spectrum, 0)
    problem = lrsdp.Problem(C, [sp.eye_array(300)], [1])
    assert lrsdp.certify(problem, axes[:, 0], [-spectrum[0]]).holds
    saddle = lrsdp.certify(problem, axes[:, 1], [-spectrum[1]])
    assert saddle.objective == pytest.approx(saddle.bound)
    assert (saddle.holds, saddle.method) == (False, proof)
    assert saddle.min_eigenvalue <= spectrum[0] - spectrum[1]


@pytest.mark.parametrize("maximize", [False, True])
def test_a_multiplier_of_the_wrong_sign_is_rejected(proof, maximize):
    """The pair has S ⪰ 0 and no gap, so it is optimal for "=" and ">=". For "<=", X = 0 is better."""
    C, axes = with_spectrum(np.linspace(1, 2, 300), 0)
    for relation, holds in [("=", True), (">=", True), ("<=", False)]:
        problem = lrsdp.Problem(-C if maximize else C, [sp.eye_array(300)], [1], relation, maximize)
        assert lrsdp.certify(problem, axes[:, 0], [-1]).holds is holds


def test_a_wrong_sign_counts_even_where_zero_would_do():
    problem = lrsdp.Problem(np.eye(2), [np.eye(2)], [0], "<=")
    assert lrsdp.certify(problem, np.zeros(2), [0]).holds
    assert not lrsdp.certify(problem, np.zeros(2), [-0.5]).holds


@pytest.mark.parametrize("weights", [[3.0], [-3.0], [1e6, -0.5], [-2.0, 0.0, 4.0]])
def test_factored_terms_count_in_the_eigenvalue(proof, weights):
    sparse, _ = with_spectrum(np.linspace(-0.2, 1, 300), 1)
    V = np.random.default_rng(0).standard_normal((300, len(weights))) / 17
    problem = lrsdp.Problem(sparse, [lrsdp.LowRank(v) for v in V.T], np.zeros(len(weights)))
    lowest = np.linalg.eigvalsh(sparse.toarray() + (V * weights) @ V.T)[0]
    certificate = lrsdp.certify(problem, np.zeros(300), weights)
    assert 1.1 * lowest <= certificate.min_eigenvalue <= lowest
    assert (certificate.method == "lanczos") == (proof == "lanczos")


def test_an_unfinished_lanczos_run_proves_nothing():
    spectrum = np.append(-1e-5, np.linspace(0, 1, 5000))
    for steps in (10, 100, 10_000):
        assert not lanczos.proves_lower_bound(
            lambda x: spectrum * x, 5001, -1e-6, steps, np.random.default_rng(0)
        )
    assert lanczos.proves_lower_bound(lambda x: spectrum * x, 5001, -1e-4, 10_000, np.random.default_rng(0))


@pytest.mark.parametrize("seed", range(5))
def test_the_figures_match_their_definitions(seed):
    case, generator = planted(seed, maximize=seed % 2 == 1), np.random.default_rng(seed)
    blocks = [generator.random((b.size, 2) if isinstance(b, lrsdp.PSD) else b.size) for b in case.blocks]
    multipliers = np.where(np.array(case.relations) == ">=", -1, 1) * generator.random(len(case.b))
    certificate = lrsdp.certify(case.problem(), blocks, multipliers)
    expected = dense_residuals(case, SimpleNamespace(blocks=blocks, multipliers=multipliers))
    assert (certificate.primal_residual, certificate.dual_residual, certificate.gap) == pytest.approx(
        expected
    )


@pytest.mark.parametrize("part", ["C", "b"])
def test_tiny_units_solve_nothing(part):
    problem = lrsdp.Problem(
        np.diag([1.0, 2.0]) * (1e-9 if part == "C" else 1), [np.eye(2)], [1e-9 if part == "b" else 1]
    )
    certificate = lrsdp.certify(problem, [0, 1] if part == "C" else [0, 0], [0])
    assert max(certificate.primal_residual, certificate.dual_residual, certificate.gap) < 1e-6
    assert not certificate.holds


def test_scalars_are_held_to_their_cones():
    case = replace(planted(0), C=np.diag([1.0, 0.0]), A=[np.eye(2)], b=[-1.0], relations=["="])
    nonnegative, free = (
        replace(case, blocks=[cone(2)]).problem() for cone in (lrsdp.Nonnegative, lrsdp.Free)
    )
    assert lrsdp.certify(nonnegative, [0, -1], [0]).primal_residual == pytest.approx(0.5)
    assert lrsdp.certify(free, [0, -1], [0]).dual_residual == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("factor", "multipliers", "message"),
    [(np.ones((3, 1)), [0], "shape"), ([1, 0], [0, 0], "1 rows"), ([np.nan, 0], [0], "non-finite")],
)
def test_a_malformed_answer_is_an_error(factor, multipliers, message):
    with pytest.raises(ValueError, match=message):
        lrsdp.certify(lrsdp.Problem(np.eye(2), [np.eye(2)], [1]), factor, multipliers)


def test_one_huge_multiplier_does_not_spoil_the_figures_of_a_failed_proof():
    C, pinned = np.diag([1.0, 2, 3, 4]) + 0.1 * (1 - np.eye(4)), np.diag([0, 0, 0, 1.0])
    certificate = lrsdp.certify(lrsdp.Problem(C, [np.eye(4), pinned], [1, 0]), np.eye(4, 1), [-1.5, 1e22])
    lowest = np.linalg.eigvalsh(C[:3, :3])[0] - 1.5
    assert 8 * lowest <= certificate.min_eigenvalue <= lowest


@pytest.mark.parametrize(("gap", "is_proved"), [(0.05, True), (0.0, False)])
def test_a_trial_of_lanczos_goes_on_only_where_there_is_a_gap(gap, is_proved):
    spectrum, products = np.append(0.0, np.linspace(gap, 1, 5000)), []

    def multiply(x):
        products.append(len(x))
        return spectrum * x

    assert (
        lanczos.proves_lower_bound(multiply, 5001, -1e-6, 300, np.random.default_rng(0), needs_gap=True)
        is is_proved
    )
    assert (len(products) > 50) is is_proved
