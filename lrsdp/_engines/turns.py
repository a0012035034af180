"""The order of the engines that bid for one problem, and the time that each of them gets."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .contract import Bid, Builder

QUICK_SECONDS = 0.15  # a modelled solve this short is not worth trying to beat
WORTH_OF_A_HINT = 10.0  # seconds that a cold engine is charged for ignoring the caller's start or rank
_LONG_SECONDS = 60.0  # before so long a solve, even an unlikely trial is made
_SMALL_ORDER = 32  # a factor of a block this small saves next to nothing
_TRIAL_SHARE = 0.15  # of a cold engine's time, which goes first to those that cannot tell their own
_LEAST_TRIAL = 0.09  # seconds, which even an easy problem needs to show that it is one
_OVERRUN = 4.0  # times its bid: an engine that heads for more lets its rival try


class Turn(NamedTuple):
    bid: Bid
    build: Builder
    reason: str


def in_turn(
    bids: list[Bid], start: Iterate | None, problem: CompiledProblem, is_settled: bool
) -> Iterator[Turn]:
    """An engine that can be limited gives way to the next one that would take a known time."""
    first = bids[0]
    for rival in (bid for bid in bids if max(bid.rivals_from, first.seconds) < math.inf):
        if rival.rivals_from < first.seconds:
            yield _trial(rival, first.seconds, first)
        elif first.trial and bids[1].seconds > (limit := _OVERRUN * first.seconds):
            yield Turn(first, first.trial(limit), _why(first, bids[1], len(bids)))
            yield _trial(rival, limit, None)
    is_full = problem.is_crowded or all(group.shape[1] <= _SMALL_ORDER for group in problem.layout.groups)
    is_unlikely = problem.layout.is_mostly_vectors or (is_full and first.seconds < _LONG_SECONDS)
    is_worth_trying = start is not None or not is_unlikely
    unknown = [bid for bid in bids if is_worth_trying and bid.seconds == bid.rivals_from == math.inf]
    for bid, following in zip(bids, [*bids[1:], None], strict=True):
        if bid.starts_cold and (bid.seconds > QUICK_SECONDS or is_settled):
            seconds = _TRIAL_SHARE * max(bid.seconds, WORTH_OF_A_HINT * (start is not None))
            seconds = max(seconds, _LEAST_TRIAL)
            # Before a quick engine it is one step, which finds out whether the start is optimal already.
            limit = seconds if bid.seconds > QUICK_SECONDS else -1.0
            yield from (_trial(other, limit, bid) for other in unknown if other.trial)
            unknown = []
        build = bid.trial(following.seconds) if bid.trial and following else bid.build
        yield Turn(bid, build, _why(bid, following, len(bids)))


def _trial(bid: Bid, limit: float, before: Bid | None) -> Turn:
    assert bid.trial is not None
    length = "one step" if limit < 0 else _about(limit)
    instead = f"; {before.name} would take {_about(before.seconds)}" if before else ""
    reason = f"a trial of {length}, in case the rank is low{instead}"
    return Turn(bid, bid.trial(limit), reason)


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
