"""The equilibration that every general engine starts with. The certificate has its own, on purpose."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Flags, Floats, Integers, length, spans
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
        self._is_scaled, self._is_negated = size is not None, is_negated
        self.cost_unit = (problem.cost_norm or 1.0) if self._is_scaled else 1.0
        units = self._units_of(slice(None))
        self.b = problem.b[rows] / units
        self.x_unit = 1.0 if size is None else size(self.b) or 1.0
        self.b /= self.x_unit
        self.value_unit = problem.sense * self.cost_unit * self.x_unit
        self.variances = (
            np.zeros(len(units)) if len(units) <= FEW_ENTRIES else np.broadcast_to(0.0, len(units))
        )
        if problem.variances is not None:
            self.variances = problem.variances[rows] * self.cost_unit / (units**2 * self.x_unit)

    @cached_property
    def row_units(self) -> Floats:
        return self._units_of(slice(None))

    def _units_of(self, span: slice) -> Floats:
        norms = self.problem.norms[:-1]
        norms = norms[self._rows][span] if isinstance(self._rows, slice) else norms.take(self._rows[span])
        units = np.where(norms > 0, norms, 1.0) if self._is_scaled else np.ones(len(norms))
        return units if self._is_negated is None else np.where(self._is_negated[span], -units, units)

    def _on_all_rows(self, values: Floats, operation: np.ufunc, scale: float, more: int = 0) -> Floats:
        """scale · operation(values, `row_units`), with `more` zeros last. Very many units are not kept."""
        whole = np.zeros(self.problem.m + more)
        if len(values) <= FEW_ENTRIES or isinstance(self._rows, slice):
            whole[: self.problem.m][self._rows] = scale * operation(values, self.row_units)
        else:
            for span in spans(len(values)):
                whole[self._rows[span]] = scale * operation(values[span], self._units_of(span))
        return whole

    @property
    def scales(self) -> Floats:
        return np.append(1 / self.row_units, self.problem.sense / self.cost_unit)

    def scaled_stack(self, stack: MatrixStack | None = None, first: int = 0) -> MatrixStack:
        """The rows from `first` on, and C. They come from the problem's stack, or from one like it."""
        m = self.problem.m
        scales = np.append(1 / self._units_of(slice(first, None)), self.problem.sense / self.cost_unit)
        picked = np.arange(len(scales)), np.append(np.arange(m)[self._rows][first:], m)
        return (stack or self.problem.stack).recombined(sp.csr_array((scales, picked), (len(scales), m + 1)))

    def scaled_multipliers(self, multipliers: Floats) -> Floats:
        return multipliers[self._rows] * self._units_of(slice(None)) / self.cost_unit

    def unscaled_multipliers(self, multipliers: Floats) -> Floats:
        """For all of the problem's rows, and with the signs that those allow."""
        return self.problem.clipped(self._on_all_rows(multipliers, np.divide, self.cost_unit))

    def slack_weights(self, multipliers: Floats) -> Floats:
        """Of the problem's own matrices, in the scaled S."""
        weights = self._on_all_rows(multipliers, np.divide, 1.0, more=1)
        weights[-1] = self.problem.sense / self.cost_unit
        return weights

    def violation(self, residual: Floats) -> Floats:
        """What a scaled residual breaks, on all of the problem's rows and in its units."""
        return self.problem.violation(self._on_all_rows(residual, np.multiply, self.x_unit))
