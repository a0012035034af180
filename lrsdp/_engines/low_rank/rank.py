"""Revises the factor's columns: drops dead ones, and adds eigenvectors of S with negative eigenvalues."""

import math

import numpy as np

from ..._linalg.arrays import Floats, padded
from ..._model.dense_blocks import principal_axes
from ..common.spectrum import Spectrum
from ..common.tuning import LowRank as tuning
from .lagrangian import Point
from .model import Model
from .newton import descend


def width_of(lifted: Floats) -> int:
    """The number of columns before the padding."""
    used = np.flatnonzero(lifted.any(axis=0))
    return int(used[-1]) + 1 if len(used) else 1


def _block_sums(model: Model, rows: Floats) -> Floats:
    return np.add.reduceat(rows[: model.layout.n], model.layout.starts)


def without_dead_columns(point: Point, affordable: float) -> Point:
    """The point on its principal axes, less the short columns whose loss raises L by at most `affordable`."""
    model, layout = point.model, point.model.layout
    factor, scalars = model.lowered(point.factor)
    factor = principal_axes(layout, factor, tuning.NEGLIGIBLE_COLUMN)
    lengths = np.sqrt(_block_sums(model, np.square(factor)))
    tried = 0
    for level in tuning.SHORT_COLUMNS:
        is_short = (lengths > 0) & (lengths < level * lengths.max())
        if not is_short.any() or is_short.sum() == tried:
            continue
        tried = is_short.sum()
        short = padded((factor * is_short[layout.block_of])[:, is_short.any(axis=0)], model.order)
        if point.ray(short).rise(-1.0) <= affordable:
            factor = (factor * ~is_short[layout.block_of])[:, ((lengths > 0) & ~is_short).any(axis=0)]
            break
    return Point(model, model.lifted(factor, scalars), point.penalty)


def escape_directions(
    point: Point, spectrum: Spectrum, harmless: float
) -> tuple[Floats | None, Floats | None]:
    """Descent directions for X that the factor lacks: those that fit in its width, and those that do not.

    An eigenvalue counts if it is below -`harmless`, and stands out from the error that an inexact
    minimisation leaves on the factor's own columns.
    """
    model, layout = point.model, point.model.layout
    factor = model.lowered(point.factor)[0]
    squares = _block_sums(model, np.square(factor))
    divisors = np.where(squares > 0, squares, np.inf)
    noise = np.abs(_block_sums(model, factor * point.gradient[: layout.n]) / divisors).max(axis=1)
    wanted = spectrum.new_directions(layout, factor, np.maximum(harmless, tuning.HARMLESS_SHARE * noise))
    room = width_of(point.factor) - np.count_nonzero(squares, axis=1)
    fits = np.cumsum(wanted, axis=1) <= room[:, None]
    inside, outside = (spectrum.gathered(layout, wanted & side) for side in (fits, ~fits))
    if (spectrum.scalars < -max(harmless, -tuning.ESCAPE_SHARE * spectrum.lowest)).any():
        rises = np.zeros((layout.n, 1))
        rises[model.nonnegative, 0] = np.sqrt(np.maximum(spectrum.scalars / spectrum.lowest, 0.0))
        inside = rises if inside is None else np.hstack([inside, rises])
    return inside, outside


def extended(point: Point, directions: Floats) -> Point:
    """The minimiser of L on the ray X + t V Vᵀ."""
    model = point.model

    def factor_at(t: float) -> Floats:
        factor, scalars = model.lowered(np.hstack([point.factor, math.sqrt(t) * added]))
        return model.lifted(principal_axes(model.layout, factor, tuning.NEGLIGIBLE_COLUMN), scalars)

    added = padded(directions, model.order)
    return descend(point, point.ray(added), factor_at)[0]
