"""Fast Cholesky factors of a graph's stiffness matrix. Importing this loads numba."""

from .._linalg.supernodal.stiffness import BlockCholesky

__all__ = ["BlockCholesky"]
