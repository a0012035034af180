"""Sparse LDLᵀ with a checked inertia, an eigensolver, and threads that keep to the process's limit."""

from .._linalg.davidson import Eigenpairs, lowest_pairs
from .._linalg.ldl import Factorisation, SparseLDL
from .._linalg.threads import Team, serial_blas, threads_for

__all__ = ["Eigenpairs", "Factorisation", "SparseLDL", "Team", "lowest_pairs", "serial_blas", "threads_for"]
