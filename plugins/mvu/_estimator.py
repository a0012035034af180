"""Maximum variance unfolding as a scikit-learn transformer."""

import warnings
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

try:
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neighbors import NearestNeighbors
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data
except ImportError as error:
    raise ImportError(
        'mvu.MVU needs scikit-learn: pip install scikit-learn, or ".[sklearn]" in a checkout'
    ) from error

from lrsdp.toolkit.arrays import Flags, Floats, Integers, whole_number

from .._graph import Graph, as_graph, components, describe_components
from ._samples import Samples, StoredSamples, stored
from ._solve import solve

_RIDGE = 1e-3  # as in locally linear embedding, where the neighbours outnumber the dimensions
_NEIGHBOURS, _TOL = 6, 1e-6


class MVU(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Unfold a manifold: spread the samples as far as the distances between neighbours allow.

    Parameters
    ----------
    n_neighbors : int or None
        Each sample and this many neighbours are all joined to one another.
    radius : float or None
        With `n_neighbors=None`, samples within this distance of each other are joined.
    n_components : int
        The principal axes to keep. The problem is solved at whatever rank it needs.
    metric, p, metric_params, neighbors_algorithm :
        As in `Isomap`. "precomputed" takes a dense matrix of distances, or a sparse graph of some.
    disconnected : {"join", "separate", "raise"}
        What to do when the neighbourhood graph has several components. "join" warns.
    tol, time_limit :
        As in `lrsdp.solve`. `tol=0`, which is the default of `Isomap`, stands for 1e-6.
    random_state : int, RandomState or None
        Seeds the solver. None gives the same answer every time.
    n_jobs : int or None
        Workers for the neighbour search and for separate components, through joblib.
    isometric : bool
        Keep the distances between neighbours exactly, where otherwise they may shrink.
    verify : bool
        As in `lrsdp.solve`: the fit is `optimal` only if the greatest spread is enclosed to `tol`.
    verbose : bool
        Print the progress of the neighbour search and of the solve.
    eigen_solver, path_method, max_iter :
        Accepted so that a call of `Isomap` needs no change. They have no effect.

    Attributes
    ----------
    embedding_ : ndarray
        Of shape (n_samples, n_components).
    explained_variance_, explained_variance_ratio_ : ndarray
        Each of shape (n_components,).
    certificate_ : lrsdp.Certificate
    n_iter_ : int
        The steps in the history of the solve.
    result_ : Result
        All that `mvu.solve` returned.
    """

    def __init__(
        self,
        n_neighbors: int | None = _NEIGHBOURS,
        n_components: int = 2,
        *,
        metric: Any = "euclidean",
        disconnected: str = "join",
        tol: float = _TOL,
        time_limit: float | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
        radius: float | None = None,
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        neighbors_algorithm: str = "auto",
        isometric: bool = False,
        verify: bool = False,
        verbose: bool = False,
        eigen_solver: str = "auto",
        path_method: str = "auto",
        max_iter: int | None = None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.n_components = n_components
        self.metric = metric
        self.disconnected = disconnected
        self.tol = tol
        self.time_limit = time_limit
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.radius = radius
        self.p = p
        self.metric_params = metric_params
        self.neighbors_algorithm = neighbors_algorithm
        self.isometric = isometric
        self.verify = verify
        self.verbose = verbose
        self.eigen_solver = eigen_solver
        self.path_method = path_method
        self.max_iter = max_iter

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from a release with fewer parameters gets the defaults of the others."""
        super().__setstate__(MVU().get_params() | state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit(self, X: Any, y: Any = None) -> "MVU":
        width = whole_number(self.n_components, "n_components", minimum=1)
        if self.disconnected not in ("join", "separate", "raise"):
            raise ValueError(f'disconnected must be "join", "separate" or "raise"; got {self.disconnected!r}')
        X, dtype = self._validated(X, reset=True, ensure_min_samples=2)
        if self.metric == "precomputed" and X.shape[0] != X.shape[1]:
            raise ValueError(f"precomputed distances must be a square matrix; got shape {X.shape}")
        self._check_neighbourhood(X.shape[0])
        self._samples, self._search = X, self._index(X)
        result = self.result_ = solve(
            self._graph(),
            disconnected="separate" if self.disconnected == "separate" else "raise",
            n_jobs=self.n_jobs,
            tol=_TOL if self.tol == 0 else self.tol,
            isometric=self.isometric,
            verify=self.verify,
            verbose=bool(self.verbose),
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
        axes = axes * np.where(axes[np.abs(axes).argmax(axis=0), np.arange(width)] < 0, -1.0, 1.0)
        self.embedding_, squares = axes.astype(dtype), np.square(axes).sum(axis=0)
        self.explained_variance_ = squares / (len(axes) - 1)
        self.explained_variance_ratio_ = squares / (result.objective or 1.0)
        self.certificate_, self._n_features_out = result.certificate, width
        self.n_iter_ = len(result.history)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Floats:
        return self.fit(X).embedding_.copy()

    def transform(self, X: Any) -> Floats:
        """Place each sample as the affine combination of its nearest training samples that best rebuilds it.

        A training sample gets its own place in `embedding_`.
        """
        check_is_fitted(self)
        X, dtype = self._validated(X, reset=False)
        near, to_near, among, is_real = self._surroundings(X)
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
        weights = np.where(is_same.any(axis=1, keepdims=True), is_same, weights)
        weights *= is_real
        weights /= weights.sum(axis=1, keepdims=True)
        return np.einsum("si,sid->sd", weights, self.embedding_[near]).astype(dtype)

    def _surroundings(self, X: Any) -> tuple[Integers, Floats, Floats, Flags]:
        """Each row's nearest samples, the distances to and among them, and which are not mere filling."""
        samples = self._training()
        if isinstance(samples, StoredSamples):
            X = stored(X)
        elif sp.issparse(X):
            samples = StoredSamples(samples.data, samples.index)
        near = samples.nearest(X, self._search.n_neighbors)
        is_real, (count, size) = near >= 0, near.shape
        if not is_real[:, 0].all():
            raise ValueError(f"row {is_real[:, 0].argmin()} of X stores no distance to a training sample")
        near = np.where(is_real, near, near[:, :1])
        to_near = samples.reach(X, np.repeat(np.arange(count), size), near.ravel())
        i, j = np.repeat(near, size, axis=1).ravel(), np.tile(near, size).ravel()
        among, points = self._training().between(i, j), self.result_.embedding
        unknown = np.isinf(among)  # to a sparse graph, so the unfolding stands in
        among[unknown] = np.linalg.norm(points[i[unknown]] - points[j[unknown]], axis=1)
        return near, to_near.reshape(count, size), among.reshape(count, size, size), is_real

    def _validated(self, X: Any, **checks: Any) -> tuple[Any, np.dtype]:
        """X in double precision, and the type to answer in. Only distances stay sparse."""
        X = validate_data(self, X, dtype=[np.float64, np.float32], accept_sparse="csr", **checks)
        dtype, X = X.dtype, X.astype(np.float64, copy=False)
        if self.metric == "precomputed":
            check_non_negative(X, "MVU with precomputed distances")
        if sp.issparse(X):
            X = stored(X) if self.metric == "precomputed" else X.toarray()
        return X, dtype

    def _check_neighbourhood(self, n: int) -> None:
        if (self.n_neighbors is None) == (self.radius is None):
            raise ValueError(
                "give either n_neighbors, or radius with n_neighbors=None; "
                f"got n_neighbors={self.n_neighbors} and radius={self.radius}"
            )
        if self.radius is not None and not (isinstance(self.radius, Real) and self.radius >= 0):
            raise ValueError(f"radius must be a distance, at least 0; got {self.radius!r}")
        if self.radius is None and whole_number(self.n_neighbors, "n_neighbors", minimum=1) >= n:
            raise ValueError(f"n_neighbors must be less than n_samples = {n}; got {self.n_neighbors}")

    def _index(self, X: Any) -> Any:
        # Isomap's default metric is "minkowski", so there `p` counts without a metric being named.
        is_minkowski = self.metric == "euclidean" and (self.p != 2 or self.metric_params)
        index = NearestNeighbors(
            n_neighbors=min((self.n_neighbors or _NEIGHBOURS) + 1, X.shape[0]),
            algorithm=self.neighbors_algorithm,
            metric="minkowski" if is_minkowski else self.metric,
            p=self.p,
            metric_params=self.metric_params,
            n_jobs=self.n_jobs,
        )
        return index if sp.issparse(X) else index.fit(X)

    def _training(self) -> Samples:
        return (StoredSamples if sp.issparse(self._samples) else Samples)(self._samples, self._search)

    def _graph(self) -> Graph:
        samples = self._training()
        lengths = samples.graph(self.n_neighbors, self.radius, bool(self.verbose))
        graph = as_graph(lengths, combine="shortest")
        count, labels = components(graph.n, graph.edges)
        if count == 1 or self.disconnected != "join":
            return graph
        lengths = samples.joined(lengths)
        warnings.warn(
            f"The neighbourhood graph has {describe_components(labels)}. They were joined by their "
            f"shortest links; a larger {'n_neighbors' if self.radius is None else 'radius'} avoids this.",
            stacklevel=3,
        )
        return as_graph(lengths, combine="shortest")
