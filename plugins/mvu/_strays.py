"""Which samples to set aside before an unfolding, and where to put the others."""

from functools import cached_property

import numpy as np

from lrsdp.toolkit.arrays import Flags, Floats, Integers

from ._samples import Samples
from ._search import search
from ._surface import surface_of

_NEAR = 6  # neighbours whose mean distance is a sample's spacing
_CIRCLE = 20  # neighbours whose spacings it is compared with
_REFERENCE = 1.5  # on a surface they are drawn from 1 / this of a patch
_FEWEST = 50  # samples; with fewer, nothing can be told from chance
# The deviations by which the logarithm of a spacing stands out, and the least ratio that does.
_ISOLATED, _REMOTE, _THIN = (5.0, 1.5), (3.0, 1.5), (2.5, 1.7)
STRAY_SHARE = 0.005  # of the samples; where so many strays are seen, a thin one on the surface is a stray
_GAP = 0.6  # of the usual spacing: at an end or a corner the nearest neighbour is still nearer than this
_EVEN = 0.8  # of its spacing: noise in many dimensions is no nearer than this to anything
_DENSE_RATIO = 1.5  # to the nearest surface's spacing, below which a cluster off the surface is a part
_COMPANY = 3  # of a sample's near neighbours, which make such a cluster
_ISLAND = 0.01  # of the samples; a smaller component is a clump of strays


def cleaned(samples: Samples, dimension: int, k: int) -> tuple[Integers, Samples]:
    """The rows that are kept, and those samples with less noise. More than `k` are kept."""
    if samples.n >= _FEWEST:
        points, moved = samples.coordinates, None
        if points is None:
            is_kept = ~_Spacings(samples).is_isolated()
        else:
            is_kept, moved = _cleaned_points(points, dimension)
        if len(rows := np.flatnonzero(is_kept)) > k:
            return rows, samples.subset(rows, None if moved is None else moved[rows])
    return np.arange(samples.n), samples


def first_copies(points: Floats) -> Integers:
    """For each row, the first one that equals it."""
    rows = np.ascontiguousarray(points + 0.0).view(f"V{8 * points.shape[1]}").ravel()  # -0 + 0 is 0
    _, firsts, copies = np.unique(rows, return_index=True, return_inverse=True)
    return firsts[copies]


def is_on_mainland(labels: Integers) -> Flags:
    """False in the components that are tiny, unless the data consists of such."""
    is_large = np.bincount(labels)[labels] >= _ISLAND * len(labels)
    return is_large if is_large.mean() > 0.5 else np.ones(len(labels), dtype=bool)


def _cleaned_points(points: Floats, dimension: int) -> tuple[Flags, Floats]:
    given = _Spacings(Samples(points))
    surface = surface_of(points, dimension, given.means)
    if surface is None or surface.is_near.mean() < 0.5:
        return ~given.is_isolated(), points
    is_kept = surface.is_near.copy()
    near, far = np.flatnonzero(is_kept), np.flatnonzero(~is_kept)
    # Spacings are compared over most of a patch, since strays beyond an edge look usual to each other.
    share = min(1.0, _REFERENCE * _CIRCLE / surface.patch_size)
    marks = np.random.default_rng(0).permutation(len(near))[: int(share * len(near))]
    around = marks[search(surface.points, surface.points[near[marks]], _CIRCLE)]
    # A crease or a solid part is no surface. But unlike strays its points are dense, and clustered.
    is_dense = given.means[far] < _DENSE_RATIO * np.median(given.means[near][around[far]], axis=1)
    company = np.count_nonzero(~surface.is_near[given.table[far, 1 : _NEAR + 1]], axis=1)
    is_kept[far] = is_dense & (company >= _COMPANY)
    # Strays that happen to lie on the surface's continuation would carry it across a gap.
    moved = _Spacings(Samples(surface.points[near]), _NEAR)
    has_strays = (~is_dense).sum() >= STRAY_SHARE * len(points)
    is_kept[near] = ~moved.is_thin(around[near], _THIN if has_strays else _ISOLATED)
    return is_kept, surface.points


class _Spacings:
    """How far each sample is from its nearest few neighbours. Its copies do not count."""

    def __init__(self, samples: Samples, count: int = _CIRCLE) -> None:
        self.table = samples.table(count)
        lengths = samples.between(
            np.repeat(np.arange(samples.n), _NEAR), self.table[:, 1 : _NEAR + 1].ravel()
        )
        self._lengths = np.where(np.isfinite(lengths), lengths, 0.0).reshape(-1, _NEAR)

    @cached_property
    def means(self) -> Floats:
        means = self._lengths.sum(axis=1) / np.maximum(np.count_nonzero(self._lengths, axis=1), 1)
        return np.where(means > 0, means, np.median(means[means > 0]) if means.any() else 1.0)

    def is_thin(self, around: Integers, levels: tuple[float, float]) -> Flags:
        """Beside the samples in its row of `around`, as in the local outlier factor (Breunig et al. 2000)."""
        usual = np.median(self.means[around], axis=1)
        return _stands_out(self.means / usual, *levels) & (self._lengths[:, 0] > _GAP * usual)

    def is_isolated(self) -> Flags:
        """Images of pure noise are one another's neighbours, so they are compared with all the samples."""
        is_noise = (self._lengths[:, 0] > _EVEN * self.means) & _stands_out(self.means, *_REMOTE)
        return is_noise | self.is_thin(self.table, _ISOLATED)


def _stands_out(values: Floats, deviations: float, least_ratio: float) -> Flags:
    excess = np.log(values) - np.median(np.log(values))
    return excess > max(deviations * 1.48 * np.median(np.abs(excess)), np.log(least_ratio))
