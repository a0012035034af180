"""Scalars that are at least zero."""

from typing import ClassVar

import numpy as np

from ..._linalg.arrays import Floats
from .cone import Block, Cone


class Nonnegative(Block):
    """`size` scalars that are at least zero, on the diagonal."""


class NonnegativeCone(Cone):
    block: ClassVar[type[Block]] = Nonnegative
    in_clarabel = "NonnegativeConeT"

    def projected(self, stored: Floats) -> Floats:
        return np.maximum(stored, 0.0)

    def eigenvalue_bounds(self, slack: Floats, profile: Floats, least: float) -> Floats | None:
        return slack if (slack >= least).all() else None
