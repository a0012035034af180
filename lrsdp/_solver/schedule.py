"""Which form of a problem goes to which engine next: the short path, presolve, and the last resort."""

import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from typing import NamedTuple

from .._engines import clarabel
from .._engines.common.tuning import Choice as tuning
from .._engines.contract import Builder, Engine
from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .._presolve import Presolve, as_stated
from .._presolve.chain import Chain
from .._presolve.symmetry import split_by_symmetry
from .._proof.residuals import Yardstick
from .engines import CLARABEL, Estimate, Trait, estimates, needs
from .plan import Turn, plan
from .presolved import PresolvedEngine
from .staircase import Staircase


class Choice(NamedTuple):
    engine: Engine
    reason: str
    is_trial: bool = False


class Schedule:
    """The engines for a staircase. The next is built only when the one before has given up.

    Where an engine is quick, it tries every form of the problem before a slow one starts. In a hurry,
    the slow ones then have no turn.
    """

    def __init__(self, staircase: Staircase, is_hurried: bool = False) -> None:
        self._staircase, self._is_hurried = staircase, is_hurried
        self._problem, self._settings, self._start = staircase.problem, staircase.settings, staircase.start
        self._all_estimates = cache(partial(estimates, settings=self._settings))
        self._tried: set[tuple[CompiledProblem, str]] = set()
        self._postponed: list[tuple[Chain, Turn]] = []
        self._went_direct, self._quick = False, tuning.QUICK_SECONDS  # the longest estimate that is quick

    def __iter__(self) -> Iterator[Choice]:
        problem, faults, has_short_path = self._problem, self._staircase.faults, False
        with faults.contained("presolve"):
            has_short_path = clarabel.has_short_path(problem, self._settings)
        if not (
            has_short_path
            or self._estimates(problem, is_brief=True)
            or self._estimates(problem)
            or self._takers(Presolve.of(problem).chain.problem)
        ):
            method = self._settings.method
            features = f", which has {problem.features}" * bool(problem.features)
            advice = '; use method="auto"' * (method != "auto")
            raise ValueError(
                f'method="{method}" cannot take this problem{features}. It needs {needs(method)}{advice}'
            )
        stages: tuple[Callable[[], Iterator[Choice]], ...] = (
            self._short_path if has_short_path else self._direct,
            self._presolved,
            partial(self._last_resort, is_quick=True),
            self._slow_engines,
            partial(self._last_resort, is_quick=False),
        )
        for stage in stages[:3] if self._is_hurried else stages:
            with faults.contained("presolve"):
                yield from stage()

    def _estimates(self, problem: CompiledProblem, is_brief: bool = False) -> list[Estimate]:
        found = self._all_estimates(problem, is_brief=is_brief)
        return [own for own in found if not (self._went_direct and own.has(Trait.DIRECT))]

    def _takers(self, problem: CompiledProblem, is_brief: bool = False) -> list[Estimate]:
        """On PSD blocks alone our own engines are faster than Clarabel, which waits for the last resort."""
        found = self._estimates(problem, is_brief)
        if problem.weights is not None:
            return [own for own in found if own.has(Trait.WEIGHTS)]
        waits = self._settings.method == "auto" and problem.layout.groups and not problem.layout.vector_cones
        return [own for own in found if not (waits and own.engine is CLARABEL)]

    def _short_path(self) -> Iterator[Choice]:
        engine = PresolvedEngine("clarabel", Chain(self._problem), clarabel.short_path, self._settings, None)
        yield Choice(engine, "one try at the problem as it stands may save presolve")

    def _direct(self) -> Iterator[Choice]:
        """A start marks one solve of a series, which repays the loading of an engine made for the problem."""
        takers = self._takers(self._problem, is_brief=True)[: 1 if self._start is None else None]
        for own in [own for own in takers if own.has(Trait.DIRECT) and (self._problem.units == 1).all()][:1]:
            self._went_direct = True
            yield Choice(
                own.engine.build(self._problem, self._settings, self._start), "it is made for these rows"
            )

    def _presolved(self) -> Iterator[Choice]:
        """Round after round, each with fewer of presolve's guesses."""
        presolve: Presolve | None = Presolve.of(self._problem, keeps_rank=self._settings.max_rank is not None)
        has_start = self._start is not None
        is_settled = self._start is not None and _may_be_optimal(
            self._problem, self._start, self._settings.tol
        )
        while presolve is not None and self._takers(presolve.chain.problem):
            chain, has_run_quick = self._with_symmetry(presolve.chain), False
            takers, note = self._takers(chain.problem), f"; symmetry leaves {chain.problem.m} rows"
            for turn in plan(takers, chain.problem, has_start, is_settled):
                if has_run_quick and turn.estimate.seconds > self._quick:
                    self._postponed.append((chain, turn))
                    continue
                engine, reason = self._built(chain, turn)
                yield Choice(engine, reason + note * (chain is not presolve.chain), turn.is_trial)
                if engine.needs_bounds or engine.blames_weights or engine.blames_face:
                    break
                if turn.estimate.seconds <= tuning.SHORT_SECONDS and not turn.estimate.has(Trait.STOPPABLE):
                    has_run_quick = True
                    self._quick = max(self._quick, tuning.QUICK_RATIO * takers[0].seconds)
            presolve = presolve.retreat(engine.loads, engine.blames_weights)

    def _slow_engines(self) -> Iterator[Choice]:
        """On the first form that a quick engine failed on, and for a limited time."""
        for chain, turn in self._postponed:
            if chain is self._postponed[0][0]:
                limit = max(tuning.LEAST_TRIAL, tuning.LATE_RATIO * self._takers(chain.problem)[0].seconds)
                yield Choice(*self._built(chain, turn._replace(limit=limit)))

    def _last_resort(self, is_quick: bool) -> Iterator[Choice]:
        """The problem as stated, by each engine that can afford it, and first by those that have not failed.

        After a fault, or where no engine took the presolved problem, cost is no object.
        """
        everyone, failed = self._estimates(self._problem), {name for _, name in self._tried}
        is_limited = (failed or self._went_direct) and not self._staircase.faults.seen
        most = tuning.LAST_RESORT_SECONDS if is_limited else math.inf
        if not any(own.seconds <= most for own in everyone):
            return
        for own in sorted(everyone, key=lambda own: own.engine.name in failed):
            if (own.seconds <= self._quick) != is_quick or (
                own.seconds > most and not own.has(Trait.STOPPABLE)
            ):
                continue
            limit = max(tuning.LEAST_TRIAL, min(own.seconds, tuning.LATE_RATIO * everyone[0].seconds, most))
            turn = Turn(own, limit if is_limited else math.inf, "the last resort is the problem as stated")
            if own.engine is CLARABEL:  # with its own scaling this time
                unscaled = partial(clarabel.ClarabelEngine, equilibrates=False)
                yield Choice(*self._built(Chain(self._problem), turn, unscaled))
            elif (form := self._as_stated.problem).weights is None and (
                form,
                own.engine.name,
            ) not in self._tried:
                yield Choice(*self._built(self._as_stated, turn))

    @cached_property
    def _as_stated(self) -> Chain:
        return as_stated(self._problem)

    def _built(self, chain: Chain, turn: Turn, build: Builder | None = None) -> tuple[PresolvedEngine, str]:
        """Where another engine has tried the same form, this one goes on from the best iterate."""
        (estimate, limit, reason, may_continue, _), engine, start = turn, turn.estimate.engine, self._start
        is_sequel = estimate.has(Trait.STOPPABLE) and any(form is chain.problem for form, _ in self._tried)
        if is_sequel and may_continue and (carried := self._carried(is_thin=estimate.seconds == math.inf)):
            start, reason = carried, f"{reason}; it starts from the best iterate of {self._staircase.method}"
        self._tried.add((chain.problem, engine.name))
        chain = chain.then(*engine.reductions)
        return PresolvedEngine(
            engine.name, chain, build or engine.build, self._settings, start, limit
        ), reason

    def _carried(self, is_thin: bool) -> Iterate | None:
        if not self._staircase.distance < tuning.USEFUL_ERROR:
            return None
        iterate, layout = self._staircase.best_iterate(), self._problem.layout
        widest = tuning.THIN_SHARE * layout.orders.max(initial=0)
        return None if is_thin and iterate.factor.shape[1] > widest else iterate

    def _with_symmetry(self, chain: Chain) -> Chain:
        """Only where the solve would be long. A symmetric X may not have the least rank."""
        is_long = tuning.SYMMETRY_SECONDS < self._takers(chain.problem)[0].seconds < math.inf
        is_free = self._settings.rank is self._settings.max_rank is None
        split = chain.then(split_by_symmetry) if is_long and is_free else chain
        return split if self._takers(split.problem) else chain


def _may_be_optimal(problem: CompiledProblem, start: Iterate, tol: float) -> bool:
    """Whether it meets the rows and has no gap, which takes far less to find out than a step does."""
    objective, violation = problem.evaluate(start.factor, start.scalars)
    bound = objective if start.multipliers is None else problem.dual_value(start.multipliers)
    return Yardstick(problem).residuals(objective, bound, violation, 0.0, 0.0).worst <= tol
