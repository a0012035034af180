"""What a step of presolve is: a `Rule` that looks at a problem, and the `Reduction` that it finds."""

from collections.abc import Callable
from dataclasses import dataclass

from .._linalg.arrays import Floats
from .._model.compiled import CompiledProblem
from .._model.cones import PSD, Exponential, Free, Nonnegative, Power, RotatedSecondOrder, SecondOrder
from .._model.iterate import Iterate

# Each is spelt out, so that a new cone or relation is unknown to every rule until someone has checked it.
PLAIN_CONES = PSD, Nonnegative, Free
SECOND_ORDER_CONES = SecondOrder, RotatedSecondOrder
REAL_CONES = *PLAIN_CONES, *SECOND_ORDER_CONES, Exponential, Power
RELATIONS = "=", "<=", ">=", "~"


def _unchanged(iterate: Iterate) -> Iterate:
    return iterate


@dataclass(frozen=True, eq=False)
class Reduction:
    """An equivalent problem, with the maps of points into it and back.

    An optimal pair of `problem` restores to an optimal pair, unless it breaks a row that has `loads`.
    """

    problem: CompiledProblem
    reduce: Callable[[Iterate], Iterate] = _unchanged
    restore: Callable[[Iterate], Iterate] = _unchanged
    eigenvalue_unit: float = 1.0
    keeps_values: bool = True  # of the objective and the bound, once each problem's constant is added
    reweighs: bool = False  # the costs, on a guess at which of them the optimum pays
    is_fragile: bool = False  # it may restore numbers too large for a proof, and engines can do without it
    spoils_rays: bool = False  # `restore` tidies an optimum, so a candidate for a ray must skip it
    loads: Callable[[Iterate], Floats] | None = None  # A_i•X / b_i for each row that was set aside


Finder = Callable[[CompiledProblem], Reduction | None]


@dataclass(frozen=True)
class Rule:
    """Gives None where it finds nothing to do, or the problem has a trait that it does not know."""

    find: Finder
    traits: frozenset[object]

    def __call__(self, problem: CompiledProblem) -> Reduction | None:
        return self.find(problem) if problem.traits <= self.traits else None


def understands(*traits: object) -> Callable[[Finder], Rule]:
    """Declares a rule, with the kinds of block and the relations that it is right for, or "weights"."""
    return lambda find: Rule(find, frozenset(traits))
