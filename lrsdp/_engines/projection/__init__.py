"""Projection onto the cones by eigendecomposition, for answers of high rank and for very many rows."""

from functools import partial

from ..._model.compiled import CompiledProblem
from ..contract import Bid
from ..form import is_affordable
from ..settings import Settings
from .engine import ProjectionEngine, iteration_seconds

_ITERATIONS, _FITTING_ITERATIONS = 700, 200  # fits make the objective strongly convex


def bid(problem: CompiledProblem, settings: Settings) -> Bid | None:
    if settings.method not in ("auto", "projection") or not is_affordable(problem, settings):
        return None
    return Bid(
        name=ProjectionEngine.name,
        build=ProjectionEngine,
        seconds=0.3
        + (_FITTING_ITERATIONS if problem.is_soft.any() else _ITERATIONS) * iteration_seconds(problem),
        trial=lambda limit: partial(ProjectionEngine, work_limit=limit),
        starts_cold=not problem.is_crowded,
    )
