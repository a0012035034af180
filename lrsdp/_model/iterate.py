"""A point, as engines, presolve and proofs pass it around."""

from dataclasses import dataclass, field

import numpy as np

from .._linalg.arrays import Floats
from .compiled import CompiledProblem


@dataclass(frozen=True, eq=False)
class Iterate:
    """A primal-dual point in a problem's own units.

    `factor` is n × rank. A PSD block of X is the block's rows times their transpose; the rows of
    other blocks are zero, and their values stand in `scalars`, in order. A start may leave
    `multipliers` as None.
    """

    factor: Floats
    multipliers: Floats | None = None
    scalars: Floats = field(default_factory=lambda: np.zeros(0))


def origin(problem: CompiledProblem) -> Iterate:
    return Iterate(np.zeros((problem.n, 1)), None, np.zeros(len(problem.layout.scalar_indices)))


def trace_of(point: Iterate) -> float:
    """Σ |X_jj|"""
    return float(np.vdot(point.factor, point.factor) + np.abs(point.scalars).sum())
