"""Unfoldings of measured points, against their true flat coordinates."""

import numpy as np
import pytest
import scipy.sparse as sp
from mvu_checks import assert_bracket, distortion, sheet_on_a_roll
from scipy.spatial.distance import pdist

import lrsdp
from lrsdp.plugins import mvu

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
BOTH = {"robust": True, "refine": True}


def edge_set(result):
    return {(result.nodes[i], result.nodes[j]) for i, j in result.edges.tolist()}


@pytest.mark.parametrize(
    ("flaws", "most"),
    [
        ({}, 0.015),
        ({"noise": 0.75}, 0.06),
        ({"strays": 0.1}, 0.015),
        ({"strays": 0.3, "noise": 0.25}, 0.03),
        ({"strays": 0.05, "noise": 0.2, "dimensions": 30}, 0.03),
    ],
    ids=str,
)
def test_a_spoilt_roll_is_laid_flat(flaws, most):
    points, flat = sheet_on_a_roll(2000, seed=7, **flaws)
    result = mvu.unfold(points, **BOTH)
    assert result.status == "optimal"
    assert result.positions.shape == (len(points), 2)
    assert distortion(result.positions, flat) <= most
    assert result.nodes == np.flatnonzero(~result.outliers).tolist()
    assert result.outliers[:2000].mean() < (0.04 if flaws else 0.01)
    assert result.outliers[2000:].sum() >= 0.6 * (len(points) - 2000)  # the others lie within the noise
    assert_bracket(result, 1e-6)
    assert "graph that remains" in result.message
    assert "not certified" in result.message


@pytest.mark.parametrize("seed", range(3))
def test_the_strips_beside_a_hole_are_no_bridges(seed):
    points, flat = sheet_on_a_roll(2000, seed)
    is_kept = np.hypot((flat[:, 0] - 50) / 15, (flat[:, 1] - 10.5) / 6) > 1
    result = mvu.unfold(points[is_kept], **BOTH)
    assert len(result.cut_edges) == 0
    assert distortion(result.positions, flat[is_kept]) <= 0.015


def test_bridges_between_sound_points_are_named_and_cut():
    points, flat = sheet_on_a_roll(500, seed=2)
    plain, robust = mvu.unfold(points, 8), mvu.unfold(points, 8, **BOTH)
    is_false = np.linalg.norm(np.subtract(*flat[plain.edges.T]), axis=1) > 25
    assert plain.bridges.tolist() == np.flatnonzero(is_false).tolist() != []
    assert "robust=True" in plain.message
    assert robust.cut_edges.tolist() == plain.edges[is_false].tolist()
    assert edge_set(robust) == edge_set(plain) - set(map(tuple, robust.cut_edges.tolist()))
    assert distortion(robust.positions, flat) < 0.03 < 0.2 < distortion(plain.positions, flat)
    assert robust.bridges is None


@pytest.mark.parametrize("seed", range(3))
def test_a_plain_solve_says_that_strays_hold_it_back(seed):
    points, flat = sheet_on_a_roll(2000, seed, strays=0.02)
    result = mvu.solve(mvu.neighbourhood_graph(points, 6, connect=True))
    assert result.status == "optimal"
    assert distortion(result.embedding[:, :2], flat) > 0.2
    assert "hold the unfolding back" in result.message
    assert (result.edges[result.bridges] >= 2000).any()


