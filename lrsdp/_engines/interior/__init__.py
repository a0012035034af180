"""A primal-dual interior-point method, for problems that are small, of high rank or ill-conditioned."""

from .cost import estimate
from .engine import InteriorEngine

__all__ = ["InteriorEngine", "estimate"]
