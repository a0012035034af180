"""What every cone must satisfy. Each claim is checked against the cone's own members."""

import numpy as np
import pytest

import lrsdp
from lrsdp._model.cones import CONES, VectorCone
from lrsdp._model.layout import Layout

pytestmark = pytest.mark.parametrize("kind", CONES, ids=lambda cone: cone.block.__name__)
COUNT = 3000


def batch(kind, generator, count=COUNT):
    """The cone, and points whose entries differ in size, stacked along the first axis."""
    block = {lrsdp.Exponential: lrsdp.Exponential(), lrsdp.Power: lrsdp.Power(0.3)}.get(
        kind.block
    ) or kind.block(4)
    shape = (count, 4, 2) if kind.is_factored else (count, block.size)
    return kind([block] * count), generator.standard_normal(shape) * 10 ** generator.uniform(-2, 1, shape)


def products(first, second):
    return (first * second).reshape(len(first), -1).sum(axis=1)


def test_projection_gives_the_nearest_member(kind):
    cone, points = batch(kind, np.random.default_rng(0))
    nearest = cone.projected(points)
    np.testing.assert_allclose(cone.projected(nearest), nearest, atol=1e-12)
    np.testing.assert_allclose(cone.projected(1e6 * points), 1e6 * nearest, atol=1e-2)
    assert np.abs(products(points - nearest, nearest)).max() <= 1e-8
    for shift in range(1, 30):
        assert products(points - nearest, np.roll(nearest, shift, axis=0)).max() <= 1e-8
    if not kind.is_factored:
        assert (nearest[:, kind.signed(points.shape[1])] >= 0).all()


@pytest.mark.parametrize("seed", range(10))
def test_the_dual_test_is_sound_and_sharp(kind, seed):
    generator = np.random.default_rng(seed)
    cone, points = batch(kind, generator)
    members, one = cone.projected(points), batch(kind, generator, 1)[0]
    profile = 10 ** generator.uniform(-1, 1, (1, points.shape[1]))
    S = generator.standard_normal((4, 4) if kind.is_factored else profile.shape)
    if kind.is_factored:
        scaled = ((S + S.T) / np.sqrt(profile.T @ profile))[None]
        values, sizes = products((S + S.T) @ members, members), np.square(members).sum(axis=2) @ profile[0]
    else:
        scaled, values, sizes = S / profile, members @ S[0], np.abs(members) @ profile[0]
    floor, least = (
        one.eigenvalue_bounds(scaled.copy(), profile, -1e3).min(),
        (values[sizes > 0] / sizes[sizes > 0]).min(),
    )
    assert floor <= least + 1e-12
    assert min(least, 0) <= floor + 0.2 * np.abs(scaled).max()
    assert floor >= 0 or one.eigenvalue_bounds(scaled.copy(), profile, 0.99 * floor) is None


def test_the_dual_map_leads_to_the_cone(kind):
    cone, points = batch(kind, np.random.default_rng(0))
    if issubclass(kind, VectorCone):
        mapped = points if (maps := cone.dual_map()) is None else (maps @ points[:, :, None])[:, :, 0]
        assert 0 < cone.is_in_dual(points).sum() < COUNT
        np.testing.assert_array_equal(
            cone.is_in_dual(points), np.isclose(cone.projected(mapped), mapped, 1e-13, 0).all(axis=1)
        )
    else:
        assert cone.dual_map() is None


def test_a_point_survives_stacking(kind):
    cone, points = batch(kind, np.random.default_rng(0), 2)
    part = points[0] + 1j * points[1] if kind.copies == 2 else points[0]
    layout = Layout([lrsdp.PSD(2), cone.blocks[0], lrsdp.Free(1)])
    returned = layout.split(*layout.stack([np.ones((2, 1)), part, np.ones(1)], "point"))[1]
    np.testing.assert_allclose(*(own @ own.conj().T if own.ndim == 2 else own for own in (part, returned)))
