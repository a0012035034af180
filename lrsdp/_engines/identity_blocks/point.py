"""A feasible factor, with its multipliers and the derivatives of the cost there."""

import numpy as np

from ..._linalg.arrays import Floats
from ..._model.iterate import Iterate
from ..common.rank import live_axes
from .model import Model


class Point:
    """In the model's units, with S = Q + `multipliers`. The derivatives are those of half the cost."""

    def __init__(self, model: Model, factor: Floats) -> None:
        self._model, self.factor = model, factor
        self.free_rows = model.free_rows(factor, refined=True)
        product = model.times(factor, self.free_rows)
        self.multipliers = -model.manifold.normal_part(factor, product)
        self.gradient = product + self.multipliers @ factor  # S Y
        self.cost = float(np.vdot(product, factor))

    @property
    def rank(self) -> int:
        return self.factor.shape[1]

    def slack_times(self, columns: Floats) -> Floats:
        return self._model.times(columns) + self.multipliers @ columns

    def tangent(self, direction: Floats) -> Floats:
        return self._model.manifold.tangent(self.factor, direction)

    def hessian_times(self, direction: Floats) -> Floats:
        return self.tangent(self.slack_times(direction))

    def lowest_on_span(self) -> float:
        """The least Ritz value of S on the factor's span. It is zero at the rank of the blocks."""
        lengths, axes = live_axes(self.factor.T @ self.factor)
        axes = axes[:, : len(lengths)] / lengths
        return float(np.linalg.eigvalsh((self.factor @ axes).T @ (self.gradient @ axes))[0])

    def moved(self, direction: Floats) -> tuple["Point", float]:
        """The nearest feasible point to Y + `direction`, and by how much half the cost falls.

        On feasible points S•YYᵀ is the cost plus a constant, and its change suffers far less cancellation.
        """
        point = Point(self._model, self._model.manifold.nearest(self.factor + direction))
        image = point.gradient + (self.multipliers - point.multipliers) @ point.factor
        return point, float(np.vdot(self.factor - point.factor, self.gradient + image)) / 2

    def iterate(self) -> Iterate:
        return self._model.iterate(self.factor, self.free_rows, self.multipliers)
