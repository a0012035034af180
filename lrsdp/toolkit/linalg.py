"""Sparse LDLᵀ with a checked inertia, and threads that keep to the process's limit."""

from .._linalg.ldl import Factorisation, SparseLDL
from .._linalg.threads import Team, serial_blas, threads_for

__all__ = ["Factorisation", "SparseLDL", "Team", "serial_blas", "threads_for"]
