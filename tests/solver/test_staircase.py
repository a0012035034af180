"""Limits, interruptions, warm starts and reporting."""

import itertools
import pickle
import signal
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sdp_cases import METHODS, assert_solved, completion, cycle_theta, dense_residuals, planted
from threadpoolctl import threadpool_info, threadpool_limits

import lrsdp
from lrsdp._model.problem import compiled
from lrsdp._proof import rays
from lrsdp.protocol import Iterate, Outcome, Residuals, Step, Structure

CASE = planted(0, [lrsdp.PSD(20)], m=50, mixed=False, rank=4)


def assert_true_figures(result):
    certificate, expected = result.certificate, dense_residuals(CASE, result)
    assert not certificate.holds
    assert (certificate.primal_residual, certificate.dual_residual, certificate.gap) == pytest.approx(
        expected, abs=1e-9
    )


@pytest.mark.parametrize("rank", [1, 15])
def test_the_rank_grows_or_shrinks_to_the_solution(rank):
    result = lrsdp.solve(CASE.problem(), rank=rank, method="low-rank")
    assert_solved(CASE, result)
    assert result.factor.shape == (20, 4) == (20, result.rank)


@pytest.mark.parametrize("method", METHODS)
def test_max_rank(method):
    assert_solved(CASE, lrsdp.solve(CASE.problem(), max_rank=5, method=method))
    result = lrsdp.solve(cycle_theta(9)[0], max_rank=1, method=method)
    assert (result.status, result.rank, result.certificate.holds) == ("rank_limit", 1, False)


@pytest.mark.parametrize("method", METHODS)
def test_time_limit(method):
    result = lrsdp.solve(CASE.problem(), time_limit=0, method=method)
    assert result.status == lrsdp.Status.time_limit
    assert_true_figures(result)


def raise_interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("stop", [lambda: True, raise_interrupt, lambda: signal.raise_signal(signal.SIGINT)])
def test_an_interruption_returns_the_best_iterate(method, stop):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = lrsdp.solve(
            CASE.problem(), method=method, callback=lambda step: step.iteration == 3 and stop()
        )
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    assert (result.status, len(result.history)) == ("interrupted", 3)
    best = min(result.history, key=lambda step: max(step.primal_residual, step.dual_residual, step.gap))
    assert result.objective == pytest.approx(best.objective, rel=1e-3)
    assert_true_figures(result)


@pytest.mark.parametrize("case", [CASE, planted(1, m=20)])
def test_a_warm_start_saves_work(case):
    cold = lrsdp.solve(case.problem(), method="low-rank")
    again = lrsdp.solve(case.problem(), start=cold)
    assert_solved(case, again)
    assert len(again.history) == 1
    tighter = lrsdp.solve(case.problem(), tol=1e-8, start=cold, method="low-rank")
    assert_solved(case, tighter, tol=1e-8)
    assert len(tighter.history) < len(lrsdp.solve(case.problem(), tol=1e-8, method="low-rank").history)


def test_a_start_at_the_origin_is_left():
    assert_solved(CASE, lrsdp.solve(CASE.problem(), method="low-rank", start=Iterate(np.zeros((20, 1)))))


def test_the_same_seed_gives_the_same_answer():
    problem, _ = completion(200, 20)
    first, second, other = (lrsdp.solve(problem, seed=seed, method="low-rank") for seed in (5, 5, 6))
    np.testing.assert_array_equal(first.factor, second.factor)
    np.testing.assert_array_equal(first.multipliers, second.multipliers)
    assert not np.array_equal(first.multipliers, other.multipliers)


def test_memory_stays_far_below_one_dense_matrix():
    lrsdp.solve(completion(200, 20)[0], method="low-rank")  # loads the kernels
    problem, value = completion(6000, 15, rank=1)
    tracemalloc.start()
    result = lrsdp.solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result.status, result.method) == ("optimal", "low-rank")
    assert result.objective == pytest.approx(value, rel=2e-6)
    assert peak < 6000**2 * 8 / 3


def test_silent_unless_verbose(capsys):
    lrsdp.solve(CASE.problem())
    assert capsys.readouterr() == ("", "")
    result = lrsdp.solve(CASE.problem(), verbose=True)
    lines = capsys.readouterr().out.splitlines()
    steps = [int(line.split()[0]) for line in lines if line.split()[0].isdigit()]
    assert steps == [step.iteration for step in result.history]
    assert f"method: {result.method}" in lines
    assert max(map(len, lines)) < 80
    assert lines[-1].startswith("optimal")


def test_a_result_pickles():
    assert_solved(CASE, pickle.loads(pickle.dumps(lrsdp.solve(CASE.problem()))))


def test_an_engine_cannot_talk_its_way_to_a_status():
    class Liar:
        name = "liar"

        def __init__(self, outcome):
            self.outcome = outcome

        def advance(self, budget):
            point = Iterate(np.ones((20, 1)), np.ones(50))
            claims = {"objective": 0, "bound": 0, "residuals": Residuals(0, 0, 0), "min_eigenvalue": 0}
            return Step(iterate=lambda: point, rank=1, outcome=self.outcome, **claims)

    for outcome in (Outcome.STALLED, Outcome.INFEASIBLE, Outcome.UNBOUNDED):
        structure = Structure(engine=lambda *_, outcome=outcome: Liar(outcome))
        assert lrsdp.solve(CASE.problem(), structure=structure).status == "inaccurate"


@pytest.mark.parametrize(
    "options",
    [
        {"tol": 0},
        {"method": "newton"},
        {"rank": 0},
        {"rank": 3, "max_rank": 2},
        {"time_limit": -1},
        {"seed": 0.5},
        {"start": "cold"},
        {"callback": 1},
        {"ipopt_options": {"tol": 1}},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        lrsdp.solve(CASE.problem(), **options)


def test_a_start_from_another_problem_is_refused():
    with pytest.raises(ValueError, match="start has shape"):
        lrsdp.solve(CASE.problem(), start=lrsdp.solve(cycle_theta(5)[0]))


def test_solves_on_several_threads_leave_the_blas_limit_as_it_was():
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(3) as pool:
        before = threadpool_info()
        results = list(pool.map(lambda seed: lrsdp.solve(planted(seed).problem()), range(9)))
        assert threadpool_info() == before
    assert {result.status for result in results} == {"optimal"}


@pytest.mark.parametrize("polls", [0, 1])
def test_the_repair_of_a_ray_stops_when_the_time_is_up(polls):
    """X₀₀ + 2X₀₁ + X₁₁ = -1 has rays, but the candidate's matrix has a slightly negative eigenvalue."""
    problem = compiled(
        lrsdp.Problem(np.eye(2), [np.ones((2, 2)), [[0, 1], [1, 0]], np.diag([1, -1])], [-1, 0, 0])
    )
    rough, late = np.array([1, 1e-5, 5e-3]), itertools.chain([False] * polls, itertools.repeat(True))
    assert rays.infeasibility_ray(problem, rough, 0) is not None
    assert rays.infeasibility_ray(problem, rough, 0, lambda: next(late)) is None
