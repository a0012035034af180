"""`method="ipopt"`: each rank's nonlinear program goes to Ipopt (Pulkkinen 2013, section 3)."""

from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._presolve import Presolve
from ..contract import Engine
from ..settings import Settings
from .engine import FactorEngine

__all__ = ["IpoptEngine"]


def IpoptEngine(problem: CompiledProblem, settings: Settings, start: Iterate | None) -> Engine:
    """Presolve comes first, since dense data and repeated rows are costly in Ipopt's KKT matrix."""
    return Presolve(problem).wrap(FactorEngine)(problem, settings, start)
