"""The barrier method's Newton step, compiled and as plain arrays."""

import numpy as np
import pytest
from lrsdp.plugins.mvu import _arcs, _network
from lrsdp.plugins.mvu._newton import NewtonSystem, Point
from lrsdp.plugins.mvu._problem import graph_of_lengths
from lrsdp.plugins.mvu._reduction import Reduction

from lrsdp.plugins import mvu


def network_of(n):
    graph = mvu.neighbourhood_graph(mvu.sample("twin_peaks", n), 6, connect=True)
    return Reduction(graph_of_lengths(graph), 1e-6, 0).network


@pytest.mark.parametrize(("n", "threads"), [(60, 1), (400, 1), (400, 3)])
@pytest.mark.parametrize("seed", range(4))
def test_the_longest_step_is_the_first_trial_length_that_every_edge_allows(n, threads, seed, monkeypatch):
    monkeypatch.setattr(_network, "threads_for", lambda _: threads)
    network, generator = network_of(n), np.random.default_rng(seed)
    room = 1 + generator.random(network.m)
    coefficients = generator.standard_normal((4, network.m))
    coefficients[:, 0] = 12.0, -12.0, 0.0, 0.0  # a hump, which blocks middling lengths only
    allowed = [
        length
        for length in _arcs.SHRINK ** np.arange(100)
        if (length ** np.arange(1, 5) @ coefficients < 0.9 * room).all()
    ]
    assert network.longest_step(room, 0.9, tuple(coefficients)) == pytest.approx(allowed[0])
    coefficients[1, -1] = np.nan
    assert network.longest_step(room, 0.9, tuple(coefficients)) == 0


def one_step(d):
    network = network_of(150)
    factor = network.centred(np.random.default_rng(0).standard_normal((network.n, d)))
    factor /= np.sqrt(2 * network.stretch(factor))
    point = Point(network, factor, 50 / network.squares)
    solve = network.stiffness_solver(-1.0, point.multipliers, 2 * point.multipliers / point.slacks, factor)
    return network, point, NewtonSystem(network, point, solve, np.full(network.m, 5.0)).move().point


@pytest.mark.parametrize("d", [1, 2, 3, 5])
def test_the_kernels_take_the_same_step_as_dense_algebra(d, monkeypatch):
    monkeypatch.setattr("lrsdp.plugins.mvu._newton._CORRECTORS", (3, 3))
    network, before, compiled = one_step(d)
    monkeypatch.setattr(_network, "DENSE_NODES", 200)
    plain = one_step(d)[2]
    assert compiled.factor == pytest.approx(plain.factor, rel=1e-6, abs=1e-9)
    assert compiled.multipliers == pytest.approx(plain.multipliers, rel=1e-6)
    i, j = network.edges.T
    assert (np.square(compiled.factor[i] - compiled.factor[j]).sum(axis=1) < network.squares).all()
    merits = [network.spread(own.factor) + 5 * np.log(own.slacks).sum() for own in (before, compiled)]
    assert merits[1] > merits[0]
    mixed = before.factor.T @ compiled.factor  # symmetric exactly when the step has no rotation
    assert mixed == pytest.approx(mixed.T, abs=1e-10 * np.abs(mixed).max())


@pytest.mark.parametrize(("shape", "first"), [("swiss_roll", 1), ("helix", 2)])
def test_a_long_sheet_starts_on_one_axis_and_a_ring_on_two(shape, first):
    result = mvu.solve(mvu.neighbourhood_graph(mvu.sample(shape, 1000), 6, connect=True))
    assert (result.history[0].rank, result.status) == (first, "optimal")
    assert result.rank >= 2
