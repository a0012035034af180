"""Surfaces with known flat coordinates, spoilt as measurements spoil them.

All have about the Swiss roll's area, so that one level of noise is as hard for each.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import cos, pi, sin
from scipy.spatial import procrustes


def swiss_roll(u, v):
    """Its folds are 6.3 apart."""
    t = 1.5 * pi * (1 + 2 * u)
    return (t * cos(t), 21 * v, t * sin(t)), ((t * np.hypot(1, t) + np.arcsinh(t)) / 2, 21 * v)


def s_roll(u, v):
    t = 3 * pi * (u - 0.5)
    return (6 * sin(t), 30 * v, 6 * np.sign(t) * (cos(t) - 1)), (6 * t, 30 * v)


def open_cone(u, v):
    """Five sixths of a turn. Laid flat it is part of a ring, which no unfolding should straighten."""
    slant, turn, sine = np.sqrt(12**2 + (42**2 - 12**2) * u), 5 * pi / 3 * v, 0.45
    points = slant * sine * cos(turn), slant * sine * sin(turn), slant * np.sqrt(1 - sine**2)
    return points, (slant * cos(sine * turn), slant * sin(sine * turn))


SURFACES: dict[str, Callable] = {"Swiss roll": swiss_roll, "S": s_roll, "cone": open_cone}


class Measured(NamedTuple):
    points: np.ndarray
    flat: np.ndarray  # of the first points; the rest are strays


def measured(surface, n=2000, seed=0, *, noise=0.0, strays=0.0, dimensions=3, holes=False, uneven=False):
    """`strays` times n more points fill the bounding box in space. The noise fills all the dimensions."""
    generator = np.random.default_rng(seed)
    u, v = generator.random((2, 8 * n))
    is_kept = np.ones(8 * n, dtype=bool)
    if holes:
        is_kept &= (np.hypot((u - 0.3) / 0.1, (v - 0.5) / 0.22) > 1) & (
            (np.abs(u - 0.7) > 0.07) | (np.abs(v - 0.45) > 0.17)
        )
    if uneven:  # by a factor of four
        is_kept &= generator.random(8 * n) < 0.625 + 0.375 * sin(3 * pi * u) * cos(pi * v)
    points, flat = map(np.column_stack, surface(u[is_kept][:n], v[is_kept][:n]))
    scattered = generator.uniform(points.min(axis=0), points.max(axis=0), (round(strays * n), 3))
    points = np.vstack([points, scattered])
    if dimensions > 3:
        points = points @ np.linalg.qr(generator.standard_normal((dimensions, 3)))[0].T
    return Measured(points + noise * generator.standard_normal(points.shape), flat)


def distortion(places, flat):
    """The Procrustes distance from the true coordinates, as a share of their spread."""
    return float(np.sqrt(procrustes(flat, places[: len(flat)])[2]))
