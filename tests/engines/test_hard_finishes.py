"""The steps that finish what an engine's plain iteration is slow at, against closed forms."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import lrsdp
from lrsdp import PSD, Free, LowRank, Nonnegative, Problem, SecondOrder
from lrsdp._engines.contract import Outcome
from lrsdp._engines.dense.form import Form
from lrsdp._engines.dense.gram import Gram
from lrsdp._engines.dense.vectorised import Vectorised
from lrsdp._engines.low_rank.engine import LowRankEngine
from lrsdp._engines.projection.newton import _derivative
from lrsdp._model.problem import compiled


@pytest.mark.parametrize(("phases", "count"), [([1, 1j], 600), ([1, 0], 350)])
def test_polishing_recovers_a_signal_far_past_the_tolerance(phases, count):
    signal, *probes = np.random.default_rng(0).standard_normal((count + 1, 100, 2)) @ phases
    problem = Problem(np.eye(100), map(LowRank, probes), np.abs(np.conj(probes) @ signal) ** 2)
    result = lrsdp.solve(problem, method="low-rank")
    assert result.status == "optimal"
    np.testing.assert_allclose(
        result.factor @ result.factor.conj().T, np.outer(signal, signal.conj()), atol=1e-8
    )


@pytest.mark.parametrize("shift", [-1.0, 1.0])
def test_the_derivative_of_the_projection(shift):
    blocks, generator = [PSD(4), PSD(4), PSD(6), Nonnegative(3), Free(2)], np.random.default_rng(0)
    vectorised = Vectorised(compiled(Problem(np.eye(19), [np.eye(19)], [1], "<=", blocks=blocks)))
    form = Form(vectorised)
    source, change = generator.standard_normal((2, len(form.c)))
    source += shift * 5 * form.c
    difference = (form.project(source + 1e-6 * change).x - form.project(source - 1e-6 * change).x) / 2e-6
    np.testing.assert_allclose(_derivative(form, form.project(source))(change), difference, atol=1e-7)


def test_projection_gives_the_theta_of_an_odd_cycle():
    n, nodes = 61, np.arange(61)
    problem = Problem.from_entries(
        np.ones((n, n)),
        nodes,
        nodes,
        (nodes + 1) % n,
        np.ones(n),
        np.eye(n + 1)[n],
        maximize=True,
        extra={n: np.eye(n)},
    )
    result = lrsdp.solve(problem, method="projection")
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(n / (1 + 1 / np.cos(np.pi / n)), rel=1e-5),
    )


@pytest.mark.parametrize("method", ["low-rank", "interior", "projection"])
def test_a_norm_and_a_fit_beside_a_matrix(method):
    """min ½(tr X - 3)² + x₀ + C•X with x₁ = tr X and x₂ = 0, so that t = tr X solves t - 3 + 1 + 1 = 0."""
    n = 30
    trace, pick = sp.diags_array(np.append(np.ones(n), np.zeros(3))), np.eye(n + 3)
    C = np.diag(np.append(1.0 + np.arange(n), [1, 0, 0])) + np.diag(
        np.append(np.arange(n - 1) > 0, np.zeros(3)) / 4, 1
    )
    rows = [trace, trace - np.diag(pick[n + 1]), np.diag(pick[n + 2])]
    result = lrsdp.solve(
        Problem(C, rows, [3, 0, 0], ["~", "=", "="], blocks=[PSD(n), SecondOrder(3)]), method=method
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(4, rel=1e-5))


def test_many_small_blocks_in_a_chain():
    """Neighbours share a diagonal entry, and the first and every trace are fixed, so each block gives -2."""
    count = 600
    k = np.arange(count)
    rows = np.concatenate([k, k, count + k, count + k[1:]])
    i = np.concatenate([2 * k, 2 * k + 1, 2 * k, 2 * k[1:] - 1])
    values, b = (
        np.append(np.ones(3 * count), -np.ones(count - 1)),
        np.append(np.full(count, 2.0), np.eye(1, count)),
    )
    C = sp.block_diag([[[0, 1], [1, 0]]] * count)
    result = lrsdp.solve(
        Problem.from_entries(C, rows, i, i, values, b, blocks=[PSD(2)] * count), method="interior"
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(-2 * count, rel=1e-5))


@pytest.mark.parametrize("factors", [1, 3, 6])
def test_norms_of_factored_matrices(factors):
    generator = np.random.default_rng(factors)
    matrices = [
        sp.random_array((40, 40), density=0.1, rng=generator)
        + LowRank(generator.standard_normal((40, factors)), generator.standard_normal(factors))
        for _ in range(3)
    ]
    problem = Problem(matrices[2], matrices[:2], [1, 1])
    expected = [np.linalg.norm(matrix.toarray()) for matrix in (*problem.A, problem.C)]
    np.testing.assert_allclose(compiled(problem).norms, expected)


@pytest.mark.parametrize("shape", ["bounds", "pairs", "chain", "dense column"])
def test_the_gram_matrix_is_solved_in_each_of_its_forms(shape):
    generator, eye = np.random.default_rng(0), sp.eye_array(4200 if shape == "dense column" else 600)
    rows = {
        "bounds": [[eye, eye], [generator.standard_normal((5, 600)), None]],
        "pairs": [[eye, eye, None], [eye, None, eye]],
        "chain": [[eye + sp.eye_array(eye.shape[0], k=1) / 2]],
        "dense column": [[eye, np.ones((4200, 1)) / 60]],
    }[shape]
    A = sp.block_array(rows, format="csr")
    variances, right = generator.random((2, A.shape[0]))
    solution = Gram(A, variances).solver(2.0)(right)
    np.testing.assert_allclose(A @ (solution @ A) + variances / 2 * solution, right, atol=1e-7)


def test_one_dense_factor_does_not_make_every_row_dense():
    n = 300
    i, j = (own[:2000] for own in np.triu_indices(n, 1))
    problem = compiled(
        Problem.from_entries(LowRank(np.ones(n)), np.arange(2000), i, j, np.ones(2000), np.zeros(2000))
    )
    tracemalloc.start()
    vectorised = Vectorised(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (vectorised.A.nnz, np.count_nonzero(vectorised.c)) == (2000, n * (n + 1) // 2)
    assert peak < 100 * 8 * n * n


def test_a_polished_point_counts_even_when_the_trial_is_over(monkeypatch):
    polish, review = LowRankEngine._polish, LowRankEngine._review
    steps = []

    def last_review(engine, *arguments):
        step = review(engine, *arguments)
        steps.append(step)
        return replace(step, outcome=Outcome.STALLED) if len(steps) >= last else step

    def noted_polish(engine, *arguments):
        polish(engine, *arguments)
        if engine._given is not None:
            successes.append(len(steps))

    signal, *probes = np.random.default_rng(0).standard_normal((361, 60, 2)) @ [1, 1j]
    seen = np.abs(np.conj(probes) @ signal / np.linalg.norm(signal)) ** 2
    problem = lrsdp.Problem(np.eye(60), [lrsdp.LowRank(probe) for probe in probes], seen)
    monkeypatch.setattr(LowRankEngine, "_review", last_review)
    monkeypatch.setattr(LowRankEngine, "_polish", noted_polish)
    last, successes = np.inf, []
    lrsdp.solve(problem, method="low-rank")
    last, steps = successes[0], []
    result = lrsdp.solve(problem, method="low-rank")
    assert (result.status, len(result.history)) == ("optimal", last + 1)
    assert result.objective == pytest.approx(1, rel=1e-6)
