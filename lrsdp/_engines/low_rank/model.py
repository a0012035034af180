"""The problem as the engine sees it: equilibrated, and quadratic in a single array Y.

A Nonnegative scalar is the square of its row's first entry. A Free scalar is the product of its row
with one extra row, the anchor, which is held at (1, 0, ..., 0). So the kernels know of no cones.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._model.stack import MatrixStack
from ..._presolve.face import find_face, rows_off_face
from ..common.cost import CALL, ENTRY
from ..common.scaling import Scaling
from .products import MultiplyAdd, Products, padded, products_on


class Model(Scaling):
    """The rows that expose a face are not `kept`: the factor is projected onto it instead."""

    def __init__(self, problem: CompiledProblem) -> None:
        self.layout, self.face = problem.layout, find_face(problem)
        self.kept = rows_off_face(problem)
        super().__init__(problem, rows=self.kept)
        self.m, signs = len(self.kept), problem.signs[self.kept]
        self.inequalities = np.flatnonzero(signs)
        self.inequality_signs = signs[self.inequalities].astype(np.float64)
        self.equalities = np.flatnonzero(signs == 0) if signs.any() else slice(None)
        self.soft, self.stack = np.flatnonzero(self.variances), self.scaled_stack()
        self.free = np.flatnonzero(self.layout.is_free)
        self.nonnegative = np.flatnonzero(~self.layout.is_psd & ~self.layout.is_free)
        self.quadratic = _with_anchor(self.stack, problem) if len(self.free) else self.stack
        self.order = self.quadratic.n
        self._known_images: list[tuple[Floats, Floats]] = []
        self._split_patterns()
        self.lift = self._lifting_multipliers()

    def _split_patterns(self) -> None:
        """C and the rows can each touch far fewer entries than S, so each gets a pattern of its own."""
        stack = self.quadratic
        self._slack_products = products_on(stack.n, stack.rows, stack.columns)
        rows = stack.coefficients[:-1]
        self._row_positions = np.flatnonzero(np.bincount(rows.indices, minlength=len(stack.rows)))
        self._row_products = products_on(
            stack.n, stack.rows[self._row_positions], stack.columns[self._row_positions]
        )
        rows = sp.csr_array(rows[:, self._row_positions])
        self._spread = sp.csr_array(rows.T)
        self._gather = sp.csr_array(rows @ sp.diags_array(stack.multiplicity[self._row_positions]))
        self._cost_values = stack.coefficients[[-1]].toarray()[0]
        self._cost_weights = stack.vector_weights[[-1]].toarray()[0]
        self._row_weights = stack.vector_weights[:-1]
        self._row_weights_transposed = sp.csr_array(self._row_weights.T)
        used = np.flatnonzero(self._cost_values)
        cost_products = products_on(stack.n, stack.rows[used], stack.columns[used])
        self._cost = self._matrix(cost_products, self._cost_values[used], self._cost_weights)
        passes = (
            0.3 if isinstance(stack.basis, np.ndarray) and stack.vectors.shape[1] > 20 else 3
        )  # BLAS or not
        self._entries_per_column = (
            len(stack.rows) + 2 * rows.shape[1] + passes * stack.vectors.nnz + 6 * stack.n
        )
        self._entries_per_product = rows.nnz + self.m

    def _lifting_multipliers(self) -> Floats | None:
        """Multipliers with Σ λ_i A_i ⪰ I, from rows that limit the diagonal of X, such as a trace row."""
        matrix, i, j, values = self.stack.entries()
        is_other = (
            np.bincount(matrix[i != j], minlength=self.m + 1) + np.diff(self.stack.vector_weights.indptr) > 0
        )
        least, most = np.full(self.m + 1, np.inf), np.full(self.m + 1, -np.inf)
        np.minimum.at(least, matrix, values)
        np.maximum.at(most, matrix, values)
        is_definite = ~is_other & (least <= most) & ((least > 0) | (most < 0))
        lift = np.where(is_definite, 1 / np.where(least > 0, least, most), 0.0)
        lift[-1] = lift[self.soft] = 0.0
        lift[self.inequalities] *= lift[self.inequalities] * self.inequality_signs > 0
        covered = np.bincount(i, lift[matrix] * values, self.layout.n).min()
        return lift[:-1] / covered if covered > 0 and not len(self.free) and self.b @ lift[:-1] > 0 else None

    def product_seconds(self, rank: int) -> float:
        """A model of the time for one CG step. Only its ratio to other such models matters."""
        by_columns = (rank + 6) * self._entries_per_column + self.order * rank**2
        return 60 * CALL + ENTRY * (by_columns / 2 + 3 * self._entries_per_product)

    def differential(self, factor: Floats, direction: Floats) -> Floats:
        """A(Y Dᵀ + D Yᵀ)"""
        values = self._gather @ self._row_products.sample(factor, direction)
        if self._row_weights.nnz:
            values += self._row_weights @ (2 * (self._images(direction) * self._images(factor)).sum(axis=1))
        return values

    def rows_at(self, factor: Floats) -> Floats:
        """A(Y Yᵀ)"""
        return self.differential(factor, factor) / 2

    def add_adjoint(self, multipliers: Floats, factor: Floats, out: Floats) -> None:
        """out += (Σ multipliers[i] A[i]) Y"""
        self._row_products.matrix(self._spread @ multipliers)(factor, out)
        if self._row_weights.nnz:
            self._add_factored(self._row_weights_transposed @ multipliers, factor, out)

    def cost_times(self, factor: Floats) -> Floats:
        return self._cost.times(factor)

    def slack(self, multipliers: Floats) -> "Matrix":
        values = self._cost_values.copy()
        values[self._row_positions] += self._spread @ multipliers
        return self._matrix(
            self._slack_products, values, self._cost_weights + self._row_weights_transposed @ multipliers
        )

    def dense_slack(self, multipliers: Floats) -> Floats:
        slack, stack = self.slack(multipliers), self.quadratic
        basis = stack.basis if isinstance(stack.basis, np.ndarray) else stack.basis.toarray()
        return stack.symmetric(slack.values).toarray() + (basis * slack.weights) @ basis.T

    def _matrix(self, products: Products, values: Floats, weights: Floats) -> "Matrix":
        add_sparse = products.matrix(values)

        def add_both(factor: Floats, out: Floats) -> None:
            add_sparse(factor, out)
            self._add_factored(weights, factor, out)

        return Matrix(values, weights, add_both if weights.any() else add_sparse)

    def _add_factored(self, weights: Floats, factor: Floats, out: Floats) -> None:
        basis = self.quadratic.basis
        out += basis @ (weights[:, None] * self._images(factor))

    def _images(self, factor: Floats) -> Floats:
        """Vᵀ Y. The last few are kept, since a Hessian product needs each more than once."""
        if self.quadratic.vectors.nnz < 10 * factor.size:  # too cheap to look up
            return self.quadratic.basis.T @ factor
        for known, images in self._known_images:  # noqa: B007
            if np.array_equal(known, factor):
                break
        else:
            known, images = factor.copy(), self.quadratic.basis.T @ factor
        others = [pair for pair in self._known_images if pair[0] is not known]
        self._known_images = [(known, images), *others[:1]]
        return images

    def restrict(self, direction: Floats) -> Floats:
        """Remove, in place, what would move the anchor or leave the face."""
        direction[self.layout.n :] = 0.0
        if self.face is not None:
            self.face.project(direction[: self.layout.n])
        return direction

    def lifted(self, factor: Floats, scalars: Floats) -> Floats:
        """The engine's array for a stacked point that is in the engine's units."""
        layout = self.layout
        lifted = padded(factor, self.order)
        is_free = layout.is_free[layout.scalar_indices]
        lifted[layout.scalar_indices, 0] = np.where(is_free, scalars, np.sqrt(np.maximum(scalars, 0.0)))
        self.restrict(lifted)
        lifted[layout.n :, 0] = 1.0
        return lifted

    def lowered(self, lifted: Floats) -> tuple[Floats, Floats]:
        """The inverse of `lifted`."""
        layout = self.layout
        factor, rows = lifted[: layout.n].copy(), lifted[layout.scalar_indices]
        factor[layout.scalar_indices] = 0.0
        return factor, np.where(
            layout.is_free[layout.scalar_indices], rows[:, 0], np.square(rows).sum(axis=1)
        )

    def scaled_factor(self, iterate: Iterate) -> Floats:
        return self.lifted(iterate.factor / np.sqrt(self.x_unit), iterate.scalars / self.x_unit)

    def unscaled(self, lifted: Floats, multipliers: Floats, allowance: float) -> Iterate:
        """The problem's own point. `allowance` is the η that the tolerance leaves room for."""
        factor, scalars = self.lowered(lifted)
        unscaled = self.unscaled_multipliers(multipliers)
        if self.face is not None:
            unscaled = self.face.completed(self.problem, unscaled, allowance * self.cost_unit)
        return Iterate(factor * np.sqrt(self.x_unit), unscaled, scalars * self.x_unit)


@dataclass(frozen=True, eq=False)
class Matrix:
    """A matrix on the model's pattern and vectors."""

    values: Floats
    weights: Floats
    multiply_add: MultiplyAdd

    def times(self, factor: Floats) -> Floats:
        out = np.zeros(factor.shape)
        self.multiply_add(factor, out)
        return out


def _with_anchor(stack: MatrixStack, problem: CompiledProblem) -> MatrixStack:
    matrix, i, j, values = stack.entries()
    is_free = problem.layout.is_free[i]
    entries = matrix, i, np.where(is_free, stack.n, j), np.where(is_free, values / 2, values)
    vectors = sp.vstack([stack.vectors, sp.csc_array((1, stack.vectors.shape[1]))])
    return MatrixStack.from_entries(stack.count, stack.n + 1, entries, vectors, stack.vector_weights)
