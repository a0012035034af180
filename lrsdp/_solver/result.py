"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum

from .._linalg.arrays import Floats
from .._proof.certificate import Certificate

Ray = Floats | list[Floats]


class Status(StrEnum):
    """How a solve ended. Members equal their strings, and answer to either case."""

    optimal = OPTIMAL = "optimal"
    inaccurate = INACCURATE = "inaccurate"
    rank_limit = RANK_LIMIT = "rank_limit"
    time_limit = TIME_LIMIT = "time_limit"
    interrupted = INTERRUPTED = "interrupted"
    infeasible = INFEASIBLE = "infeasible"
    unbounded = UNBOUNDED = "unbounded"


@dataclass(frozen=True)
class Progress:
    """One step of a solve, as the callback and `Result.history` see it.

    These are the engine's estimates, each the worse of the user's and the equilibrated units. Only
    the final certificate is proved. `factorisations` counts the engine's own, so far.
    """

    iteration: int
    seconds: float
    method: str
    rank: int
    objective: float
    bound: float
    primal_residual: float
    dual_residual: float
    gap: float
    factorisations: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The best iterate of a solve, with its certificate.

    `blocks` holds the factor of each PSD block and the vector of each Nonnegative or Free block.
    `ray` is the checked proof of `infeasible` (multipliers) or `unbounded` (blocks), otherwise None.
    Unless the status is `optimal`, `bound` is proved or infinite. `message` says why the solve ended.
    """

    status: Status
    objective: float
    bound: float
    rank: int
    method: str
    seconds: float
    certificate: Certificate
    blocks: list[Floats] = field(repr=False)
    multipliers: Floats = field(repr=False)
    history: list[Progress] = field(repr=False)
    ray: Ray | None = field(default=None, repr=False)
    message: str = ""

    @property
    def factor(self) -> Floats:
        """Y with X = Y Yᵀ, where the problem has exactly one PSD block."""
        factors = [block for block in self.blocks if block.ndim == 2]
        if len(factors) != 1:
            raise AttributeError(f"the problem has {len(factors)} PSD blocks, so read `blocks`, not `factor`")
        return factors[0]
