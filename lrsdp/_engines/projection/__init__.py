"""Projection onto the cones by eigendecomposition, for answers of high rank and for very many rows."""

from functools import partial

from ..._model.compiled import CompiledProblem
from ..contract import Bid
from ..settings import Settings
from ..vectorised import expanded_entries
from .engine import ProjectionEngine, iteration_seconds

_ITERATIONS, _FITTING_ITERATIONS = 700, 200  # fits make the objective strongly convex
_MOST_ENTRIES = 2e7  # of the data, and of X


def bid(problem: CompiledProblem, settings: Settings) -> Bid | None:
    layout = problem.layout
    size = float((layout.sizes[layout.block_is_psd].astype(float) ** 2).sum())
    if settings.method not in ("auto", "projection") or max(size, expanded_entries(problem)) > _MOST_ENTRIES:
        return None
    return Bid(
        name=ProjectionEngine.name,
        build=ProjectionEngine,
        seconds=0.3
        + (_FITTING_ITERATIONS if problem.is_soft.any() else _ITERATIONS) * iteration_seconds(problem),
        trial=lambda limit: partial(ProjectionEngine, work_limit=limit),
        starts_cold=not problem.is_crowded,
    )
