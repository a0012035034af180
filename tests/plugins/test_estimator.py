import numpy as np
import pandas as pd
import pytest
from lrsdp.plugins.mvu import MVU
from scipy.spatial.distance import cdist, pdist
from sklearn.exceptions import ConvergenceWarning
from sklearn.manifold import Isomap
from sklearn.neighbors import KNeighborsTransformer, RadiusNeighborsTransformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

ANGLES = np.linspace(0, 1.5 * np.pi, 80)
ARC = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
def test_scikit_learn_checks(metric):
    outcomes = check_estimator(MVU(metric=metric), on_skip=None)
    assert sum(outcome["status"] == "passed" for outcome in outcomes) > 35


def test_an_arc_unrolls_and_new_points_land_on_it():
    model = MVU(n_neighbors=2, n_components=1).fit(ARC[::2])
    line = model.transform(ARC[:-1])[:, 0]
    np.testing.assert_allclose(np.abs(line - line[0]), ANGLES[:-1], atol=0.03)
    np.testing.assert_array_equal(line[::2], model.embedding_[:, 0])
    assert model.certificate_.holds
    assert model.explained_variance_ == pytest.approx(model.embedding_.var(ddof=1))
    assert model.explained_variance_ratio_ == pytest.approx(1, abs=1e-2)


@pytest.mark.parametrize("metric", ["euclidean", "cityblock"])
def test_precomputed_distances_give_the_same_embedding(metric):
    points = ARC + np.random.default_rng(0).normal(0, 0.01, ARC.shape)
    train, test = points[::2], points[1::2]
    direct, given = (
        MVU(3, metric=metric).fit(train),
        MVU(3, metric="precomputed").fit(cdist(train, train, metric)),
    )
    np.testing.assert_allclose(
        pdist(given.transform(cdist(test, train, metric))), pdist(direct.transform(test)), atol=1e-3
    )


def test_a_pipeline_with_data_frames():
    frame = pd.DataFrame(ARC, columns=["x", "y"], index=np.arange(80) + 100)
    unfolded = (
        make_pipeline(StandardScaler(), MVU(n_components=3))
        .set_output(transform="pandas")
        .fit_transform(frame)
    )
    assert (list(unfolded.columns), list(unfolded.index)) == (["mvu0", "mvu1", "mvu2"], list(frame.index))


def test_warnings():
    apart = np.vstack([ARC, ARC + 10])
    with pytest.warns(UserWarning, match="2 components"):
        assert MVU().fit(apart).certificate_.holds
    assert MVU(disconnected="separate", n_jobs=2).fit(apart).result_.components.max() == 1
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        MVU(time_limit=0).fit(ARC)


NOISY = ARC + np.random.default_rng(1).normal(0, 0.01, ARC.shape)


def test_every_parameter_of_isomap_is_taken():
    model = MVU(**Isomap().get_params()).fit(NOISY)
    np.testing.assert_allclose(model.embedding_, MVU(5).fit_transform(NOISY), atol=1e-9)


@pytest.mark.parametrize(
    ("options", "theirs"),
    [
        ({"p": 1}, {"metric": "cityblock"}),
        ({"metric": "minkowski", "p": 3}, {"metric": "minkowski", "p": 3}),
        ({"metric": "minkowski", "metric_params": {"w": [1, 4]}}, {"metric": "minkowski", "w": [1, 4]}),
        ({"metric": "seuclidean", "metric_params": {"V": [1, 4]}}, {"metric": "seuclidean", "V": [1, 4]}),
    ],
)
def test_metrics_with_parameters(options, theirs):
    model = MVU(3, **options).fit(NOISY)
    i, j = model.result_.edges.T
    np.testing.assert_allclose(model.result_.lengths, cdist(NOISY, NOISY, **theirs)[i, j])
    np.testing.assert_allclose(model.transform(NOISY), model.embedding_)


def test_a_radius_joins_the_pairs_within_it():
    expected = np.argwhere(np.triu(cdist(NOISY, NOISY) <= 0.2, 1))
    direct = MVU(None, radius=0.2)
    piped = make_pipeline(RadiusNeighborsTransformer(radius=0.3), MVU(None, radius=0.2, metric="precomputed"))
    for model, last in ((direct, direct), (piped, piped[-1])):
        np.testing.assert_allclose(model.fit(NOISY).transform(NOISY), last.embedding_)
        np.testing.assert_array_equal(last.result_.edges, expected)
    with pytest.raises(ValueError, match="stores no distance"):
        piped.transform(NOISY + 5)
    for options in ({"radius": 0.2}, {"n_neighbors": None}, {"n_neighbors": None, "radius": -1}):
        with pytest.raises(ValueError, match="radius"):
            MVU(**options).fit(NOISY)


def test_a_sparse_graph_of_distances():
    wide = make_pipeline(KNeighborsTransformer(n_neighbors=12), MVU(3, metric="precomputed")).fit(NOISY)
    np.testing.assert_allclose(wide.transform(ARC), MVU(3).fit(NOISY).transform(ARC), atol=1e-4)
    narrow = make_pipeline(KNeighborsTransformer(n_neighbors=2), MVU(metric="precomputed")).fit(ARC[::2])
    line = narrow.transform(ARC[:-1])[:, 0]
    np.testing.assert_allclose(np.abs(line - line[0]), ANGLES[:-1], atol=0.03)
    with pytest.raises(ValueError, match="cannot join"):
        narrow.fit(np.vstack([ARC, ARC + 10]))


def test_single_precision_stays_single():
    model = MVU().fit(ARC.astype(np.float32))
    assert model.embedding_.dtype == model.transform(ARC.astype(np.float32)).dtype == np.float32
    assert model.certificate_.holds
