"""Supernodal factorisation in an order of the caller's choice. Importing its modules loads numba.

Negative pivots are allowed, but there is no pivoting: this is for steps whose outcome is checked, and proofs
go through `ldl`.
"""
