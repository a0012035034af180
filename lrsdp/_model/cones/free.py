"""Scalars of either sign, whose entries of S must vanish."""

from typing import ClassVar

import numpy as np

from ..._linalg.arrays import Flags, Floats
from .cone import Block, Cone


class Free(Block):
    """`size` scalars of either sign, on the diagonal."""


class FreeCone(Cone):
    block: ClassVar[type[Block]] = Free

    @classmethod
    def signed(cls, size: int) -> Flags:
        return np.zeros(size, dtype=bool)

    def dual_floors(self, slack: Floats, profile: Floats, least: float) -> Floats | None:
        floors = -np.abs(slack)
        return floors if (floors >= least).all() else None
