"""Seventeen applications, written in CVXPY as a textbook or a user would. Each takes a random generator."""

import itertools

import cvxpy as cp
import networkx as nx
import numpy as np
import scipy.linalg
import scipy.sparse as sp


def _complex(generator, *shape):
    return generator.standard_normal(shape) + 1j * generator.standard_normal(shape)


def nearest_correlation(generator, n=300):
    G = np.corrcoef(generator.standard_normal((n, n // 5))) + 0.1 * generator.standard_normal((n, n))
    X = cp.Variable((n, n), PSD=True)
    return cp.Problem(cp.Minimize(cp.norm(X - (G + G.T) / 2, "fro")), [cp.diag(X) == 1])


def k_means(generator, n=100, k=4):
    points = 2 * generator.standard_normal((k, 5))[np.arange(n) % k] + generator.standard_normal((n, 5))
    distances = np.square(points[:, None] - points).sum(axis=2)
    Z = cp.Variable((n, n), PSD=True)
    return cp.Problem(
        cp.Minimize(cp.trace(distances @ Z)), [Z >= 0, cp.sum(Z, axis=1) == 1, cp.trace(Z) == k]
    )


def sparse_pca(generator, n=100):
    spike = np.where(np.arange(n) < 10, 1.0, 0.0)
    samples = generator.standard_normal((200, n)) + generator.standard_normal((200, 1)) * spike
    X = cp.Variable((n, n), PSD=True)
    return cp.Problem(
        cp.Maximize(cp.trace(np.cov(samples.T) @ X) - 0.2 * cp.sum(cp.abs(X))), [cp.trace(X) == 1]
    )


def matrix_completion(generator, n=150):
    truth = generator.standard_normal((n, 3)) @ generator.standard_normal((3, n))
    i, j = np.nonzero(generator.random((n, n)) < 0.25)
    X = cp.Variable((n, n))
    return cp.Problem(cp.Minimize(cp.normNuc(X)), [X[i, j] == truth[i, j]])


def phase_lift(generator, n=50):
    probes, X = _complex(generator, 6 * n, n), cp.Variable((n, n), hermitian=True)
    seen = np.abs(probes.conj() @ _complex(generator, n)) ** 2
    rows = [cp.real(cp.sum(cp.multiply(probes.conj() @ X, probes), axis=1)) == seen]
    return cp.Problem(cp.Minimize(cp.real(cp.trace(X))), [X >> 0, *rows])


def state_tomography(generator, n=32):
    root, probes = _complex(generator, n, 2), _complex(generator, n * n, n)
    probes /= np.linalg.norm(probes, axis=1, keepdims=True)
    seen = np.square(np.abs(probes.conj() @ root)).sum(axis=1) / np.square(np.abs(root)).sum()
    seen += 0.002 * generator.standard_normal(len(seen))
    rho = cp.Variable((n, n), hermitian=True)
    predicted = cp.real(cp.sum(cp.multiply(probes.conj() @ rho, probes), axis=1))
    return cp.Problem(cp.Minimize(cp.sum_squares(predicted - seen)), [rho >> 0, cp.real(cp.trace(rho)) == 1])


def diamond_norm(generator, d=10):
    """Watrous's program for the difference of two channels."""

    def choi(count):
        kraus = np.linalg.qr(_complex(generator, d * count, d))[0].reshape(count, d, d).reshape(count, -1)
        return kraus.T @ kraus.conj()

    J, W, rho = (
        choi(d) - choi(2 * d),
        cp.Variable((d * d,) * 2, hermitian=True),
        cp.Variable((d, d), hermitian=True),
    )
    rows = [W >> 0, rho >> 0, cp.real(cp.trace(rho)) == 1, cp.kron(np.eye(d), rho) - W >> 0]
    return cp.Problem(cp.Maximize(cp.real(cp.trace(J @ W))), rows)


def h_infinity(generator, n=35):
    """The bounded real lemma."""
    A = generator.standard_normal((n, n)) / np.sqrt(n)
    A -= (np.linalg.eigvals(A).real.max() + 0.3) * np.eye(n)
    B, C = generator.standard_normal((n, 3)), generator.standard_normal((3, n))
    P, square = cp.Variable((n, n), PSD=True), cp.Variable()
    lemma = cp.bmat([[A.T @ P + P @ A + C.T @ C, P @ B], [B.T @ P, -square * np.eye(3)]])
    return cp.Problem(cp.Minimize(square), [lemma << 0])


def sum_of_squares(generator, n=14):
    """The largest constant that leaves a random coercive quartic a sum of squares."""
    basis = list(itertools.combinations_with_replacement(range(n + 1), 2))
    monomials = {}
    owners = [monomials.setdefault(tuple(sorted(p + q)), len(monomials)) for p in basis for q in basis]
    gather = sp.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))))
    coefficients = np.array(
        [generator.standard_normal() if key[0] == 0 else float(key[0] == key[3]) for key in monomials]
    )
    Q, floor = cp.Variable((len(basis),) * 2, PSD=True), cp.Variable()
    constant = np.eye(1, len(monomials))[0]
    return cp.Problem(cp.Maximize(floor), [gather @ cp.vec(Q, "F") == coefficients - floor * constant])


