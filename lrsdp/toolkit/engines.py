"""The core's engines and their rules for stalls and new columns, and Ctrl-C for work that follows a solve."""

from .._engines.budget import interruptible
from .._engines.common.convergence import ConvergenceMonitor
from .._engines.common.rank import is_worth_adding
from .._solver.engines import builtin_engine

__all__ = ["ConvergenceMonitor", "builtin_engine", "interruptible", "is_worth_adding"]
