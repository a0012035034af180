import numpy as np
import pandas as pd
import pytest
from lrsdp.plugins.mvu import MVU
from scipy.spatial.distance import cdist, pdist
from sklearn.exceptions import ConvergenceWarning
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
