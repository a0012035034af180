"""One primal-dual step on a network, along a curve that several solves with one factorisation refine.

The conditions are (L(λ) - M) Y = 0 and λ_e s_e = μ_e, with slacks s_e = b_e - ‖y_i - y_j‖² > 0.
"""

from typing import NamedTuple

import numpy as np

from lrsdp.toolkit.arrays import EPSILON, Floats

from ._network import Network, Solver

_CORRECTORS = 5
_KEPT = 0.03  # of each slack and multiplier, at least, after a step
_BOX = 0.3, 5.0  # the range, about its aim, in which a product λ_e s_e needs no correction
_POOR = 0.2  # a step length
_LEAST_PRODUCT = 0.03  # of its target; below this the Newton matrix would miss the barrier's curvature
_SHRINK = 0.9
_LADDER: Floats = np.power(_SHRINK, np.arange(1.0, 17.0))
_SHORTEST = 1e-6


class Point:
    """A strictly feasible factor with positive multipliers."""

    def __init__(self, network: Network, factor: Floats, multipliers: Floats) -> None:
        self.factor, self.multipliers = factor, multipliers
        self.slacks = network.squares - network.squared_lengths(factor)
        self.products = multipliers * self.slacks
        self.value = float(multipliers @ network.squares)
        self.gap = float(self.products.sum()) / self.value


class _Direction(NamedTuple):
    factor: Floats
    change: Floats  # in λ_e s_e, to first order, divided by s_e


class _Arc(NamedTuple):
    """The curve point + α·tangent + α²·bend, and how far its two halves stay positive."""

    bend: _Direction
    stretches: Floats  # the coefficients of α, ..., α⁴ in the squared lengths
    reliefs: Floats  # the coefficients of α and α² in the fall of the multipliers
    primal: float
    dual: float

    @property
    def reach(self) -> float:
        return min(self.primal, self.dual) + 0.3 * (self.primal + self.dual)


class Move(NamedTuple):
    point: Point
    length: float  # the shorter of the primal and dual steps
    decrement: float  # what a full step promised, relative to the objective
    overshot: bool  # the quadratic model held for only a small part of the feasible arc


