"""The table of engines, and what each would cost on a problem."""

from collections.abc import Callable
from dataclasses import replace
from enum import Flag, auto
from functools import partial
from typing import NamedTuple

from .._engines import (
    chordal,
    clarabel,
    dense_low_rank,
    fixed_diagonal,
    identity_blocks,
    interior,
    ipopt,
    low_rank,
    projection,
)
from .._engines.common.tuning import Choice as tuning
from .._engines.contract import Builder, Engine, EngineFactory
from .._engines.settings import Settings
from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .._model.problem import Problem, compiled
from .._presolve import Presolve
from .._presolve.arrows import as_arrows
from .._presolve.null_space import drop_null_vectors
from .._presolve.reduction import Rule
from .presolved import PresolvedEngine

_ANY = "a size that memory can hold, and cones that an engine knows"
_ARROWS = "no exponential or power cone"


class Trait(Flag):
    NONE = 0
    LOW_RANK = auto()  # `method="low-rank"` may choose it
    FULL_RANK = auto()  # it ignores `rank`, and gains little or nothing from a start
    DIRECT = auto()  # it is made for the rows as they stand, and can do without presolve
    STOPPABLE = auto()  # it gives up after its `work_limit`, and goes on from another engine's iterate
    WEIGHTS = auto()  # it takes a quadratic objective without factoring it


class Entry(NamedTuple):
    """`estimate` gives modelled seconds: infinite if they are unknown, and None if the engine does not apply.

    `reductions` are the last steps of presolve, which only this engine needs. `needs` explains a refusal.
    An estimate that is itself dear has a lower bound, `least`, and is made only if that could win.
    """

    name: str
    build: Builder
    estimate: Callable[[CompiledProblem, Settings], float | None]
    traits: Trait
    reductions: tuple[Rule, ...] = ()
    needs: str = _ANY
    least: Callable[[CompiledProblem], float] | None = None


def _presolved(entry: Entry, problem: CompiledProblem, settings: Settings, start: Iterate | None) -> Engine:
    """With none of presolve's guesses, since nothing would take them back."""
    presolve = Presolve.of(problem, keeps_bounds=True, keeps_rank=settings.max_rank is not None)
    return PresolvedEngine(entry.name, presolve.chain.then(*entry.reductions), entry.build, settings, start)


_DIRECT, _STOPPABLE = Trait.LOW_RANK | Trait.DIRECT, Trait.LOW_RANK | Trait.STOPPABLE
_LOW_RANK = Entry("low-rank", low_rank.LowRankEngine, low_rank.estimate, _STOPPABLE, (as_arrows,), _ARROWS)
_SWEEPS = partial(fixed_diagonal.FixedDiagonalEngine, finish=partial(_presolved, _LOW_RANK))
CLARABEL = Entry("clarabel", clarabel.ClarabelEngine, clarabel.estimate, Trait.FULL_RANK | Trait.WEIGHTS)

# Of two engines with the same estimate, the earlier goes first.
ENGINES = (
    Entry(
        "interior",
        interior.InteriorEngine,
        interior.estimate,
        Trait.FULL_RANK,
        (drop_null_vectors,),
        needs=_ARROWS,
    ),
    Entry(
        "fixed-diagonal",
        _SWEEPS,
        fixed_diagonal.estimate,
        _DIRECT,
        needs="real PSD blocks, a linear objective, and rows that fix or bound each diagonal entry",
    ),
    Entry(
        "identity-blocks",
        identity_blocks.IdentityBlocksEngine,
        identity_blocks.estimate,
        _DIRECT | _STOPPABLE,
        needs="rows that only set diagonal blocks, of order 2 or more and at most max_rank, to I",
    ),
    CLARABEL,
    Entry(
        "dense-low-rank",
        dense_low_rank.DenseLowRankEngine,
        dense_low_rank.estimate,
        _STOPPABLE,
        needs="a PSD block that memory can hold densely, no cone of vectors and a linear objective",
    ),
    _LOW_RANK,
    Entry("projection", projection.ProjectionEngine, projection.estimate, Trait.FULL_RANK | Trait.STOPPABLE),
    Entry(
        "chordal",
        chordal.ChordalEngine,
        chordal.estimate,
        Trait.FULL_RANK,
        needs=f"PSD blocks whose pattern has small cliques, and {_ARROWS}",
        least=chordal.least_seconds,
    ),
    Entry(
        "ipopt",
        ipopt.FactorEngine,
        ipopt.estimate,
        Trait.NONE,
        (as_arrows,),
        needs=f"{_ARROWS}, and a linear objective",
    ),
)


class Estimate(NamedTuple):
    """An engine that applies to a problem, and its modelled time."""

    engine: Entry
    seconds: float
    starts_cold: bool

    def has(self, trait: Trait) -> bool:
        return trait in self.engine.traits


def estimates(problem: CompiledProblem, settings: Settings, is_brief: bool = False) -> list[Estimate]:
    """For the engines that `method` allows, the cheapest first. If it `is_brief`, no dear one is made."""
    found: list[Estimate] = []
    sets_rank = settings.rank is not None or settings.max_rank is not None
    for engine in ENGINES:
        if (
            _is_allowed(engine, settings.method)
            and not (engine.least and (is_brief or _is_outbid(engine.least, problem, found)))
            and (seconds := engine.estimate(problem, settings)) is not None
        ):
            # Where a factor is unlikely to pay, projection makes the best use of a start.
            is_cold = Trait.FULL_RANK in engine.traits and not (
                Trait.STOPPABLE in engine.traits and problem.is_crowded
            )
            found.append(
                Estimate(engine, max(seconds, tuning.WORTH_OF_A_HINT * (sets_rank and is_cold)), is_cold)
            )
    return sorted(found, key=lambda own: own.seconds)


def _is_outbid(
    least: Callable[[CompiledProblem], float], problem: CompiledProblem, found: list[Estimate]
) -> bool:
    return any(own.has(Trait.DIRECT) or own.seconds < least(problem) for own in found)


def family(method: str) -> str:
    return "low-rank" if (own := _named(method)) and Trait.LOW_RANK in own.traits else method


def needs(method: str) -> str:
    """What a problem must have for the engine of this name, or for any."""
    return own.needs if (own := _named(method)) else _ANY


def _is_allowed(engine: Entry, method: str) -> bool:
    if method == "low-rank":
        return Trait.LOW_RANK in engine.traits
    return engine.name != "ipopt" if method == "auto" else engine is _named(method)


def _named(name: str) -> Entry | None:
    return next((own for own in ENGINES if own.name == name.removeprefix("sparse-")), None)


def builtin_engine(name: str) -> EngineFactory:
    """The engine that `Result.method` calls by this name, whatever `method` would choose."""

    def build(problem: Problem, settings: Settings, start: Iterate | None) -> Engine:
        form, engine = compiled(problem), _named(name)
        if engine is None or engine.estimate(form, replace(settings, method=name, ipopt_options={})) is None:
            raise ValueError(f"there is no engine {name!r} that applies to this problem")
        return (engine.build if Trait.DIRECT in engine.traits else partial(_presolved, engine))(
            form, settings, start
        )

    return build
