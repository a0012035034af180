"""Which eigenvectors of S join a factor, and which eigenvalues of X leave it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..._linalg.arrays import Flags, Floats
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate, trace_of
from ..._model.layout import Layout, trimmed
from ..._proof.residuals import Yardstick
from ..contract import Outcome, Step
from ..settings import Settings
from .tuning import Shared as tuning


def is_worth_adding(eigenvalues: Floats, harmless: Floats | float, overlaps: Floats | float = 0.0) -> Flags:
    """Which eigenvectors of S should become columns: those under -`harmless` and not far above the lowest.

    `overlaps` has the squared length of each within the factor's span. There it shows an inexact solve.
    """
    threshold = np.maximum(harmless, -tuning.ESCAPE_SHARE * eigenvalues.min(initial=0.0))
    return (eigenvalues < -threshold) & (overlaps < tuning.MOST_OVERLAP)


def live_axes(gram: Floats) -> tuple[Floats, Floats]:
    """For YᵀY: the lengths of the columns that are not rounding error, and all axes, the longest first."""
    squares, axes = np.linalg.eigh(gram)
    live = max(1, int(np.count_nonzero(squares > tuning.DEAD_SQUARE * squares[-1])))
    return np.sqrt(np.maximum(squares[::-1][:live], 1e-100)), axes[:, ::-1]


def truncated(
    layout: Layout, pairs: list[tuple[Floats, Floats]], level: float, max_rank: int | None
) -> Floats:
    """A factor of X from each group's rising eigenpairs, less those under `level` times the largest."""
    least = level * max((float(values.max()) for values, _ in pairs), default=0.0)
    width = min(
        max([1, *(int((values > least).sum(axis=1).max()) for values, _ in pairs)]), max_rank or layout.n
    )
    factor = np.zeros((layout.n, width))
    for indices, (values, vectors) in zip(layout.groups, pairs, strict=True):
        lengths = np.sqrt(np.where(values > least, values, 0.0))[:, None, -width:]
        factor[indices, : lengths.shape[2]] = (vectors[:, :, -width:] * lengths)[:, :, ::-1]
    return trimmed(factor)


def with_least_rank(
    problem: CompiledProblem, step: Step, points: Iterable[Iterate], yardstick: Yardstick, settings: Settings
) -> Step:
    """For a step that meets the tolerance: the first of these ever wider points that still does."""
    for point in points:
        objective, violation = problem.evaluate(point.factor, point.scalars)
        residuals = yardstick.residuals(
            objective, step.bound, violation, -step.min_eigenvalue, trace_of(point)
        )
        if residuals.worst <= (step.residuals.worst + settings.tol) / 2:
            break
    rank = point.factor.shape[1]
    outcome = Outcome.SADDLE if residuals.worst > settings.tol and rank == settings.max_rank else step.outcome
    return replace(
        step, iterate=lambda: point, rank=rank, objective=objective, residuals=residuals, outcome=outcome
    )
