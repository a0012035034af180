"""Scalars of either sign, whose entries of S must vanish."""

import numpy as np

from ..._linalg.arrays import Floats
from .cone import Block


class Free(Block):
    """`size` scalars of either sign, on the diagonal."""


class FreeCone:
    block: type[Block] = Free
    is_factored = False

    def projected(self, stored: Floats) -> Floats:
        return stored

    def dual_floors(self, slack: Floats, least: float) -> Floats | None:
        floors = -np.abs(slack)
        return floors if (floors >= least).all() else None
