"""Problems with known answers, and a dense check of the certificate that shares no code with it."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag

import lrsdp

METHODS = ["low-rank", "interior", "auto"]


@dataclass
class Case:
    C: np.ndarray
    A: np.ndarray
    b: np.ndarray
    relations: list
    blocks: list
    optimum: float
    maximize: bool = False

    def problem(self):
        return lrsdp.Problem(self.C, list(self.A), self.b, self.relations, self.maximize, self.blocks)

    def with_rows(self, rows):
        return replace(self, A=self.A[rows], b=self.b[rows], relations=[self.relations[k] for k in rows])


def random_symmetric(generator, blocks):
    parts = []
    for block in blocks:
        square = generator.standard_normal((block.size, block.size))
        parts.append(square + square.T if isinstance(block, lrsdp.PSD) else np.diag(np.diag(square)))
    return block_diag(*parts)


def planted(seed, blocks=None, m=14, mixed=True, maximize=False, rank=2):
    """Draws X and S with XS = 0 and well-signed multipliers, then the data that makes them optimal."""
    generator = np.random.default_rng(seed)
    blocks = blocks or [lrsdp.PSD(7), lrsdp.Nonnegative(3), lrsdp.PSD(4), lrsdp.Free(2)]
    primal, dual = [], []
    for block in blocks:
        is_psd = isinstance(block, lrsdp.PSD)
        axes = np.linalg.qr(generator.standard_normal((block.size,) * 2))[0] if is_psd else np.eye(block.size)
        sizes, used = generator.uniform(0.5, 2, block.size), np.arange(block.size) < min(rank, block.size / 2)
        if isinstance(block, lrsdp.Free):
            sizes, used = sizes * (-1.0) ** np.arange(block.size), np.ones(block.size, dtype=bool)
        primal.append((axes * (sizes * used)) @ axes.T)
        dual.append((axes * (sizes * ~used)) @ axes.T)
    X, S = block_diag(*primal), block_diag(*dual)
    A = np.array([random_symmetric(generator, blocks) for _ in range(m)])
    signs = generator.choice([0, 1, -1], m) if mixed else np.zeros(m, dtype=int)
    is_loose = (signs != 0) & (generator.random(m) < 0.4)
    multipliers = (
        np.where(signs, signs * generator.uniform(0.5, 2, m), generator.standard_normal(m)) * ~is_loose
    )
    b = np.tensordot(A, X) + signs * is_loose
    C = (S - np.tensordot(multipliers, A, 1)) * (-1 if maximize else 1)
    return Case(C, A, b, [["=", "<=", ">="][sign] for sign in signs], blocks, float(np.vdot(C, X)), maximize)


def dense_residuals(case, result):
    """The primal residual, dual residual and gap, straight from their definitions."""
    X = block_diag(*[part @ part.T if part.ndim == 2 else np.diag(part) for part in result.blocks])
    signs = np.array([{"=": 0, "<=": 1, ">=": -1}[relation] for relation in case.relations])
    assert (signs * result.multipliers >= 0).all()
    sense = -1 if case.maximize else 1
    residual = np.tensordot(case.A, X) - case.b
    S = sense * case.C + np.tensordot(result.multipliers, case.A, 1)
    eta, trace, start = 0.0, 0.0, 0
    for block, part in zip(case.blocks, result.blocks, strict=True):
        eigenvalues = np.linalg.eigvalsh(S[start : start + block.size, start : start + block.size])
        eta = max(eta, np.abs(eigenvalues).max() if isinstance(block, lrsdp.Free) else -eigenvalues[0])
        trace += np.square(part).sum() if part.ndim == 2 else np.abs(part).sum()
        assert not isinstance(block, lrsdp.Nonnegative) or (part >= 0).all()
        start += block.size
    objective, bound = np.vdot(case.C, X), -sense * case.b @ result.multipliers
    return (
        np.linalg.norm(residual[signs * residual >= 0]) / (1 + np.abs(case.b).max(initial=0)),
        eta / (1 + np.abs(case.C).max()),
        (abs(objective - bound) + eta * trace) / (1 + abs(objective) + abs(bound)),
    )


def assert_solved(case, result, tol=1e-6):
    assert result.status == "optimal"
    assert max(dense_residuals(case, result)) <= tol
    assert abs(result.objective - case.optimum) <= 20 * tol * max(
        abs(case.optimum), np.abs(case.C).max() * 1e-2
    )


def lovasz_theta(n, edges):
    i, j = np.array(edges).T
    m, nodes = len(i), np.arange(n)
    rows, b = np.append(np.arange(m), np.full(n, m)), np.append(np.zeros(m), 1.0)
    entries = np.append(i, nodes), np.append(j, nodes), np.ones(m + n)
    return lrsdp.Problem.from_entries(lrsdp.LowRank(np.ones(n)), rows, *entries, b, maximize=True)


def cycle_theta(n):
    """The problem and its value, for odd n (Lovász 1979)."""
    cosine = np.cos(np.pi / n)
    return lovasz_theta(n, [(k, (k + 1) % n) for k in range(n)]), n * cosine / (1 + cosine)


def completion(n, per_index, rank=2, seed=0):
    """Nuclear-norm completion of a well-sampled n/2 × n/2 matrix, and twice that matrix's nuclear norm."""
    generator, half, m = np.random.default_rng(seed), n // 2, per_index * n
    left, right = generator.standard_normal((2, half, rank))
    i, j = np.divmod(generator.choice(half * half, m, replace=False), half)
    b = (left[i] * right[j]).sum(axis=1)
    problem = lrsdp.Problem.from_entries(sp.eye_array(n), np.arange(m), i, half + j, np.full(m, 0.5), b)
    return problem, 2 * np.linalg.norm(np.linalg.qr(left, mode="r") @ np.linalg.qr(right, mode="r").T, "nuc")