def closed_shapes():
    generator = np.random.default_rng(0)
    a, b = 2 * np.pi * generator.random((2, 1200))
    ball = generator.standard_normal((1200, 3))
    return {
        **{
            name: (mvu.sample(name, 1200), mvu.SHAPES[name])
            for name in ("helix", "trefoil_knot", "trefoil_ribbon")
        },
        "sphere": (ball / np.linalg.norm(ball, axis=1, keepdims=True), 6),
        "torus": (np.column_stack([(3 + np.cos(b)) * np.cos(a), (3 + np.cos(b)) * np.sin(a), np.sin(b)]), 6),
        "noisy ring": (np.column_stack([np.cos(a), np.sin(a), 0 * a]) + 0.02 * ball, 6),
        "cube": (generator.random((500, 3)), 6),
    }


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("shape", closed_shapes())
def test_closed_shapes_stay_closed_and_a_solid_stays_solid(shape, dimension):
    points, k = closed_shapes()[shape]
    plain, robust = mvu.unfold(points, k), mvu.unfold(points, k, dimension, robust=True)
    assert plain.bridges is None
    assert len(robust.cut_edges) == 0
    # A loop that is cut open has over three times the spread.
    assert robust.singular_values[:2] == pytest.approx(plain.singular_values[:2], rel=0.1)
    if shape in ("sphere", "cube"):
        assert robust.singular_values[2] > 0.8 * plain.singular_values[2] > 0.5 * plain.singular_values[0]


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_chance_leaves_no_gap_in_a_closed_curve(seed, dimension):
    generator = np.random.default_rng(seed)
    points = mvu.sample("helix", 30_000)[np.sort(generator.permutation(30_000)[:2000])]
    result = mvu.unfold(points + generator.normal(0, 0.025 * seed, points.shape), 6, dimension, robust=True)
    steps = np.linalg.norm(result.embedding - np.roll(result.embedding, 1, axis=0), axis=1)
    assert steps.max() < 1  # the loop is 53 long, and at a gap it would spring open


def test_copies_take_no_places_from_the_neighbours():
    points, _ = sheet_on_a_roll(1000, seed=2, strays=0.01)
    once, twice = mvu.unfold(points, **BOTH), mvu.unfold(np.vstack([points, points]), **BOTH)
    np.testing.assert_array_equal(twice.positions, np.vstack([once.positions] * 2))
    np.testing.assert_array_equal(twice.outliers, np.tile(once.outliers, 2))


def test_a_crease_is_not_set_aside():
    flat = np.random.default_rng(0).random((1500, 2)) * [40, 20]
    folded = np.column_stack([np.minimum(flat[:, 0], 20), flat[:, 1], np.maximum(flat[:, 0] - 20, 0)])
    result = mvu.unfold(folded, **BOTH)
    assert result.outliers.mean() < 0.02
    assert distortion(result.positions, flat) < 0.03


def test_a_noisy_curve_in_one_dimension():
    generator, t = np.random.default_rng(0), np.linspace(np.pi, 4 * np.pi, 1500)
    spiral = np.column_stack([t * np.cos(t), t * np.sin(t)]) + generator.normal(0, 0.3, (1500, 2))
    result = mvu.unfold(np.vstack([spiral, generator.uniform(-12, 12, (75, 2))]), 10, 1, **BOTH)
    assert distortion(result.positions, (t * np.hypot(1, t) + np.arcsinh(t))[:, None] / 2) < 0.03


def test_refinement_recovers_the_lengths_and_leaves_the_certified_unfolding_alone():
    points, flat = sheet_on_a_roll(1500, seed=1)
    plain, result = mvu.unfold(points), mvu.unfold(points, refine=True)
    np.testing.assert_array_equal(result.embedding, plain.embedding)
    np.testing.assert_array_equal(plain.embedding, mvu.solve(mvu.neighbourhood_graph(points, 6)).embedding)
    errors = np.linalg.norm(np.subtract(*result.positions[result.edges.T]), axis=1) - result.lengths
    assert result.stress == pytest.approx(np.linalg.norm(errors) / np.linalg.norm(result.lengths))
    assert distortion(result.positions, flat) < 0.005 < 0.03 < distortion(plain.positions, flat)
    assert plain.stress is None


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_refinement_of_flat_points_is_exact(seed, dimension):
    points = np.random.default_rng(seed).random((40 + 60 * seed, dimension))
    result = mvu.unfold(np.hstack([points, points]) / np.sqrt(2), 8, dimension, refine=True)
    np.testing.assert_allclose(pdist(result.positions), pdist(points), atol=1e-5)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_units_an_offset_and_copies_change_nothing(unit):
    points, flat = sheet_on_a_roll(1200, seed=3, strays=0.05, noise=0.2)
    result = mvu.unfold(unit * (np.vstack([points, points[:300]]) + 1e5), **BOTH)
    assert distortion(result.positions / unit, flat) < 0.03
    np.testing.assert_array_equal(result.positions[:300], result.positions[len(points) :])


