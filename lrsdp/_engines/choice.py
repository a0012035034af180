"""Which form of a problem goes to which engine next: the short path, presolve, and the last resort."""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .._model.problem import Problem, compiled
from .._presolve import Presolve, as_stated
from .._presolve.chain import Chain
from .._presolve.symmetry import split_by_symmetry
from .._proof.residuals import Yardstick
from . import clarabel
from .contract import Bid, Engine, EngineFactory
from .faults import Faults
from .presolved import Candidate, PresolvedEngine
from .registry import BIDDERS
from .settings import METHODS, Settings
from .turns import QUICK_SECONDS, WORTH_OF_A_HINT, Turn, in_turn

_SEARCH_SECONDS = 15.0  # a modelled solve this long is worth a search for symmetry
_SMALL_SECONDS = 1.0  # an interior-point engine this fast may try every form before a slow one starts
_QUICK_RATIO = 10.0  # and so may those that take up to so many times as long
_AFFORDABLE_SECONDS = 20.0  # for one engine in the last resort
_LAST_TRIAL = 0.1  # seconds, there, for an engine that cannot tell its time
_PATIENCE = 30.0  # times the time of a quick engine that has failed, for each slow one
_USEFUL_ERROR = 0.3  # an iterate further off than this is no better a start than none
_THIN_SHARE = 0.3  # of the order: a wider factor is no start for an engine that needs a thin one


class Choice(NamedTuple):
    engine: Engine
    reason: str


def engines_for(
    problem: CompiledProblem,
    settings: Settings,
    start: Iterate | None,
    faults: Faults,
    is_hurried: bool = False,
) -> Iterator[Choice]:
    """The next engine is built only when the one before has given up.

    Where an engine is quick, it tries every form of the problem before a slow one starts. In a hurry,
    the slow ones then have no turn.
    """
    schedule = _Schedule(problem, settings, start, faults)
    if not (schedule.has_short_path or schedule.bids(problem)):
        raise ValueError(
            f'method="{settings.method}" cannot take this problem, which has '
            f'{problem.features or "too many entries"}; use method="auto"'
        )
    stages: list[Callable[[], Iterator[Choice]]] = [schedule.direct, schedule.presolved]
    stages.append(partial(schedule.last_resort, is_quick=True))
    if not is_hurried:
        stages += [schedule.deferred, partial(schedule.last_resort, is_quick=False)]
    for stage in stages:
        with faults.contained("presolve"):
            yield from stage()


