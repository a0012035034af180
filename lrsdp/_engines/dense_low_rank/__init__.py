"""The low-rank method for rows or bounds on nearly every entry of X, which it forms as a dense matrix."""

import math
from functools import partial

from ..._model.compiled import CompiledProblem
from ..contract import Bid
from ..form import is_affordable
from ..settings import Settings
from .cost import has_thin_dual, has_thin_primal
from .engine import DenseLowRankEngine

_LEAST_ORDER = 48
_RIVAL_SECONDS = 8.0  # in a shorter solve the eigendecompositions that a factor saves are cheap


def bid(problem: CompiledProblem, settings: Settings) -> Bid | None:
    layout = problem.layout
    if settings.method not in ("auto", "low-rank") or layout.vector_cones or problem.is_soft.any():
        return None
    is_large = layout.sizes[layout.block_is_psd].max(initial=0) > _LEAST_ORDER
    if not (
        is_large and is_affordable(problem, settings) and (has_thin_primal(problem) or has_thin_dual(problem))
    ):
        return None
    return Bid(
        name=DenseLowRankEngine.name,
        build=DenseLowRankEngine,
        seconds=math.inf,
        rivals_from=_RIVAL_SECONDS,
        trial=lambda limit: partial(DenseLowRankEngine, work_limit=limit),
    )
