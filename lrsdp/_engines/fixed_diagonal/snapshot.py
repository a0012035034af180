"""A feasible point taken from the sweeps, with its multipliers and the low end of the spectrum of S."""

from functools import partial
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._contract import Iterate
from ..._linalg import lanczos
from .model import Model

_SMOOTHING = ((1.0, 1), (1.4, 2), (1.0, 1))  # (ω, sweeps)
_DEAD = 1e-11  # a squared singular value under this share of the largest is rounding error
_SPARE = 4.0
_SMALL_ENTRY = 0.1


class Snapshot:
    """Values are in the model's units.

    `lowest` estimates λ_min(S), unless the rank is too small. Sweeps act on the short columns as
    subspace iteration does, so the least Ritz value on the factor's span is soon nearly exact. Until
    then it misses eigenvectors that live on a few rows, whose values are about as large as the gradient.
    """

    def __init__(self, model: Model, working: Any, rank: int) -> None:
        self._model = model
        # Over-relaxation leaves a rough error that spoils the multipliers, and that plain sweeps remove
        # at once. They would also remove its momentum, so they work on a copy.
        copy = model.working_copy(working, working.dtype)
        for omega, count in _SMOOTHING:
            model.sweep(copy, omega, count)
        copy = model.working_copy(copy[:, :rank], np.float64)
        padded = copy[: model.n]
        squares = model.normalise(padded)
        residual = model.multiply(copy)
        pulls = -np.einsum("ij,ij->i", residual, padded)
        self.multipliers = np.maximum(pulls, model.floors)
        residual += self.multipliers[:, None] * padded
        self.factor = factor = padded[:, :rank]
        self.cost = float(model.diagonal @ squares - pulls.sum())
        self.bound = float((model.diagonal - self.multipliers).sum())
        self.trace = model.trace(squares)
        lengths = np.einsum("ij,ij->i", residual, residual)
        self.gradient = float(np.sqrt((lengths / model.masses).sum() / model.masses.sum()))  # ‖S Y‖ / ‖Y‖

        gram = factor.T @ (factor if model.is_uniform else model.masses[:, None] * factor)
        sizes, axes = np.linalg.eigh(gram)
        self._axes = axes[:, ::-1][:, : max(1, np.count_nonzero(sizes > _DEAD * sizes[-1]))]
        self.live_rank = self._axes.shape[1]
        self._projected = self._axes.T @ (factor.T @ residual[:, :rank]) @ self._axes
        lengths = np.sqrt(np.maximum(sizes[::-1][: self.live_rank], 1e-100))
        values = np.linalg.eigvalsh(self._projected / np.outer(lengths, lengths))
        self.lowest = min(float(values[0]), -0.9 * self.gradient)
        # A column with clearly positive curvature is on its way out, so the rank is more than enough.
        self.has_spare_column = bool(values[-1] > _SPARE * -values[0] > 0)

    def live_factor(self) -> Floats:
        return self.factor @ self._axes

    def probe(self, steps: int, generator: np.random.Generator) -> float:
        """An estimate of λ_min(S) that looks beyond the span of the factor."""
        multiply = partial(self._model.slack_product, self.multipliers)
        return lanczos.lowest_ritz_value(multiply, self._model.n, steps, generator)

    def descent_directions(self, steps: int, count: int, generator: np.random.Generator) -> Floats:
        """Orthonormal columns of negative curvature, the lowest first; at least the lowest one found."""
        n, multiply = self._model.n, partial(self._model.slack_product, self.multipliers)
        start = generator.standard_normal(n)
        basis = np.linalg.qr(lanczos.lowest_ritz_vectors(multiply, start, np.zeros((n, 0)), steps, count))[0]
        values, rotation = np.linalg.eigh(np.array([multiply(column) for column in basis.T]) @ basis)
        return basis @ rotation[:, : max(1, np.count_nonzero(values < 0))]

    def iterate(self, affordable: float) -> Iterate:
        """The point on its principal axes, less the last columns where those cost at most `affordable`."""
        rotated = self.live_factor()
        losses = np.cumsum(np.abs(np.diag(self._projected))[::-1])[::-1]
        rank = self.live_rank
        while rank > 1 and losses[rank - 1] <= affordable and abs(rotated[:, rank - 1]).max() < _SMALL_ENTRY:
            rank -= 1
        factor = rotated[:, :rank]
        if not factor.any(axis=1)[self._model.floors == 0].all():  # a row too light to show on any axis
            factor = self.factor.copy()
        self._model.normalise(factor)
        return self._model.iterate(factor, self.multipliers)
