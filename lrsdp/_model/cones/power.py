"""x^α y^(1-α) >= |z| with x, y >= 0. Its dual has u/α and v/(1 - α) in the place of x and y."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._linalg.arrays import Flags, Floats, is_real
from .cone import Block
from .vector import VectorCone, rising_root


@dataclass(frozen=True)
class Power(Block):
    """Three scalars x, y, z on the diagonal, with x^alpha · y^(1 - alpha) >= |z| and x, y >= 0."""

    size: int = field(default=3, init=False, repr=False)
    alpha: float

    def __post_init__(self) -> None:
        if not (is_real(self.alpha) and 0 < self.alpha < 1):
            raise ValueError(f"alpha of a Power block must be a number between 0 and 1; got {self.alpha!r}")


class PowerCone(VectorCone):
    block = Power
    heads = slice(0, 2)
    in_clarabel = "PowerConeT"

    @classmethod
    def parameters(cls, block: Any) -> tuple[float, ...]:
        return (block.alpha,)

    def __init__(self, blocks: Sequence[Power]) -> None:
        super().__init__(blocks)
        self._weights = np.array([(block.alpha, 1 - block.alpha) for block in blocks])

    def _mean(self, heads: Floats) -> Floats:
        return (np.maximum(heads, 0.0) ** self._weights).prod(axis=1)

    def projected(self, stored: Floats) -> Floats:
        """The new |z| is the share t of the old, which solves one equation (Hien 2015)."""
        heads, size = stored[:, :2], np.abs(stored[:, 2:])

        def raised(t: Floats) -> tuple[Floats, Floats]:
            """The new heads, without cancellation, and the slopes of their logarithms."""
            lift = self._weights * size**2 * (t * (1 - t))[:, None]
            root = np.sqrt(heads**2 + 4 * lift)
            new = np.where(heads >= 0, (heads + root) / 2, 2 * lift / (root - heads))
            return new, self._weights * size**2 * (1 - 2 * t)[:, None] / (root * new)

        def miss(t: Floats) -> tuple[Floats, Floats]:
            new, slopes = raised(t)
            mean = self._mean(new)
            return t * size[:, 0] - mean, size[:, 0] - mean * (self._weights * slopes).sum(axis=1)

        is_settled = (self._mean(heads) >= size[:, 0]) | self.is_in_dual(-stored)
        with np.errstate(all="ignore"):
            new = raised(rising_root(miss, np.zeros(len(stored)), np.where(is_settled, 0.0, 1.0)))[0]
        new = np.where(is_settled[:, None], np.maximum(heads, 0.0), new)
        return np.column_stack([new, np.sign(stored[:, 2]) * np.minimum(size[:, 0], self._mean(new))])

    def boundary(self, x: Any) -> tuple[Any, Any]:
        mean = x[:, 1] * (x[:, 0] / x[:, 1]) ** self._weights[:, 0]
        share = x[:, 2] / mean
        rise = mean + share * x[:, 2]
        first = rise * self._weights[:, 0]
        return mean - share * x[:, 2], np.column_stack(
            [first / x[:, 0], (rise - first) / x[:, 1], -2 * share]
        )

    def is_in_dual(self, slack: Floats) -> Flags:
        return (slack[:, :2] >= 0).all(axis=1) & (
            self._mean(slack[:, :2] / self._weights) >= np.abs(slack[:, 2])
        )

    def dual_map(self) -> Floats:
        return np.column_stack([1 / self._weights, np.ones(len(self.blocks))])[:, None] * np.eye(3)
