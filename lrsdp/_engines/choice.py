"""The order in which engines get a problem."""

import math
from collections.abc import Iterator
from dataclasses import replace

from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .._model.problem import Problem, compiled
from .._presolve import Presolve
from .._proof.residuals import Yardstick
from .contract import Bid, Builder, Engine, EngineFactory
from .presolved import PresolvedEngine
from .registry import BIDDERS
from .settings import METHODS, Settings

_QUICK_SECONDS = 0.15  # a modelled solve this short is not worth trying to beat
_LONG_SECONDS = 60.0  # before so long a solve, even an unlikely trial is made
_TRIAL_SHARE = 0.15  # of a cold engine's time, which goes first to those that cannot tell their own
_WORTH_OF_A_HINT = 10.0  # seconds that a cold engine is charged for ignoring the caller's start or rank


def engines_for(problem: CompiledProblem, settings: Settings, start: Iterate | None) -> Iterator[Engine]:
    """The next engine is built only when the one before has given up."""
    bids = _bids(problem, settings)
    # A start marks one solve of a series, which repays the loading of an engine made for the problem.
    first = next((bid for bid in bids if bid.as_stated and start is not None), bids[0])
    if is_direct := first.as_stated and (problem.units == 1).all():
        yield first.build(problem, settings, start)
    presolve = Presolve(problem)
    is_settled = start is not None and _may_be_optimal(problem, start, settings.tol)
    while True:
        bids = [bid for bid in _bids(presolve.problem, settings) if not (is_direct and bid.as_stated)]
        for bid, build in _in_turn(bids, start, presolve.problem, is_settled):
            yield (engine := PresolvedEngine(presolve.then(bid.restate), build, settings, start))
            if engine.needs_caps or engine.blames_weights:
                break
        if not presolve.retreat(engine.loads, engine.blames_weights):
            return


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
        return PresolvedEngine(Presolve(form, keeps_caps=True).then(bid.restate), bid.build, settings, start)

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
) -> Iterator[tuple[Bid, Builder]]:
    """An engine that can be limited gives way to the next one that would take a known time."""
    is_unlikely = problem.layout.is_mostly_vectors or (problem.is_crowded and bids[0].seconds < _LONG_SECONDS)
    unknown = [bid for bid in bids if bid.seconds == math.inf and (start is not None or not is_unlikely)]
    for bid, following in zip(bids, [*bids[1:], None], strict=True):
        if bid.starts_cold and (bid.seconds > _QUICK_SECONDS or is_settled):
            seconds = _TRIAL_SHARE * max(bid.seconds, _WORTH_OF_A_HINT * (start is not None))
            # Before a quick engine it is one step, which finds out whether the start is optimal already.
            limit = seconds if bid.seconds > _QUICK_SECONDS else -1.0
            yield from ((other, other.trial(limit)) for other in unknown if other.trial)
            unknown = []
        yield bid, bid.trial(following.seconds) if bid.trial and following else bid.build