def power_flow(generator, n=30):
    """Buses that generate nothing have the limits 0 <= p <= 0."""
    grid = nx.connected_watts_strogatz_graph(n, 3, 0.3, seed=int(generator.integers(1000)))
    grid.add_edges_from(zip(range(0, n, 3), generator.permutation(n).tolist(), strict=False))
    grid.remove_edges_from(list(nx.selfloop_edges(grid)))
    incidence = nx.incidence_matrix(grid, oriented=True).toarray()
    admittances = 1 / (
        generator.uniform(0.01, 0.04, incidence.shape[1])
        + 1j * generator.uniform(0.05, 0.15, incidence.shape[1])
    )
    Y, most = (incidence * admittances) @ incidence.T, 1.5 * (np.arange(n) % 5 == 0)
    load = generator.uniform(0.05, 0.2, n)
    W, p, q = cp.Variable((n, n), hermitian=True), cp.Variable(n), cp.Variable(n)
    injected, voltages = cp.sum(cp.multiply(Y.conj(), W), axis=1), cp.real(cp.diag(W))
    rows = [W >> 0, cp.real(injected) == p - load, cp.imag(injected) == q - 0.3 * load]
    rows += [p >= 0, p <= most, q >= -most, q <= most, voltages >= 0.95**2, voltages <= 1.05**2]
    return cp.Problem(cp.Minimize(generator.uniform(10, 40, n) @ p), rows)


def sensor_localisation(generator, n=60):
    places = generator.random((n + 6, 2)) - 0.5
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    i, j = np.nonzero(np.triu(distances < 0.3, 1)[:n])
    ends = np.block([[np.zeros((n, 2)), np.eye(n)], [places[n:], np.zeros((6, n))]])
    vectors, seen = ends[i] - ends[j], (distances[i, j] * (1 + 0.02 * generator.standard_normal(len(i)))) ** 2
    Z = cp.Variable((n + 2, n + 2), PSD=True)
    errors = cp.sum(cp.multiply(sp.csr_array(vectors) @ Z, vectors), axis=1) - seen
    return cp.Problem(cp.Minimize(cp.norm1(errors)), [Z[:2, :2] == np.eye(2)])


def rotation_synchronisation(generator, n=100):
    rotations = np.linalg.qr(generator.standard_normal((n, 3, 3)))[0].reshape(3 * n, 3)
    seen = np.kron(np.triu(generator.random((n, n)) < 0.2, 1), np.ones((3, 3)))
    C = seen * (rotations @ rotations.T + 0.3 * generator.standard_normal((3 * n, 3 * n)))
    X = cp.Variable((3 * n, 3 * n), PSD=True)
    rows = [X[k : k + 3, k : k + 3] == np.eye(3) for k in range(0, 3 * n, 3)]
    return cp.Problem(cp.Maximize(cp.sum(cp.multiply(C, X))), rows)


def fastest_mixing(generator, n=34):
    graph = nx.connected_watts_strogatz_graph(n, 4, 0.3, seed=int(generator.integers(1000)))
    is_absent = (nx.to_numpy_array(graph) + np.eye(n)) == 0
    P = cp.Variable((n, n), symmetric=True)
    return cp.Problem(cp.Minimize(cp.norm(P - 1 / n, 2)), [P >= 0, cp.sum(P, axis=1) == 1, P[is_absent] == 0])


def a_optimal_design(generator, n=60):
    """Of `n` experiments, on 20 parameters."""
    V, shares = generator.standard_normal((20, n)), cp.Variable(n, nonneg=True)
    return cp.Problem(
        cp.Minimize(cp.matrix_frac(np.eye(20), V @ cp.diag(shares) @ V.T)), [cp.sum(shares) == 1]
    )


def graphical_lasso(generator, n=150):
    precision = scipy.linalg.toeplitz(np.pad([1.0, 0.4], (0, n - 2)))
    samples = generator.multivariate_normal(np.zeros(n), np.linalg.inv(precision), 3 * n)
    X = cp.Variable((n, n), symmetric=True)
    return cp.Problem(cp.Minimize(cp.trace(np.cov(samples.T) @ X) - cp.log_det(X) + 0.1 * cp.sum(cp.abs(X))))


def robust_portfolio(generator, n=1500):
    returns, doubts = generator.normal(0.05, 0.03, n), generator.uniform(0.01, 0.05, n)
    loadings, own = 0.05 * generator.standard_normal((30, n)), generator.uniform(0.05, 0.3, n)
    w = cp.Variable(n)
    risk = cp.norm(cp.hstack([loadings @ w, cp.multiply(own, w)]))
    worst = returns @ w - cp.norm(cp.multiply(doubts, w))
    return cp.Problem(cp.Maximize(worst), [cp.sum(w) == 1, w >= 0, w <= 0.05, risk <= 0.04])


def covariance_portfolio(generator, n=1500):
    """A dense covariance, and the worst case over uncertain factor returns as a matrix inequality."""
    history = 0.1 * generator.standard_normal((2 * n, n)) + 0.05 * generator.standard_normal((2 * n, 1))
    returns, exposures = generator.normal(0.05, 0.03, n), 0.1 * generator.standard_normal((4, n))
    w, doubt = cp.Variable(n), cp.Variable()
    column = cp.reshape(exposures @ w, (4, 1), order="F")
    worst_case = cp.bmat([[doubt * np.eye(4), column], [column.T, cp.reshape(doubt, (1, 1), order="F")]]) >> 0
    risk = cp.quad_form(w, cp.psd_wrap(np.cov(history.T)))
    return cp.Problem(cp.Maximize(returns @ w - doubt - 5 * risk), [cp.sum(w) == 1, w >= 0, worst_case])


APPLICATIONS = [
    nearest_correlation,
    k_means,
    sparse_pca,
    matrix_completion,
    phase_lift,
    state_tomography,
    diamond_norm,
    h_infinity,
    sum_of_squares,
    power_flow,
    sensor_localisation,
    rotation_synchronisation,
    fastest_mixing,
    a_optimal_design,
    graphical_lasso,
    robust_portfolio,
    covariance_portfolio,
]
