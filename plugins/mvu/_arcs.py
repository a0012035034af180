"""What a Newton step does on one edge `e`.

The kernels loop over these formulas. A small network runs them as they stand, with a slice for `e`.
"""

from typing import Any

import numpy as np

from lrsdp.toolkit.arrays import Floats

SHRINK, SHORTEST = 0.9, 1e-6  # from one trial length of a step to the next, and the last of them
_LOW, _HIGH = 0.3, 5.0  # the range, about its aim, in which a product λ_e s_e needs no correction

Coefficients = tuple[Floats, ...]


def polynomial(e: Any, coefficients: Coefficients, length: Any) -> Any:
    """Σ coefficients[k] · length^(k + 1)"""
    total = length * coefficients[-1][e]
    for k in range(len(coefficients) - 2, -1, -1):
        total += coefficients[k][e]
        total *= length
    return total


def complete(
    e: Any, stretch: Floats, relief: Floats, curvature: Floats, ratios: Floats, change: Floats
) -> None:
    """From the bend's own `stretch`, the terms in α² of the squared length and the multiplier's fall."""
    relief[e] = -(ratios[e] * stretch[e] + change[e])
    stretch[e] += curvature[e]


def correct(
    e: Any, change: Floats, slacks: Floats, multipliers: Floats, targets: Floats, stretches: Coefficients,
    reliefs: Coefficients, length: float,
) -> None:  # fmt: skip
    """Gondzio's corrector: the `change` that returns an outlying product to its range at this length."""
    slack = slacks[e] - polynomial(e, stretches, length)
    multiplier = multipliers[e] - polynomial(e, reliefs, length)
    product = np.copysign(slack * multiplier, np.minimum(slack, multiplier))
    aim = (1 - length) * multipliers[e] * slacks[e] + length * targets[e]
    wanted = np.minimum(np.maximum(product, _LOW * aim), _HIGH * aim) - product
    change[e] = np.maximum(wanted, -_HIGH * aim) / (length * length * slacks[e])


def evaluate(e: Any, out: Floats, coefficients: Coefficients, length: float) -> None:
    out[e] = polynomial(e, coefficients, length)


def longest_step(room: Floats, share: float, coefficients: Coefficients) -> float:
    """The first trial length, from 1 down, at which all polynomials are under `share` of their room."""
    room, length = share * room, 1.0
    while len(tight := np.flatnonzero(~(polynomial(slice(None), coefficients, length) < room))):
        # The entries that block this length are tried at a whole ladder of shorter ones.
        lengths = length * SHRINK ** np.arange(1.0, 17.0)
        fits = (polynomial(tight, coefficients, lengths[:, None]) < room[tight]).all(axis=1)
        length = float(lengths[fits.argmax() if fits.any() else -1])
        if length < SHORTEST:
            return 0.0
    return length
