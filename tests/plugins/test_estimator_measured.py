"""The estimator on measured data: its robust and refined fits, sparse features, and the way back."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from lrsdp.plugins.mvu import MVU, neighbourhood_graph
from mvu_checks import distortion, sheet_on_a_roll
from scipy.spatial.distance import cdist, pdist
from sklearn.datasets import load_digits
from sklearn.manifold import Isomap, trustworthiness
from sklearn.neighbors import kneighbors_graph
from sklearn.utils.estimator_checks import check_estimator


@pytest.mark.filterwarnings("ignore")
def test_scikit_learn_checks_with_both_options():
    outcomes = check_estimator(MVU(robust=True, refine=True), on_skip=None)
    assert sum(outcome["status"] == "passed" for outcome in outcomes) > 35


@pytest.fixture(scope="module")
def fitted():
    points, flat = sheet_on_a_roll(2000, seed=1, strays=0.05, noise=0.3)
    return MVU(robust=True, refine=True).fit(points[200:]), points, flat


def test_new_points_land_on_their_own_fold(fitted):
    model, points, flat = fitted
    np.testing.assert_array_equal(model.transform(points[200:]), model.embedding_)
    assert distortion(model.transform(points), flat) < 0.025
    assert model.outliers_[1800:].sum() > 60
    assert model.stress_ == model.result_.stress < 0.02


def test_the_way_back_leads_to_the_surface(fitted):
    model, points, _ = fitted
    rebuilt = pickle.loads(pickle.dumps(model)).inverse_transform(model.transform(points[:200]))
    clean = sheet_on_a_roll(2000, seed=1)[0][:200]
    assert np.linalg.norm(rebuilt - clean) < 0.9 * np.linalg.norm(points[:200] - clean)


def test_the_way_back_on_an_arc():
    angles = np.linspace(0, 4, 100)
    arc = np.column_stack([np.cos(angles), np.sin(angles)])
    model = MVU(4, 1).fit(arc[::2])
    np.testing.assert_allclose(model.inverse_transform(model.embedding_), arc[::2], atol=1e-12)
    between = (model.embedding_[1:] + model.embedding_[:-1]) / 2
    np.testing.assert_allclose(model.inverse_transform(between), arc[1:-1:2], atol=0.01)
    assert model.inverse_transform(between.astype(np.float32)).dtype == np.float32
    with pytest.raises(ValueError, match="2 columns, but the embedding has 1"):
        model.inverse_transform(arc)
    with pytest.raises(ValueError, match="only distances"):
        MVU(metric="precomputed").fit(cdist(arc, arc)).inverse_transform(arc)


@pytest.mark.filterwarnings("ignore:The neighbourhood graph")
@pytest.mark.parametrize("form", ["distances", "graph", "sparse", "radius", "minkowski"])
def test_strays_are_overcome_in_any_form_of_input(form):
    points, flat = sheet_on_a_roll(1500, seed=0, strays=0.02)
    options, X = {
        "distances": lambda: ({"metric": "precomputed"}, cdist(points, points)),
        "graph": lambda: ({"metric": "precomputed"}, kneighbors_graph(points, 60, mode="distance")),
        "sparse": lambda: ({}, sp.hstack([sp.csr_array(points), sp.csr_array((len(points), 10**5))])),
        "radius": lambda: ({"n_neighbors": None, "radius": 3.0}, points),
        "minkowski": lambda: ({"p": 2.01}, points),
    }[form]()
    model = MVU(robust=True, refine=True, **options).fit(X)
    assert model.certificate_.holds
    assert distortion(model.embedding_, flat) < 0.05


@pytest.mark.filterwarnings("ignore")
def test_corrupted_images_are_set_aside():
    generator, clean = np.random.default_rng(0), load_digits().data[:700]
    images = np.vstack([clean, generator.uniform(0, 16, (35, 64))])
    model = MVU(robust=True, refine=True).fit(images)
    assert model.outliers_[700:].all()
    assert model.outliers_[:700].mean() < 0.01
    ours, theirs = (trustworthiness(clean, own.embedding_[:700]) for own in (model, Isomap().fit(images)))
    assert ours > theirs


def hashed(n, columns, seed=0):
    """Rows that share few of 3,000 columns, and one column far from zero. Also gives them as an array."""
    generator = np.random.default_rng(seed)
    narrow = generator.random((n, 3000)) * (generator.random((n, 3000)) < 5 / np.arange(5, 3005))
    narrow[:, 0] += 1e8
    entries, places = sp.coo_array(narrow), generator.choice(columns, 3000, replace=False)
    return sp.csr_array((entries.data, (entries.row, places[entries.col])), shape=(n, columns)), narrow


@pytest.mark.parametrize("seed", range(3))
def test_the_sparse_search_agrees_with_the_dense_one(seed):
    wide, narrow = hashed(200, 2**30, seed)
    found, wanted = neighbourhood_graph(wide, 3, connect=True), neighbourhood_graph(narrow, 3, connect=True)
    np.testing.assert_allclose(found.toarray(), wanted.toarray(), rtol=1e-12)


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "manhattan"])
def test_sparse_features_stay_sparse(metric):
    wide, narrow = hashed(130, 2**20)
    if metric == "cosine":
        narrow[:, 0], wide.data[wide.data > 1e7] = 1.0, 1.0
    dense = MVU(metric=metric).fit(narrow[:100])
    tracemalloc.start()
    model = MVU(metric=metric).fit(wide[:100])
    placed, rebuilt = model.transform(wide[100:]), model.inverse_transform(model.embedding_)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # an array would take 800 MB
    np.testing.assert_allclose(pdist(placed), pdist(dense.transform(narrow[100:])), atol=0.02)
    assert abs(rebuilt - wide[:100]).max() < 1e-6
    np.testing.assert_allclose(model.transform(wide[100:101].toarray()), placed[:1], atol=1e-9)
