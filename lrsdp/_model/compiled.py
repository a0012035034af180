"""The form of a problem that proofs, presolve and engines read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._linalg.arrays import Floats, Integers, real_array
from .layout import Layout
from .stack import MatrixStack


@dataclass(frozen=True, eq=False)
class CompiledProblem:
    """Minimise `sense` · C•X. `stack` holds A[0], ..., A[m - 1] and then C.

    `signs` has, per row, the sign that its multiplier must have: 0 for "=", +1 for "<=", -1 for ">=".
    """

    stack: MatrixStack
    layout: Layout
    b: Floats
    signs: Integers
    maximize: bool

    @property
    def n(self) -> int:
        return self.layout.n

    @property
    def m(self) -> int:
        return len(self.b)

    @property
    def sense(self) -> float:
        return -1.0 if self.maximize else 1.0

    def products(self, factor: Floats, scalars: Floats) -> Floats:
        """A[0]•X, ..., A[m - 1]•X, C•X for a stacked point."""
        return self.stack.inner_products(factor, self.layout.diagonal(scalars))

    def violation(self, residual: Floats) -> Floats:
        """The part of A(X) - b that breaks each row's relation."""
        return np.where(self.signs * residual < 0, 0.0, residual)

    def clipped(self, multipliers: Floats) -> Floats:
        """The multipliers with those of the wrong sign set to zero."""
        return np.where(self.signs * multipliers < 0, 0.0, multipliers)

    def dual_value(self, multipliers: Floats) -> float:
        return float(-self.sense * (self.b @ multipliers)) + 0.0

    def slack_terms(self, multipliers: Floats) -> tuple[Floats, Floats]:
        """S, as its values on the stack's pattern and its weights on the stack's vectors."""
        return self.stack.combination(np.append(multipliers, self.sense))

    def checked_multipliers(self, multipliers: Any, name: str = "multipliers") -> Floats:
        array = real_array(multipliers, name)
        if array.shape != (self.m,):
            raise ValueError(f"{name} has shape {array.shape}, but the problem has {self.m} rows")
        return array
