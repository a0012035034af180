"""Which samples to set aside before an unfolding, and where to put the others."""

import numpy as np

from lrsdp.toolkit.arrays import Flags, Floats, Integers

from ._samples import Samples
from ._search import search
from ._surface import surface_of

_NEAR = 6  # neighbours whose distances give a sample's spacing
_CIRCLE = 20  # neighbours whose spacings it is compared with
_FEWEST = 50  # samples; with fewer, nothing can be told from chance
_DEVIATIONS, _LEAST_RATIO = 5.0, 1.5  # by which an isolated sample's spacing stands out, in logarithms
_STRAY_SHARE, _STRAY_RATIO = 0.005, 1.7  # where so many strays are seen, a lesser ratio on the surface is one
_DENSE_RATIO = 1.5  # to the nearest surface's spacing, below which a cluster off the surface is a part
_COMPANY = 3  # of a sample's near neighbours, which make such a cluster
_ISLAND = 0.01  # of the samples; a smaller component is a clump of strays


def cleaned(samples: Samples, dimension: int, k: int) -> tuple[Integers, Samples]:
    """The rows that are kept, and those samples with less noise. More than `k` are kept."""
    everything, points = np.arange(samples.n), samples.coordinates
    if points is None:
        is_kept, moved = ~_is_isolated(samples), None
    else:
        distinct, copies = _distinct(points)
        is_kept, moved = _cleaned_points(distinct, dimension)
        is_kept, moved = is_kept[copies], moved[copies]
    rows = np.flatnonzero(is_kept)
    if len(rows) <= k:
        return everything, samples
    return rows, samples.subset(rows, None if moved is None else moved[rows])


def is_on_mainland(labels: Integers) -> Flags:
    """False in the components that are tiny, unless the data consists of such."""
    is_large = np.bincount(labels)[labels] >= _ISLAND * len(labels)
    return is_large if is_large.mean() > 0.5 else np.ones(len(labels), dtype=bool)


def _distinct(points: Floats) -> tuple[Floats, Integers]:
    """The different rows, and which of them each row is."""
    rows = np.ascontiguousarray(points + 0.0).view(f"V{8 * points.shape[1]}").ravel()  # -0 + 0 is 0
    _, firsts, copies = np.unique(rows, return_index=True, return_inverse=True)
    return points[firsts], copies


def _cleaned_points(points: Floats, dimension: int) -> tuple[Flags, Floats]:
    if len(points) < _FEWEST:
        return np.ones(len(points), dtype=bool), points
    table, spacings = _spacings(Samples(points))
    surface = surface_of(points, dimension, spacings)
    if surface is None or surface.is_near.mean() < 0.5:
        return ~_stands_out(table, spacings), points
    is_kept, near, far = (
        surface.is_near.copy(),
        np.flatnonzero(surface.is_near),
        np.flatnonzero(~surface.is_near),
    )
    has_strays = False
    if len(far):
        # A crease or a solid part is no surface. But unlike strays its points are dense, and clustered.
        ratios = spacings[far] / spacings[near[search(points[far], points[near], _CIRCLE)]].mean(axis=1)
        company = np.count_nonzero(~surface.is_near[table[far, 1 : _NEAR + 1]], axis=1)
        is_kept[far] = (ratios < _DENSE_RATIO) & (company >= _COMPANY)
        has_strays = bool(np.count_nonzero(ratios > _DENSE_RATIO) >= _STRAY_SHARE * len(points))
    # Strays that happen to lie on the surface's continuation would carry it across a gap.
    rows = np.flatnonzero(is_kept)
    table, spacings = _spacings(Samples(surface.points[rows]))
    is_kept[rows] = (
        _ratios(table, spacings) < np.log(_STRAY_RATIO) if has_strays else ~_stands_out(table, spacings)
    )
    return is_kept, surface.points


def _is_isolated(samples: Samples) -> Flags:
    return _stands_out(*_spacings(samples)) if samples.n >= _FEWEST else np.zeros(samples.n, dtype=bool)


def _spacings(samples: Samples) -> tuple[Integers, Floats]:
    """Each sample's neighbours, and its mean distance to the nearest few that are not its copies."""
    table = samples.table(_CIRCLE)
    lengths = samples.between(np.repeat(np.arange(samples.n), _NEAR), table[:, 1 : _NEAR + 1].ravel())
    lengths = np.where(np.isfinite(lengths), lengths, 0.0).reshape(-1, _NEAR)
    spacings = lengths.sum(axis=1) / np.maximum(np.count_nonzero(lengths, axis=1), 1)
    return table, np.where(
        spacings > 0, spacings, np.median(spacings[spacings > 0]) if spacings.any() else 1.0
    )


def _ratios(table: Integers, spacings: Floats) -> Floats:
    """The logarithm of each spacing over that of the neighbours, as in the local outlier factor."""
    logarithms = np.log(spacings)
    return logarithms - np.median(logarithms[table], axis=1)


def _stands_out(table: Integers, spacings: Floats) -> Flags:
    ratios = _ratios(table, spacings)
    deviation = 1.48 * np.median(np.abs(ratios - np.median(ratios)))
    return ratios > max(np.median(ratios) + _DEVIATIONS * deviation, np.log(_LEAST_RATIO))
