"""The problem as the engine sees it: equilibrated, and quadratic in a single array Y.

A Nonnegative scalar is the square of its row's first entry. A Free scalar is the product of its row
with one extra row, the anchor, which is held at (1, 0, ..., 0). So the kernels know of no cones.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dgemm

from ..._linalg.arrays import Flags, Floats, Integers, padded
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._model.stack import MatrixStack
from ..._presolve.face import find_face, rows_off_face
from ..common.cost import CALL, ENTRY
from ..common.scaling import Scaling
from .products import MultiplyAdd, Products, products_on, zeros_like

_FEW_VECTORS = 20  # with more, a product with the factors runs at the speed of BLAS


class Model(Scaling):
    """The rows that expose a face are not `kept`: the factor is projected onto it instead.

    The `entries` come first among the rows. `others` holds the rest, and C. S lies on `pattern`.
    """

    def __init__(self, problem: CompiledProblem) -> None:
        from ..common.spheres import find_spheres
        from .entry_rows import EntryRows

        self.layout, self.face, self.entries = problem.layout, find_face(problem), EntryRows(problem)
        self.first_other = first = self.entries.count
        self.kept, is_negated = _in_order(problem, self.entries.rows)
        self.entries.rows = self.kept[:first]  # the same numbers, which need not be held twice
        super().__init__(problem, rows=self.kept, is_negated=is_negated)
        self.m, signs = len(self.kept), problem.signs[self.kept]
        signs = np.where(is_negated, -signs, signs)
        self.inequalities = np.flatnonzero(signs)
        self.inequality_signs = signs[self.inequalities].astype(np.float64)
        self.soft = np.flatnonzero(self.variances)
        self.free = np.flatnonzero(self.layout.is_free)
        self.nonnegative = np.flatnonzero(~self.layout.is_psd & ~self.layout.is_free)
        self.pattern = _with_anchor(problem) if len(self.free) else problem.stack
        self.others = self.scaled_stack(self.pattern, first)
        if first:
            self.others = self.others.compacted()
        self.order = self.pattern.n
        self._known_images: list[tuple[Floats, Floats]] = []
        self._split_patterns()
        self._lift = self._lifting_multipliers()
        is_hard = (signs[first:] == 0) & (self.variances[first:] == 0) & self.has_objective
        self.spheres = find_spheres(self.others, self.b[first:], is_hard, self.layout, self.face)

    @cached_property
    def whole(self) -> MatrixStack:
        """All rows, and C, on `pattern`. It takes several times the memory of `entries`."""
        return self.scaled_stack(self.pattern) if self.first_other else self.others

    def _split_patterns(self) -> None:
        """C and the rows can each touch far fewer entries than S, so each gets a pattern of its own."""
        stack = self.others
        self._slack_products = products_on(stack.n, stack.rows, stack.columns)
        rows = stack.coefficients[:-1]
        self._row_positions = np.flatnonzero(np.bincount(rows.indices, minlength=len(stack.rows)))
        self._row_products = self._slack_products
        if len(used := self._row_positions) < len(stack.rows):
            self._row_products = products_on(stack.n, stack.rows[used], stack.columns[used])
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
        self.has_dense_factors = isinstance(stack.basis, np.ndarray) and stack.vectors.shape[1] > _FEW_VECTORS
        passes = 0.3 if self.has_dense_factors else 3  # BLAS or not
        self._entries_per_column = (
            len(stack.rows) + 2 * rows.shape[1] + passes * stack.vectors.nnz + 6 * stack.n
        )
        self._entries_per_product = rows.nnz + stack.count - 1

    def _lifting_multipliers(self) -> Floats | None:
        """For `others`: multipliers with Σ λ_i A_i ⪰ I, from rows that limit the diagonal of X."""
        stack, first = self.others, self.first_other
        matrix, i, j, values = stack.entries()
        is_other = (
            np.bincount(matrix[i != j], minlength=stack.count) + np.diff(stack.vector_weights.indptr) > 0
        )
        least, most = np.full(stack.count, np.inf), np.full(stack.count, -np.inf)
        np.minimum.at(least, matrix, values)
        np.maximum.at(most, matrix, values)
        is_definite = ~is_other & (least <= most) & ((least > 0) | (most < 0))
        lift = np.where(is_definite, 1 / np.where(least > 0, least, most), 0.0)[:-1]
        lift[(self.variances[first:] > 0) | (lift * self.problem.signs[self.kept[first:]] < 0)] = 0.0
        covered = np.bincount(i, np.append(lift, 0.0)[matrix] * values, stack.n).min()
        return lift / covered if covered > 0 and self.b[first:] @ lift > 0 else None

    @cached_property
    def trace_limit(self) -> float | None:
        """What the rows allow, if they limit tr X. It is the fall in the dual value when S gains I."""
        return None if self._lift is None else float(self.b[self.first_other :] @ self._lift)

    def raised(self, multipliers: Floats, shift: float) -> Floats:
        """Multipliers with which S is larger by shift·I, or more. It takes a `trace_limit`."""
        if self._lift is not None and shift:
            multipliers = multipliers.copy()
            multipliers[self.first_other :] += shift * self._lift
        return multipliers

    def product_seconds(self, rank: int) -> float:
        """A model of the time for one CG step. Only its ratio to other such models matters."""
        by_columns = (
            (rank + 6) * self._entries_per_column + self.order * rank**2 + (rank + 6) * self.first_other
        )
        return 60 * CALL + ENTRY * (by_columns / 2 + 3 * self._entries_per_product)

    def differential(self, factor: Floats, direction: Floats, first: int = 0) -> Floats:
        """A(Y Dᵀ + D Yᵀ), from row `first` on, which is not past the first of the others."""
        values = self._gather @ self._row_products.sample(factor, direction)
        if self._row_weights.nnz:
            values += self._row_weights @ (2 * (self._images(direction) * self._images(factor)).sum(axis=1))
        if first == self.first_other:
            return values
        out = np.empty(self.m - first)
        self.entries.sample(factor, direction, out, first)
        out[self.first_other - first :] = values
        return out

    def rows_at(self, factor: Floats, first: int = 0) -> Floats:
        """A(Y Yᵀ)"""
        values = self.differential(factor, factor, first)
        values /= 2
        return values

    def add_adjoint(self, multipliers: Floats, factor: Floats, out: Floats) -> None:
        """out += (Σ multipliers[i] A[i]) Y"""
        self.entries.add_adjoint(multipliers, factor, out)
        self.add_others_adjoint(multipliers[self.first_other :], factor, out)

    def add_others_adjoint(self, multipliers: Floats, factor: Floats, out: Floats) -> None:
        self._row_products.matrix(self._spread @ multipliers)(factor, out)
        if self._row_weights.nnz:
            self._add_factored(self._row_weights_transposed @ multipliers, factor, out)

    def cost_times(self, factor: Floats) -> Floats:
        return self._cost.times(factor)

    def others_slack(self, multipliers: Floats) -> "Matrix":
        """What C and `others` add to S, given the multipliers of all rows."""
        values, multipliers = self._cost_values.copy(), multipliers[self.first_other :]
        values[self._row_positions] += self._spread @ multipliers
        return self._matrix(
            self._slack_products, values, self._cost_weights + self._row_weights_transposed @ multipliers
        )

    def slack_terms(self, multipliers: Floats) -> tuple[Floats, Floats]:
        """S, as its values on `pattern` and its weights on the vectors."""
        return self.pattern.combination(self.slack_weights(multipliers))

    def dense_slack(self, multipliers: Floats) -> Floats:
        (values, weights), stack = self.slack_terms(multipliers), self.pattern
        basis = stack.basis if isinstance(stack.basis, np.ndarray) else stack.basis.toarray()
        return stack.symmetric(values).toarray() + (basis * weights) @ basis.T

    def _matrix(self, products: Products, values: Floats, weights: Floats) -> "Matrix":
        add_sparse = products.matrix(values)

        def add_both(factor: Floats, out: Floats) -> None:
            add_sparse(factor, out)
            self._add_factored(weights, factor, out)

        return Matrix(values, weights, add_both if weights.any() else add_sparse)

    def _add_factored(self, weights: Floats, factor: Floats, out: Floats) -> None:
        basis = self.others.basis
        images = weights[:, None] * self._images(factor)
        if self.has_dense_factors:  # BLAS is twice as fast when the result is wide, not tall
            out += (images.T @ basis.T).T
        elif isinstance(basis, np.ndarray):  # in place, which spares an array and a pass
            dgemm(1.0, images.T, basis, 1.0, out.T, trans_b=True, overwrite_c=True)
        else:
            out += basis @ images

    def _images(self, factor: Floats) -> Floats:
        """Vᵀ Y. The last few are kept, since a Hessian product needs each more than once."""
        if self.others.vectors.nnz < 10 * factor.size:  # too cheap to look up
            return self.others.basis.T @ factor
        for known, images in self._known_images:  # noqa: B007
            if np.array_equal(known, factor):
                break
        else:
            known, basis = factor.copy(), self.others.basis
            images = (
                np.ascontiguousarray((factor.T @ basis).T) if self.has_dense_factors else basis.T @ factor
            )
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
        out = zeros_like(factor)
        self.multiply_add(factor, out)
        return out


def _in_order(problem: CompiledProblem, entries: Integers) -> tuple[Integers, Flags]:
    """The rows off the face with these first, and which of these have a negative coefficient."""
    is_other = np.zeros(problem.m, dtype=bool)
    is_other[rows_off_face(problem)] = True
    is_other[entries] = False
    kept = np.append(entries, np.flatnonzero(is_other).astype(entries.dtype))
    coefficients = problem.stack.coefficients
    return kept, np.pad((coefficients.data < 0)[coefficients.indptr[entries]], (0, len(kept) - len(entries)))


def _with_anchor(problem: CompiledProblem) -> MatrixStack:
    stack = problem.stack
    matrix, i, j, values = stack.entries()
    is_free = problem.layout.is_free[i]
    entries = matrix, i, np.where(is_free, stack.n, j), np.where(is_free, values / 2, values)
    vectors = sp.vstack([stack.vectors, sp.csc_array((1, stack.vectors.shape[1]))])
    return MatrixStack.from_entries(stack.count, stack.n + 1, entries, vectors, stack.vector_weights)
