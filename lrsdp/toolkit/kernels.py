"""Compiled loops. Importing this loads numba."""

from .._linalg.compiling import kernel
from .._linalg.simd import VECTOR_BYTES, known_width, spread

__all__ = ["VECTOR_BYTES", "kernel", "known_width", "spread"]
