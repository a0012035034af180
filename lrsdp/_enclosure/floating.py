"""The theorem on a point in double precision, after Jansson, Chaykin and Keil (2007).

Such a point never meets an equality exactly. So it comes with room to move in. Lemma 4 shows that some move
within that room meets the equalities, and every other hypothesis is shown for all such moves.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Flags, Floats, Integers, Sparse
from .._linalg.sparse import lengths, of_dense, side_by_side, taken_rows, with_values
from .._model.compiled import CompiledProblem
from .._model.dense_blocks import DenseBlocks
from .._model.stack import MatrixStack, sample_product
from .lemmas import LARGEST_ORDER, allowance, is_definite, is_implied, is_in_range, is_solvable, on_diagonal

_UNDERFLOW = 1e-300
_LONG_ROW = 100  # entries, from which a row is summed exactly
_DENSE_ENTRIES = 30_000  # up to which a product of dense matrices is the quicker


def upper(problem: CompiledProblem, factor: Floats, scalars: Floats, roots: Floats) -> float:
    """(U) for X = factor·factorᵀ + diag(scalars) + R(J + δ)R, with some block-diagonal δ of ‖δ‖_F < 1.

    R is diag(roots), and J is the identity on the PSD blocks and zero elsewhere. As J + δ ⪰ 0 there, those
    blocks of X are semidefinite. Each scalar moves by at most its root squared.
    """
    stack, layout, factor = problem.stack, problem.layout, factor * problem.layout.is_psd[:, None]
    if not is_in_range(*_data(problem), factor, scalars, roots):
        return math.inf
    rooms = roots**2 + allowance(1, roots**2)
    centre = layout.diagonal(scalars) + roots**2 * layout.is_psd
    if not _are_scalars_inside(problem, centre, rooms, is_dual=False):
        return math.inf

    # r(X) and C•X at δ = 0, and how far they may be from these values.
    rhs = np.concatenate([problem.b, [0.0]])
    products, roundings = _products(stack, factor, centre)
    values, terms = products - rhs, stack.absolute.inner_products(np.abs(factor), np.abs(centre))
    if stack.has_factors:
        terms += stack.absolute.vector_weights @ (stack.vectors.power(2).T @ np.abs(centre))
    errors = allowance(roundings, terms + np.abs(rhs))

    # δ adds (R A_k R)•δ to row k, which is at most the Frobenius norm of R A_k R.
    scaled = stack.scaled(roots)
    norms = _frobenius_bounds(scaled)
    roundings = roundings + lengths(stack.coefficients)
    radii = errors + norms + allowance(roundings, norms)
    if not (problem.signs * values[:-1] + radii[:-1] <= 0)[problem.signs != 0].all():
        return math.inf

    def is_met(rows: Integers) -> bool:
        count = 2 * int(roundings[rows].max()) + stack.n * stack.has_factors
        return is_solvable(_gram(scaled, rows), norms[rows], count, (np.abs(values) + errors)[rows])

    def equations(rows: Integers) -> Sparse:
        matrices = [taken_rows(own, rows) for own in (stack.coefficients, stack.vector_weights)]
        return side_by_side([*matrices, of_dense(rhs[rows, None])])

    is_equality = (
        (problem.signs == 0) & ~problem.is_least_squares & (radii[:-1] > 0)
    )  # or else all its terms are zero
    if not _are_met(is_equality, is_met, equations):
        return math.inf

    linear = problem.sense * np.array([values[-1], problem.constant])
    quadratic, doubt = _half_square(problem, values[:-1], radii[:-1])
    total = linear.sum() + quadratic + doubt + radii[-1]
    return _finite(total + allowance(0, np.abs(linear).sum() + abs(quadratic) + doubt + radii[-1]))


def lower(problem: CompiledProblem, multipliers: Floats, rooms: Floats) -> float:
    """(L) for λ = multipliers + rooms·δ, with some vector δ of ‖δ‖ < 1."""
    stack, layout, rooms = problem.stack, problem.layout, np.abs(rooms)
    has_signs = (problem.signs * multipliers >= rooms)[problem.signs != 0].all()
    if not (has_signs and is_in_range(*_data(problem), multipliers, rooms) and _is_convex(problem)):
        return -math.inf

    # S is within Σ errors_k |A_k| of its computed value at δ = 0, and within Σ radii_k |A_k| for every δ.
    forces = _forces(problem, multipliers)
    values, weights = stack.combination(np.concatenate([forces, [problem.sense]]))
    roundings = _most(stack.coefficients.indices) + _most(stack.vector_weights.indices)
    roundings += _most(stack.vectors.indices) + (_longest(problem.weights.matrix) if problem.weights else 0)
    errors = allowance(roundings, np.concatenate([_forces(problem, np.abs(multipliers), True), [1.0]]))
    radii = errors + np.concatenate([_forces(problem, rooms + allowance(roundings, rooms), True), [0.0]])
    spread = stack.absolute.combination(radii)[0][stack.diagonal_positions]
    if not _are_scalars_inside(problem, values[stack.diagonal_positions], spread, is_dual=True):
        return -math.inf
    if layout.groups and not _are_matrices_inside(problem, values, weights, radii):
        return -math.inf
    if np.count_nonzero(layout.is_free) and not _vanishes_where_free(problem, values, errors, rooms, spread):
        return -math.inf

    quadratic, doubt = _half_square(problem, multipliers, rooms)
    rhs, constant = np.abs(problem.b), problem.sense * problem.constant
    doubt += rhs @ radii[:-1]
    total = problem.b @ forces + quadratic + doubt - constant
    sizes = allowance(problem.m, rhs @ np.abs(forces) + doubt) + allowance(0, abs(quadratic) + abs(constant))
    return 0.0 - _finite(total + sizes)


def _are_scalars_inside(problem: CompiledProblem, centre: Floats, radii: Floats, is_dual: bool) -> bool:
    """For every vector within `radii` of `centre`. Free scalars are not judged here."""
    layout = problem.layout
    if not (centre >= radii)[layout.is_nonnegative].all():
        return False
    if not layout.vector_cones:
        return True
    from flint import arb

    from .cones import is_in_cone, is_in_dual_cone

    return all(
        (is_in_dual_cone if is_dual else is_in_cone)(block, [*map(arb, middles, widths)])
        for cone, own in layout.vector_cones
        for block, middles, widths in zip(cone.blocks, centre[own].tolist(), radii[own].tolist(), strict=True)
    )


def _are_matrices_inside(problem: CompiledProblem, values: Floats, weights: Floats, radii: Floats) -> bool:
    """Lemmas 3 and 2. An index that no term of S touches has a zero row, and gets a diagonal of 1."""
    stack = problem.stack
    errors = on_diagonal(lambda w: stack.absolute.row_sums(radii, w), stack.diagonal_of(values, weights))
    errors += allowance(stack.n, errors)
    values = values.copy()
    values[stack.diagonal_positions[errors == 0]] = 1.0
    return all(
        own.shape[1] <= LARGEST_ORDER
        and is_definite(DenseBlocks(stack, own).assemble(values, weights), errors[own])
        for own in problem.layout.groups
    )


def _vanishes_where_free(
    problem: CompiledProblem, values: Floats, errors: Floats, rooms: Floats, spread: Floats
) -> bool:
    """Lemma 4 for the equalities S_jj = 0 of the free scalars. One with no `spread` has only zero terms."""
    stack, places = problem.stack, problem.stack.diagonal_positions[problem.layout.is_free]
    misses = np.abs(values[places]) + stack.absolute.combination(errors)[0][places]
    columns = _dense_if_small(stack.coefficients)[:, places]

    def is_met(own: Integers) -> bool:
        moves = _forces(problem, columns[:-1][:, own]) * rooms[:, None]
        sizes = _forces(problem, abs(columns[:-1][:, own]), True) * rooms[:, None]
        return is_solvable(moves.T @ moves, np.sqrt((sizes * sizes).sum(axis=0)), 3 * problem.m, misses[own])

    return _are_met(spread[problem.layout.is_free] > 0, is_met, lambda own: of_dense(columns[:, own].T))


def _are_met(
    is_equality: Flags, is_met: Callable[[Integers], bool], equations: Callable[[Integers], Sparse]
) -> bool:
    """Lemma 4 fails on dependent rows. One that follows exactly from the others, side and all, can go."""
    if not len(rows := is_equality.nonzero()[0]) or is_met(rows):
        return True
    kept = rows[~is_implied(equations(rows))]
    return len(kept) < len(rows) and (not len(kept) or is_met(kept))


def _is_convex(problem: CompiledProblem) -> bool:
    if problem.weights is None:
        return True
    used = lengths(problem.weights.matrix) > 0
    if np.count_nonzero(used) > LARGEST_ORDER:
        return False
    return is_definite(_dense(_dense_if_small(problem.weights.matrix)[used][:, used]), np.zeros(used.sum()))


def _half_square(problem: CompiledProblem, centre: Floats, radii: Floats) -> tuple[float, float]:
    """½ vᵀQv at the centre, and how much more it may be within the radii."""
    if problem.variances is None:
        return 0.0, 0.0
    assert (problem.variances == problem.is_least_squares).all(), (
        "only presolve gives least-squares rows other weights"
    )
    centre, radii = centre * problem.is_least_squares, radii * problem.is_least_squares
    sizes = _forces(problem, np.abs(centre) + radii, True)
    doubt = radii @ sizes + allowance(2 * problem.m, (np.abs(centre) + radii) @ sizes)
    doubt += _UNDERFLOW * bool(sizes.any())  # a term here may have eleven factors
    return float(centre @ _forces(problem, centre)) / 2, float(doubt)


def _forces(problem: CompiledProblem, by_row: Any, is_absolute: bool = False) -> Any:
    """y for λ, or for each column of a matrix. `is_absolute` takes |Q| for Q."""
    if problem.weights is None:
        return by_row
    weights = problem.weights.absolute if is_absolute else problem.weights.matrix
    squared = problem.is_least_squares
    forces = _dense(by_row).copy()
    forces[squared] = weights @ forces[squared]
    return forces


def _products(stack: MatrixStack, factor: Floats, diagonal: Floats) -> tuple[Floats, Integers]:
    """Each matrix • (factor·factorᵀ + diag(diagonal)), and the most roundings that a term of it meets."""
    entries = sample_product(stack.rows, stack.columns, factor, factor)
    entries[stack.diagonal_positions] += diagonal
    entries *= stack.multiplicity
    rows, roundings = stack.coefficients, lengths(stack.coefficients).astype(np.int64)
    products = rows @ entries
    for k in (roundings > _LONG_ROW).nonzero()[0].tolist():  # fsum rounds only once
        span = slice(*rows.indptr[k : k + 2])
        products[k], roundings[k] = math.fsum((rows.data[span] * entries[rows.indices[span]]).tolist()), 1
    if stack.has_factors:
        squares = np.square(stack.basis.T @ factor).sum(axis=1) + stack.vectors.power(2).T @ diagonal
        products += stack.vector_weights @ squares
        roundings += lengths(stack.vector_weights) + 2 * _longest(stack.vectors)
    return products, roundings + factor.shape[1]


def _frobenius_bounds(stack: MatrixStack) -> Floats:
    """‖sparse part‖_F + Σ |weight|·‖vector‖², which also bounds the norm of the sizes of the terms."""
    norms = np.sqrt(with_values(stack.coefficients, stack.coefficients.data**2) @ stack.multiplicity)
    return (
        norms + abs(stack.vector_weights) @ stack.vectors.power(2).sum(axis=0) if stack.has_factors else norms
    )


def _gram(stack: MatrixStack, rows: Integers) -> Floats | Sparse:
    """A_k•A_l for these rows."""
    entries = _dense_if_small(taken_rows(stack.coefficients, rows))
    doubled = entries * stack.multiplicity
    gram = doubled @ entries.T
    if stack.has_factors and (weights := stack.vector_weights[rows]).nnz:
        vectors = sp.csr_array(stack.vectors)
        cross = doubled @ (vectors[stack.rows] * vectors[stack.columns]) @ weights.T
        gram = gram + cross + cross.T + weights @ (vectors.T @ vectors).power(2) @ weights.T
    return gram


def _data(problem: CompiledProblem) -> list[Floats]:
    stack = problem.stack
    matrices = [stack.coefficients, stack.vectors, stack.vector_weights]
    return [
        problem.b,
        *(own.data for own in matrices + ([problem.weights.matrix] if problem.weights else [])),
    ]


def _dense_if_small(matrix: Sparse) -> Any:
    return matrix.toarray() if math.prod(matrix.shape) <= _DENSE_ENTRIES + 4 * len(matrix.data) else matrix


def _dense(matrix: Any) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _longest(matrix: Sparse) -> int:
    return int(lengths(matrix).max(initial=0))


def _most(labels: Integers) -> int:
    return int(np.bincount(labels).max()) if len(labels) else 0


def _finite(bound: float) -> float:
    return float(bound) if abs(bound) < math.inf else math.inf
