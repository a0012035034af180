"""The form of a problem that proofs, presolve and engines read."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._linalg.arrays import Flags, Floats, Integers, real_array
from .layout import Layout
from .stack import MatrixStack
from .units import natural_units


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

    @cached_property
    def slack_entries(self) -> tuple[Integers, Integers, Floats]:
        """(row, index, coefficient) of the scalars with no cost that can meet their only row on their own."""
        stack = self.stack
        is_alone = np.bincount(stack.supports.indices, minlength=self.n) == 1
        is_alone &= np.bincount(stack.rows) + np.bincount(stack.columns) == 2
        is_alone[stack.vectors.indices] = False
        if not is_alone.any():
            return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0)
        matrix, i, _, values = stack.entries(self.m)
        chosen = np.flatnonzero(is_alone[i])
        chosen = chosen[values[chosen] * self.b[matrix[chosen]] > 0]
        return matrix[chosen], i[chosen], values[chosen]

    @cached_property
    def is_cap(self) -> Flags:
        """Rows that X = 0 meets with room to spare, given its slacks. Their b says nothing of X's size."""
        is_cap = self.signs * self.b > 0
        is_cap[self.slack_entries[0]] = True
        return is_cap

    @cached_property
    def units(self) -> Floats:
        """For each index j, the size of √X_jj that the data suggests, beside the other indices."""
        return natural_units(self.stack, self.b, self.is_cap)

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
