"""One primal-dual step on a network, along a curve that several solves with one factorisation refine.

The conditions are (L(λ) - M) Y = 0 and λ_e s_e = μ_e, with slacks s_e = b_e - ‖y_i - y_j‖² > 0.
"""

import math
from typing import NamedTuple

import numpy as np

from lrsdp.toolkit.arrays import EPSILON, Floats

from . import _arcs
from ._network import Network, Solver

_CORRECTORS = 2, 5  # the fewest and the most
_DEAR = 16  # operations of a factorisation for each entry of the factor, at which it costs as much as a solve
_KEPT = 0.02  # of each slack and multiplier, at least, after a step
_FLAT = 1e-12  # of the largest moment: a rotation among axes below this is rounding
_POOR = 0.2  # a step length
_LEAST_PRODUCT = 0.03  # of its target; below this the Newton matrix would miss the barrier's curvature


class Point:
    """A strictly feasible factor with positive multipliers, which are raised to give the `least` products."""

    def __init__(
        self, network: Network, factor: Floats, multipliers: Floats, least: Floats | None = None
    ) -> None:
        slacks = network.squared_lengths(factor)
        self.factor, self.slacks = factor, np.subtract(network.squares, slacks, out=slacks)
        if least is not None and slacks.min() > 0:
            multipliers = np.maximum(multipliers, least / slacks)
        self.multipliers, self.value = multipliers, float(multipliers @ network.squares)
        self.gap = float(multipliers @ slacks) / self.value


def off_saddle(network: Network, point: Point, solve: Solver, lowest: Floats) -> Point:
    """Move along the directions of least curvature, as far as half of each slack allows.

    Symmetry can hold every Newton step on a saddle within the present rank, as when the rows of a grid
    lie on top of each other. The `lowest` eigenvectors of L(λ), one for each column, are turned by an
    inverse iteration with the shifted Newton matrix, so that they spare the active edges.
    """
    direction = network.centred(solve(network.masses[:, None] * lowest))
    linear, _, square = np.abs(network.stretches(point.factor, direction, direction)) / point.slacks
    size = 1 / max(4 * linear.max(), 2 * math.sqrt(square.max()))
    moved = Point(network, point.factor + size * direction, point.multipliers)
    return moved if moved.slacks.min() > 0 else point


