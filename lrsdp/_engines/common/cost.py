"""The machine that every cost estimate assumes. Its seconds are modelled, so only their ratios matter.

An engine's own model counts its calls, its passes over arrays and its dense arithmetic in these units.
"""

from ..._linalg.arrays import Floats

FLOP = 2.5e-11  # one operation in a large matrix product
ENTRY = 1e-9  # one entry of an array, read or written in order
CALL = 1e-6  # one call of NumPy on a short array


def eigenvalue_seconds(orders: Floats) -> float:
    """For all eigenpairs of dense matrices of these orders."""
    return float((5 * CALL + 80 * ENTRY * orders**2 + 4 * FLOP * orders**3).sum())


def factorisation_seconds(fill: float, flops: float) -> float:
    """For a sparse LDLᵀ factor with so many entries. Its dense fronts are small, and so slower."""
    return 500 * CALL + 40 * ENTRY * fill + 4 * FLOP * flops
