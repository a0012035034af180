"""A quick slice of `benchmarks/differential.py`."""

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


@pytest.mark.parametrize("forgery", [{"status": cp.INFEASIBLE, "x": None}, {"value": 1e3}])
def test_the_judge_sees_what_is_false(forgery, monkeypatch):
    honest, solve = [differential.compare(seed) for seed in range(8)], LRSDP.solve_via_data
    monkeypatch.setattr(LRSDP, "solve_via_data", lambda *given: solve(*given) | forgery)
    verdicts = {differential.compare(own.seed).verdict for own in honest if own.ours.status == cp.OPTIMAL}
    assert "false" in verdicts
    assert "agrees" not in verdicts
