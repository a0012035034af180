"""The form of a problem that proofs, presolve and engines read."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Flags, Floats, Integers, Sparse, largest_magnitude, length, real_array
from .._linalg.sparse import compressed, empty, lengths, row_range, stacked
from .layout import Layout
from .norms import frobenius_norms
from .parts import Parts, independent_parts
from .stack import MatrixStack
from .units import natural_units
from .weights import Weights

_Fact = TypeVar("_Fact")
_SMALL = 2000  # indices and rows, up to which a second solve, or a second certificate, is cheap
_CROWDED = 0.08  # rows per entry of X, at which an answer's rank may be 40% of its order
_OF_PLACES = ("is_soft", "is_linear", "_has_only_equalities", "_whole_parts")  # whatever the values are


@dataclass(frozen=True, eq=False)
class CompiledProblem:
    """Minimise `sense` · C•X. `stack` holds A[0], ..., A[m - 1] and then C.

    `signs` has, per row, the sign that its multiplier must have: 0 for "=", +1 for "<=", -1 for ">=".
    A row of positive `variances` s is no constraint, but adds (A_i•X - b_i)² / 2s to what is minimised.
    With `weights` W, those rows have a variance of 1 and add ½ rᵀWr for their residuals r.

    Engines work without the `constant`, so `objective` and `dual_value` leave it out. It still sets the
    scale of the gap, and is added to all that a user sees.
    """

    stack: MatrixStack
    layout: Layout
    b: Floats
    signs: Integers
    maximize: bool
    variances: Floats | None = None
    constant: float = 0.0
    weights: Weights | None = None

    @property
    def n(self) -> int:
        return self.layout.n

    @property
    def m(self) -> int:
        return len(self.b)

    @property
    def sense(self) -> float:
        return -1.0 if self.maximize else 1.0

    @property
    def features(self) -> str:
        """In words, what the problem has beyond PSD, Nonnegative and Free blocks and a linear objective."""
        names = {cone.block.__name__ for cone in self.layout.cones} - {"PSD", "Nonnegative", "Free"}
        return " and ".join(
            [f"{name} blocks" for name in sorted(names)]
            + ['a quadratic objective ("~" rows)'] * bool(self.is_least_squares.any())
        )

    @cached_property
    def traits(self) -> frozenset[object]:
        """Its kinds of block, its relations, and "weights" if it has them."""
        counts = np.bincount(
            np.where(self.is_least_squares, np.int8(3), self.signs + 1), minlength=4
        ).tolist()
        relations = [name for name, count in zip((">=", "=", "<=", "~"), counts, strict=True) if count]
        blocks = {cone.block for cone in self.layout.cones}
        return frozenset([*blocks, *relations, *["weights"] * (self.weights is not None)])

    @cached_property
    def norms(self) -> Floats:
        """The Frobenius norms of A[0], ..., A[m - 1] and C."""
        return frobenius_norms(self.stack)

    @cached_property
    def is_least_squares(self) -> Flags:
        return np.zeros(self.m, dtype=bool) if self.variances is None else self.variances > 0

    @cached_property
    def inverse_variances(self) -> Floats:
        """1 / variance, and zero for a row that is a constraint."""
        if self.variances is None:
            return np.broadcast_to(0.0, self.m)
        return self.is_least_squares / np.where(self.is_least_squares, self.variances, 1.0)

    @property
    def cost_weights(self) -> Floats:
        """On the matrices, for the size of the objective's slope at X = 0, or at X of the size of b."""
        return np.concatenate([np.zeros(self.m), [1.0]]) if self.variances is None else self._fit_weights

    @cached_property
    def _fit_weights(self) -> Floats:
        norms, rhs = self.natural_norms, np.abs(self.b)
        sizes = rhs[rhs * norms > 0] / norms[rhs * norms > 0]
        typical = float(np.median(sizes)) if len(sizes) else 1.0
        return np.append(self.inverse_variances * self._weighted_sizes(np.maximum(rhs, typical * norms)), 1.0)

    def forces(self, multipliers: Floats) -> Floats:
        """The coefficients of the rows in S. Under weights the least-squares rows' multipliers u count as Wu.

        Every u gives a bound, since ½ rᵀWr >= uᵀWr - ½ uᵀWu, and so W need have no inverse.
        """
        return (
            multipliers if self.weights is None else self._on_least_squares(self.weights.matrix, multipliers)
        )

    def _weighted_sizes(self, sizes: Floats) -> Floats:
        return sizes if self.weights is None else self._on_least_squares(self.weights.absolute, sizes)

    def _on_least_squares(self, matrix: Sparse, by_row: Floats) -> Floats:
        product = by_row.copy()
        product[self.is_least_squares] = matrix @ by_row[self.is_least_squares]
        return product

    @property
    def is_small(self) -> bool:
        return self.n + self.m <= _SMALL

    @property
    def is_crowded(self) -> bool:
        """Whether the rows are so many, for the entries of X, that a factor is unlikely to pay."""
        return bool(self.m >= _CROWDED * np.square(self.layout.orders).sum())

    @cached_property
    def is_bound(self) -> Flags:
        """The inequalities on a single entry of a PSD block."""
        stack = self.stack
        is_bound = (self.signs != 0) & (np.diff(stack.coefficients.indptr)[:-1] == 1)
        is_bound &= np.diff(stack.vector_weights.indptr)[:-1] == 0
        first = stack.coefficients.indptr[:-2][is_bound]
        on_matrix = self.layout.is_psd[stack.rows[stack.coefficients.indices[first]]]
        is_bound[is_bound] = on_matrix & (stack.coefficients.data[first] != 0)
        return is_bound

    @cached_property
    def cost_norm(self) -> float:
        """About the Frobenius norm of that slope. It is zero only if there is no objective."""
        return float(self.norms[-1]) if self.variances is None else length(self.cost_weights * self.norms)

    @cached_property
    def slack_entries(self) -> tuple[Integers, Integers, Floats]:
        """(row, index, coefficient) of the scalars with no cost that can meet their only row on their own."""
        stack = self.stack
        is_alone = np.bincount(stack.rows) + np.bincount(stack.columns) == 2
        is_alone[stack.vectors.indices] = is_alone[self.layout.is_in_vector] = False
        if np.count_nonzero(is_alone):
            is_alone &= (
                np.bincount(stack.coefficients.indices, minlength=len(stack.rows))[stack.diagonal_positions]
                == 1
            )
        if not len(alone := is_alone.nonzero()[0]):
            return alone, alone, np.zeros(0)
        matrix, k, values = stack.diagonal_entries(alone)
        rhs = np.concatenate([self.b * ~self.is_least_squares, [0.0]])
        is_slack = values * rhs[matrix] > 0
        return matrix[is_slack], alone[k[is_slack]], values[is_slack]

    @cached_property
    def is_upper_bound(self) -> Flags:
        """Rows that X = 0 meets with room to spare, given its slacks. Their b says nothing of X's size."""
        is_upper_bound = self.signs * self.b > 0
        is_upper_bound[self.slack_entries[0]] = True
        return is_upper_bound

    @cached_property
    def units(self) -> Floats:
        """For each index j, the size of √X_jj that the data suggests, beside the other indices."""
        return natural_units(
            self.stack, self.b, self.is_upper_bound, self.is_least_squares, self.layout.leaders
        )

    @cached_property
    def natural_norms(self) -> Floats:
        """Of the rows, with X in `units`."""
        return frobenius_norms(self.stack.scaled(self.units))[:-1]

    @cached_property
    def natural_costs(self) -> Floats:
        """The absolute row sums of C, with X in `units`."""
        return self.units * self.cost_sums(self.units)

    @cached_property
    def is_linear(self) -> Flags:
        """Rows that read nothing but the diagonal of X."""
        stack = self.stack
        on_diagonal = stack.diagonal_entries(np.arange(self.n))[0]
        others = lengths(stack.coefficients) + lengths(stack.vector_weights)
        np.subtract.at(others, on_diagonal, others.dtype.type(1))
        return others[:-1] == 0

    @cached_property
    def cost_diagonal(self) -> Floats:
        """The diagonal of `sense` · C."""
        return self.stack.diagonal_of(*self.slack_terms(np.zeros(self.m)))

    @cached_property
    def largest_cost(self) -> float:
        """About the largest entry of the objective's slope."""
        fitted = 0.0 if self.variances is None else largest_magnitude((self.cost_weights * self.norms)[:-1])
        return max(self.stack.largest_entry(self.m), fitted)

    @cached_property
    def _whole_parts(self) -> Parts:
        return self._parts(np.ones(self.m, dtype=bool))

    def _parts(self, is_coupling: Flags) -> Parts:
        groups = None if self.weights is None else (self.is_least_squares.nonzero()[0], self.weights.groups)
        return independent_parts(self.stack, self.layout.leaders, is_coupling, groups)

    def parts(self, is_left_out: Flags | None = None) -> Parts:
        """What the cost and the rows, but for these, couple."""
        if is_left_out is None or not np.count_nonzero(is_left_out):
            return self._whole_parts
        return self._parts(~is_left_out)

    def products(self, factor: Floats, scalars: Floats) -> Floats:
        """A[0]•X, ..., A[m - 1]•X, C•X for a stacked point."""
        return self.stack.inner_products(factor, self.layout.diagonal(scalars))

    def evaluate(self, factor: Floats, scalars: Floats) -> tuple[float, Floats]:
        """The objective and the violation of a stacked point."""
        products = self.products(factor, scalars)
        return self.objective(products), self.violation(products[:-1] - self.b)

    def violation(self, residual: Floats) -> Floats:
        """The part of A(X) - b that breaks each row's relation. It may be the same array."""
        if self._has_only_equalities:
            return residual
        return np.where((self.signs * residual < 0) | self.is_least_squares, 0.0, residual)

    @cached_property
    def _has_only_equalities(self) -> bool:
        return self.variances is None and not np.count_nonzero(self.signs)

    def clipped(self, multipliers: Floats) -> Floats:
        """The multipliers with those of the wrong sign set to zero."""
        if self._has_only_equalities:
            return multipliers.copy()
        return np.where(self.signs * multipliers < 0, 0.0, multipliers)

    def dual_value(self, multipliers: Floats) -> float:
        return float(-self.sense * self.dual_terms(multipliers).sum()) + 0.0

    def dual_terms(self, multipliers: Floats) -> Floats:
        """What each row takes from the dual value, when minimising."""
        if self.variances is None:
            return multipliers * self.b
        return self.forces(multipliers) * (self.b + self.variances * multipliers / 2)

    def penalties(self, residual: Floats) -> Floats:
        """What each row adds to the objective, when minimising."""
        if self.variances is None:
            return np.zeros(self.m)
        residual = residual * self.is_least_squares
        return self.inverse_variances * residual * self.forces(residual) / 2

    def objective(self, products: Floats) -> float:
        penalty = 0.0 if self.variances is None else self.penalties(products[:-1] - self.b).sum()
        return float(products[-1] + self.sense * penalty)

    def with_rows(self, rows: Integers) -> "CompiledProblem":
        """Under weights, all least-squares rows must stay."""
        stack = self.stack.taken(np.concatenate([rows, [self.m]]))
        variances = None if self.variances is None else self.variances[rows]
        return replace(self, stack=stack, b=self.b[rows], signs=self.signs[rows], variances=variances)

    def with_least_squares(self, indices: Integers) -> "CompiledProblem":
        """With the objective ½ Σ X_jj² over these indices, in the place of its own linear one."""
        stack, m, count = self.stack, self.m, len(indices)
        pointers, shape = np.minimum(np.arange(count + 2), count), (count + 1, len(stack.rows))
        added = compressed(sp.csr_array, np.ones(count), stack.diagonal_positions[indices], pointers, shape)
        no_factors = empty(sp.csr_array, (count + 1, stack.vectors.shape[1]))
        stack = replace(
            stack,
            coefficients=stacked([row_range(stack.coefficients, 0, m), added]),
            vector_weights=stacked([row_range(stack.vector_weights, 0, m), no_factors]),
        )
        b, signs = np.pad(self.b, (0, count)), np.pad(self.signs, (0, count))
        return CompiledProblem(stack, self.layout, b, signs, False, np.repeat([0.0, 1.0], [m, count]))

    def revised(
        self, b: Floats, i: Integers, j: Integers, costs: Floats, constant: float
    ) -> "CompiledProblem":
        """With other right-hand sides, and another objective. The same pattern keeps its analyses."""
        stack, start = self.stack, self.stack.coefficients.indptr[self.m]
        places = stack.coefficients.indices[start:]
        is_alike = np.count_nonzero(costs) == len(costs) == len(places)
        if not is_alike or np.count_nonzero((stack.rows[places] != i) | (stack.columns[places] != j)):
            pairs = zip(stack.entries(self.m), (np.full(len(i), self.m), i, j, costs), strict=True)
            entries: Any = tuple(np.concatenate(pair) for pair in pairs)
            stack = MatrixStack.from_entries(
                stack.count, self.n, entries, stack.vectors, stack.vector_weights
            )
            return replace(self, stack=stack, b=b, constant=constant)
        if np.count_nonzero(costs != stack.coefficients.data[start:]):
            values = np.concatenate([stack.coefficients.data[:start], costs])
            stack = stack.with_data(values, stack.vectors.data, stack.vector_weights.data)
        other = replace(self, stack=stack, b=b, constant=constant)
        vars(other).update({name: vars(self)[name] for name in _OF_PLACES if name in vars(self)})
        return other

    def slack_terms(self, multipliers: Floats) -> tuple[Floats, Floats]:
        """S, as its values on the stack's pattern and its weights on the stack's vectors."""
        return self.stack.combination(np.concatenate([self.forces(multipliers), [self.sense]]))

    def slack_sums(self, multipliers: Floats, units: Floats) -> Floats:
        """The product of |C| + Σ|λ_i A_i| with one vector."""
        sizes = np.concatenate([self._weighted_sizes(np.abs(multipliers)), [1.0]])
        return self.stack.absolute.row_sums(sizes, units)

    def cost_sums(self, units: Floats) -> Floats:
        """The product of |C| with one vector."""
        return self.slack_sums(np.zeros(self.m), units)

    def checked_multipliers(self, multipliers: Any, name: str = "multipliers") -> Floats:
        array = real_array(multipliers, name)
        if array.shape != (self.m,):
            raise ValueError(f"{name} has shape {array.shape}, but the problem has {self.m} rows")
        return array


def once_per_problem(find: Callable[[CompiledProblem], _Fact]) -> Callable[[CompiledProblem], _Fact]:
    """A cached property for the layers above this one. Callers share the result, and must not change it."""

    @wraps(find)
    def known(problem: CompiledProblem) -> _Fact:
        if find.__name__ not in vars(problem):
            vars(problem)[find.__name__] = find(problem)
        return vars(problem)[find.__name__]

    return known
