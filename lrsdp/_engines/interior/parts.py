"""What the formulas for the parts of the Schur complement share."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..._linalg.arrays import Floats, Integers
from ..common.cost import CALL

Poll = Callable[[], None]  # raises when the time is up

CHUNK_ENTRIES = 65_000  # a few arrays of this size stay in the cache
PART_SECONDS = 20 * CALL  # for the calls that any part makes


class Part(Protocol):
    def add_half(self, X: Floats, Z: Floats, half: Floats, poll: Poll) -> None:
        """Add to `half`, which with its transpose makes M."""


def as_slice(indices: Integers) -> Integers | slice:
    """A slice where one will do, since it is far faster to add through."""
    return slice(int(indices[0]), int(indices[-1]) + 1) if (np.diff(indices) == 1).all() else indices
