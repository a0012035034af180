"""2 x₀ x₁ >= ‖(x₂, ...)‖² with x₀, x₁ >= 0: the second-order cone turned by 45°, and its own dual."""

import math
from typing import Any

import numpy as np

from ..._linalg.arrays import Flags, Floats
from .cone import Block
from .second_order import SecondOrderCone
from .vector import VectorCone


class RotatedSecondOrder(Block):
    """`size` scalars on the diagonal, with 2 x₀ x₁ at least the squared norm of the rest, and x₀, x₁ >= 0."""

    _least_size = 2


class RotatedCone(VectorCone):
    block = RotatedSecondOrder
    heads = slice(0, 2)
    arrow_heads = math.sqrt(2) * np.eye(2)
    in_clarabel, clarabel_map = "SecondOrderConeT", np.array([[1.0, 1.0], [1.0, -1.0]]) / math.sqrt(2)

    def projected(self, stored: Floats) -> Floats:
        nearest = turned(SecondOrderCone().projected(turned(stored)))
        nearest[:, :2] = np.maximum(nearest[:, :2], 0.0)
        return np.where(self.is_in_dual(stored)[:, None], stored, nearest)

    def boundary(self, x: Any) -> tuple[Any, Any]:
        slopes = x[:, 2:] / x[:, :1]
        squares = (slopes * slopes).sum(axis=1)
        return 2 * x[:, 1] - x[:, 0] * squares, np.column_stack([squares, np.full(len(x), 2), -2 * slopes])

    def is_in_dual(self, slack: Floats) -> Flags:
        is_signed = (slack[:, :2] >= 0).all(axis=1)
        return is_signed & (2 * slack[:, 0] * slack[:, 1] >= np.square(slack[:, 2:]).sum(axis=1))


def turned(stored: Floats) -> Floats:
    """From either second-order cone to the other."""
    first, second = stored[:, :1], stored[:, 1:2]
    return np.hstack([(first + second) / math.sqrt(2), (first - second) / math.sqrt(2), stored[:, 2:]])
