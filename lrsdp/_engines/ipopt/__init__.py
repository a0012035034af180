"""`method="ipopt"`: each rank's nonlinear program goes to Ipopt (Pulkkinen 2013, section 3)."""

import math

from ..._model.compiled import CompiledProblem
from ..contract import Bid
from ..settings import Settings
from .engine import FactorEngine


def bid(problem: CompiledProblem, settings: Settings) -> Bid | None:
    return (
        Bid(name=FactorEngine.name, build=FactorEngine, seconds=math.inf)
        if settings.method == "ipopt"
        else None
    )
