"""The engine for moment relaxations and entrywise bounds, against enumeration and dense algebra."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from relaxations import binary_quadratic, clusters, moment_form, squares_form

import lrsdp
from lrsdp import PSD, Free, Nonnegative, Problem
from lrsdp._engines.dense.form import Form
from lrsdp._engines.dense.gram import BoundedGram
from lrsdp._engines.dense.vectorised import Vectorised
from lrsdp._engines.dense_low_rank.doubletons import doubleton_basis
from lrsdp._engines.dense_low_rank.factors import Factors
from lrsdp._model.problem import compiled


@pytest.mark.parametrize("seed", range(3))
def test_a_moment_relaxation_finds_the_best_signs(seed):
    C, monomials, optimum = binary_quadratic(11, seed)
    result = lrsdp.solve(moment_form(C, monomials), method="low-rank")
    assert (result.status, result.method, result.rank) == ("optimal", "dense-low-rank", 1)
    assert result.objective == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_sum_of_squares_is_solved_by_factoring_its_slack(seed):
    C, monomials, optimum = binary_quadratic(11, seed)
    result = lrsdp.solve(squares_form(C, monomials), method="low-rank")
    assert (result.status, result.method) == ("optimal", "dense-low-rank")
    assert np.trace(C) - result.objective == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize(("method", "engine"), [("low-rank", "dense-low-rank"), ("projection", "projection")])
def test_bounds_recover_separate_clusters(method, engine):
    problem, together, optimum = clusters(60, 3)
    result = lrsdp.solve(problem, method=method)
    assert (result.status, result.method) == ("optimal", engine)
    assert result.objective == pytest.approx(optimum, rel=1e-5)
    np.testing.assert_allclose(result.factor @ result.factor.T, together, atol=1e-4)


def test_a_warm_start_is_kept():
    problem = moment_form(*binary_quadratic(11)[:2])
    first = lrsdp.solve(problem, method="low-rank")
    again = lrsdp.solve(problem, method="low-rank", start=first)
    assert again.status == "optimal"
    assert len(again.history) <= 2 < len(first.history)


def test_a_rank_cap_is_kept():
    result = lrsdp.solve(
        clusters(60, 4)[0], method="low-rank", max_rank=2, callback=lambda step: step.iteration > 15
    )
    assert result.rank <= 2
    assert result.status != "optimal"


def test_contradicting_bounds_end_with_a_ray():
    n = 50  # the entries of a PSD matrix cannot have a negative sum
    nodes = np.arange(n)
    upper = np.where(np.eye(n), np.inf, -0.1)
    problem = Problem.from_entries(np.eye(n), nodes, nodes, nodes, np.ones(n), np.ones(n), upper=upper)
    assert lrsdp.solve(problem, method="low-rank").status == "infeasible"


@pytest.mark.parametrize("dual", [False, True])
def test_the_derivatives_of_the_factors(dual):
    blocks, generator = [PSD(4), PSD(4), PSD(6), Nonnegative(3), Free(2)], np.random.default_rng(0)
    form = Form(Vectorised(compiled(Problem(np.eye(19), [np.eye(19)], [1], "<=", blocks=blocks))))
    factors, weights = Factors(form, [2, 3], dual), generator.standard_normal(len(form.c))
    y, direction = generator.standard_normal((2, 2 * 4 * 2 + 6 * 3 + 6))
    change = (factors.point(y + direction) - factors.point(y - direction)) / 2  # exact for a quadratic
    np.testing.assert_allclose(factors.differential(y, direction), change, atol=1e-12)
    np.testing.assert_allclose(
        factors.point(y) + change + factors.curve(direction), factors.point(y + direction)
    )
    assert 2 * factors.pull(weights, y) @ direction == pytest.approx(weights @ change)
    assert factors.curvature(weights)(direction) @ direction == pytest.approx(
        weights @ factors.curve(direction)
    )


@pytest.mark.parametrize("seed", range(5))
def test_ties_give_the_null_space(seed):
    generator = np.random.default_rng(seed)
    sizes, first = (
        generator.uniform(0.5, 2, 40) * generator.choice([-1, 1], 40),
        generator.integers(0, 39, 35),
    )
    second = generator.integers(first + 1, 40)
    ties = np.eye(40)[first] / sizes[first, None] - np.eye(40)[second] / sizes[second, None]
    basis, expected = doubleton_basis(sp.csr_array(ties)).toarray(), scipy.linalg.null_space(ties)
    np.testing.assert_allclose(basis @ basis.T, expected @ expected.T, atol=1e-12)


def test_ties_that_disagree_give_no_basis():
    assert doubleton_basis(sp.csr_array([[1.0, -1, 0], [0, 1, -1], [1, 0, -2]])) is None


def test_bounds_are_no_rows_of_the_gram_matrix():
    generator = np.random.default_rng(0)
    rows, upper = generator.standard_normal((3, 6, 6)), np.where(np.tri(6, k=-3), 2.0, np.inf)
    form = Form(
        Vectorised(compiled(Problem(np.eye(6), rows, [1, 2, 3], ["=", "<=", "~"], lower=-1, upper=upper)))
    )
    assert (form.A.shape[0], len(form.bounds.places)) == (3, 15 + 6)
    whole = np.array([form.adjoint(unit) for unit in np.eye(len(form.b))])
    x, right = generator.standard_normal(len(form.c)), generator.standard_normal(len(form.b))
    np.testing.assert_allclose(form.times(x), whole @ x)
    expected = np.linalg.solve(whole @ whole.T + np.diag(form.variances / 2), right)
    np.testing.assert_allclose(BoundedGram(form).solver(2.0)(right), expected, atol=1e-7)
