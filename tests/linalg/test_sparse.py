"""The shortcuts on sparse patterns, against SciPy and dense algebra."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lrsdp._linalg import banded, cholesky, sparse
from lrsdp._linalg.arrays import largest, median


def assert_is(matrix, dense):
    matrix.check_format(full_check=True)
    for own in (matrix, pickle.loads(pickle.dumps(matrix)), matrix.T.T, matrix.tocoo()):
        np.testing.assert_allclose(own.toarray(), dense, atol=1e-12)
    np.testing.assert_allclose(matrix @ np.ones(dense.shape[1]), dense.sum(axis=1), atol=1e-9)
    assert str(matrix)


@pytest.mark.parametrize("count", [0, 1, 40, 150_000])
def test_matrices_built_without_checks_are_sound(count):
    generator, dense = np.random.default_rng(count), np.zeros((9, 7))
    rows, columns, values = (
        generator.integers(0, 9, count),
        generator.integers(0, 7, count),
        generator.random(count),
    )
    np.add.at(dense, (rows, columns), values / max(count, 1))
    matrix = sparse.summed(values / max(count, 1), rows, columns, dense.shape)
    assert matrix.has_canonical_format
    assert_is(matrix, dense)
    assert_is(sparse.transposed(matrix), dense.T)
    assert_is(sparse.with_values(matrix, 2 * matrix.data), 2 * dense)
    pieces = [sparse.row_range(matrix, *ends) for ends in ((4, 9), (2, 2), (0, 3))]
    assert_is(sparse.stacked(pieces), np.vstack([dense[4:], dense[:3]]))
    lower = np.tril(dense[:7])
    assert_is(sparse.mirrored(sp.csc_array(lower)), lower + np.tril(lower, -1).T)
    for kind in (sp.csr_array, sp.csc_array):
        assert_is(sparse.empty(kind, (3, 5)), np.zeros((3, 5)))


@pytest.mark.parametrize("edges", [0, 100, 300, 1000, "path"])
def test_components_are_numbered_as_scipy_does(edges):
    generator = np.random.default_rng(0)
    order = generator.permutation(500)
    i, j = (order[1:], order[:-1]) if edges == "path" else generator.integers(0, 500, (2, edges))
    number, labels = connected_components(sp.csr_array((np.ones(len(i)), (i, j)), (500, 500)), directed=False)
    found = sparse.components(500, i, j)
    assert (found[0], found[1].tolist()) == (number, labels.tolist())


def test_a_band_decides_on_both_sides_of_the_least_eigenvalue():
    """A ring's adjacency matrix has λ_min = -2 at an even order."""
    order = np.random.default_rng(0).permutation(400)
    ring = sp.csr_array((np.ones(400), (order, np.roll(order, 1))))
    for shift, expected in [(2 + 1e-10, True), (2 - 1e-10, False), (0.0, False), (np.nan, False)]:
        matrix = sp.csr_array(ring + ring.T + shift * sp.eye_array(400))
        assert banded.is_positive_definite(matrix, widest=2) is expected
        assert banded.is_positive_definite(matrix, widest=1) is None


def test_reductions_agree_with_numpy():
    for values in ([3.0], [4.0, -1.0], [2.0, 9.0, -5.0], [-2.0, -1.0, -7.0, -3.0]):
        assert (median(np.array(values)), largest(np.array(values))) == (np.median(values), max(0, *values))
    assert largest(np.zeros(0)) == 0
    assert np.isnan(largest(np.array([1.0, np.nan, np.inf])))


@pytest.mark.parametrize("n", [1, 2, 7, 40, 129])
def test_the_packed_factorisation_finds_the_lowest_eigenvalue(n):
    half = sp.random_array((n, n), density=0.3, rng=np.random.default_rng(n)) + sp.eye_array(n)
    lowest = np.linalg.eigvalsh((half + half.T).toarray())[0]
    for margin in (-1e-9, 1e-9):
        shifted = sp.csr_array(half + half.T + (margin - lowest) * sp.eye_array(n))
        assert cholesky.has_packed_cholesky_factor(shifted) == (margin > 0)
