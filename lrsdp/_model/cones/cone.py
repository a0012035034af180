"""What a user names, a `Block`, and what the proofs ask of it, a `Cone`."""

from dataclasses import dataclass
from typing import Protocol

from ..._linalg.arrays import Floats, whole_number


@dataclass(frozen=True)
class Block:
    size: int

    def __post_init__(self) -> None:
        name = f"the size of a {type(self).__name__} block"
        object.__setattr__(self, "size", whole_number(self.size, name, minimum=1))


class Cone(Protocol):
    """A block of X is stored as a factor, size × rank, if `is_factored`, and otherwise as its diagonal."""

    block: type[Block]
    is_factored: bool

    def projected(self, stored: Floats) -> Floats:
        """The nearest point of the cone. What that changes is the block's violation."""

    def dual_floors(self, slack: Floats, least: float) -> Floats | None:
        """For each block S in a batch, a proved t >= `least` with S•X >= t·‖X‖ on the whole cone.

        ‖X‖ is the sum of the absolute eigenvalues. The batch is count × size × size, or a vector of
        scalars, and may be overwritten. None means that some block has no such t.
        """
