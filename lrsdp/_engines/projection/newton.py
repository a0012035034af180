"""An augmented Lagrangian on the dual, minimised by semismooth Newton-CG (Zhao, Sun and Toh 2010).

φ(λ) = bᵀλ + ½ Σ variance·λ² + ‖Π(x - σ(c + Aᵀλ))‖² / 2σ,   and then x becomes that projection.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._linalg.arrays import Floats
from ..._linalg.steihaug import minimise_model
from ..budget import Budget
from ..common.tuning import Projection as tuning
from ..dense.form import Form, Projection
from ..dense.gram import BoundedGram
from ..dense.vectorised import Triangles
from .splitting import State


class Newton:
    """For PSD blocks and scalars. `steps` counts its work in steps of the splitting method."""

    def __init__(self, form: Form, gram: BoundedGram, state: State, sigma: float) -> None:
        self._form, self._precondition = form, gram.solver(sigma)
        self.state, self.sigma, self.steps, self._damping = state, sigma, 0.0, 1e-4

    def step(self, budget: Budget) -> None:
        """One update of x."""
        form = self._form
        sigma = self.sigma
        centre = self.state.projection.x
        multipliers = self.state.multipliers
        projection = form.project(centre - sigma * (form.c + form.adjoint(multipliers)))
        for count in range(tuning.NEWTON_STEPS + 1):
            gradient = form.b + form.variances * multipliers - form.times(projection.x)
            size = math.sqrt(abs(gradient @ self._precondition(gradient)))
            wanted = 0.2 * np.linalg.norm(projection.x - centre) / max(1.0, math.sqrt(sigma))
            is_solved = count > 0 and size <= wanted
            if is_solved or count == tuning.NEWTON_STEPS or budget.expired:
                break
            direction = self._direction(projection, gradient, budget)
            shift, length = sigma * (form.adjoint(direction)), 1.0
            slope, curve = (form.b + form.variances * multipliers) @ direction, form.variances @ direction**2
            for _ in range(12):
                trial, self.steps = form.project(projection.source - length * shift), self.steps + 1
                rise = length * (slope + length * curve / 2)
                rise += (trial.x - projection.x) @ (trial.x + projection.x) / (2 * sigma)
                if rise <= 1e-4 * length * (gradient @ direction) + 1e-15 * (trial.x @ trial.x) / sigma:
                    break
                length /= 3
            self._damping = float(np.clip(self._damping * (0.3 if length == 1 else 3 / length), 1e-12, 1e-1))
            projection, multipliers = trial, multipliers + length * direction
        self.state = State(projection, multipliers, projection.x - centre)
        self.sigma = min(
            sigma * ((3.0 if count <= tuning.EASY_STEPS else 1.3) if is_solved else 0.6),
            tuning.MOST_NEWTON_SIGMA,
        )

    def _direction(self, projection: Projection, gradient: Floats, budget: Budget) -> Floats:
        form, derivative = self._form, _derivative(self._form, projection)

        def hessian_times(change: Floats) -> Floats:
            spread = form.adjoint(change)
            return (
                self.sigma * (form.times(derivative(spread) + self._damping * spread))
                + form.variances * change
            )

        found = minimise_model(
            hessian_times,
            gradient,
            self._precondition,
            math.inf,
            tuning.MOST_PRODUCTS,
            lambda: budget.expired,
            0.03,
        )
        self.steps += tuning.PRODUCT_COST * found.products
        return found.direction


def _derivative(form: Form, projection: Projection) -> Callable[[Floats], Floats]:
    """Of the projection, at its source."""
    passes = (projection.x == projection.source).astype(np.float64)
    blocks = [
        (batch.span, _block_derivative(batch, *pair))
        for batch, pair in zip(form.vectorised.batches, projection.pairs, strict=True)
    ]

    def times(change: Floats) -> Floats:
        out = passes * change
        for span, own in blocks:
            out[span] = own(change)
        return out

    return times


def _block_derivative(batch: Triangles, values: Floats, axes: Floats) -> Callable[[Floats], Floats]:
    """D ↦ Q (Ω ∘ QᵀDQ) Qᵀ with Ω_ij = (λ_i⁺ + λ_j⁺) / (|λ_i| + |λ_j|), by the thinner side."""
    above, below = int((values > 0).sum(axis=1).max()), int((values < 0).sum(axis=1).max())
    side, sign = (slice(batch.size - above, None), 1.0) if above <= below else (slice(below), -1.0)
    plus, sizes, thin = np.maximum(sign * values, 0.0), np.abs(values), np.ascontiguousarray(axes[:, :, side])
    weights = (plus[:, side, None] + plus[:, None, :]) / (sizes[:, side, None] + sizes[:, None, :] + 1e-300)
    weights[:, :, side] /= 2

    def times(change: Floats) -> Floats:
        half = thin @ ((thin.mT @ batch.matrices(change) @ axes * weights) @ axes.mT)
        whole = batch.packed(half + half.mT)
        return whole if sign > 0 else change[batch.span] - whole

    return times
