"""How a plugin supplies structure: pass a `Structure` to `lrsdp.solve`."""

from ._budget import Budget
from ._contract import DualTest, Engine, EngineFactory, Iterate, Outcome, Proof, Step, Structure
from ._residuals import Residuals, Yardstick
from ._settings import Settings

__all__ = [
    "Budget",
    "DualTest",
    "Engine",
    "EngineFactory",
    "Iterate",
    "Outcome",
    "Proof",
    "Residuals",
    "Settings",
    "Step",
    "Structure",
    "Yardstick",
]
