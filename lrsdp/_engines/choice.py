"""The order in which engines get a problem."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .._model.problem import Problem, compiled
from .._presolve import Presolve
from .._presolve.symmetry import split_by_symmetry
from .._proof.residuals import Yardstick
from .contract import Bid, Builder, Engine, EngineFactory
from .presolved import Candidate, PresolvedEngine
from .registry import BIDDERS
from .settings import METHODS, Settings

_QUICK_SECONDS = 0.15  # a modelled solve this short is not worth trying to beat
_SEARCH_SECONDS = 15.0  # one this long is worth a search for symmetry
_LONG_SECONDS = 60.0  # before so long a solve, even an unlikely trial is made
_TRIAL_SHARE = 0.15  # of a cold engine's time, which goes first to those that cannot tell their own
_LEAST_TRIAL = 0.09  # seconds, which even an easy problem needs to show that it is one
_OVERRUN = 4.0  # times its bid: an engine that heads for more lets its rival try
_WORTH_OF_A_HINT = 10.0  # seconds that a cold engine is charged for ignoring the caller's start or rank
_USEFUL_ERROR = 0.3  # an iterate further off than this is no better a start than none
_THIN_SHARE = 0.3  # of the order: a wider factor is no start for an engine that needs a thin one


class Choice(NamedTuple):
    engine: Engine
    reason: str


class _Turn(NamedTuple):
    bid: Bid
    build: Builder
    reason: str


def engines_for(problem: CompiledProblem, settings: Settings, start: Iterate | None) -> Iterator[Choice]:
    """The next engine is built only when the one before has given up, and goes on from the best iterate."""
    stated = _bids(problem, settings)
    # A start marks one solve of a series, which repays the loading of an engine made for the problem.
    first = next((bid for bid in stated if bid.as_stated and start is not None), stated[0])
    if is_direct := first.as_stated and (problem.units == 1).all():
        yield Choice(first.build(problem, settings, start), "it is made for these rows")
    presolve = Presolve(problem)
    is_settled = start is not None and _may_be_optimal(problem, start, settings.tol)
    while True:
        own = stated if presolve.problem is problem else _bids(presolve.problem, settings)
        reduced, bids = _with_symmetry(presolve, own, settings)
        bids = [bid for bid in bids if not (is_direct and bid.as_stated)]
        best: Candidate | None = None
        for bid, build, reason in _in_turn(bids, start, reduced.problem, is_settled):
            if reduced.problem is not presolve.problem:
                reason += f"; symmetry leaves {reduced.problem.m} rows"
            carried = None if best is None else _carried(best, bid, problem)
            if best is not None and carried is not None:
                reason += f"; it starts from the best iterate of {best.method}"
            engine = PresolvedEngine(bid.name, reduced.then(bid.restate), build, settings, carried or start)
            yield Choice(engine, reason)
            if engine.needs_caps or engine.blames_weights:
                break
            best = min(filter(None, [engine.best, best]), key=lambda own: own.error, default=None)
        if not presolve.retreat(engine.loads, engine.blames_weights):
            return


def _with_symmetry(presolve: Presolve, bids: list[Bid], settings: Settings) -> tuple[Presolve, list[Bid]]:
    """Only where the solve would be long. A symmetric X may not have the least rank."""
    if _SEARCH_SECONDS < bids[0].seconds < math.inf and settings.rank is settings.max_rank is None:
        split = presolve.then(split_by_symmetry)
        if split.problem is not presolve.problem:
            return split, _bids(split.problem, settings)
    return presolve, bids


def _carried(best: Candidate, bid: Bid, problem: CompiledProblem) -> Iterate | None:
    if bid.trial is None or not best.error < _USEFUL_ERROR:
        return None
    iterate, order = best.iterate(), problem.layout.sizes[problem.layout.block_is_psd].max(initial=0)
    return iterate if bid.seconds < math.inf or iterate.factor.shape[1] <= _THIN_SHARE * order else None


def builtin_engine(name: str) -> EngineFactory:
    """The engine that `Result.method` calls by this name, whatever `method` would choose."""

    def build(problem: Problem, settings: Settings, start: Iterate | None) -> Engine:
        form, own = (
            compiled(problem),
            replace(settings, method=name if name in METHODS else "low-rank", ipopt_options={}),
        )
        bid = next((bid for bid in _bids(form, own) if bid.name == name), None)
        if bid is None:
            raise ValueError(f"there is no engine {name!r} that applies to this problem")
        if bid.as_stated:
            return bid.build(form, settings, start)
        return PresolvedEngine(
            name, Presolve(form, keeps_caps=True).then(bid.restate), bid.build, settings, start
        )

    return build


def _bids(problem: CompiledProblem, settings: Settings) -> list[Bid]:
    """The cheapest first."""
    sets_rank = settings.rank is not None or settings.max_rank is not None
    bids = [bid for bidder in BIDDERS if (bid := bidder(problem, settings))]
    if not bids:
        raise ValueError(
            f'method="{settings.method}" cannot take this problem, which has '
            f'{problem.features or "too many entries"}; use method="auto"'
        )
    return sorted(
        (
            replace(bid, seconds=max(bid.seconds, _WORTH_OF_A_HINT * (sets_rank and bid.starts_cold)))
            for bid in bids
        ),
        key=lambda bid: bid.seconds,
    )


def _may_be_optimal(problem: CompiledProblem, start: Iterate, tol: float) -> bool:
    """Whether it meets the rows and has no gap, which takes far less to find out than a step does."""
    products = problem.products(start.factor, start.scalars)
    objective, violation = problem.objective(products), problem.violation(products[:-1] - problem.b)
    bound = objective if start.multipliers is None else problem.dual_value(start.multipliers)
    return Yardstick(problem).residuals(objective, bound, violation, 0.0, 0.0).worst <= tol


def _in_turn(
    bids: list[Bid], start: Iterate | None, problem: CompiledProblem, is_settled: bool
) -> Iterator[_Turn]:
    """An engine that can be limited gives way to the next one that would take a known time."""
    first = bids[0]
    for rival in (bid for bid in bids if max(bid.rivals_from, first.seconds) < math.inf):
        if rival.rivals_from < first.seconds:
            yield _trial(rival, first.seconds, first)
        elif first.trial and bids[1].seconds > (limit := _OVERRUN * first.seconds):
            yield _Turn(first, first.trial(limit), _why(first, bids[1], len(bids)))
            yield _trial(rival, limit, None)
    is_unlikely = problem.layout.is_mostly_vectors or (problem.is_crowded and first.seconds < _LONG_SECONDS)
    is_worth_trying = start is not None or not is_unlikely
    unknown = [bid for bid in bids if is_worth_trying and bid.seconds == bid.rivals_from == math.inf]
    for bid, following in zip(bids, [*bids[1:], None], strict=True):
        if bid.starts_cold and (bid.seconds > _QUICK_SECONDS or is_settled):
            seconds = _TRIAL_SHARE * max(bid.seconds, _WORTH_OF_A_HINT * (start is not None))
            seconds = max(seconds, _LEAST_TRIAL)
            # Before a quick engine it is one step, which finds out whether the start is optimal already.
            limit = seconds if bid.seconds > _QUICK_SECONDS else -1.0
            yield from (_trial(other, limit, bid) for other in unknown if other.trial)
            unknown = []
        build = bid.trial(following.seconds) if bid.trial and following else bid.build
        yield _Turn(bid, build, _why(bid, following, len(bids)))


def _trial(bid: Bid, limit: float, before: Bid | None) -> _Turn:
    assert bid.trial is not None
    length = "one step" if limit < 0 else _about(limit)
    instead = f"; {before.name} would take {_about(before.seconds)}" if before else ""
    reason = f"a trial of {length}, in case the rank is low{instead}"
    return _Turn(bid, bid.trial(limit), reason)


def _why(bid: Bid, following: Bid | None, count: int) -> str:
    if count == 1:
        return "no other engine applies"
    if bid.seconds == math.inf:
        return "no engine is left whose time can be foretold"
    if following is None or following.seconds == math.inf:
        return f"it should take {_about(bid.seconds)}"
    return f"it should take {_about(bid.seconds)}, and {following.name} {_about(following.seconds)}"


def _about(seconds: float) -> str:
    return f"about {float(f'{seconds:.2g}'):g} s"
