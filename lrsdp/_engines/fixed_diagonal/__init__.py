"""The engine for problems whose rows only fix, or bound, the diagonal of X: coordinate sweeps."""

from .engine import FixedDiagonalEngine, estimate

__all__ = ["FixedDiagonalEngine", "estimate"]
