"""Projection onto the cones by eigendecomposition, for answers of high rank and for very many rows."""

from .engine import ProjectionEngine, estimate

__all__ = ["ProjectionEngine", "estimate"]
