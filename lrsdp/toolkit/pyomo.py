"""A Pyomo model of a plugin's own, which `lrsdp.interfaces.pyomo.solution` can read back."""

from ..interfaces.pyomo._model import new_model

__all__ = ["new_model"]
