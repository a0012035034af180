"""What the staircase asks of an engine. `lrsdp.protocol` publishes it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, Protocol

from .._linalg.arrays import Floats
from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate, origin
from .._model.problem import Problem
from .._proof.dual_test import DualTest
from .._proof.residuals import Residuals
from .budget import Budget
from .settings import Settings


class Outcome(Enum):
    """An engine's view of its last step. The staircase trusts none of them without a proof."""

    PROGRESS = auto()  # another step should help
    SADDLE = auto()  # nothing more can be had at this rank
    STALLED = auto()  # nothing more can be had from this engine
    INFEASIBLE = auto()  # no X seems to meet the rows; the iterate's multipliers are the candidate ray
    UNBOUNDED = auto()  # the objective seems to have no limit; the iterate's X is the candidate ray


@dataclass(frozen=True, eq=False, kw_only=True)
class Step:
    """An engine's report, with estimates in the units of the problem that it was given, less its constant.

    `iterate` builds the point on demand. It may be called after later steps, so it must not read
    arrays that the engine goes on to overwrite. `escape` holds eigenvectors of S with negative
    eigenvalues as columns, the lowest first, when the engine would like them added to its factor.
    `reason` may say why it has STALLED, as in "the rank kept growing", for `verbose` to print. `inner` may
    build a point that is nearly as good and further inside the cone, for `verify=True` to start from.
    """

    iterate: Callable[[], Iterate]
    rank: int
    objective: float
    bound: float
    residuals: Residuals
    min_eigenvalue: float
    outcome: Outcome = Outcome.PROGRESS
    escape: Floats | None = None
    factorisations: int = 0
    reason: str = ""
    inner: Callable[[], Iterate] | None = None


def refusal(problem: CompiledProblem, reason: str) -> Step:
    """The report of an engine that takes no step."""
    return Step(
        iterate=lambda: origin(problem),
        rank=0,
        objective=math.nan,
        bound=math.nan,
        residuals=Residuals(math.inf, math.inf, math.inf),
        min_eigenvalue=-math.inf,
        outcome=Outcome.STALLED,
        reason=reason,
    )


class Engine(Protocol):
    """Improves a point at a fixed rank. The staircase decides when to grow, prove and stop.

    An engine may also have the attribute `yardstick`, with which it makes its estimates. The staircase
    then tightens that after a failed proof, by as much as the estimates fell short.
    """

    name: str

    def advance(self, budget: Budget) -> Step:
        """Do a bounded amount of work, less if the budget expires, and report.

        After a proof fails this is called again although the estimates met the tolerance, so keep
        tightening until the outcome is STALLED. It is also called once more after an INFEASIBLE or
        UNBOUNDED that could not be proved.
        """

    if not TYPE_CHECKING:  # so that a type checker does not ask for it

        def grow(self, directions: Floats) -> None:
            """Add these leading columns of the last step's `escape` to the factor. It is optional."""


EngineFactory = Callable[[Problem, Settings, Iterate | None], Engine]

# Called with the answer. Returns (lower, upper), which hold the exact optimum and may be infinite.
Encloser = Callable[[Iterate], tuple[float, float]]

# The core's own engines read the compiled form.
Builder = Callable[[CompiledProblem, Settings, Iterate | None], Engine]


@dataclass(frozen=True, kw_only=True)
class Structure:
    """What a plugin knows about its problem. Each part is optional.

    `start` is used unless the caller gives one. `engine` replaces the engine that `method` would
    choose. `dual_test` replaces the general proof that S is nearly positive semidefinite. `encloser`
    replaces the general enclosure of the optimum, and is trusted as it stands.
    """

    start: Iterate | None = None
    engine: EngineFactory | None = None
    dual_test: DualTest | None = None
    encloser: Encloser | None = None
