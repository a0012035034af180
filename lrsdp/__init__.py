"""Certified low-rank solver for large semidefinite programs."""

from typing import TYPE_CHECKING

from ._lazy import lazy_exports

__version__ = "0.1.0"

if TYPE_CHECKING:
    from ._blocks import PSD, Free, Nonnegative
    from ._certificate import Certificate, certify
    from ._formats import FormatError, load, read, save, write
    from ._low_rank_matrix import LowRank
    from ._problem import Problem
    from ._result import Progress, Result, Status
    from ._solve import solve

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
        **dict.fromkeys(["PSD", "Free", "Nonnegative"], "._blocks"),
        **dict.fromkeys(["Certificate", "certify"], "._certificate"),
        **dict.fromkeys(["FormatError", "load", "read", "save", "write"], "._formats"),
        **dict.fromkeys(["Progress", "Result", "Status"], "._result"),
        "LowRank": "._low_rank_matrix",
        "Problem": "._problem",
        "solve": "._solve",
    },
)
