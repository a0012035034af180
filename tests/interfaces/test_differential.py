"""A quick slice of `benchmarks/differential.py`."""

import contextlib
import math
import sys
from pathlib import Path

import cvxpy as cp
import pytest

from lrsdp.interfaces.cvxpy import LRSDP

sys.path.append(str(Path(__file__).resolve().parents[2] / "benchmarks"))
import differential


@pytest.mark.parametrize("first", [0, 200])
def test_random_models_agree_with_clarabel(first):
    records = [differential.compare(seed) for seed in range(first + 30, first + 230)]
    assert [str(own) for own in records if own.verdict in ("false", "raises")] == []
    assert sum(own.verdict == "unsolved" for own in records) <= 1


def test_a_plain_contradiction_beside_an_exponential():
    x = cp.Variable(3)
    rows = [cp.sum(cp.exp(x)) <= 9, x[0] + x[1] >= 0.51, x[0] + x[1] <= 0.5]
    assert cp.Problem(cp.Minimize(cp.sum(cp.exp(-x))), rows).solve(solver=LRSDP()) == float("inf")


@pytest.mark.parametrize(("seed", "status"), [(86, cp.INFEASIBLE), (472, cp.INFEASIBLE), (650, cp.UNBOUNDED)])
def test_a_ray_on_the_flat_face_of_an_exponential_cone(seed, status):
    record = differential.compare(seed)
    assert (record.verdict, record.ours.status) == ("agrees", status)


def without_an_optimum():
    """What the disagreements with Clarabel shrink to. Each has an infimum that no point attains."""
    x, y, X = cp.Variable(), cp.Variable(), cp.Variable((2, 2), PSD=True)
    return {
        "a logarithm with no budget": (-cp.log(x), [], -math.inf),
        "a mean with one free term": (-cp.geo_mean(cp.hstack([x, y]), approx=False), [y <= 2], -math.inf),
        "along a parabola": (x, [cp.bmat([[1, x], [x, y]]) >> 0], -math.inf),
        "a harmonic mean": (-cp.harmonic_mean(cp.hstack([x, y])), [y <= 2], -4),
        "a hyperbola": (X[0, 0] + 9, [X[0, 1] == 1], 9),
        "a negative power": (cp.power(x, -0.5) + 1, [], 1),
    }


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", without_an_optimum())
def test_an_infimum_that_is_not_attained_gets_no_false_claim(name):
    cost, rows, infimum = without_an_optimum()[name]
    problem = cp.Problem(cp.Minimize(cost), rows)
    with contextlib.suppress(cp.SolverError):
        problem.solve(solver=LRSDP(time_limit=3))
    assert problem.status not in (cp.OPTIMAL, cp.UNBOUNDED, cp.INFEASIBLE) or problem.value == pytest.approx(
        infimum, rel=1e-4
    )


@pytest.mark.parametrize("seed", [28, 77, 176, 341, 462, 1233, 2230, 3554])
def test_exact_arithmetic_does_not_act_on_rounding_noise(seed):
    """Null vectors, split equalities, singular weights and dependent rows that hold only to rounding."""
    assert differential.compare(seed).verdict == "agrees"


def test_a_point_from_more_digits_that_has_run_off_is_not_optimal():
    assert differential.compare(7057).verdict in ("agrees", "unsolved")


@pytest.mark.parametrize("forgery", [{"status": cp.INFEASIBLE, "x": None}, {"value": 1e3}])
def test_the_judge_sees_what_is_false(forgery, monkeypatch):
    honest, solve = [differential.compare(seed) for seed in range(8)], LRSDP.solve_via_data
    monkeypatch.setattr(LRSDP, "solve_via_data", lambda *given: solve(*given) | forgery)
    verdicts = {differential.compare(own.seed).verdict for own in honest if own.ours.status == cp.OPTIMAL}
    assert "false" in verdicts
    assert "agrees" not in verdicts
