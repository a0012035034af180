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
    from sklearn.utils.validation import check_array, check_is_fitted, check_non_negative, validate_data
except ImportError as error:
    raise ImportError(
        'mvu.MVU needs scikit-learn: pip install scikit-learn, or ".[sklearn]" in a checkout'
    ) from error

from lrsdp.toolkit.arrays import Floats, Integers, whole_number

from .._graph import describe_components
from ._neighbours import point_table
from ._placement import combination, interpolation
from ._preparation import NEIGHBOURS, Recipe
from ._samples import DistanceSamples, Samples, StoredSamples, stored
from ._unfold import unfolded

_TOL = 1e-6
_SPARSE_METRICS = "euclidean", "l2", "cosine", "manhattan", "cityblock", "l1"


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
    robust : bool
        Set stray samples aside, reduce the noise across a surface of `n_components` dimensions, and cut
        false bridges. The certificate is for the graph that remains.
    refine : bool
        Fit the edge lengths in `n_components` dimensions. This step is local, and not certified.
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
        Each of shape (n_components,). They describe the certified unfolding.
    outliers_ : ndarray
        True for each sample that `robust` set aside. Those have a row of `embedding_` too.
    stress_ : float or None
        After `refine`, the relative error of the edge lengths in `embedding_`.
    certificate_ : lrsdp.Certificate
    n_iter_ : int
        The steps in the history of the solve.
    result_ : Result
        As from `mvu.unfold`.
    """

    def __init__(
        self,
        n_neighbors: int | None = NEIGHBOURS,
        n_components: int = 2,
        *,
        robust: bool = False,
        refine: bool = False,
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
        self.robust = robust
        self.refine = refine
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
        """A pickle from a release with fewer parameters and attributes gets the defaults of the others."""
        defaults = MVU().get_params()
        if "embedding_" in state:
            outliers = np.zeros(len(state["embedding_"]), dtype=bool)
            defaults |= {"outliers_": outliers, "stress_": None, "_surface": state["_samples"]}
        super().__setstate__(defaults | state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit(self, X: Any, y: Any = None) -> "MVU":
        choices = self.n_components, self.robust, self.refine, self.disconnected
        recipe = Recipe(self.n_neighbors, self.radius, *choices, self._warn_of_components)
        X, dtype = self._validated(X, reset=True, ensure_min_samples=2)
        if self.metric == "precomputed" and X.shape[0] != X.shape[1]:
            raise ValueError(f"precomputed distances must be a square matrix; got shape {X.shape}")
        self._check_neighbourhood(X.shape[0])
        self._samples, self._search = X, self._index(X)
        seed = 0 if self.random_state is None else check_random_state(self.random_state).randint(2**31 - 1)
        options = {
            "n_jobs": self.n_jobs,
            "tol": _TOL if self.tol == 0 else self.tol,
            "isometric": self.isometric,
            "verify": self.verify,
            "verbose": bool(self.verbose),
            "time_limit": self.time_limit,
            "seed": int(seed),
        }
        answer = unfolded(self._training(), recipe, options)
        result = self.result_ = answer.result
        if result.status == "interrupted":
            raise KeyboardInterrupt  # or a grid search would go on to its next fit
        if result.status != "optimal":
            message = (
                f"The embedding is not certified: the status is {result.status}, "
                f"with a gap of {result.certificate.gap:.1e}."
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        assert result.positions is not None
        axes, width = result.positions, result.positions.shape[1]
        # Each axis has its largest entry positive, as in PCA.
        axes = axes * np.where(axes[np.abs(axes).argmax(axis=0), np.arange(width)] < 0, -1.0, 1.0)
        squares = np.square(np.append(result.singular_values, np.zeros(width))[:width])
        self.embedding_ = axes.astype(dtype)
        self._surface = None if self.metric == "precomputed" else answer.surface.data
        self.explained_variance_ = squares / (len(result.nodes) - 1)
        self.explained_variance_ratio_ = squares / (result.objective or 1.0)
        self.certificate_, self._n_features_out = result.certificate, width
        self.outliers_: Any = result.outliers
        self.stress_ = result.stress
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
        samples, unfolding = self._training(), self.result_.embedding
        if len(unfolding) < samples.n:
            unfolding = self.embedding_
        if isinstance(samples, StoredSamples):
            X = stored(X)
        elif isinstance(samples, DistanceSamples) and sp.issparse(X):
            samples = StoredSamples(samples.data)
        elif sp.issparse(X) != sp.issparse(samples.data):
            X = X.toarray() if sp.issparse(X) else sp.csr_array(X)
        near, weights = interpolation(samples, X, self._search.n_neighbors, unfolding, has_folds=self.robust)
        return combination(near, weights, self.embedding_).astype(dtype)

    def inverse_transform(self, X: Any) -> Any:
        """Rebuild a sample for each position, from the training samples that were unfolded nearest to it.

        With `robust` those are the kept ones, with less noise. Features that stayed sparse come back so.
        """
        check_is_fitted(self)
        if self.metric == "precomputed":
            raise ValueError('inverse_transform needs features, and metric="precomputed" has only distances')
        X = check_array(X, dtype=[np.float64, np.float32])
        if X.shape[1] != self._n_features_out:
            raise ValueError(f"X has {X.shape[1]} columns, but the embedding has {self._n_features_out}")
        places = self.embedding_[np.array(self.result_.nodes)].astype(np.float64)
        count = max(self._search.n_neighbors, 2 * X.shape[1] + 1)
        near, weights = interpolation(Samples(places), X.astype(np.float64), count, places)
        return combination(near, weights, self._surface).astype(X.dtype)

    def _validated(self, X: Any, **checks: Any) -> tuple[Any, np.dtype]:
        """X in double precision, and the type to answer in."""
        X = validate_data(self, X, dtype=[np.float64, np.float32], accept_sparse="csr", **checks)
        dtype, X = X.dtype, X.astype(np.float64, copy=False)
        if self.metric == "precomputed":
            check_non_negative(X, "MVU with precomputed distances")
            return stored(X) if sp.issparse(X) else X, dtype
        is_minkowski = self.metric in ("euclidean", "minkowski")
        takes_sparse = self.p in (1, 2) if is_minkowski else self.metric in _SPARSE_METRICS
        if sp.issparse(X):
            X = point_table(X) if takes_sparse and not self.metric_params else X.toarray()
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
            n_neighbors=min((self.n_neighbors or NEIGHBOURS) + 1, X.shape[0]),
            algorithm="brute" if sp.issparse(X) else self.neighbors_algorithm,
            metric="minkowski" if is_minkowski else self.metric,
            p=self.p,
            metric_params=self.metric_params,
            n_jobs=self.n_jobs,
        )
        return index if sp.issparse(X) and self.metric == "precomputed" else index.fit(X)

    def _training(self) -> Samples:
        if self._search.metric != "precomputed":
            return Samples(self._samples, self._search)
        is_stored = sp.issparse(self._samples)
        return StoredSamples(self._samples) if is_stored else DistanceSamples(self._samples, self._search)

    def _warn_of_components(self, labels: Integers) -> None:
        if self.disconnected == "join" and not isinstance(self._training(), StoredSamples):
            warnings.warn(
                f"The neighbourhood graph has {describe_components(labels)}. They were joined by their "
                f"shortest links; a larger {'n_neighbors' if self.radius is None else 'radius'} avoids this.",
                stacklevel=5,
            )
