"""What every cone must satisfy. Each claim is checked against the cone's own members."""

import numpy as np
import pytest

import lrsdp
from lrsdp._model.cones import CONES
from lrsdp._model.layout import Layout

pytestmark = [
    pytest.mark.parametrize("cone", CONES, ids=lambda cone: cone.block.__name__),
    pytest.mark.parametrize("seed", range(3)),
]
SIZE = 4


def stored_point(cone, generator):
    return generator.standard_normal((SIZE, 2) if cone.is_factored else SIZE)


def test_projection_gives_the_nearest_member(cone, seed):
    generator = np.random.default_rng(seed)
    point = stored_point(cone, generator)
    nearest = cone.projected(point)
    np.testing.assert_allclose(cone.projected(nearest), nearest, atol=1e-12)
    np.testing.assert_allclose(cone.projected(3 * point), 3 * nearest, atol=1e-12)
    for _ in range(200):
        assert np.vdot(point - nearest, cone.projected(stored_point(cone, generator)) - nearest) <= 1e-12


def test_the_dual_test_is_sound_and_sharp(cone, seed):
    generator = np.random.default_rng(seed)
    S = generator.standard_normal((1, SIZE, SIZE) if cone.is_factored else SIZE)
    S = S + S.mT if cone.is_factored else S
    floor = cone.dual_floors(S.copy(), -100.0).min()
    ratios = []
    for _ in range(5000):
        member = cone.projected(stored_point(cone, generator) ** 5)
        if cone.is_factored:
            ratios.append(np.vdot(S[0] @ member, member) / np.vdot(member, member))
        elif member.any():
            ratios.append(S @ member / np.abs(member).sum())
    assert floor <= min(ratios) + 1e-12
    assert min(ratios) <= floor + 0.2 * np.abs(S).max()
    assert cone.dual_floors(S.copy(), floor + 1e-6) is None


def test_a_point_survives_stacking(cone, seed):
    generator, layout = np.random.default_rng(seed), Layout([lrsdp.PSD(2), cone.block(SIZE), lrsdp.Free(1)])
    parts = [np.ones((2, 1)), stored_point(cone, generator), np.ones(1)]
    for given, returned in zip(parts, layout.split(*layout.stack(parts, "point")), strict=True):
        np.testing.assert_array_equal(given, returned)
