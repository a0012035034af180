"""How a plugin supplies structure: pass a `Structure` to `lrsdp.solve`."""

from ._engines.budget import Budget
from ._engines.contract import Encloser, Engine, EngineFactory, Outcome, Step, Structure
from ._engines.settings import Settings
from ._model.iterate import Iterate
from ._proof.dual_test import DualTest, Proof
from ._proof.residuals import Residuals, Yardstick

__all__ = [
    "Budget",
    "DualTest",
    "Encloser",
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
