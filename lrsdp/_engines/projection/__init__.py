"""Projection onto the cones by eigendecomposition, for answers of high rank and for very many rows."""

from functools import partial

from ..._model.compiled import CompiledProblem
from ..contract import Bid
from ..settings import Settings
from ..vectorised import expanded_entries
from .engine import ProjectionEngine, iteration_seconds

_ITERATIONS = 700
_MOST_ENTRIES = 2e7  # of the data, and of X
_CROWDED = 0.08  # the share of X's entries that have a row, from which a low rank is unlikely


def bid(problem: CompiledProblem, settings: Settings) -> Bid | None:
    layout = problem.layout
    size = float((layout.sizes[layout.block_is_psd].astype(float) ** 2).sum())
    if settings.method not in ("auto", "projection") or max(size, expanded_entries(problem)) > _MOST_ENTRIES:
        return None
    return Bid(
        name=ProjectionEngine.name,
        build=ProjectionEngine,
        seconds=0.3 + _ITERATIONS * iteration_seconds(problem),
        trial=lambda limit: partial(ProjectionEngine, work_limit=limit),
        starts_cold=problem.m < _CROWDED * size,
    )
