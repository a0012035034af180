"""`method="ipopt"`: each rank's nonlinear program goes to Ipopt (Pulkkinen 2013, section 3)."""

from ..._contract import Engine, Iterate
from ..._presolve import Presolve
from ..._problem import Problem
from ..._settings import Settings
from .engine import FactorEngine

__all__ = ["IpoptEngine"]


def IpoptEngine(problem: Problem, settings: Settings, start: Iterate | None) -> Engine:
    """Presolve comes first, since dense data and repeated rows are costly in Ipopt's KKT matrix."""
    return Presolve(problem).wrap(FactorEngine)(problem, settings, start)
