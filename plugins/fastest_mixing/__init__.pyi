from ._solve import Result, problem, solve

__all__ = ["Result", "problem", "solve"]
