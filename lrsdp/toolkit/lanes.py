"""Vector registers as values in a compiled loop. Importing this loads numba."""

from .._linalg.lanes import LANES, filled, load, minus, plus_product, store, total

__all__ = ["LANES", "filled", "load", "minus", "plus_product", "store", "total"]
