"""Pyomo models of the fixed-rank subproblems, and a way to solve them with pip packages alone."""

from ._model import solution, subproblem
from ._solve_model import solve_model
from ._staircase import solve

__all__ = ["solution", "solve", "solve_model", "subproblem"]