class _Arc(NamedTuple):
    """The curve point + α·tangent + α²·bend, and how far its two halves stay positive."""

    bend: Floats
    change: Floats  # that the bend makes in λ_e s_e, to first order, divided by s_e
    stretches: _arcs.Coefficients  # the coefficients of α, ..., α⁴ in the squared lengths
    reliefs: _arcs.Coefficients  # the coefficients of α and α² in the fall of the multipliers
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
        self._weighted = network.masses[:, None] * point.factor
        self._moments, self._axes = np.linalg.eigh(self._weighted.T @ point.factor)
        self._ratios = point.multipliers / point.slacks
        relief = targets / point.slacks
        descent = self._weighted - network.pulls(relief, point.factor)
        self._tangent = tangent = self._deformation(descent)
        self._slope = 2 * float(np.vdot(descent, tangent))
        rows = np.empty((14, network.m))  # used again and again: new memory costs more than a pass over it
        self._stretch, self._relief, self._curvature = network.stretches(
            point.factor, tangent, tangent, rows[:3]
        )
        self._work, self._trial, self._best = rows[3], rows[4:9], rows[9:]  # two arcs take turns
        relief += np.multiply(self._ratios, self._stretch, out=self._relief)
        np.subtract(point.multipliers, relief, out=self._relief)

    def move(self) -> Move:
        network, point, arc = self._network, self._point, self._longest_arc()
        length = self._descending(arc)
        dual = arc.dual if length == arc.primal else min(arc.dual, max(length, 0.1))
        multipliers, least = (
            point.multipliers - self._along(arc.reliefs, dual),
            _LEAST_PRODUCT * self._targets,
        )
        while True:
            moved = Point(network, point.factor + self._step(arc, length), multipliers, least)
            if length == 0 or moved.slacks.min() > 0:
                break
            length = length / 2 if length > _arcs.SHORTEST else 0.0  # rounding has eaten a slack
        return Move(moved, min(length, dual), self._slope / point.value, length < 0.3 * arc.primal)

    def _deformation(self, forces: Floats) -> Floats:
        """The Newton step for these forces, less its rigid motion.

        A rotation costs next to nothing in the Newton matrix, but stretches every edge to second order.
        """
        step, moments, axes = self._network.centred(self._solve(forces)), self._moments, self._axes
        mixed = axes.T @ (self._weighted.T @ step) @ axes
        turn = (mixed - mixed.T) / np.maximum(moments[:, None] + moments, _FLAT * moments[-1])
        return step - self._point.factor @ (axes @ turn @ axes.T)

    def _longest_arc(self) -> _Arc:
        # The bend cancels the second-order terms of both conditions, the stretch ‖p_i - p_j‖² among them.
        network, point, change = self._network, self._point, self._trial[4]
        np.divide(np.multiply(self._relief, self._stretch, out=change), point.slacks, out=change)
        np.subtract(np.multiply(self._ratios, self._curvature, out=self._work), change, out=change)
        forces = network.pulls(self._relief, self._tangent) - network.pulls(change, point.factor)
        arc = self._longer(self._deformation(forces), None)
        if min(arc.primal, arc.dual) < _POOR:  # far from the path, the second-order terms can mislead
            self._trial[4] = 0.0
            arc = self._longer(np.zeros_like(arc.bend), arc)
        # One more corrector each time that a factorisation gets four times as dear beside a solve.
        dearness = network.operations_per_entry(point.factor.shape[1]) / _DEAR
        for _ in range(int(np.clip(round(1 + math.log(dearness, 4)), *_CORRECTORS))):
            if min(arc.primal, arc.dual) >= _arcs.SHRINK or (corrected := self._corrected(arc)) is arc:
                break
            arc = corrected
        return arc

    def _corrected(self, arc: _Arc) -> _Arc:
        """Bend so that the outlying products of a longer step return to their range, if that lengthens it."""
        network, point, change = self._network, self._point, self._work
        terms = arc.stretches, arc.reliefs, min(1.0, 1.3 * min(arc.primal, arc.dual) + 0.15)
        network.on_each_edge(_arcs.correct, change, point.slacks, point.multipliers, self._targets, *terms)
        bend = self._deformation(-network.pulls(change, point.factor))
        for share in (1.0, 0.4):  # part of a correction often helps where the whole does not
            np.add(arc.change, change if share == 1 else share * change, out=self._trial[4])
            if (longer := self._longer(arc.bend + share * bend, arc)) is not arc:
                return longer
        return arc

    def _longer(self, bend: Floats, other: _Arc | None) -> _Arc:
        """The arc with this bend, whose change is the last of the trial rows, unless the other is longer."""
        network, point, rows = self._network, self._point, self._trial
        network.stretches(point.factor, self._tangent, bend, out=rows[:3])
        network.on_each_edge(_arcs.complete, rows[0], rows[3], self._curvature, self._ratios, rows[4])
        stretches, reliefs = (self._stretch, *rows[:3]), (self._relief, rows[3])
        primal = network.longest_step(point.slacks, 1 - _KEPT, stretches)
        dual = network.longest_step(point.multipliers, 1 - _KEPT, reliefs)
        arc = _Arc(bend, rows[4], stretches, reliefs, primal, dual)
        if other is not None and arc.reach <= other.reach:
            return other
        self._trial, self._best = self._best, rows
        return arc

    def _along(self, coefficients: _arcs.Coefficients, length: float) -> Floats:
        """Valid until the next call."""
        self._network.on_each_edge(_arcs.evaluate, self._work, coefficients, length)
        return self._work

    def _step(self, arc: _Arc, length: float) -> Floats:
        return length * (self._tangent + length * arc.bend)

    def _descending(self, arc: _Arc) -> float:
        """Shorten the step until it raises tr K + Σ μ_e log s_e (Armijo), or changes it by rounding only."""
        point, masses, length = self._point, self._network.masses[:, None], arc.primal
        while length > _arcs.SHORTEST:
            step, used = self._step(arc, length), self._along(arc.stretches, length)
            gain = float(np.vdot(masses * step, 2 * point.factor + step))
            np.minimum(np.divide(used, point.slacks, out=used), 1 - EPSILON, out=used)
            gain += float(self._targets @ np.log1p(np.negative(used, out=used), out=used))
            if gain >= 1e-4 * length * self._slope - 1e-14 * point.value:
                return length
            length *= 0.7
        return 0.0
