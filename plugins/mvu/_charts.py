"""An unfolding without folds, by local tangent space alignment (Zhang and Zha 2004).

The widest spread folds corners and flaps outwards, and a local fit of lengths cannot turn them back. So each
neighbourhood gets a flat chart from its distances, and the unfolding moves to the nearest points that are an
affine image of every chart. On a flat surface those are an affine image of the true coordinates.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import orthogonal_procrustes

from lrsdp.toolkit.arrays import Flags, Floats, Integers

from .._graph import components
from ._network import Network
from ._placement import among, is_same_fold
from ._result import grouped
from ._samples import Samples

_POINTS_PER_AXIS = 6  # in a chart, so that charts overlap in more than a hinge
_PROBES = 100  # neighbourhoods, whose median is steady enough
_FLAT = 0.9  # of a typical chart's variance, which its leading axes must hold
_ANCHOR = 1e-6  # the pull of the unfolding, which prevails beyond about 1 / this^(1/4) charts
_SMOOTHINGS, _SEED = 2, 1e-9  # the second lets an axis that the unfolding lacks grow from this much noise
_CHUNK, _MOST_PAIRS = 4096, 20_000  # charts at once, and the pairs that suffice to fix a linear map
_BENT = 0.03, 0.08  # of its variance: the least and the most that it must have off its axes, beyond the usual


def aligned(samples: Samples, unfolding: Floats, axes: Floats) -> Floats | None:
    """None if the neighbourhoods are not flat in as many dimensions as `axes` has columns."""
    n, dimension = axes.shape
    size = min(_POINTS_PER_AXIS * dimension + 1, n)
    if size <= dimension + 1:
        return axes
    if np.median(_charts(samples, samples.table(size - 1, rows=_probes(n)), unfolding, dimension)[2]) < _FLAT:
        return None
    table, alignment = samples.table(size - 1), sp.csr_array((n, n))
    for start in range(0, n, _CHUNK):
        members, basis, _ = _charts(samples, table[start : start + _CHUNK], unfolding, dimension)
        places = np.repeat(members, size, axis=1).ravel(), np.tile(members, size).ravel()
        alignment += sp.csr_array(((1 / size + basis @ basis.mT).ravel(), places), shape=(n, n))
    # Σ (I - projection onto a chart's affine functions) is a Laplacian whose weights have either sign.
    pairs = sp.triu(alignment, 1).tocoo()
    if not pairs.nnz:
        return axes
    edges = np.column_stack(pairs.coords).astype(np.int32)
    network = Network(edges, samples.between(*pairs.coords) ** 2, np.ones(n))
    solve = network.stiffness_solver(-_ANCHOR, pairs.data, np.zeros(pairs.nnz), np.zeros((n, 1)))
    if solve is None:
        return axes
    # Pieces that share no chart move on their own. The unfolding may have drawn one out into a line.
    count, labels = components(n, edges)
    points = axes + _SEED * np.ptp(axes) * np.random.default_rng(0).standard_normal(axes.shape)
    for _ in range(_SMOOTHINGS):
        for rows in grouped(labels, count):
            points[rows] = _whitened(points[rows])
        points = np.hstack([solve(_ANCHOR * axis[:, None]) for axis in points.T])
    differences = network.differences(points)
    for rows, own in zip(grouped(labels, count), grouped(labels[edges[:, 0]], count), strict=True):
        piece = points[rows] @ _metric_root(differences[own], network.squares[own])
        centre = axes[rows].mean(axis=0)
        points[rows] = centre + piece @ orthogonal_procrustes(piece, axes[rows] - centre)[0]
    return points


def _whitened(points: Floats) -> Floats:
    left, _, right = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    return left @ right


def _metric_root(differences: Floats, squares: Floats) -> Floats:
    """The linear map under which these differences come nearest to having these squared lengths."""
    dimension = differences.shape[1]
    rows = np.flatnonzero(np.isfinite(squares))[:: max(1, len(squares) // _MOST_PAIRS)]
    shown = differences[rows]
    products = (shown[:, :, None] * shown[:, None, :]).reshape(len(shown), dimension**2)
    metric = np.linalg.lstsq(products, squares[rows])[0]
    values, vectors = np.linalg.eigh(metric.reshape(dimension, dimension))
    return vectors * np.sqrt(np.maximum(values, 0.0))


def usual_thickness(samples: Samples, dimension: int) -> float:
    """The share of variance beyond the leading axes, in a typical neighbourhood of two charts' size."""
    table = samples.table(min(2 * _POINTS_PER_AXIS * dimension + 1, samples.n - 1), rows=_probes(samples.n))
    return float(np.median(_thickness(samples, table, dimension)))


def is_bent(samples: Samples, dimension: int, usual: float, edges: Integers) -> Flags:
    """Whether the neighbourhoods of each edge's ends, taken together, are far thicker than is usual."""
    ends, places = np.unique(edges, return_inverse=True)
    table = samples.table(min(_POINTS_PER_AXIS * dimension, samples.n - 1), rows=ends)
    thickness = _thickness(samples, table[places].reshape(len(edges), -1), dimension)
    return thickness > usual + np.clip(2 * usual, *_BENT)


def _thickness(samples: Samples, table: Integers, dimension: int) -> Floats:
    return 1 - _charts(samples, table, np.zeros((samples.n, 1)), dimension)[2]


def _probes(n: int) -> Integers:
    return np.unique(np.linspace(0, n - 1, _PROBES).astype(np.int64))


def _charts(
    samples: Samples, table: Integers, unfolding: Floats, dimension: int
) -> tuple[Integers, Floats, Floats]:
    """Each chart's members, orthonormal coordinates by classical scaling, and their share of variance."""
    lengths = among(samples, table, unfolding)
    # The centre stands in for a neighbour on another fold.
    own = np.where(is_same_fold(table, lengths, unfolding), np.arange(table.shape[1]), 0)
    squares = np.square(lengths[np.arange(len(table))[:, None, None], own[:, :, None], own[:, None, :]])
    squares -= squares.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh((squares.mean(axis=2, keepdims=True) - squares) / 2)
    leading, total = values[:, -dimension:], np.abs(values).sum(axis=1)
    basis = vectors[:, :, -dimension:] * (leading > 1e-10 * total[:, None])[:, None, :]
    shares = np.divide(leading.sum(axis=1), total, out=np.ones(len(table)), where=total > 0)
    return np.take_along_axis(table, own, axis=1), basis, shares
