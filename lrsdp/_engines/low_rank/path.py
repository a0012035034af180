"""The augmented Lagrangian along a curve, and its minimisation there."""

from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Floats

LONGEST_STEP = 1e6


class Inequalities:
    """Their terms of L at one point. Each is signed so that its `shifted` u grows with its violation."""

    def __init__(self, shifted: Floats, weights: Floats, barrier: float, pull_back: float) -> None:
        self.shifted, self.weights, self.pull_back = shifted, weights, pull_back
        self.smoothing = barrier * weights
        self.multipliers, self.roots = self.smoothed(shifted)

    def smoothed(self, u: Floats) -> tuple[Floats, Floats]:
        """φ(u), without cancellation where u < 0, and √(u² + 4σμ), which is φ/φ'."""
        root = np.sqrt(u * u + 4 * self.smoothing)
        larger = (np.abs(u) + root) / 2
        return np.where(u > 0, larger, self.smoothing / larger), root

    def integrals(self, after: Floats, before: Floats) -> Floats:
        """The growth in L between these multipliers, by ∫ φ du = φ²/2 + σμ log φ."""
        areas = (after - before) * (after + before) / 2 + self.smoothing * np.log(after / before)
        return areas / self.weights


class Path(NamedTuple):
    """What changes along a curve, in the powers t, t², ... of its parameter."""

    polynomial: Floats  # the growth of L, but for the inequalities; it begins with t⁰
    changes: Floats  # of the inequalities' violations, a row for each power
    stretch: float  # Σ stiffness·c² over all rows, for their change c in t²
    inequalities: Inequalities  # at t = 0

    def rise(self, t: float) -> float:
        """The growth of L, up to t."""
        own, change = self.inequalities, t ** np.arange(1, len(self.changes) + 1) @ self.changes
        after = own.smoothed(own.shifted + own.weights * change)[0]
        unequal = own.integrals(after, own.multipliers).sum() - own.pull_back * change.sum()
        return float(np.polyval(self.polynomial[::-1], t) + unequal)

    def line_search(self, longest: float) -> float:
        """A local minimiser t >= 0 of L, or the first trial that reaches `longest`."""
        own, powers = self.inequalities, np.arange(1, len(self.changes) + 1)
        derivative = (self.polynomial * np.arange(len(self.polynomial)))[:0:-1].tolist()
        weighted = self.changes * own.weights

        def slope(t: float) -> float:
            value = 0.0
            for coefficient in derivative:
                value = value * t + coefficient
            if len(own.shifted):
                multipliers = own.smoothed(own.shifted + t**powers @ weighted)[0] - own.pull_back
                value += float((powers * t ** (powers - 1)) @ (self.changes @ multipliers))
            return value

        low, high = 0.0, min(1.0, longest)
        while (high_slope := slope(high)) < 0 and high < longest:
            low, high = high, 2 * high
        while low == 0 and high > 1e-14:
            if (quarter_slope := slope(high / 4)) < 0:
                low = high / 4
            else:
                high, high_slope = high / 4, quarter_slope
        low_slope = slope(low)
        for _ in range(4):
            middle = (low + high) / 2
            if (middle_slope := slope(middle)) < 0:
                low, low_slope = middle, middle_slope
            else:
                high, high_slope = middle, middle_slope
        return (
            low + (high - low) * low_slope / (low_slope - high_slope) if low_slope < 0 <= high_slope else low
        )
