"""Maximum cut: the Goemans-Williamson relaxation, a cut rounded from it, and a proved bound."""

from typing import TYPE_CHECKING

from lrsdp._lazy import lazy_exports

if TYPE_CHECKING:
    from ._solve import Result, problem, solve

__all__ = ["Result", "problem", "solve"]

__getattr__, __dir__ = lazy_exports(__name__, dict.fromkeys(__all__, "._solve"))
