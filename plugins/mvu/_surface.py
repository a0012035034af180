"""The surface under noisy points, by robust moving least squares (Levin 2004; Fleishman et al. 2005).

Overlapping patches are each fitted by a quadratic over their tangent plane. A point's offset from the
surface is a weighted mean of its residuals in them, so a patch of strays cannot vouch for itself.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lrsdp.toolkit.arrays import Flags, Floats, Integers

from ._search import distances, search

_POINTS_PER_TERM = 7  # in the usual patch, for each coefficient of a quadratic
_LEAST_PATCH = 40
_LARGEST_SHARE = 0.1  # of all points, in one patch; at a coarser scale a solid would pass for a sheet
_PROBES = 200  # places at which the size of a patch is chosen
_THIN, _THICK = 0.15, 0.45  # variance across a patch over that along it: plainly a surface, and none
_SIZE_PENALTY = 0.15  # the power of the size in that choice, since a larger patch may span two folds
_COVER = 16  # patches that hold a point
_PASSES, _REWEIGHTINGS, _POWER_STEPS = 4, 3, 2
_WINDOW = 1.5  # a point at the rim of a patch has the weight exp(-this)
_RIDGE = 1e-3  # on the curvatures, where the noise is a tenth of the radius or more
_DEVIATIONS = 6.0  # from the median offset, at which a point no longer counts
_MISFIT = 0.04  # of a patch's radius: an offset that even clean points have where the surface bends
_QUIET = 0.005  # of a patch's radius: less noise is the fit's own error, and moves no point
_MAJORITY = 0.5  # of a point's patches, which must agree with it
# A patch at these densities, beside the typical one, must explain these shares of its points.
_DENSITIES, _SHARES = (0.15, 0.5), (0.85, 0.45)
_SEED, _DOUBTFUL = 0.3, 0.02  # the least belief in the centre of a patch, and in a point that is moved
_CHUNK_ENTRIES = 1 << 18  # a few arrays of this size stay in the cache


class Surface(NamedTuple):
    points: Floats  # moved onto it, if they lie near it
    is_near: Flags
    patch_size: int


class _Noise(NamedTuple):
    """Offsets up to `usual` count fully, and those from `most` not at all."""

    usual: float
    most: float

    @classmethod
    def of(cls, offsets: Floats) -> "_Noise":
        noise = cls(0.0, np.inf)
        for _ in range(4):  # each round leaves out more strays
            within = offsets[offsets <= noise.most]
            median = float(np.median(within))
            noise = cls(median, median + _DEVIATIONS * 1.48 * float(np.median(np.abs(within - median))))
        return noise

    def weights(self, offsets: Floats, radii: Floats) -> Floats:
        """Tukey's biweight of the excess."""
        room = np.maximum(self.most - self.usual, _MISFIT * radii)
        return np.square(1 - np.square(np.clip((offsets - self.usual) / room, 0.0, 1.0)))


def surface_of(points: Floats, dimension: int, spacings: Floats) -> Surface | None:
    """None unless these distinct points lie near a surface. `spacings` are distances to near neighbours."""
    random = np.random.default_rng(0)
    if (size := _patch_size(points, dimension, random)) is None:
        return None
    moved, beliefs, noise = points, np.ones(len(points)), None
    for _ in range(_PASSES):
        table = _patches(moved, np.flatnonzero(beliefs > _SEED), size, random)
        if noise is None:  # at first only thin regions are suspect
            priors = np.minimum(1.0, np.median(spacings[table], axis=1, keepdims=True) / spacings[table])
            priors **= dimension + 1
        else:
            priors = beliefs[table] + 1e-3
        shifts, radii, votes = _consensus(
            table, _fits(points, moved, table, priors, dimension, noise), points.shape
        )
        if not (is_held := radii > 0).any():
            return None
        offsets = np.linalg.norm(shifts, axis=1)
        noise, beliefs = _Noise.of(offsets[is_held]), np.zeros(len(points))
        beliefs[is_held] = noise.weights(offsets[is_held], radii[is_held])
        beliefs *= np.minimum(1.0, votes / _MAJORITY)
        is_near, is_quiet = beliefs > _DOUBTFUL, noise.usual < _QUIET * np.median(radii[is_held])
        moved = np.where(is_near[:, None], points - shifts, points)
        if is_quiet and is_near.all():
            break
    return Surface(points if is_quiet else moved, is_near, size)


