"""The cones along the diagonal of X. Each has one file, and an entry in `CONES`."""

from functools import cache

from .cone import Block, Cone
from .exponential import Exponential, ExponentialCone
from .free import Free, FreeCone
from .hermitian import Hermitian, HermitianCone
from .nonnegative import Nonnegative, NonnegativeCone
from .power import Power, PowerCone
from .psd import PSD, SemidefiniteCone
from .rotated import RotatedCone, RotatedSecondOrder
from .second_order import SecondOrder, SecondOrderCone
from .vector import VectorCone

__all__ = [
    "CONES",
    "PSD",
    "Block",
    "Cone",
    "Exponential",
    "Free",
    "Hermitian",
    "Nonnegative",
    "Power",
    "RotatedSecondOrder",
    "SecondOrder",
    "VectorCone",
    "cone_of",
]

CONES: tuple[type[Cone], ...] = (
    SemidefiniteCone,
    HermitianCone,
    NonnegativeCone,
    FreeCone,
    SecondOrderCone,
    RotatedCone,
    ExponentialCone,
    PowerCone,
)


@cache
def cone_of(kind: type) -> type[Cone] | None:
    return next((cone for cone in CONES if issubclass(kind, cone.block)), None)
