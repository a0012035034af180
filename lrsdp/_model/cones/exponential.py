"""The closure of y·exp(x/y) <= z with y > 0. Its dual is that of -u·exp(v/u - 1) <= w with u < 0."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._linalg.arrays import Flags, Floats
from .cone import Block
from .vector import VectorCone, rising_root

_FARTHEST = 300.0  # of x/y
_DUAL_MAP = np.array([[1.0, -1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])


@dataclass(frozen=True)
class Exponential(Block):
    """Three scalars x, y, z on the diagonal, with y·exp(x/y) <= z and y > 0, or a limit of such."""

    size: int = field(default=3, init=False, repr=False)


class ExponentialCone(VectorCone):
    block = Exponential
    heads = slice(1, 3)
    limit_tails = False
    flat_face = np.array([-1.0, 0.0, 1.0])
    in_clarabel = "ExponentialConeT"

    @classmethod
    def parameters(cls, block: Any) -> tuple[float, ...]:
        return ()

    @classmethod
    def centre(cls, size: int) -> Floats:
        return np.array([-1.0, 1.0, 1.0])

    def projected(self, stored: Floats) -> Floats:
        """The nearest of the candidates: on the flat face, straight above, and on the curved boundary."""
        x, y, z = stored.T
        with np.errstate(all="ignore"):
            above = np.column_stack([x, y, np.where(y > 0, np.maximum(z, y * np.exp(x / y)), np.inf)])
            flat = np.column_stack([np.minimum(x, 0.0), 0 * y, np.maximum(z, 0.0)])
            candidates, is_curved = np.array([flat, above, flat]), ((x > 0) | (y > 0)) & (above[:, 2] != z)
            if is_curved.any():
                candidates[2, is_curved] = _on_boundary(*stored[is_curved].T)
            distances = np.nan_to_num(np.square(candidates - stored).sum(axis=2), nan=np.inf)
        return candidates[distances.argmin(axis=0), np.arange(len(stored))]

    def boundary(self, x: Any) -> tuple[Any, Any]:
        share = x[:, 1] / x[:, 2]
        logarithm = -np.log(share)
        return x[:, 1] * logarithm - x[:, 0], np.column_stack([np.full(len(x), -1), logarithm - 1, share])

    def is_in_dual(self, slack: Floats) -> Flags:
        x, y, z = (slack @ _DUAL_MAP.T).T
        with np.errstate(all="ignore"):
            is_above = (y > 0) & (z > 0) & (x <= y * (np.log(z) - np.log(y)))
        return is_above | ((y == 0) & (x <= 0) & (z >= 0))

    def is_near_dual(self, slack: Floats, room: Floats) -> Flags:
        """The best u is the one nearest to -w, where v + u·log(-u/w) - u is largest."""
        eased = slack + room
        eased[:, 0] = np.clip(-eased[:, 2], slack[:, 0] - room[:, 0], eased[:, 0])
        return self.is_in_dual(eased)

    def dual_map(self) -> Floats:
        return _DUAL_MAP


def _on_boundary(x: Floats, y: Floats, z: Floats) -> Floats:
    """The point a·(ρ, 1, e^ρ) whose normal leads to (x, y, z). ρ solves one equation (Friberg 2023)."""

    def miss(ratio: Floats) -> tuple[Floats, Floats]:
        along, across, up, down = (ratio - 1) * x + y, x - ratio * y, np.exp(ratio), np.exp(-ratio)
        value = along * up - across * down - (ratio * (ratio - 1) + 1) * z
        return value, (along + x) * up + (across + y) * down - (2 * ratio - 1) * z

    low = np.clip(np.where(x > 0, 1 - y / x, -np.inf), -_FARTHEST, _FARTHEST)
    ratio = rising_root(miss, low, np.clip(np.where(y > 0, x / y, np.inf), low, _FARTHEST))
    spread, down = ratio * (ratio - 1) + 1, np.exp(-ratio)
    # Each form of a cancels on one side of ρ = 0.
    size = np.where(ratio < 0, ((ratio - 1) * x + y) / spread, (z + (x - ratio * y) * down / spread) * down)
    return np.maximum(size, 0.0)[:, None] * np.column_stack([ratio, np.ones(len(x)), 1 / down])
