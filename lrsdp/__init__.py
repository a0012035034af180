"""Certified low-rank solver for large semidefinite programs."""

from typing import TYPE_CHECKING

from ._lazy import lazy_exports
from ._released import register_former_modules

__version__ = "0.1.0"

if TYPE_CHECKING:
    from ._formats import FormatError, load, read, save, write
    from ._model.cones import PSD, Free, Nonnegative
    from ._model.low_rank import LowRank
    from ._model.problem import Problem
    from ._proof.certificate import Certificate
    from ._solver.certify import certify
    from ._solver.result import Progress, Result, Status
    from ._solver.solve import solve

__all__ = [
    "PSD",
    "Certificate",
    "FormatError",
    "Free",
    "LowRank",
    "Nonnegative",
    "Problem",
    "Progress",
    "Result",
    "Status",
    "certify",
    "load",
    "read",
    "save",
    "solve",
    "write",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        **dict.fromkeys(["PSD", "Free", "Nonnegative"], "._model.cones"),
        "Certificate": "._proof.certificate",
        "certify": "._solver.certify",
        **dict.fromkeys(["FormatError", "load", "read", "save", "write"], "._formats"),
        **dict.fromkeys(["Progress", "Result", "Status"], "._solver.result"),
        "LowRank": "._model.low_rank",
        "Problem": "._model.problem",
        "solve": "._solver.solve",
    },
)
register_former_modules()
