"""Bounds on rounding errors, for a plugin that encloses its own optimum; see `Structure.encloser`."""

from .._enclosure.lemmas import LARGEST_ORDER, allowance, flushed, is_definite, is_in_range, on_diagonal

__all__ = ["LARGEST_ORDER", "allowance", "flushed", "is_definite", "is_in_range", "on_diagonal"]
