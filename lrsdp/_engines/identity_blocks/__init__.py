"""The engine for rows that only fix blocks on the diagonal of X: rotation synchronisation, pose graphs."""

from .engine import IdentityBlocksEngine, estimate

__all__ = ["IdentityBlocksEngine", "estimate"]
