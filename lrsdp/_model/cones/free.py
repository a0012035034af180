"""Scalars of either sign, whose entries of S must vanish."""

from typing import ClassVar

import numpy as np

from ..._linalg.arrays import Flags, Floats
from .cone import Block, Cone


class Free(Block):
    """`size` scalars of either sign, on the diagonal."""


class FreeCone(Cone):
    block: ClassVar[type[Block]] = Free
    in_clarabel = "ZeroConeT"

    @classmethod
    def signed(cls, size: int) -> Flags:
        return np.zeros(size, dtype=bool)

    def eigenvalue_bounds(self, slack: Floats, profile: Floats, least: float) -> Floats | None:
        bounds = -np.abs(slack)
        return bounds if (bounds >= least).all() else None
