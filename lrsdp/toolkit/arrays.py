"""Array types, and checks that name a bad argument."""

from .._linalg.arrays import EPSILON, Flags, Floats, Integers, Sparse, real_array, real_entries, whole_number

__all__ = ["EPSILON", "Flags", "Floats", "Integers", "Sparse", "real_array", "real_entries", "whole_number"]
