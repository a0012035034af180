"""What a presolve step returns."""

from collections.abc import Callable
from dataclasses import dataclass

from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate


def _unchanged(iterate: Iterate) -> Iterate:
    return iterate


@dataclass(frozen=True, eq=False)
class Reduction:
    """An equivalent problem, with the maps of points into it and back."""

    problem: CompiledProblem
    reduce: Callable[[Iterate], Iterate] = _unchanged
    restore: Callable[[Iterate], Iterate] = _unchanged
    eigenvalue_unit: float = 1.0
    reweighs: bool = False  # the costs, on a guess at which of them the optimum pays
    offset: float | None = 0.0  # the objective less the reduced one; None if that is no constant
