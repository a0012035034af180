"""Bridges to modelling tools: `lrsdp.interfaces.cvxpy` and `lrsdp.interfaces.pyomo`."""
