"""Which engines a problem gets, and in what order."""

from collections.abc import Iterator
from functools import partial

from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .._presolve import Presolve
from .contract import Builder
from .fixed_diagonal import FixedDiagonalEngine, applies_to
from .interior import InteriorEngine, estimate_cost
from .low_rank import LowRankEngine
from .settings import Settings

_QUICK_SECONDS = 0.15  # a modelled interior solve this short is not worth trying to beat
_LOW_RANK_SHARE = 0.15  # of the interior method's modelled time, which the low-rank engine gets first
_MOST_SECONDS, _MOST_BYTES = 1800, 2e9  # beyond these `auto` never turns to the interior method


def engines_for(problem: CompiledProblem, settings: Settings, start: Iterate | None) -> Iterator[Builder]:
    """The next engine is asked for only when the one before has given up."""
    if settings.method == "ipopt":
        from .ipopt import IpoptEngine

        yield IpoptEngine
        return
    if settings.method == "interior":
        yield Presolve(problem).wrap(InteriorEngine)
        return
    sets_rank = settings.rank is not None or settings.max_rank is not None
    if settings.method == "auto" and not sets_rank and estimate_cost(problem).seconds <= _QUICK_SECONDS:
        presolve = Presolve(problem)
        if start is not None:  # one step, which finds out whether the start is optimal already
            yield presolve.wrap(partial(LowRankEngine, work_limit=-1.0))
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
            partial(
                LowRankEngine,
                work_limit=_LOW_RANK_SHARE * max(cost.seconds, (sets_rank or start is not None) * 10),
            )
        )
        yield presolve.wrap(InteriorEngine)
    yield presolve.wrap(LowRankEngine)
