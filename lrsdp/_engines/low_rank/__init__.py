"""The general low-rank engine: an augmented Lagrangian on the factor, minimised by Newton-CG."""

from .engine import LowRankEngine

__all__ = ["LowRankEngine"]
