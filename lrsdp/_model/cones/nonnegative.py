"""Scalars that are at least zero."""

import numpy as np

from ..._linalg.arrays import Floats
from .cone import Block


class Nonnegative(Block):
    """`size` scalars that are at least zero, on the diagonal."""


class NonnegativeCone:
    block: type[Block] = Nonnegative
    is_factored = False

    def projected(self, stored: Floats) -> Floats:
        return np.maximum(stored, 0.0)

    def dual_floors(self, slack: Floats, least: float) -> Floats | None:
        return slack if (slack >= least).all() else None
