"""One primal-dual step on a network, along a curve that several solves with one factorisation refine.

The conditions are (L(λ) - M) Y = 0 and λ_e s_e = μ_e, with slacks s_e = b_e - ‖y_i - y_j‖² > 0.
"""

from typing import NamedTuple

import numpy as np

from lrsdp._arrays import EPSILON, Floats

from ._network import Network, Solver, row_products

_CORRECTORS = 5
_KEPT = 0.03  # of each slack and multiplier, at least, after a step
_BOX = 0.3, 5.0  # the range, about its aim, in which a product λ_e s_e needs no correction
_POOR = 0.2  # a step length
_LEAST_PRODUCT = 0.03  # of its target; below this the Newton matrix would miss the barrier's curvature
_SHRINK = 0.9
_SHORTEST = 1e-6


class Point:
    """A strictly feasible factor with positive multipliers."""

    def __init__(self, network: Network, factor: Floats, multipliers: Floats) -> None:
        self.factor, self.multipliers = factor, multipliers
        self.differences = network.differences(factor)
        self.slacks = network.squares - row_products(self.differences, self.differences)
        self.products = multipliers * self.slacks
        self.value = float(multipliers @ network.squares)
        self.gap = float(self.products.sum()) / self.value


class _Direction(NamedTuple):
    factor: Floats
    differences: Floats
    stretch: Floats  # the first-order change in the squared lengths
    multipliers: Floats