def is_curve(points: Floats) -> bool:
    """Whether these distinct points plainly lie along a curve, at some scale."""
    return _patch_size(points, 1, np.random.default_rng(0), _THIN) is not None


def _patch_size(
    points: Floats, dimension: int, random: np.random.Generator, thickest: float = _THICK
) -> int | None:
    """The number of neighbours among which the noise no longer hides the surface, if there is one."""
    n = len(points)
    usual = max(_LEAST_PATCH, _POINTS_PER_TERM * dimension * (dimension + 1) // 2 + 2 * dimension)
    sizes = [size for k in range(30) if (size := usual * 2**k // 2) <= _LARGEST_SHARE * n]
    if dimension >= points.shape[1] or not sizes:
        return None
    table, thickness = search(points[random.permutation(n)[:_PROBES]], points, sizes[-1]), []
    for size in sizes:
        # Equally many points at every size, or chance alone would make the smaller patches flatter.
        variances = _variances(points[table[:, : size : max(1, size // usual)]])
        along = variances[:, dimension - 1] + 1e-12 * variances[:, 0]
        shares = np.divide(variances[:, dimension], along, out=np.ones(len(along)), where=along > 0)
        thickness.append(float(np.median(shares)))
        if size >= usual and thickness[-1] <= _THIN:
            return size
    ratios, is_flat = np.array(sizes) / usual, np.array(thickness) <= thickest
    scores = np.array(thickness) * np.maximum(ratios**_SIZE_PENALTY, 1 / ratios)
    return sizes[int(np.where(is_flat, scores, np.inf).argmin())] if is_flat.any() else None


def _variances(patches: Floats) -> Floats:
    centred = patches - patches.mean(axis=1, keepdims=True)
    grams = centred @ centred.mT if patches.shape[1] < patches.shape[2] else centred.mT @ centred
    return np.maximum(np.linalg.eigvalsh(grams)[:, ::-1], 0.0)


def _patches(points: Floats, seeds: Integers, size: int, random: np.random.Generator) -> Integers:
    """Rows of neighbours, nearest first, such that every point is well inside one."""
    n, tables = len(points), []
    centres, is_covered = random.permutation(seeds)[: _COVER * n // size], np.zeros(len(points), dtype=bool)
    while not is_covered.all():
        if len(centres):
            tables.append(search(points[centres], points, size))
            is_covered[centres] = is_covered[tables[-1][:, : 2 * size // 3]] = True
        centres = random.permutation(np.flatnonzero(~is_covered))[: n // size]
    return np.vstack(tables)


class _Fit(NamedTuple):
    """Of some patches. All but the first two hold a value for each member of each."""

    span: slice
    radii: Floats
    residuals: Floats  # over the radius
    windows: Floats  # times the patch's support
    agreements: Floats


def _fits(
    points: Floats, moved: Floats, table: Integers, priors: Floats, dimension: int, noise: _Noise | None
) -> Iterator[_Fit]:
    """Patches are chosen among the moved points, where the folds are apart, and fitted to the given ones."""
    all_radii = distances(moved, moved, table[:, 0], table[:, -1])[:, None]
    typical = float(np.median(all_radii))
    all_radii = np.maximum(all_radii, 1e-9 * typical)
    ridge = 10 * _RIDGE if noise is None else _RIDGE * min(1.0, (10 * noise.usual / typical) ** 2 + 1e-3)
    step = max(1, _CHUNK_ENTRIES // (table.shape[1] * max(points.shape[1], dimension**2)))
    for span in (slice(start, start + step) for start in range(0, len(table), step)):
        rows, radii, centres = table[span], all_radii[span], moved[table[span, :1]]
        members = points[rows]
        members -= centres
        members /= radii[..., None]
        reach = distances(moved, moved, rows.ravel(), rows[:, 0].repeat(rows.shape[1])).reshape(rows.shape)
        weights, tangents = priors[span] * np.exp(-_WINDOW * np.square(reach / radii)), None
        for reweighting in range(_REWEIGHTINGS):
            weights = weights / weights.sum(axis=1, keepdims=True)
            tangents = _tangent_coordinates(members, weights, dimension, tangents)
            is_curved = noise is not None or reweighting == _REWEIGHTINGS - 1  # strays would bend it
            residuals = _residuals(members, tangents, weights, ridge if is_curved else 1e6)
            offsets = radii * np.sqrt(np.vecdot(residuals, residuals))
            agreements = (noise or _Noise.of(offsets[:_PROBES].ravel())).weights(offsets, radii)
            windows = np.exp(-_WINDOW * np.minimum(np.vecdot(tangents, tangents), 20.0))
            weights = priors[span] * windows * agreements + 1e-9
        shares = agreements.mean(axis=1, keepdims=True)
        densities = shares * (typical / radii) ** dimension
        is_sound = shares > np.interp(np.log(densities + 1e-300), np.log(_DENSITIES), _SHARES)
        yield _Fit(span, radii, residuals, windows * is_sound * (densities * shares**2) ** 2, agreements)


def _tangent_coordinates(members: Floats, weights: Floats, dimension: int, guess: Floats | None) -> Floats:
    """On each patch's leading principal axes, by subspace iteration, whose work is linear in the features."""
    centred = members - weights[:, None, :] @ members
    tangents = centred @ centred[:, -dimension:].mT if guess is None else guess
    for _ in range(_POWER_STEPS * (3 if guess is None else 1)):
        tangents = centred @ np.linalg.qr(centred.mT @ (weights[..., None] * tangents))[0]
    return tangents


def _residuals(members: Floats, tangents: Floats, weights: Floats, ridge: float) -> Floats:
    dimension, (i, j) = tangents.shape[2], np.triu_indices(tangents.shape[2])
    terms = np.concatenate(
        [np.ones_like(tangents[..., :1]), tangents, tangents[..., i] * tangents[..., j]], axis=2
    )
    weighted = (weights[..., None] * terms).mT
    ridges = np.diag(np.repeat([0.0, 1e-12, ridge], [1, dimension, len(i)]))  # a curve has fewer axes
    fitted = terms @ (np.linalg.solve(weighted @ terms + ridges, weighted) @ members)
    return np.subtract(members, fitted, out=fitted)


def _consensus(
    table: Integers, fits: Iterator[_Fit], shape: tuple[int, ...]
) -> tuple[Floats, Floats, Floats]:
    """For each point: its offset, the radius of its patches, and the share of them that agree with it.

    All are zero for a point that no sound patch holds.
    """
    shifts, sums = np.zeros(shape), np.zeros((shape[0], 4))
    for fit in fits:
        rows, places = np.unique(table[fit.span], return_inverse=True)
        gather = sp.csc_array((np.ones(places.size), places.ravel(), np.arange(places.size + 1)))
        weights = fit.windows * (fit.agreements + 1e-3)
        shifts[rows] += gather @ ((weights * fit.radii)[..., None] * fit.residuals).reshape(places.size, -1)
        terms = weights, weights * fit.radii, fit.windows, fit.windows * fit.agreements
        sums[rows] += gather @ np.stack(terms, axis=2).reshape(-1, 4)
    weights, radii, windows, agreements = sums.T
    weights, windows = np.maximum(weights, 1e-300), np.maximum(windows, 1e-300)
    return shifts / weights[:, None], radii / weights, agreements / windows
