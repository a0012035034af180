"""`method="ipopt"`: each rank's nonlinear program goes to Ipopt (Pulkkinen 2013, section 3)."""

from .engine import FactorEngine, estimate

__all__ = ["FactorEngine", "estimate"]
