"""The engine for problems whose rows only fix, or cap, the diagonal of X: coordinate sweeps."""

from ..._model.compiled import CompiledProblem
from ..contract import Bid
from ..settings import Settings
from .engine import FixedDiagonalEngine
from .model import applies_to

_LOADING_SECONDS = 0.02  # a process loads the kernels once, so each solve is charged a tenth of that


def bid(problem: CompiledProblem, settings: Settings) -> Bid | None:
    if settings.method not in ("auto", "low-rank") or not applies_to(problem):
        return None
    return Bid(
        name=FixedDiagonalEngine.name, build=FixedDiagonalEngine, seconds=_LOADING_SECONDS, as_stated=True
    )
