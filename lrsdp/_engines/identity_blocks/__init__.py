"""The engine for rows that only fix blocks on the diagonal of X: rotation synchronisation, pose graphs."""

from functools import partial

from ..._model.compiled import CompiledProblem
from ..contract import Bid
from ..settings import Settings
from .engine import IdentityBlocksEngine
from .model import product_seconds
from .pattern import fixed_blocks

_USUAL_PRODUCTS = 100


def bid(problem: CompiledProblem, settings: Settings) -> Bid | None:
    if settings.method not in ("auto", "low-rank") or (blocks := fixed_blocks(problem)) is None:
        return None
    if blocks.largest > (settings.max_rank or blocks.largest):
        return None
    return Bid(
        name=IdentityBlocksEngine.name,
        build=IdentityBlocksEngine,
        seconds=_USUAL_PRODUCTS * product_seconds(len(problem.stack.rows), blocks.largest),
        trial=lambda limit: partial(IdentityBlocksEngine, work_limit=limit),
        as_stated=True,
    )