class NewtonSystem:
    """Steps towards the point of the central path where λ_e s_e = targets[e]."""

    def __init__(self, network: Network, point: Point, solve: Solver, targets: Floats) -> None:
        self._network, self._point, self._solve, self._targets = network, point, solve, targets
        self._ratios = point.multipliers / point.slacks
        self._rooms = (1 - _KEPT) * point.slacks, (1 - _KEPT) * point.multipliers
        barrier = targets / point.slacks
        descent = network.masses[:, None] * point.factor - network.pulls(barrier, point.factor)
        self._tangent = tangent = network.centred(solve(descent))
        self._slope = 2 * float(np.vdot(descent, tangent))
        self._stretch, _, self._curvature = network.stretches(point.factor, tangent, tangent)
        self._relief = point.multipliers - barrier - self._ratios * self._stretch

    def move(self) -> Move:
        network, point, arc = self._network, self._point, self._longest_arc()
        length = self._descending(arc)
        dual = arc.dual if length == arc.primal else min(arc.dual, max(length, 0.1))
        multipliers = point.multipliers - _polynomial(arc.reliefs, dual)
        while True:
            moved = Point(network, point.factor + self._step(arc, length), multipliers)
            if length == 0 or moved.slacks.min() > 0:
                break
            length = length / 2 if length > _SHORTEST else 0.0  # rounding has eaten a slack
        if (moved.products < (least := _LEAST_PRODUCT * self._targets)).any():
            moved = Point(network, moved.factor, np.maximum(multipliers, least / moved.slacks))
        return Move(moved, min(length, dual), self._slope / point.value, length < 0.3 * arc.primal)

    def _longest_arc(self) -> _Arc:
        # The bend cancels the second-order terms of both conditions, the stretch ‖p_i - p_j‖² among them.
        change = self._ratios * self._curvature - self._relief * self._stretch / self._point.slacks
        arc = self._arc(self._direction(change, self._network.pulls(self._relief, self._tangent)))
        if min(arc.primal, arc.dual) < _POOR:  # far from the path, the second-order terms can mislead
            straight = self._arc(_Direction(*map(np.zeros_like, arc.bend)))
            arc = max(arc, straight, key=lambda candidate: candidate.reach)
        for _ in range(_CORRECTORS):
            if min(arc.primal, arc.dual) >= _SHRINK:
                break
            correction = self._correction(arc)
            for share in (1.0, 0.4):  # part of a correction often helps where the whole does not
                parts = (old + share * added for old, added in zip(arc.bend, correction, strict=True))
                if (trial := self._arc(_Direction(*parts))).reach > arc.reach:
                    arc = trial
                    break
            else:
                break
        return arc

    def _direction(self, change: Floats, forces: Floats | float = 0.0) -> _Direction:
        network = self._network
        step = self._solve(forces - network.pulls(change, self._point.factor))
        return _Direction(network.centred(step), change)

    def _arc(self, bend: _Direction) -> _Arc:
        stretches, reliefs = np.empty((4, self._network.m)), np.empty((2, self._network.m))
        self._network.stretches(self._point.factor, self._tangent, bend.factor, out=stretches[1:])

        def complete(span: slice) -> None:
            stretches[0, span], reliefs[0, span] = self._stretch[span], self._relief[span]
            np.negative(self._ratios[span] * stretches[1, span] + bend.change[span], out=reliefs[1, span])
            stretches[1, span] += self._curvature[span]

        self._network.by_parts(complete)
        return _Arc(bend, stretches, reliefs, *map(self._longest_step, self._rooms, (stretches, reliefs)))

    def _longest_step(self, room: Floats, coefficients: Floats) -> float:
        def within(span: slice) -> float:
            return _longest_step(room[span], coefficients[:, span], length)

        # A polynomial may break its limit at a shorter step and not at a longer one, so the parts must agree.
        length = 1.0
        while len(lengths := set(self._network.by_parts(within))) > 1:
            length = min(lengths)
        return lengths.pop()

    def _correction(self, arc: _Arc) -> _Direction:
        """Gondzio's corrector: bend so that the outlying products of a longer step return to a box."""
        point, length = self._point, min(1.0, 1.3 * min(arc.primal, arc.dual) + 0.15)
        change = np.zeros(self._network.m)

        def fill(span: slice) -> None:
            slacks = point.slacks[span] - _polynomial(arc.stretches[:, span], length)
            multipliers = point.multipliers[span] - _polynomial(arc.reliefs[:, span], length)
            products = np.copysign(slacks * multipliers, np.minimum(slacks, multipliers))
            aim = (1 - length) * point.products[span] + length * self._targets[span]
            out = np.flatnonzero((products < _BOX[0] * aim) | (products > _BOX[1] * aim))
            products, low, high = products[out], _BOX[0] * aim[out], _BOX[1] * aim[out]
            wanted = np.maximum(np.clip(products, low, high) - products, -high)
            change[span][out] = wanted / (length**2 * point.slacks[span][out])

        self._network.by_parts(fill)
        return self._direction(change)

    def _step(self, arc: _Arc, length: float) -> Floats:
        return length * (self._tangent + length * arc.bend.factor)

    def _descending(self, arc: _Arc) -> float:
        """Shorten the step until it raises tr K + Σ μ_e log s_e (Armijo), or changes it by rounding only."""
        point, masses, length = self._point, self._network.masses[:, None], arc.primal
        while length > _SHORTEST:
            step = self._step(arc, length)
            gain = float(np.vdot(masses * step, 2 * point.factor + step))
            used = _polynomial(arc.stretches, length) / point.slacks
            gain += float(self._targets @ np.log1p(-np.minimum(used, 1 - EPSILON)))
            if gain >= 1e-4 * length * self._slope - 1e-14 * point.value:
                return length
            length *= 0.7
        return 0.0


def _polynomial(coefficients: Floats, length: float | Floats) -> Floats:
    """Σ coefficients[k] · length^(k + 1)."""
    return length ** np.arange(1, len(coefficients) + 1) @ coefficients


def _longest_step(room: Floats, coefficients: Floats, length: float) -> float:
    """The longest step, up to `length`, at which the polynomial stays under `room`."""
    while len(tight := np.flatnonzero(~(_polynomial(coefficients, length) < room))):
        # Some of the entries that block this length are tried at a whole ladder of shorter ones.
        tight = tight[:: 1 + len(tight) // 1000]
        lengths = length * _LADDER
        fits = (_polynomial(coefficients[:, tight], lengths[:, None]) < room[tight]).all(axis=1)
        length = float(lengths[fits.argmax() if fits.any() else -1])
        if length < _SHORTEST:
            return 0.0
    return length
