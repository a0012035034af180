"""The options of a solve, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .._linalg.arrays import is_real, whole_number
from .._proof.residuals import check_tolerance
from . import METHODS


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `lrsdp.solve` that an engine may read."""

    tol: float = 1e-6
    method: str = "auto"
    rank: int | None = None
    max_rank: int | None = None
    time_limit: float | None = None
    seed: int | None = 0
    ipopt_options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_tolerance(self.tol)
        if self.method not in METHODS:
            raise ValueError(f"method must be one of {', '.join(METHODS)}; got {self.method!r}")
        for name, minimum in (("rank", 1), ("max_rank", 1), ("seed", 0)):
            if getattr(self, name) is not None:
                whole_number(getattr(self, name), name, minimum)
        if self.rank is not None and self.max_rank is not None and self.rank > self.max_rank:
            raise ValueError(f"rank ({self.rank}) must not exceed max_rank ({self.max_rank})")
        if self.time_limit is not None and not (is_real(self.time_limit) and self.time_limit >= 0):
            raise ValueError(f"time_limit must be a number of seconds, at least 0; got {self.time_limit!r}")
        if self.ipopt_options and self.method != "ipopt":
            raise ValueError(f'ipopt_options needs method="ipopt"; got method={self.method!r}')
