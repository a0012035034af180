"""Maximum variance unfolding as a scikit-learn transformer."""

import warnings
from typing import Any

import numpy as np

try:
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.metrics import pairwise_distances
    from sklearn.neighbors import NearestNeighbors
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data
except ImportError as error:
    raise ImportError(
        'mvu.MVU needs scikit-learn: pip install scikit-learn, or ".[sklearn]" in a checkout'
    ) from error

from lrsdp.toolkit.arrays import Floats, Integers, Sparse, whole_number

from .._graph import as_graph, components, describe_components
from ._neighbours import graph_from_distances, graph_from_table, neighbourhood_graph
from ._solve import solve

_RIDGE = 1e-3  # as in locally linear embedding, where the neighbours outnumber the dimensions
_PAIRS_AT_ONCE = 64


class MVU(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Unfold a manifold: spread the samples as far as the distances between neighbours allow.

    Parameters
    ----------
    n_neighbors : int
        Each sample and this many neighbours are all joined to one another.
    n_components : int
        The principal axes to keep. The problem is solved at whatever rank it needs.
    metric : str or callable
        Any of scikit-learn's, or "precomputed" for a dense matrix of distances.
    disconnected : {"join", "separate", "raise"}
        What to do when the neighbourhood graph has several components. "join" warns.
    tol, time_limit :
        As in `lrsdp.solve`.
    random_state : int, RandomState or None
        Seeds the solver. None gives the same answer every time.
    n_jobs : int or None
        Workers for the neighbour search and for separate components, through joblib.

    Attributes
    ----------
    embedding_ : array of shape (n_samples, n_components)
    explained_variance_, explained_variance_ratio_ : arrays of shape (n_components,)
    certificate_ : lrsdp.Certificate
    result_ : the whole `mvu.Result`
    """

    def __init__(
        self,
        n_neighbors: int = 6,
        n_components: int = 2,
        *,
        metric: Any = "euclidean",
        disconnected: str = "join",
        tol: float = 1e-6,
        time_limit: float | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.n_components = n_components
        self.metric = metric
        self.disconnected = disconnected
        self.tol = tol
        self.time_limit = time_limit
        self.random_state = random_state
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        tags.input_tags.sparse = self.metric != "precomputed"
        return tags

    def fit(self, X: Any, y: Any = None) -> "MVU":
        width = whole_number(self.n_components, "n_components", minimum=1)
        if self.disconnected not in ("join", "separate", "raise"):
            raise ValueError(f'disconnected must be "join", "separate" or "raise"; got {self.disconnected!r}')
        X = self._validated(X, reset=True, ensure_min_samples=2)
        if self.metric == "precomputed" and X.shape[0] != X.shape[1]:
            raise ValueError(f"precomputed distances must be a square matrix; got shape {X.shape}")
        if whole_number(self.n_neighbors, "n_neighbors", minimum=1) >= len(X):
            raise ValueError(f"n_neighbors must be less than n_samples = {len(X)}; got {self.n_neighbors}")
        self._samples = X
        self._search = NearestNeighbors(
            n_neighbors=self.n_neighbors + 1, metric=self.metric, n_jobs=self.n_jobs
        ).fit(X)
        graph = as_graph(self._graph(connect=False), combine="shortest")
        count, labels = components(graph.n, graph.edges)
        if count > 1 and self.disconnected == "join":
            warnings.warn(
                f"The neighbourhood graph has {describe_components(labels)}. They were joined by their "
                "shortest links; a larger n_neighbors avoids this.",
                stacklevel=2,
            )
            graph = self._graph(connect=True)
        result = self.result_ = solve(
            graph,
            disconnected="separate" if self.disconnected == "separate" else "raise",
            n_jobs=self.n_jobs,
            tol=self.tol,
            time_limit=self.time_limit,
            seed=0
            if self.random_state is None
            else int(check_random_state(self.random_state).randint(2**31 - 1)),
        )
        if result.status == "interrupted":
            raise KeyboardInterrupt  # or a grid search would go on to its next fit
        if result.status != "optimal":
            message = (
                f"The embedding is not certified: the status is {result.status}, "
                f"with a gap of {result.certificate.gap:.1e}."
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        axes = np.pad(result.embedding[:, :width], ((0, 0), (0, max(0, width - result.embedding.shape[1]))))
        # Each axis has its largest entry positive, as in PCA.
        self.embedding_ = axes * np.where(axes[np.abs(axes).argmax(axis=0), np.arange(width)] < 0, -1.0, 1.0)
        squares = np.square(self.embedding_).sum(axis=0)
        self.explained_variance_, self.explained_variance_ratio_ = (
            squares / (len(X) - 1),
            squares / (result.objective or 1.0),
        )
        self.certificate_, self._n_features_out = result.certificate, width
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Floats:
        return self.fit(X).embedding_.copy()

    def transform(self, X: Any) -> Floats:
        """Place each sample as the affine combination of its nearest training samples that best rebuilds it.

        A training sample gets its own place in `embedding_`.
        """
        check_is_fitted(self)
        X = self._validated(X, reset=False)
        near = self._search.kneighbors(X, return_distance=False)
        count, size = near.shape
        to_near = self._distances(X, np.repeat(np.arange(count), size), near.ravel()).reshape(count, size)
        among = self._distances(
            self._samples, np.repeat(near, size, axis=1).ravel(), np.tile(near, size).ravel()
        )
        # The Gram matrix of the neighbours about the sample, from distances alone.
        gram = (
            to_near[:, :, None] ** 2 + to_near[:, None, :] ** 2 - among.reshape(count, size, size) ** 2
        ) / 2
        values, vectors = np.linalg.eigh((gram + gram.mT) / 2)
        values = np.maximum(values, 0.0)  # a metric that is not Euclidean can give negative ones
        ridge = _RIDGE * values.sum(axis=1, keepdims=True)
        weights = np.einsum(
            "sij,sj->si", vectors, vectors.sum(axis=1) / (values + np.where(ridge > 0, ridge, 1.0))
        )
        is_same = to_near <= 1e-6 * to_near.max(axis=1, keepdims=True)
        weights = np.where(is_same.any(axis=1, keepdims=True), is_same, weights)
        return np.einsum("si,sid->sd", weights / weights.sum(axis=1, keepdims=True), self.embedding_[near])

    def _validated(self, X: Any, **checks: Any) -> Floats:
        is_precomputed = self.metric == "precomputed"
        X = validate_data(
            self, X, dtype=np.float64, accept_sparse=False if is_precomputed else "csr", **checks
        )
        if is_precomputed:
            check_non_negative(X, "MVU with precomputed distances")
        return X if isinstance(X, np.ndarray) else X.toarray()

    def _graph(self, connect: bool) -> Sparse:
        if self.metric == "euclidean":
            return neighbourhood_graph(self._samples, self.n_neighbors, connect=connect)
        if self.metric == "precomputed":
            return graph_from_distances(self._samples, self.n_neighbors, connect=connect)
        table = self._search.kneighbors(self._samples, return_distance=False)
        return graph_from_table(table, lambda i, j: self._distances(self._samples, i, j), connect=connect)

    def _distances(self, X: Floats, i: Integers, j: Integers) -> Floats:
        """From row i[k] of X to training sample j[k]."""
        if self.metric == "precomputed":
            return X[i, j]
        spans = [slice(start, start + _PAIRS_AT_ONCE) for start in range(0, len(i), _PAIRS_AT_ONCE)]
        if self.metric == "euclidean":  # differences keep the digits that scikit-learn's products lose
            return np.concatenate([np.linalg.norm(X[i[s]] - self._samples[j[s]], axis=1) for s in spans])
        return np.concatenate(
            [pairwise_distances(X[i[s]], self._samples[j[s]], metric=self.metric).diagonal() for s in spans]
        )
