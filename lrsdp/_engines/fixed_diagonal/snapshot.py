"""A feasible point taken from the sweeps, with its multipliers and the low end of the spectrum of S."""

from functools import partial
from typing import Any

import numpy as np

from ..._linalg import lanczos
from ..._linalg.arrays import Floats
from ..._model.iterate import Iterate
from ..common.rank import is_worth_adding, live_axes
from .model import Model

_SMOOTHING = np.array([1.0, 1.4, 1.4, 1.0])  # ω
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
        self.working = copy = model.working_copy(working, working.dtype)
        model.sweep(copy, _SMOOTHING)
        self._factor = copy[: model.n, :rank]  # kept in the working precision, and so nearly feasible
        gram, curvature = self._measure(copy, rank)
        lengths, self._axes = live_axes(gram)
        self._projected = self._axes.T @ curvature @ self._axes
        self.live_rank = live = len(lengths)
        values = np.linalg.eigvalsh(self._projected[:live, :live] / np.outer(lengths, lengths))
        self.lowest = min(float(values[0]), -0.9 * self.gradient)
        # A column with clearly positive curvature is on its way out, so the rank is more than enough.
        self.has_spare_column = bool(values[-1] > _SPARE * -values[0] > 0)

    def _measure(self, working: Any, rank: int) -> tuple[Floats, Floats]:
        """Set the multipliers and the estimates, and return YᵀY and YᵀSY."""
        model = self._model
        (squares, pulls, lengths), (gram, curvature) = model.measure(working)
        self.multipliers = np.maximum(pulls, model.lowers)
        self.cost = float(model.diagonal @ squares - pulls.sum())
        self.bound = float((model.diagonal - self.multipliers).sum())
        # About ‖S‖ where it acts on the factor: a high cost counts for little on a row that it keeps short.
        diagonal = self.multipliers / model.masses
        self.size = max(float((diagonal * np.sqrt(squares)).max()), min(float(diagonal.max()), 1.0))
        self.trace = model.trace(squares)
        self.gradient = float(np.sqrt((lengths / model.masses).sum() / model.masses.sum()))  # ‖S Y‖ / ‖Y‖
        self.gradient += self.size * float(np.linalg.norm(model.imbalance(working))) / model.n  # once mended
        # What the rows would gain if each moved alone to its best place.
        self.gain = float((lengths / (self.multipliers + np.sqrt(lengths) + 1e-300)).sum())
        return gram[:rank, :rank], curvature[:rank, :rank]

    def live_factor(self) -> Floats:
        return self._factor @ self._axes[:, : self.live_rank]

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
        return basis @ rotation[:, : max(1, np.count_nonzero(is_worth_adding(values, 0.0)))]

    def iterate(self, affordable: float, allowance: float) -> Iterate:
        """The point on its principal axes, less the last columns where those cost at most `affordable`."""
        losses = np.cumsum(np.abs(np.diag(self._projected))[::-1])[::-1]
        rank = max(1, int(np.count_nonzero(losses > affordable)))
        # tails[k, i] is the squared length that row i loses with the axes from rank + k on.
        tails = self._axes[:, rank:].T.astype(self._factor.dtype) @ self._factor.T
        np.square(tails, out=tails)
        for k in range(len(tails) - 1, 0, -1):
            tails[k - 1] += tails[k]
        # A row that is stretched back costs the square of that, and one with a limit on μ is not stretched.
        slack = (self.multipliers - self._model.lowers).astype(tails.dtype)
        losses = losses[rank:] + tails @ (slack * (self._model.lowers > 0))
        losses += np.square(tails, out=tails) @ slack / 2
        # An axis that is short overall may still carry most of a few rows, such as a small component's.
        rank += int(np.count_nonzero((losses > affordable) | (tails.max(axis=1) > _SMALL_ENTRY**4)))
        return self._model.iterate(self._factor, self._axes[:, :rank], self.multipliers, allowance)
