"""Large problems take leaner ways through the model, presolve and the proof. They must give the same."""

import sys

import numpy as np
import planted
import pytest
import scipy.sparse as sp
from sdp_cases import completion

import lrsdp
from lrsdp._linalg import arrays, symmetric
from lrsdp._model import units
from lrsdp._model.problem import compiled

N, M = 70_000, 150_000  # N² overflows 32 bits


@pytest.fixture
def all_is_large(monkeypatch):
    lrsdp.solve(completion(60, 10)[0], method="low-rank")  # which loads the modules
    for name, module in list(sys.modules.items()):
        if name.startswith("lrsdp.") and "FEW_ENTRIES" in vars(module):
            monkeypatch.setattr(module, "FEW_ENTRIES", 0)
    monkeypatch.setattr(arrays, "_SPAN", 3)


@pytest.mark.parametrize("seed", range(12))
def test_nothing_false_is_said_on_the_lean_ways(seed, all_is_large):
    case, result, faults = planted.examine(700 + seed, "auto")
    assert (result.status, faults) == (case.kind, [])


def test_entries_are_summed_as_scipy_sums_them():
    generator = np.random.default_rng(0)
    rows, (i, j) = generator.integers(3, size=M), N - 1 - generator.integers(N, size=(2, M)) ** 2 // N
    i[:1000], j[:1000], j[1000:1100] = j[-1000:], i[-1000:], i[1000:1100]
    values = generator.standard_normal(M)
    problem = lrsdp.Problem.from_entries(sp.eye_array(N), rows, i.astype(np.uint32), j, values, np.ones(3))
    for k, matrix in enumerate(problem.A):
        half = sp.csr_array((values * (rows == k), (i, j)), (N, N))
        assert abs(matrix - (half + half.T - sp.diags_array(half.diagonal()))).max() < 1e-14


def path_problem(scales=1.0):
    """Minimise tr X with X_ij = 1 on M of the edges of a band, which X = 11ᵀ does on a regular one."""
    i = np.arange(M) % (n := M // 2)
    j = (i + np.where(np.arange(M) < n, 1, 3)) % n
    scales = scales * np.ones(n)
    C = sp.diags_array(scales**2)
    return lrsdp.Problem.from_entries(C, np.arange(M), i, j, scales[i] * scales[j] / 2, np.ones(M))


def test_a_row_costs_tens_of_bytes():
    own = compiled(path_problem())
    matrices = own.stack.coefficients, own.stack.vector_weights
    parts = [getattr(matrix, name) for matrix in matrices for name in ("data", "indices", "indptr")]
    assert sum(part.nbytes for part in (*parts, own.stack.rows, own.stack.columns, own.b, own.signs)) < 50 * M


def test_the_proof_sees_the_last_of_many_rows():
    problem, factor, multipliers = path_problem(), np.ones((M // 2, 1)), np.full(M, -0.5)
    certificate = lrsdp.certify(problem, factor, multipliers)
    assert certificate.holds
    assert M / 2 * (1 - 1e-5) < certificate.proved_bound <= M / 2
    b = np.append(problem.b[:-1], 1 + 1e-4)
    entries = compiled(problem).stack.entries(M)
    certificate = lrsdp.certify(lrsdp.Problem.from_entries(problem.C, *entries, b), factor, multipliers)
    assert (certificate.holds, certificate.worst_row) == (False, M - 1)


@pytest.mark.parametrize("spread", [0.0, 0.3, 4.0])
def test_the_quick_look_at_the_units_agrees_with_the_fit(spread, monkeypatch):
    scales = np.exp2(np.random.default_rng(0).normal(0, spread, M // 2))
    found = compiled(path_problem(scales)).units
    monkeypatch.setattr(units, "_look_even", lambda *_: False)
    np.testing.assert_array_equal(found, compiled(path_problem(scales)).units)
    assert (found == 1).all() == (spread < 1)


def test_two_large_parts_are_told_apart():
    i = np.arange(M)
    problem = lrsdp.Problem.from_entries(sp.eye_array(M + 2), i, i, i + 2, np.ones(M), np.ones(M))
    np.testing.assert_array_equal(compiled(problem).parts().of_row, i % 2)
    assert compiled(path_problem()).parts().number == 1


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("shape", [(), (3,)])
def test_a_triangle_multiplies_as_the_whole_matrix(threads, shape, monkeypatch):
    monkeypatch.setattr(symmetric, "_MANY_ENTRIES", 1)
    monkeypatch.setattr("lrsdp._linalg.threads.threads_for", lambda _: threads)
    generator = np.random.default_rng(0)
    upper = sp.csr_array(sp.triu(sp.random_array((90, 90), density=0.05, rng=generator)) + sp.eye_array(90))
    vectors, weights, x = (generator.standard_normal(own) for own in ((90, 2), 2, (90, *shape)))
    dense = (upper + sp.triu(upper, 1).T).toarray() + (vectors * weights) @ vectors.T
    np.testing.assert_allclose(symmetric.symmetric_product(upper, vectors, weights)(x), dense @ x)
