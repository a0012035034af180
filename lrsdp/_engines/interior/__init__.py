"""A primal-dual interior-point method, for problems that are small, of high rank or ill-conditioned."""

from ..._model.compiled import CompiledProblem
from ..._presolve.arrows import as_arrows, has_arrows
from ..._presolve.null_space import drop_null_vectors
from ..contract import Bid
from ..settings import Settings
from .cost import estimate_cost
from .engine import InteriorEngine

_MOST_SECONDS, _MOST_BYTES = 1800, 2e9  # unless it is asked for by name
_ARROW_PRICE = 10  # a second-order cone held as a matrix is degenerate, so the method often stalls


def bid(problem: CompiledProblem, settings: Settings) -> Bid | None:
    if settings.method not in ("auto", "interior") or not has_arrows(problem):
        return None
    cost = estimate_cost(problem)
    is_affordable = cost.seconds <= _MOST_SECONDS and cost.bytes <= _MOST_BYTES
    if settings.method == "auto" and not is_affordable:
        return None
    return Bid(
        name=InteriorEngine.name,
        build=InteriorEngine,
        seconds=cost.seconds * (_ARROW_PRICE if problem.layout.is_mostly_vectors else 1),
        starts_cold=True,
        restate=(drop_null_vectors, as_arrows),
    )
