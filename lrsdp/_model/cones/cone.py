"""What a user names, a `Block`, and all that proofs and engines ask of it, a `Cone`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._linalg.arrays import Flags, Floats, real_array, whole_number


@dataclass(frozen=True)
class Block:
    size: int
    _least_size: ClassVar[int] = 1

    def __post_init__(self) -> None:
        name = f"the size of a {type(self).__name__} block"
        object.__setattr__(self, "size", whole_number(self.size, name, minimum=self._least_size))


class Cone(ABC):
    """A batch of blocks of one kind. Each is stored as a real factor if `is_factored`, or as its diagonal."""

    block: ClassVar[type[Block]]
    is_factored: ClassVar[bool] = False
    copies: ClassVar[int] = 1  # real indices for each of the user's
    in_clarabel: ClassVar[str] = ""  # its class there, for the dual cone if it is Free; or it is not given
    clarabel_map: ClassVar[Floats | None] = None  # an orthogonal map of its leading entries into that cone

    def __init__(self, blocks: Sequence[Block] = ()) -> None:
        self.blocks = blocks

    @classmethod
    def stored(cls, given: Any, name: str) -> Floats:
        """From a user's array."""
        return real_array(given, name)

    @classmethod
    def shown(cls, stored: Floats) -> Any:
        """The inverse of `stored`."""
        return stored

    @classmethod
    def parameters(cls, block: Any) -> tuple[float, ...]:
        """Those of the class `in_clarabel`."""
        return (block.size,)

    @classmethod
    def signed(cls, size: int) -> Flags:
        """The diagonal entries that are never negative."""
        return np.ones(size, dtype=bool)

    def projected(self, stored: Floats) -> Floats:
        """The nearest point of the cone. What that changes is the block's violation."""
        return stored

    def dual_map(self) -> Floats | None:
        """T for each block, or for all, such that s is in the dual cone just when Ts is in this one.

        None where no map is needed.
        """
        return None

    @abstractmethod
    def eigenvalue_bounds(self, slack: Floats, profile: Floats, least: float) -> Floats | None:
        """For each block, a proved t >= `least` with S•X >= t · Σ profile_j |X_jj| on the whole cone.

        `slack` is P^-½ S P^-½ for P = diag(profile), as count × size × size if the cone is factored and
        otherwise in the shape of `profile`. It may be overwritten. The result broadcasts to `profile`,
        and is None if some block has no such t.
        """
