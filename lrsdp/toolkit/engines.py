"""The core's engines for use in a `Structure`, and Ctrl-C for work that follows a solve."""

from .._engines.budget import interruptible
from .._engines.choice import builtin_engine

__all__ = ["builtin_engine", "interruptible"]
