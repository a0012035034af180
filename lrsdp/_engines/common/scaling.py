"""The equilibration that every general engine starts with. The certificate has its own, on purpose."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Flags, Floats, Integers, length
from ..._linalg.sparse import FEW_ENTRIES
from ..._model.compiled import CompiledProblem
from ..._model.stack import MatrixStack


class Scaling:
    """These `rows` get unit norm, and then b and C unit size. The objective is minimised.

    X is counted in `x_unit`, S in `cost_unit`, and the objective in their product, `value_unit`.
    `scales` multiplies the matrices of the rows, and then C. With no `size` for b, nothing is scaled.
    The rows that are marked in `is_negated` change sign.
    """

    def __init__(
        self,
        problem: CompiledProblem,
        size: Callable[[Floats], float] | None = length,
        rows: Integers | slice = slice(None),
        is_negated: Flags | None = None,
    ) -> None:
        self.problem, self._rows, self.has_objective = problem, rows, problem.cost_norm > 0
        self._row_units: Floats | None = None
        self._is_scaled, self._is_negated = size is not None, is_negated
        self.cost_unit = (problem.cost_norm or 1.0) if self._is_scaled else 1.0
        units = self.row_units
        self.b = problem.b[rows] / units
        self.x_unit = 1.0 if size is None else size(self.b) or 1.0
        self.b /= self.x_unit
        self.value_unit = problem.sense * self.cost_unit * self.x_unit
        self.variances = (
            np.zeros(len(units)) if len(units) <= FEW_ENTRIES else np.broadcast_to(0.0, len(units))
        )
        if problem.variances is not None:
            self.variances = problem.variances[rows] * self.cost_unit / (units**2 * self.x_unit)

    @property
    def row_units(self) -> Floats:
        """Very many are not kept, since they are seldom needed."""
        if (units := self._row_units) is None:
            norms = self.problem.norms[:-1][self._rows]
            units = np.where(norms > 0, norms, 1.0) if self._is_scaled else np.ones(len(norms))
            if self._is_negated is not None:
                units[self._is_negated] *= -1
            self._row_units = units if len(units) <= FEW_ENTRIES else None
        return units

    @property
    def scales(self) -> Floats:
        return np.append(1 / self.row_units, self.problem.sense / self.cost_unit)

    def scaled_stack(self, stack: MatrixStack | None = None, first: int = 0) -> MatrixStack:
        """The rows from `first` on, and C. They come from the problem's stack, or from one like it."""
        m, scales = self.problem.m, self.scales[first:]
        picked = np.arange(len(scales)), np.append(np.arange(m)[self._rows][first:], m)
        return (stack or self.problem.stack).recombined(sp.csr_array((scales, picked), (len(scales), m + 1)))

    def scaled_multipliers(self, multipliers: Floats) -> Floats:
        return multipliers[self._rows] * self.row_units / self.cost_unit

    def unscaled_multipliers(self, multipliers: Floats) -> Floats:
        """For all of the problem's rows, and with the signs that those allow."""
        return self.problem.clipped(self._on_all_rows(multipliers * self.cost_unit / self.row_units))

    def violation(self, residual: Floats) -> Floats:
        """What a scaled residual breaks, on all of the problem's rows and in its units."""
        return self.problem.violation(self._on_all_rows(residual * self.row_units * self.x_unit))

    def _on_all_rows(self, values: Floats) -> Floats:
        whole = np.zeros(self.problem.m)
        whole[self._rows] = values
        return whole
