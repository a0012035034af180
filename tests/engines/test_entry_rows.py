"""The fused passes over rows of one entry, against dense algebra, and whole solves that go through them."""

import numpy as np
import planted
import pytest
import scipy.sparse as sp
from sdp_cases import completion, lovasz_theta

import lrsdp
import lrsdp.protocol
from lrsdp._engines.low_rank import engine, entry_rows
from lrsdp._engines.low_rank.lagrangian import Penalty, Point
from lrsdp._engines.low_rank.model import Model
from lrsdp._model.problem import compiled

N, M = 300, 1500


def mixed_rows():
    """Entries in mixed units and of either sign, some of them twice, under every relation; and wider rows."""
    generator = np.random.default_rng(0)
    rows, (i, j) = np.r_[np.arange(M), np.arange(20).repeat(2)], generator.integers(N, size=(2, M + 40))
    i[50:60], j[50:60] = j[60:70], i[60:70]
    values = generator.choice([-1, 1], M + 40) * generator.lognormal(0, 2, M + 40)
    relations = generator.choice(["=", "<=", ">=", "~"], M)
    C = lrsdp.LowRank(generator.standard_normal(N)) + sp.eye_array(N)
    return lrsdp.Problem.from_entries(C, rows, i, j, values, generator.standard_normal(M), relations)


def random_point(width):
    model, generator = Model(compiled(mixed_rows())), np.random.default_rng(width)
    assert 0 < model.entries.equalities < model.entries.count < M
    factor, direction, bend = generator.standard_normal((3, N, width)) / 10
    penalty = Penalty(generator.standard_normal(M), generator.uniform(1, 3, M), 0.1)
    return Point(model, factor, penalty), direction, bend


@pytest.mark.parametrize("width", [4, 8, 20])
def test_rows_and_gradient_are_the_problems_own(width):
    point, problem = random_point(width)[0], mixed_rows()
    model, factor = point.model, point.factor
    values = problem.evaluate(factor * np.sqrt(model.x_unit))[1]
    own = point.residual() * model.row_units * model.x_unit
    np.testing.assert_allclose(own, (values - problem.b)[model.kept], rtol=1e-9)
    slack = problem.slack(model.unscaled_multipliers(point.multipliers)).toarray() / model.cost_unit
    np.testing.assert_allclose(point.gradient, slack @ factor, atol=1e-12)
    np.testing.assert_allclose(model.dense_slack(point.multipliers), slack, atol=1e-12)


@pytest.mark.parametrize("width", [4, 8, 20])
@pytest.mark.parametrize("is_rough", [False, True])
def test_the_hessian_matches_finite_differences(width, is_rough):
    point, direction, _ = random_point(width)
    ahead, behind = (Point(point.model, point.factor + t * direction, point.penalty) for t in (1e-6, -1e-6))
    wanted = (ahead.gradient - behind.gradient) / 2e-6
    np.testing.assert_allclose(point.hessian(is_rough)(1e-25 * direction) * 1e25, wanted, atol=1e-6)


@pytest.mark.parametrize("width", [4, 12])
@pytest.mark.parametrize("is_bent", [False, True])
def test_a_path_foretells_the_lagrangian(width, is_bent):
    point, direction, bend = random_point(width)
    path = point.curve(direction, bend if is_bent else None)
    for t in 0.3, 2.0:
        moved = Point(point.model, point.factor + t * direction + is_bent * t * t * bend, point.penalty)
        assert path.rise(t) == pytest.approx(moved.height[0] - point.height[0], rel=1e-10)


def test_threads_change_no_digit(monkeypatch):
    def figures(threads):
        monkeypatch.setattr(entry_rows, "threads_for", lambda portions: max(1, min(threads, portions)))
        point, direction, bend = random_point(8)
        return point.gradient, point.hessian(True)(direction), point.curve(direction, bend).polynomial

    monkeypatch.setattr(entry_rows, "_THREAD_WORK", 1)
    for serial, threaded in zip(figures(1), figures(4), strict=True):
        np.testing.assert_array_equal(serial, threaded)


@pytest.mark.parametrize("seed", range(8))
def test_nothing_false_is_said_when_every_entry_row_is_fused(seed, monkeypatch):
    monkeypatch.setattr(entry_rows, "_FEW_ROWS", 1)
    monkeypatch.setattr(entry_rows, "is_dense", lambda *_: False)
    assert planted.examine(500 + seed, "low-rank")[2] == []


def test_theta_of_a_cube_with_over_a_hundred_thousand_rows():
    nodes = np.arange(1 << 14)
    edges = np.vstack([np.c_[nodes, nodes ^ 1 << bit][nodes >> bit & 1 == 0] for bit in range(14)])
    result = lrsdp.solve(lovasz_theta(len(nodes), edges), tol=1e-5)
    assert (result.status, result.method) == ("optimal", "low-rank")
    assert result.objective == pytest.approx(len(nodes) / 2, rel=2e-5)
    assert len(nodes) / 2 <= result.certificate.proved_bound <= len(nodes) / 2 * (1 + 1e-4)


def test_noisy_ratings_are_the_fixed_point_of_soft_thresholding():
    generator, (users, items), weight = np.random.default_rng(0), (240, 120), 2.0
    is_known = generator.random((users, items)) < 0.15
    ratings = generator.standard_normal((users, 3)) @ generator.standard_normal((3, items))
    ratings += 0.5 * generator.standard_normal(ratings.shape)
    (i, j), C = is_known.nonzero(), sp.eye_array(users + items) * weight / 2
    entries = np.arange(len(i)), i, users + j, np.full(len(i), 0.5)
    result = lrsdp.solve(
        lrsdp.Problem.from_entries(C, *entries, ratings[i, j], "~"), method="sparse-low-rank"
    )
    assert result.status == "optimal"
    assert result.rank > 16
    fit = result.factor[:users] @ result.factor[users:].T
    left, values, right = np.linalg.svd(np.where(is_known, ratings, fit), full_matrices=False)
    np.testing.assert_allclose(left * np.maximum(values - weight, 0) @ right, fit, atol=2e-3)


def test_a_fit_of_the_leading_columns_ends_a_solve_whose_multipliers_are_good(monkeypatch):
    fits, fitted = [], engine.fitted
    monkeypatch.setattr(engine, "fitted", lambda *arguments: fits.append(fitted(*arguments)) or fits[-1])
    problem, value = completion(600, 25, rank=3)
    first = lrsdp.solve(problem, method="sparse-low-rank")
    spare = np.random.default_rng(0).standard_normal((problem.n, 1)) / 300
    own = engine.LowRankEngine(compiled(problem), lrsdp.protocol.Settings(), None)
    factor = own._model.scaled_factor(lrsdp.protocol.Iterate(np.hstack([first.factor, spare])))
    own._fit(
        factor, own._model.scaled_multipliers(first.multipliers), 1e-4, budget := lrsdp.protocol.Budget()
    )
    step = own.advance(budget)
    assert (step.rank, fits[-1] is None) == (3, False)
    assert step.residuals.worst <= 1e-6
    assert step.objective == pytest.approx(value, rel=2e-6)
