"""Seeded samples of the eight test shapes of Pulkkinen (2013, Appendix D)."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np
from numpy import cos, pi, sin

from lrsdp.toolkit.arrays import Floats, whole_number

SHAPES: Mapping[str, int] = MappingProxyType(
    {
        "helix": 6,
        "incomplete_tire": 6,
        "s_roll": 6,
        "spiral": 15,
        "swiss_roll": 6,
        "trefoil_knot": 9,
        "trefoil_ribbon": 9,
        "twin_peaks": 6,
    }
)
"""Each shape's name, with the number of neighbours that the paper uses for it."""


def sample(shape: str, n: int, seed: int | None = 0) -> Floats:
    """`n` points on one of the `SHAPES`, one a row."""
    if shape not in SHAPES:
        raise ValueError(f"shape must be one of {', '.join(SHAPES)}; got {shape!r}")
    n = whole_number(n, "n", minimum=1)
    generator = np.random.default_rng(seed)
    u, v, grid = generator.random(n), generator.random(n), np.arange(n) / n
    match shape:
        case "helix":
            t = 2 * pi * grid
            return np.column_stack([(2 + cos(8 * t)) * cos(t), (2 + cos(8 * t)) * sin(t), sin(8 * t)])
        case "incomplete_tire":
            t, s = 5 * pi * u / 3, 5 * pi * v / 3
            return np.column_stack([(3 + cos(s)) * cos(t), (3 + cos(s)) * sin(t), sin(s)])
        case "s_roll":
            t = 3 * pi * (u - 0.5)
            return np.column_stack([sin(t), 5 * v, np.sign(t) * (cos(t) - 1)])
        case "spiral":
            t = pi * np.sqrt(1 + 15 * grid)
            return np.column_stack([t * cos(t), t * sin(t)]) + generator.normal(0, 0.1, (n, 2))
        case "swiss_roll":
            t = 1.5 * pi * (1 + 2 * u)
            return np.column_stack([t * cos(t), 21 * v, t * sin(t)])
        case "trefoil_knot":
            return _trefoil(2 * pi * grid) + generator.normal(0, 0.02, (n, 3))
        case "trefoil_ribbon":
            t = 2 * pi * u
            binormal = np.cross(_trefoil(t, derivative=1), _trefoil(t, derivative=2))
            binormal /= np.linalg.norm(binormal, axis=1, keepdims=True)
            return _trefoil(t) + 0.3 * (2 * v[:, None] - 1) * binormal
        case _:
            x, y = 1 - 2 * u, 1 - 2 * v
            return np.column_stack([x, y, sin(pi * x) * np.tanh(3 * y)])


def _trefoil(t: Floats, derivative: int = 0) -> Floats:
    first, second, third = (k**derivative * np.exp(1j * (k * t + derivative * pi / 2)) for k in (1, 2, 3))
    return np.column_stack([first.imag + 2 * second.imag, first.real - 2 * second.real, -third.imag])
