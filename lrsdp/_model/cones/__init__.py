"""The cones along the diagonal of X. Each has one file, and an entry in `CONES`."""

from .cone import Block, Cone
from .free import Free, FreeCone
from .nonnegative import Nonnegative, NonnegativeCone
from .psd import PSD, SemidefiniteCone

__all__ = ["CONES", "PSD", "Block", "Cone", "Free", "Nonnegative", "cone_of"]

CONES: tuple[Cone, ...] = (SemidefiniteCone(), NonnegativeCone(), FreeCone())


def cone_of(block: Block) -> Cone:
    return next(cone for cone in CONES if isinstance(block, cone.block))
