"""The general low-rank engine: an augmented Lagrangian on the factor, minimised by Newton-CG."""

from .engine import LowRankEngine, estimate

__all__ = ["LowRankEngine", "estimate"]
