"""A cone that is declared in one place, and nowhere else, is solved and proved."""

import numpy as np
import pytest

import lrsdp
from lrsdp._model import cones


class Wedge(cones.Block):
    """x₀ >= 2 ‖(x₁, ...)‖"""


class WedgeCone(cones.VectorCone):
    block = Wedge
    heads = slice(0, 1)

    def projected(self, stored):
        length = np.linalg.norm(stored[:, 1:], axis=1, keepdims=True)
        along = np.maximum(2 * stored[:, :1] + length, 0.0) / 5
        on_boundary = np.hstack([2 * along, stored[:, 1:] * along / np.where(length > 0, length, 1.0)])
        return np.where(stored[:, :1] >= 2 * length, stored, on_boundary)

    def boundary(self, x):
        slopes = 4 * x[:, 1:] / x[:, :1]
        squares = (slopes * slopes).sum(axis=1) / 4
        return x[:, 0] * (1 - squares), np.column_stack([1 + squares, -2 * slopes])

    def is_in_dual(self, slack):
        return 2 * slack[:, 0] >= np.linalg.norm(slack[:, 1:], axis=1)


@pytest.fixture
def problem(monkeypatch):
    monkeypatch.setattr(cones, "CONES", (*cones.CONES, WedgeCone))
    rows = [np.diag(own) for own in np.eye(3)[1:]]
    return lrsdp.Problem(np.diag([1.0, 0, 0]), rows, [3, 4], blocks=[Wedge(3)])


def test_an_engine_that_needs_only_its_projection_takes_it(problem):
    result = lrsdp.solve(problem)
    assert (result.status, result.method) == ("optimal", "projection")
    assert result.objective == pytest.approx(10, rel=1e-5)


@pytest.mark.parametrize("method", ["clarabel", "interior", "low-rank"])
def test_no_other_takes_it_for_a_cone_that_it_knows(problem, method):
    with pytest.raises(ValueError, match="Wedge blocks"):
        lrsdp.solve(problem, method=method)
