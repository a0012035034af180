"""x₀ >= ‖(x₁, x₂, ...)‖, which is its own dual."""

from typing import Any

import numpy as np

from ..._linalg.arrays import Flags, Floats
from .cone import Block
from .vector import VectorCone


class SecondOrder(Block):
    """`size` scalars on the diagonal, of which the first is at least the norm of the others."""

    _least_size = 2


class SecondOrderCone(VectorCone):
    block = SecondOrder
    heads = slice(0, 1)
    arrow_heads = np.array([[1.0, 1.0], [1.0, -1.0]])
    in_clarabel = "SecondOrderConeT"

    def projected(self, stored: Floats) -> Floats:
        head, length = stored[:, :1], np.linalg.norm(stored[:, 1:], axis=1, keepdims=True)
        mean = np.maximum(head + length, 0.0) / 2
        on_boundary = np.hstack([mean, stored[:, 1:] * (mean / np.where(length > 0, length, 1.0))])
        return np.where(head >= length, stored, on_boundary)

    def boundary(self, x: Any) -> tuple[Any, Any]:
        slopes = x[:, 1:] / x[:, :1]
        squares = (slopes * slopes).sum(axis=1)
        return x[:, 0] * (1 - squares), np.column_stack([1 + squares, -2 * slopes])

    def is_in_dual(self, slack: Floats) -> Flags:
        return slack[:, 0] >= np.linalg.norm(slack[:, 1:], axis=1)
