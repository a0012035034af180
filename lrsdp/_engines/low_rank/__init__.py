"""The general low-rank engine: an augmented Lagrangian on the factor, minimised by Newton-CG."""

import math
from functools import partial

from ..._model.compiled import CompiledProblem
from ..._presolve.arrows import as_arrows, has_arrows
from ..contract import Bid
from ..settings import Settings
from .engine import LowRankEngine


def bid(problem: CompiledProblem, settings: Settings) -> Bid | None:
    if settings.method not in ("auto", "low-rank") or not has_arrows(problem):
        return None
    return Bid(
        name=LowRankEngine.name,
        build=LowRankEngine,
        seconds=math.inf,
        restate=(as_arrows,),
        trial=lambda limit: partial(LowRankEngine, work_limit=limit),
    )
