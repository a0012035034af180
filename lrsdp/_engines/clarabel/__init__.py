"""Clarabel (Goulart and Chen), a sparse interior-point solver, as an engine behind our certificate."""

from .cost import estimate, has_short_path
from .engine import ClarabelEngine, short_path

__all__ = ["ClarabelEngine", "estimate", "has_short_path", "short_path"]