class _Arc(NamedTuple):
    """The curve point + α·tangent + α²·bend, and how far its two halves stay positive."""

    bend: _Direction
    stretches: list[Floats]  # the coefficients of α, ..., α⁴ in the squared lengths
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
    def __init__(self, network: Network, point: Point, solve: Solver) -> None:
        self._network, self._point, self._solve = network, point, solve

    def move(self, targets: Floats) -> Move:
        """Step towards the point of the central path where λ_e s_e = targets[e]."""
        network, point = self._network, self._point
        forces = (targets / point.slacks)[:, None] * point.differences
        descent = network.masses[:, None] * point.factor - network.sums(forces)
        tangent = self._direction(descent, targets - point.products)
        # The bend cancels the second-order terms of both conditions, the stretch ‖p_i - p_j‖² among them.
        curvature = row_products(tangent.differences, tangent.differences)
        change = tangent.multipliers * tangent.stretch + point.multipliers * curvature
        forces = (change / point.slacks)[:, None] * point.differences
        forces += tangent.multipliers[:, None] * tangent.differences
        arc = self._arc(tangent, curvature, self._direction(-network.sums(forces), change))
        if min(arc.primal, arc.dual) < _POOR:  # far from the path, the second-order terms can mislead
            straight = self._arc(tangent, curvature, _Direction(*map(np.zeros_like, tangent)))
            arc = max(arc, straight, key=lambda candidate: candidate.reach)
        for _ in range(_CORRECTORS):
            if min(arc.primal, arc.dual) >= _SHRINK:
                break
            trial = self._arc(tangent, curvature, self._corrected(tangent, arc, targets))
            if trial.reach <= arc.reach:  # part of a correction often helps where the whole does not
                parts = (0.6 * old + 0.4 * new for old, new in zip(arc.bend, trial.bend, strict=True))
                trial = self._arc(tangent, curvature, _Direction(*parts))
            if trial.reach <= arc.reach:
                break
            arc = trial

        slope = 2 * float(np.vdot(descent, tangent.factor))
        length = self._descending(tangent, arc, targets, slope)
        dual = arc.dual if length == arc.primal else min(arc.dual, max(length, 0.1))
        multipliers = point.multipliers + _polynomial([tangent.multipliers, arc.bend.multipliers], dual)
        while True:
            factor = point.factor + _polynomial([tangent.factor, arc.bend.factor], length)
            moved = Point(network, factor, multipliers)
            if length == 0 or moved.slacks.min() > 0:
                break
            length = length / 2 if length > _SHORTEST else 0.0  # rounding has eaten a slack
        if (moved.products < _LEAST_PRODUCT * targets).any():
            moved = Point(network, factor, np.maximum(multipliers, _LEAST_PRODUCT * targets / moved.slacks))
        return Move(moved, min(length, dual), slope / point.value, length < 0.3 * arc.primal)

    def _direction(self, forces: Floats, change: Floats) -> _Direction:
        """Solve with these condensed forces, for this first-order change in λ_e s_e."""
        point = self._point
        step = self._network.centred(self._solve(forces))
        differences = self._network.differences(step)
        stretch = 2 * row_products(point.differences, differences)
        return _Direction(step, differences, stretch, (change + point.multipliers * stretch) / point.slacks)

    def _arc(self, tangent: _Direction, curvature: Floats, bend: _Direction) -> _Arc:
        stretches = [
            tangent.stretch,
            bend.stretch + curvature,
            2 * row_products(tangent.differences, bend.differences),
            row_products(bend.differences, bend.differences),
        ]
        primal = _longest_step(self._point.slacks, stretches)
        dual = _longest_step(self._point.multipliers, [-tangent.multipliers, -bend.multipliers])
        return _Arc(bend, stretches, primal, dual)

    def _corrected(self, tangent: _Direction, arc: _Arc, targets: Floats) -> _Direction:
        """Gondzio's corrector: bend so that the outlying products of a longer step return to a box."""
        point, length = self._point, min(1.0, 1.3 * min(arc.primal, arc.dual) + 0.15)
        slacks = point.slacks - _polynomial(arc.stretches, length)
        multipliers = point.multipliers + _polynomial([tangent.multipliers, arc.bend.multipliers], length)
        products = np.copysign(slacks * multipliers, np.minimum(slacks, multipliers))
        aim = (1 - length) * point.products + length * targets
        low, high = _BOX[0] * aim, _BOX[1] * aim
        change = np.maximum(np.clip(products, low, high) - products, -high) / length**2
        forces = self._network.sums((change / point.slacks)[:, None] * point.differences)
        return _Direction(*map(np.add, arc.bend, self._direction(-forces, change)))

    def _descending(self, tangent: _Direction, arc: _Arc, targets: Floats, slope: float) -> float:
        """Shorten the step until it raises tr K + Σ μ_e log s_e (Armijo), or changes it by rounding only."""
        point, masses, length = self._point, self._network.masses[:, None], arc.primal
        while length > _SHORTEST:
            step = _polynomial([tangent.factor, arc.bend.factor], length)
            gain = float(np.vdot(masses * step, 2 * point.factor + step))
            used = _polynomial(arc.stretches, length) / point.slacks
            gain += float(targets @ np.log1p(-np.minimum(used, 1 - EPSILON)))
            if gain >= 1e-4 * length * slope - 1e-14 * point.value:
                return length
            length *= 0.7
        return 0.0


def _polynomial(coefficients: list[Floats], length: float) -> Floats:
    """Σ coefficients[k] · length^(k + 1)."""
    total = coefficients[-1] * length
    for coefficient in coefficients[-2::-1]:
        total += coefficient
        total *= length
    return total


def _longest_step(room: Floats, coefficients: list[Floats]) -> float:
    """The longest step, up to 1, at which the polynomial uses up no more than nearly all of `room`."""
    length, room = 1.0, (1 - _KEPT) * room
    while len(tight := np.flatnonzero(~(_polynomial(coefficients, length) < room))):
        # The few entries that block this length are tried at a whole ladder of shorter ones.
        lengths = length * _SHRINK ** np.arange(1, 17 if len(tight) < 2000 else 4)
        powers = lengths[:, None] ** np.arange(1, len(coefficients) + 1)
        fits = (powers @ np.array([part[tight] for part in coefficients]) < room[tight]).all(axis=1)
        length = float(lengths[fits.argmax() if fits.any() else -1])
        if length < _SHORTEST:
            return 0.0
    return length
