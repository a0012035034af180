from ._formats import FormatError, load, read, save, write
from ._model.cones import (
    PSD,
    Exponential,
    Free,
    Hermitian,
    Nonnegative,
    Power,
    RotatedSecondOrder,
    SecondOrder,
)
from ._model.low_rank import LowRank
from ._model.problem import Problem
from ._proof.certificate import Certificate
from ._solver.certify import certify
from ._solver.result import Progress, Result, Status
from ._solver.solve import solve

__version__: str

__all__ = [
    "PSD",
    "Certificate",
    "Exponential",
    "FormatError",
    "Free",
    "Hermitian",
    "LowRank",
    "Nonnegative",
    "Power",
    "Problem",
    "Progress",
    "Result",
    "RotatedSecondOrder",
    "SecondOrder",
    "Status",
    "certify",
    "load",
    "read",
    "save",
    "solve",
    "write",
]