@pytest.mark.parametrize(
    "points",
    [
        np.zeros((300, 3)),
        np.arange(8.0),
        np.arange(300.0)[:, None] * [1, 2, 3],
        np.repeat(np.eye(3), 100, axis=0),
        np.indices((20, 20, 1)).reshape(3, -1).T,
        np.random.default_rng(0).random((60, 200)),
    ],
    ids=["one place", "few", "a line", "three places", "a lattice", "wide"],
)
@pytest.mark.parametrize("dimension", [1, 2, 4])
def test_degenerate_points_are_all_kept(points, dimension):
    result = mvu.unfold(points, 6, dimension, **BOTH)
    assert (result.status, result.positions.shape) == ("optimal", (len(points), dimension))
    assert np.isfinite(result.positions).all()
    assert result.objective == pytest.approx(mvu.unfold(points).objective, rel=1e-5)
    assert not result.outliers.any()


@pytest.mark.parametrize("disconnected", ["separate", "join"])
def test_two_sheets_are_each_laid_flat(disconnected):
    points, flat = sheet_on_a_roll(1200, seed=0, strays=0.03)
    result = mvu.unfold(np.vstack([points, points + 100]), disconnected=disconnected, **BOTH)
    assert result.components.max() == (disconnected == "separate") == ("now join" not in result.message)
    assert distortion(result.positions, flat) < 0.02
    assert distortion(result.positions[len(points) :], flat) < 0.02


@pytest.mark.parametrize(
    "options", [{"time_limit": 0}, {"dim": 2}, {"method": "lagrangian"}, {"verify": True}], ids=str
)
def test_other_options_go_with_it(options):
    points, flat = sheet_on_a_roll(1000, seed=0, strays=0.05)
    result = mvu.unfold(points, **BOTH, **options)
    assert_bracket(result)
    assert np.isfinite(result.positions).all()
    if "time_limit" in options:
        assert result.status == "time_limit"
        assert "time ran out" in result.message
        assert mvu.unfold(points, robust=True, start=result).status == "optimal"
    else:
        assert distortion(result.positions, flat) < 0.02


def test_the_result_is_saved_whole(tmp_path):
    result = mvu.unfold(sheet_on_a_roll(500, seed=2, strays=0.01)[0], 8, **BOTH)
    lrsdp.save(result, tmp_path / "result.npz")
    loaded = lrsdp.load(tmp_path / "result.npz")
    for name in ("positions", "outliers", "cut_edges", "stress", "nodes"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(result, name))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"k": 20}, "k must be less"),
        ({"k": None}, "k must be"),
        ({"n_components": 0}, "n_components"),
        ({"robust": "no"}, "robust must be True or False"),
        ({"disconnected": "ignore"}, "disconnected must be"),
        ({"time_limit": -1}, "time_limit"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        mvu.unfold(mvu.sample("helix", 20), **options)


def test_solve_points_the_way_to_unfold():
    with pytest.raises(TypeError, match=r"mvu\.unfold"):
        mvu.solve(sp.eye_array(2, k=1), robust=True)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
@pytest.mark.parametrize("robust", [False, True])
def test_units_whose_squares_are_no_doubles_are_refused(unit, robust):
    points = unit * np.random.default_rng(0).random((50, 3))
    with pytest.raises(ValueError, match="beyond double precision: use units"):
        mvu.unfold(points, robust=robust)
