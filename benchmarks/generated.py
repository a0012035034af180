"""Generated problems with a known answer, far larger than an interior-point method can hold."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import laplacian, maximum_bipartite_matching
from scipy.spatial import cKDTree

import lrsdp


def matrix_completion(
    n: int, per_index: int = 30, rank: int = 3, seed: int = 0
) -> tuple[lrsdp.Problem, float]:
    """Minimise the nuclear norm of an n/2 × n/2 matrix, given `per_index` · n of its entries.

    With this many samples the planted matrix is the minimiser, so the value is twice its nuclear norm.
    """
    generator, half, m = np.random.default_rng(seed), n // 2, per_index * n
    left, right = generator.standard_normal((2, half, rank))
    i, j = np.divmod(np.sort(generator.choice(half * half, m, replace=False)), half)
    b = np.einsum("ij,ij->i", left[i], right[j])
    problem = lrsdp.Problem.from_entries(sp.eye_array(n), np.arange(m), i, half + j, np.full(m, 0.5), b)
    core = np.linalg.qr(left, mode="r") @ np.linalg.qr(right, mode="r").T
    return problem, 2 * float(np.linalg.svd(core, compute_uv=False).sum())


def lovasz_theta(n: int, i: np.ndarray, j: np.ndarray) -> lrsdp.Problem:
    """Maximise 11ᵀ•X with tr X = 1 and X_ij = 0 on the edges."""
    m, nodes = len(i), np.arange(n)
    rows = np.concatenate([np.arange(m), np.full(n, m)])
    return lrsdp.Problem.from_entries(
        lrsdp.LowRank(np.ones(n)),
        rows,
        np.concatenate([i, nodes]),
        np.concatenate([j, nodes]),
        np.ones(m + n),
        np.append(np.zeros(m), 1.0),
        maximize=True,
    )


def bipartite_theta(n: int, degree: int = 5, seed: int = 0) -> tuple[lrsdp.Problem, float]:
    """A random bipartite graph is perfect, so θ is its independence number: n less a largest matching."""
    generator, half = np.random.default_rng(seed), n // 2
    i, j = np.divmod(generator.choice(half * half, degree * half, replace=False), half)
    matching = maximum_bipartite_matching(sp.csr_array((np.ones(len(i)), (i, j)), shape=(half, half)))
    return lovasz_theta(n, i, half + j), float(n - np.count_nonzero(matching >= 0))


def cycle_theta(n: int) -> tuple[lrsdp.Problem, float]:
    """An odd cycle has θ = n cos(π/n) / (1 + cos(π/n)) (Lovász 1979)."""
    nodes, cosine = np.arange(n), np.cos(np.pi / n)
    return lovasz_theta(n, nodes, (nodes + 1) % n), n * cosine / (1 + cosine) if n % 2 else n / 2


def sensor_localisation(
    n: int, noise: float = 0.01, spread: bool = True, seed: int = 0
) -> tuple[lrsdp.Problem, None]:
    """Sensors in the unit square, each distance to a near sensor or anchor known within ±`noise` of itself.

    X = [[I, Pᵀ], [P, G]] holds the positions P. The objective spreads the sensors out, or is zero.
    """
    generator = np.random.default_rng(seed)
    sensors, anchors = generator.random((n, 2)) - 0.5, generator.random((max(4, n // 20), 2)) - 0.5
    distances, near = cKDTree(np.vstack([sensors, anchors])).query(sensors, 9)
    i, j = np.repeat(np.arange(n), 8), near[:, 1:].ravel()
    first = np.unique(np.minimum(i, j) * 2 * n + np.maximum(i, j), return_index=True)[1]
    i, j, lengths = i[first], j[first], distances[:, 1:].ravel()[first]
    lengths = lengths * (1 + noise / 2 * generator.uniform(-1, 1, len(i)))
    # Each row is v vᵀ, with v = e_i - e_j between sensors and v = e_i - (a, 0) to an anchor at a.
    places = sp.block_array([[None, sp.eye_array(n)], [sp.csr_array(anchors), None]], format="csr")
    vectors = sp.vstack([places[i] - places[j]] * 2, format="csr")
    entries = [(0, 0, 0, 1.0), (1, 1, 1, 1.0), (2, 0, 1, 0.5)]
    for row in range(vectors.shape[0]):
        span = slice(*vectors.indptr[row : row + 2])
        terms = list(zip(vectors.indices[span], vectors.data[span], strict=True))
        entries += [(3 + row, p, q, u * v) for p, u in terms for q, v in terms if p <= q]
    b = np.concatenate([[1.0, 1.0, 0.0], (lengths * (1 + noise)) ** 2, (lengths * (1 - noise)) ** 2])
    relations = ["="] * 3 + ["<="] * len(i) + [">="] * len(i)
    objective = sp.diags_array(np.append([0.0, 0.0], np.full(n, float(spread))))
    rows, p, q, values = (np.array(column) for column in zip(*entries, strict=True))
    return lrsdp.Problem.from_entries(objective, rows, p, q, values, b, relations, maximize=True), None


def doubly_nonnegative(n: int, seed: int = 0) -> tuple[lrsdp.Problem, None]:
    """Minimise xᵀQx over x in {0, 1}ⁿ, relaxed to [[1, xᵀ], [x, X]] ⪰ 0 with diag X = x and X >= 0."""
    generator, k = np.random.default_rng(seed), np.arange(1, n + 1)
    Q = np.triu(generator.integers(-100, 101, (n, n)) * (generator.random((n, n)) < 0.1))
    C, values = np.pad(Q + np.triu(Q, 1).T, (1, 0)), np.repeat([1, 1, -0.5], [1, n, n])
    entries = np.r_[0, k, k], np.r_[0, k, 0 * k], np.r_[0, k, k], values
    return lrsdp.Problem.from_entries(C, *entries, np.eye(1, n + 1)[0], lower=0), None


def hypercube_theta(dimension: int) -> tuple[lrsdp.Problem, float]:
    """The cube is bipartite and regular, so θ is half its order."""
    nodes = np.arange(2**dimension, dtype=np.int32)
    lower = [nodes[nodes >> bit & 1 == 0] for bit in range(dimension)]
    upper = [own + (1 << bit) for bit, own in enumerate(lower)]
    return lovasz_theta(len(nodes), np.concatenate(lower), np.concatenate(upper)), len(nodes) / 2


def _bipartite_rows(
    C: sp.sparray, i: np.ndarray, j: np.ndarray, b: np.ndarray, relation: str
) -> lrsdp.Problem:
    return lrsdp.Problem.from_entries(C, np.arange(len(b)), i, j, np.full(len(b), 0.5), b, relation)


def oblong_completion(
    n: int, per_index: int = 24, rank: int = 3, seed: int = 0
) -> tuple[lrsdp.Problem, None]:
    """Minimise the nuclear norm of a 2n/5 × 3n/5 matrix, of which about `per_index` · n entries are known."""
    generator, height = np.random.default_rng(seed), 2 * n // 5
    planted = generator.standard_normal((n, rank))
    places = np.unique(generator.integers(height * (n - height), size=per_index * n))
    i, j = (own.astype(np.int32) for own in np.divmod(places, n - height))
    b = sum(column[i] * column[height + j] for column in planted.T)
    return _bipartite_rows(sp.eye_array(n) / 2, i, height + j, b, "="), None


def noisy_ratings(users: int, items: int, weight: float, seed: int = 0) -> tuple[lrsdp.Problem, None]:
    """Least squares plus `weight` times the nuclear norm, on ratings of rank 5 with noise of deviation 0.3.

    The counts per user and per item follow a power law.
    """
    generator = np.random.default_rng(seed)
    tastes, traits = generator.standard_normal((users, 5)), generator.standard_normal((items, 5)) / np.sqrt(5)

    def drawn(count: int) -> np.ndarray:
        shares = (20.0 + np.arange(count)) ** -0.8
        return generator.choice(count, 60 * users, p=shares / shares.sum())

    i, j = np.divmod(np.unique(drawn(users) * items + drawn(items)), items)
    b = np.vecdot(tastes[i], traits[j]) + 0.3 * generator.standard_normal(len(i))
    return _bipartite_rows(sp.eye_array(users + items) * weight / 2, i, users + j, b, "~"), None


def two_communities(n: int, inside: float = 8.0, across: float = 2.0, seed: int = 0) -> sp.csr_array:
    """The Laplacian of a random graph, in which a node has about so many neighbours in each half."""
    generator, count = np.random.default_rng(seed), round(n * (inside + across) / 2)
    i, j = generator.integers(n // 2, size=(2, count))
    side = generator.integers(2, size=count)
    i, j = 2 * i + side, 2 * j + (side ^ (generator.random(count) < across / (inside + across)))
    edges = sp.csr_array((1.0 * (i != j), (i, j)), shape=(n, n))
    return laplacian((edges + edges.T).sign()).tocsr()


def max_cut(n: int, seed: int = 0) -> tuple[lrsdp.Problem, None]:
    k, C = np.arange(n), two_communities(n, seed=seed) / 4
    return lrsdp.Problem.from_entries(C, k, k, k, np.ones(n), np.ones(n), maximize=True), None


def bisection(n: int, seed: int = 0) -> tuple[lrsdp.Problem, None]:
    """The least cut between two equal halves of the same graph: diag X = 1 and 11ᵀ•X = 0."""
    k, C, balance = np.arange(n), two_communities(n, seed=seed) / 4, {n: lrsdp.LowRank(np.ones(n))}
    return lrsdp.Problem.from_entries(C, k, k, k, np.ones(n), np.append(np.ones(n), 0.0), extra=balance), None