class _Schedule:
    def __init__(
        self, problem: CompiledProblem, settings: Settings, start: Iterate | None, faults: Faults
    ) -> None:
        self._problem, self._settings, self._start, self._faults = problem, settings, start, faults
        self.has_short_path = False
        with faults.contained("presolve"):
            self.has_short_path = clarabel.has_short_path(problem, settings)
        self._known_bids: dict[CompiledProblem, list[Bid]] = {}
        self._tried: set[tuple[CompiledProblem, str]] = set()
        self._deferred: list[tuple[Chain, Turn]] = []
        self._ran: dict[Chain, Candidate] = {}  # the best iterate in each form
        self._is_direct, self._quick = False, QUICK_SECONDS  # the longest bid that counts as quick

    def bids(self, problem: CompiledProblem) -> list[Bid]:
        if problem not in self._known_bids:
            self._known_bids[problem] = _bids(problem, self._settings)
        return [bid for bid in self._known_bids[problem] if not (self._is_direct and bid.as_stated)]

    def _takers(self, chain: Chain) -> list[Bid]:
        bids = [bid for bid in self.bids(chain.problem) if not bid.is_reserve]
        return [bid for bid in bids if bid.takes_weights or chain.problem.weights is None]

    @cached_property
    def _as_stated(self) -> Chain:
        return as_stated(self._problem)

    def direct(self) -> Iterator[Choice]:
        """Engines that gain nothing from presolve on this problem."""
        problem, settings, start = self._problem, self._settings, self._start
        if self.has_short_path:
            reason = "one try at the problem as it stands may save presolve"
            yield Choice(clarabel.short_path(problem, settings, start), reason)
            return
        bids = [bid for bid in self.bids(problem) if not bid.is_reserve]
        # A start marks one solve of a series, which repays the loading of an engine made for the problem.
        first = next((bid for bid in bids if bid.as_stated and start is not None), bids[0])
        if first.as_stated and (problem.units == 1).all():
            self._is_direct = True
            yield Choice(first.build(problem, settings, start), "it is made for these rows")

    def presolved(self) -> Iterator[Choice]:
        """Round after round, each with fewer of presolve's guesses."""
        presolve: Presolve | None = Presolve.of(self._problem, keeps_rank=self._settings.max_rank is not None)
        is_settled = self._start is not None and _may_be_optimal(
            self._problem, self._start, self._settings.tol
        )
        while presolve is not None:
            chain, engine, has_run_quick = self._with_symmetry(presolve.chain), None, False
            bids = self._takers(chain)
            for turn in in_turn(bids, self._start, chain.problem, is_settled) if bids else ():
                if has_run_quick and turn.bid.seconds > self._quick:
                    self._deferred.append((chain, turn))
                    continue
                if chain is not presolve.chain:
                    turn = turn._replace(reason=f"{turn.reason}; symmetry leaves {chain.problem.m} rows")
                engine = yield from self._take(chain, turn)
                if engine.needs_caps or engine.blames_weights or engine.blames_face:
                    break
                if turn.bid.seconds <= _SMALL_SECONDS and turn.bid.trial is None:
                    has_run_quick, self._quick = True, max(self._quick, _QUICK_RATIO * bids[0].seconds)
            presolve = None if engine is None else presolve.retreat(engine.loads, engine.blames_weights)

    def deferred(self) -> Iterator[Choice]:
        """The slow engines, on the first form that a quick one failed on, and for a limited time."""
        for chain, (bid, build, reason) in self._deferred:
            if chain is self._deferred[0][0]:
                limit = max(_LAST_TRIAL, _PATIENCE * self._takers(chain)[0].seconds)
                yield from self._take(chain, Turn(bid, bid.trial(limit) if bid.trial else build, reason))

    def last_resort(self, is_quick: bool) -> Iterator[Choice]:
        """The problem as stated, by each engine that can afford it.

        After a fault, or where no engine took the presolved problem, cost is no object.
        """
        bids, failed = self.bids(self._problem), {name for _, name in self._tried}
        limit = _AFFORDABLE_SECONDS if (failed or self._is_direct) and not self._faults.seen else math.inf
        if not any(bid.seconds <= limit for bid in bids):
            return
        for bid in sorted(bids, key=lambda own: own.name in failed):
            if (bid.seconds <= self._quick) != is_quick or (bid.seconds > limit and not bid.trial):
                continue
            chain = Chain(self._problem) if bid.takes_weights else self._as_stated
            is_repeat = (chain.problem, bid.name) in self._tried and not bid.unscaled
            if not is_repeat and (bid.takes_weights or chain.problem.weights is None):
                seconds = max(_LAST_TRIAL, min(bid.seconds, _PATIENCE * bids[0].seconds, limit))
                build = bid.trial(seconds) if bid.trial and limit < math.inf else bid.unscaled or bid.build
                yield from self._take(chain, Turn(bid, build, "the last resort is the problem as stated"))

    def _take(self, chain: Chain, turn: Turn) -> Generator[Choice, None, PresolvedEngine]:
        """It goes on from the best iterate that an engine has reached in the same form."""
        (bid, build, reason), best = turn, self._ran.get(chain)
        carried = None if best is None else _carried(best, bid, self._problem)
        if best is not None and carried is not None:
            reason += f"; it starts from the best iterate of {best.method}"
        self._tried.add((chain.problem, bid.name))
        engine = PresolvedEngine(
            bid.name, chain.then(*bid.restate), build, self._settings, carried or self._start
        )
        yield Choice(engine, reason)
        if engine.best is not None and (best is None or engine.best.error <= best.error):
            self._ran[chain] = engine.best
        return engine

    def _with_symmetry(self, chain: Chain) -> Chain:
        """Only where the solve would be long. A symmetric X may not have the least rank."""
        bids, settings = self._takers(chain), self._settings
        is_long = bool(bids) and _SEARCH_SECONDS < bids[0].seconds < math.inf
        return (
            chain.then(split_by_symmetry) if is_long and settings.rank is settings.max_rank is None else chain
        )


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
        chain = Presolve.of(form, keeps_caps=True, keeps_rank=settings.max_rank is not None).chain
        return PresolvedEngine(name, chain.then(*bid.restate), bid.build, settings, start)

    return build


def _bids(problem: CompiledProblem, settings: Settings) -> list[Bid]:
    """The cheapest first."""
    sets_rank = settings.rank is not None or settings.max_rank is not None
    bids = [bid for bidder in BIDDERS if (bid := bidder(problem, settings))]
    return sorted(
        (
            replace(bid, seconds=max(bid.seconds, WORTH_OF_A_HINT * (sets_rank and bid.starts_cold)))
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
