"""`lower` and `upper`, against closed forms and against the same bounds written as rows."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import lrsdp
from lrsdp import PSD, Free, LowRank, Problem


@pytest.mark.parametrize("method", ["auto", "low-rank", "interior", "projection", "clarabel"])
def test_a_box_holds_the_correlations(method):
    """Each entry goes to its bound, since I + 0.2 times a matrix of signs of order 4 is definite."""
    C = np.triu(np.random.default_rng(0).uniform(1, 2, (4, 4)) * [1, -1, 1, -1], 1)
    C, limit = C + C.T, np.where(np.eye(4), np.inf, 0.2)
    problem = Problem(C, map(np.diag, np.eye(4)), np.ones(4), lower=-limit, upper=limit)
    result = lrsdp.solve(problem, method=method)
    assert (problem.m, result.status) == (4 + 12, "optimal")
    np.testing.assert_allclose(result.factor @ result.factor.T, np.eye(4) - 0.2 * np.sign(C), atol=1e-5)
    np.testing.assert_allclose(problem.bound_multipliers(result.multipliers).toarray(), C, atol=1e-4)


def test_they_are_stored_with_the_problem(tmp_path):
    n = 12
    problem = Problem(
        LowRank(np.arange(n) - 4.0), [np.eye(n), LowRank(np.ones(n))], [1, 3], maximize=True, lower=0
    )
    lrsdp.write(problem, tmp_path / "bounded.dat-s")
    rows = [np.outer(np.eye(n)[i], np.eye(n)[j]) for i, j in zip(*np.triu_indices(n, 1), strict=True)]
    relations = ["="] * 2 + [">="] * len(rows)
    by_rows = Problem(problem.C, [*problem.A[:2], *rows], [1, 3] + [0] * len(rows), relations, maximize=True)
    expected = lrsdp.solve(by_rows).objective
    for own in (problem, pickle.loads(pickle.dumps(problem)), lrsdp.read(tmp_path / "bounded.dat-s")):
        assert lrsdp.solve(own).objective == pytest.approx(expected, rel=1e-5)


def test_a_number_leaves_scalars_alone_and_an_array_does_not():
    data = np.eye(3), [np.diag([0.0, 0, 1])], [-5], ">="
    assert lrsdp.solve(Problem(*data, blocks=[PSD(2), Free(1)], lower=1)).objective == pytest.approx(
        2 - 5, rel=1e-5
    )
    lower = np.diag([1, 1, -2])
    assert lrsdp.solve(Problem(*data, blocks=[PSD(2), Free(1)], lower=lower)).objective == pytest.approx(
        0, abs=1e-5
    )


def test_the_tighter_of_two_mirrored_bounds_counts():
    problem = Problem(np.eye(2), [], [], lower=[[0, 3], [-np.inf, 0]], upper=[[np.inf, 9], [4, np.inf]])
    assert (problem.b.tolist(), problem.relations.tolist()) == ([3, 4], [">=", "<="])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lower": np.zeros(2)}, "lower must be a real number or a dense 2 × 2 array"),
        ({"upper": sp.eye_array(2)}, "upper must be a real number or a dense 2 × 2 array"),
        ({"lower": 1j}, "lower must be a real number"),
        ({"lower": np.nan}, "lower has a NaN"),
        ({"lower": 1, "upper": 0}, r"entry \(0, 0\) has lower = 1.0 and upper = 0.0"),
        ({"lower": np.inf}, "no number meets"),
        ({"lower": np.ones((2, 2)), "blocks": [PSD(1), PSD(1)]}, r"at entry \(0, 1\), where the blocks"),
        ({"lower": 0, "blocks": [lrsdp.Hermitian(2)]}, "need a real X"),
    ],
)
def test_bad_bounds_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        Problem(np.eye(2), [np.eye(2)], [1], **options)


def test_bounds_that_memory_cannot_hold_are_refused():
    with pytest.raises(ValueError, match="too many for lower and upper"):
        Problem(sp.eye_array(100_000), [], [], lower=0)
