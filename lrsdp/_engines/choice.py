"""Which engines a problem gets, and in what order."""

from collections.abc import Iterator

from .._contract import EngineFactory, Iterate
from .._presolve import Presolve
from .._problem import Problem
from .._settings import Settings


def engines_for(problem: Problem, settings: Settings, start: Iterate | None) -> Iterator[EngineFactory]:
    """The next engine is asked for only when the one before has given up."""
    if settings.method == "ipopt":
        from .ipopt import IpoptEngine

        yield IpoptEngine
    elif settings.method == "interior":
        from .interior import InteriorEngine

        yield InteriorEngine
    else:
        from .low_rank import LowRankEngine

        yield Presolve(problem).wrap(LowRankEngine)
