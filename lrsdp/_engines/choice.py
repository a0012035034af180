"""Which engines a problem gets, and in what order."""

from collections.abc import Iterator
from functools import partial

from .._contract import EngineFactory, Iterate
from .._presolve import Presolve
from .._problem import Problem
from .._settings import Settings
from .fixed_diagonal import FixedDiagonalEngine, applies_to
from .interior import InteriorEngine, estimate_cost
from .low_rank import LowRankEngine

_QUICK_SECONDS = 0.15  # a modelled interior solve this short is not worth trying to beat
_LOW_RANK_SHARE = 0.15  # of the interior method's modelled time, which the low-rank engine gets first
_MOST_SECONDS, _MOST_BYTES = 1800, 2e9  # beyond these `auto` never turns to the interior method


def engines_for(problem: Problem, settings: Settings, start: Iterate | None) -> Iterator[EngineFactory]:
    """The next engine is asked for only when the one before has given up."""
    if settings.method == "ipopt":
        from .ipopt import IpoptEngine

        yield Presolve(problem).wrap(IpoptEngine)
        return
    if settings.method == "interior":
        yield Presolve(problem).wrap(InteriorEngine)
        return
    wants_factors = settings.method == "low-rank" or any(
        x is not None for x in (start, settings.rank, settings.max_rank)
    )
    if not wants_factors and estimate_cost(problem).seconds <= _QUICK_SECONDS:
        presolve = Presolve(problem)
        yield from map(presolve.wrap, (InteriorEngine, LowRankEngine))
        return
    if is_diagonal := applies_to(problem):
        yield FixedDiagonalEngine
    presolve = Presolve(problem)
    if not is_diagonal and applies_to(presolve.problem):
        yield presolve.wrap(FixedDiagonalEngine)
    cost = estimate_cost(presolve.problem)
    if settings.method == "auto" and cost.seconds <= _MOST_SECONDS and cost.bytes <= _MOST_BYTES:
        yield presolve.wrap(
            partial(LowRankEngine, work_limit=_LOW_RANK_SHARE * max(cost.seconds, wants_factors * 10))
        )
        yield presolve.wrap(InteriorEngine)
    yield presolve.wrap(LowRankEngine)
