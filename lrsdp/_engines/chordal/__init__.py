"""The interior-point method on the cliques of a sparse problem."""

from .cost import estimate, least_seconds
from .engine import ChordalEngine

__all__ = ["ChordalEngine", "estimate", "least_seconds"]
