"""Ipopt on a quadratically constrained quadratic program, with exact sparse derivatives."""

from .._engines.ipopt.driver import Exit, run_ipopt, warm_start
from .._engines.ipopt.program import LINEAR, Program, Terms

__all__ = ["LINEAR", "Exit", "Program", "Terms", "run_ipopt", "warm_start"]
