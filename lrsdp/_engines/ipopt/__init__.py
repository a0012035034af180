"""`method="ipopt"`: each rank's nonlinear program goes to Ipopt (Pulkkinen 2013, section 3)."""

import math

from ..._model.compiled import CompiledProblem
from ..._presolve.arrows import as_arrows, has_arrows
from ..contract import Bid
from ..settings import Settings
from .engine import FactorEngine


def bid(problem: CompiledProblem, settings: Settings) -> Bid | None:
    if settings.method != "ipopt" or problem.is_soft.any() or not has_arrows(problem):
        return None
    return Bid(name=FactorEngine.name, build=FactorEngine, seconds=math.inf, restate=(as_arrows,))
