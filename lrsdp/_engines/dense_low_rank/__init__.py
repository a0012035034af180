"""The low-rank method for rows or bounds on nearly every entry of X, which it forms as a dense matrix."""

from .cost import estimate
from .engine import DenseLowRankEngine

__all__ = ["DenseLowRankEngine", "estimate"]
