"""Places for samples that were not unfolded, as in locally linear embedding (Saul and Roweis 2003)."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from lrsdp.toolkit.arrays import Flags, Floats, Integers

from ._samples import Samples

_RIDGE = 1e-3  # of the trace, since the neighbours outnumber the dimensions
_SAME_FOLD = 2.0  # times their distance and a typical one: samples that unfold further apart are on two folds


def interpolation(
    samples: Samples, X: Any, count: int, unfolding: Floats, *, has_folds: bool = False
) -> tuple[Integers, Floats]:
    """Each row's nearest samples, and the weights of their affine combination that best rebuilds it.

    With `has_folds`, samples count only if they are near the nearest one in the unfolding too.
    """
    near = samples.nearest(X, min(count, samples.n))
    is_real, (rows, size) = near >= 0, near.shape
    if not is_real[:, 0].all():
        raise ValueError(f"row {is_real[:, 0].argmin()} of X stores no distance to a training sample")
    near = np.where(is_real, near, near[:, :1])
    to_near = samples.reach(X, np.repeat(np.arange(rows), size), near.ravel()).reshape(rows, size)
    lengths = among(samples, near, unfolding)
    if has_folds:
        is_real &= is_same_fold(near, lengths, unfolding)
    return near, _barycentric(to_near, lengths, is_real)


def among(samples: Samples, table: Integers, unfolding: Floats) -> Floats:
    """For each row of the table, the matrix of distances between its samples."""
    size, (first, second) = table.shape[1], np.triu_indices(table.shape[1], 1)
    i, j = table[:, first].ravel(), table[:, second].ravel()
    lengths, matrices = samples.between(i, j), np.zeros((len(table), size, size))
    unknown = np.isinf(lengths)  # to a sparse graph, so the unfolding stands in
    lengths[unknown] = np.linalg.norm(unfolding[i[unknown]] - unfolding[j[unknown]], axis=1)
    matrices[:, first, second] = matrices[:, second, first] = lengths.reshape(len(table), -1)
    return matrices


def is_same_fold(table: Integers, lengths: Floats, unfolding: Floats) -> Flags:
    """Whether each sample is still near the first of its row in the unfolding. `lengths` are from `among`."""
    apart = np.linalg.norm(unfolding[table] - unfolding[table[:, :1]], axis=2)
    return apart <= _SAME_FOLD * (lengths[:, 0] + lengths[:, 0].mean(axis=1, keepdims=True))


def combination(near: Integers, weights: Floats, values: Any) -> Any:
    """Σ_k weights[s, k] values[near[s, k]] for each row s. It is sparse if the values are."""
    pointers = np.arange(len(near) + 1) * near.shape[1]
    return (
        sp.csr_array((weights.ravel(), near.ravel(), pointers), shape=(len(near), values.shape[0])) @ values
    )


def _barycentric(to_near: Floats, among: Floats, is_real: Flags) -> Floats:
    # The Gram matrix of the neighbours about the sample, from distances alone.
    gram = (to_near[:, :, None] ** 2 + to_near[:, None, :] ** 2 - among**2) / 2
    gram *= is_real[:, :, None] & is_real[:, None, :]
    values, vectors = np.linalg.eigh((gram + gram.mT) / 2)
    values = np.maximum(values, 0.0)  # a metric that is not Euclidean can give negative ones
    ridge = _RIDGE * values.sum(axis=1, keepdims=True)
    weights = np.einsum(
        "sij,sj->si", vectors, vectors.sum(axis=1) / (values + np.where(ridge > 0, ridge, 1.0))
    )
    is_same = to_near <= 1e-6 * to_near.max(axis=1, keepdims=True)
    weights = np.where(is_same.any(axis=1, keepdims=True), is_same, weights) * is_real
    return weights / weights.sum(axis=1, keepdims=True)
