"""The engine for problems whose rows only fix, or cap, the diagonal of X: over-relaxed sweeps."""

from .engine import FixedDiagonalEngine
from .model import applies_to

__all__ = ["FixedDiagonalEngine", "applies_to"]
