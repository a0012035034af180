"""A quick slice of the planted suite; `benchmarks/planted_suite.py` runs the whole."""

from dataclasses import replace

import numpy as np
import planted
import planted_cones
import pytest


def test_the_default_method_solves_99_in_100_and_says_nothing_false():
    outcomes = [planted.examine(seed, "auto") for seed in range(100)]
    assert [faults for _, _, faults in outcomes if faults] == []
    assert sum(result.status == trial.kind for trial, result, _ in outcomes) >= 99


@pytest.mark.parametrize("seed", range(100, 112))
@pytest.mark.parametrize(
    "method", ["low-rank", "dense-low-rank", "interior", "projection", "clarabel", "ipopt"]
)
def test_no_method_says_anything_false(method, seed):
    assert planted.examine(seed + 20 * len(method), method)[2] == []


def test_the_judge_sees_what_is_false():
    trial = planted.trial(0)
    result = trial.solve()
    assert "error" in planted.fault(trial, replace(result, blocks=[1.01 * part for part in result.blocks]))
    assert "but optimal" in planted.fault(trial, replace(result, status="infeasible"))
    wrong = -np.inf if trial.maximize else np.inf
    assert "bound" in planted.fault(trial, replace(result, status="inaccurate", bound=wrong))


@pytest.mark.parametrize("family", planted_cones.FAMILIES)
def test_each_cone_is_solved_and_nothing_false_is_said(family):
    outcomes = [planted_cones.examine(family, seed) for seed in range(12)]
    assert [(result.status, faults) for _, result, faults in outcomes] == [
        (case.kind, []) for case, _, _ in outcomes
    ]


@pytest.mark.parametrize("family", planted_cones.FAMILIES)
@pytest.mark.parametrize("method", ["projection", "clarabel"])
def test_the_engines_for_every_cone_solve_each(method, family):
    outcomes = [planted_cones.examine(family, seed, method) for seed in range(4)]
    assert [faults for _, _, faults in outcomes] == [[]] * 4
    assert outcomes[1][1].status == "optimal"


def test_the_judge_of_cones_sees_what_is_false():
    case, result, _ = planted_cones.examine("exponential", 0)
    assert "error" in planted_cones.fault(
        case, replace(result, blocks=[1.01 * part for part in result.blocks])
    )
