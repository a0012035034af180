"""Gauss-Newton steps that take a rough ray to full precision. They propose, and prove nothing.

Each step is relative to the ray's own entries, so its zeros stay zeros.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lstsq
from scipy.sparse.linalg import LinearOperator, lsmr

from .._linalg.arrays import Floats, Integers
from .._model.compiled import CompiledProblem
from .._model.dense_blocks import DenseBlocks
from .._model.iterate import Iterate
from .._model.stack import sample_product

_STEPS = 30
_ROUGHEST = 1e-3  # a candidate that misses by a larger share of its terms is no ray
_CLUSTER = 30.0  # values within this many times the worst miss are taken for zeros
_EIGENVALUE_WORK = 1e9  # the sum of the cubes of the blocks' orders
_KRYLOV_STEPS = 200
_SINGULAR = 1e-9  # of the Jacobian's norm; a step along a flatter direction would be noise
_DENSE_ENTRIES = 2e6  # of a Jacobian that is quicker to form and factor than to iterate with

IsLate = Callable[[], bool]


def repaired_multipliers(problem: CompiledProblem, ray: Floats, is_late: IsLate) -> Iterator[Floats]:
    """The candidate, and then ones whose Σ λ_i A_i has zeros in the place of its smallest eigenvalues."""
    yield ray
    stack, layout, miss = problem.stack, problem.layout, _ROUGHEST
    if (layout.sizes[layout.block_is_psd].astype(np.float64) ** 3).sum() > _EIGENVALUE_WORK:
        return
    groups = [DenseBlocks(stack, group) for group in layout.groups]
    for _ in range(_STEPS):
        if is_late():
            return
        entry_terms, factor_terms = stack.absolute.combination(np.append(np.abs(ray), 0.0))
        diagonal = stack.absolute.diagonal_of(entry_terms, factor_terms)
        scales = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
        values, weights = stack.combination(np.append(ray, 0.0))
        pairs = [
            np.linalg.eigh(
                group.assemble(values * scales[stack.rows] * scales[stack.columns], weights, scales)
            )
            for group in groups
        ]
        # Entries that stand alone: scalars, and those with nothing on the diagonal beside them.
        shares = np.divide(values, entry_terms, out=np.zeros(len(values)), where=entry_terms > 0)
        must_vanish = layout.is_free[stack.rows] | (scales[stack.rows] * scales[stack.columns] == 0)
        shares = np.where(
            must_vanish, -np.abs(shares), np.where(layout.is_nonnegative[stack.rows], shares, np.inf)
        )
        earlier, miss = miss, -min([shares.min(), *(spectra.min() for spectra, _ in pairs)])
        if not 0 < miss < min(_ROUGHEST, 5 * earlier):  # at a double root it falls slowly, and not always
            return
        places = np.flatnonzero((shares < _CLUSTER * miss) & (entry_terms > 0))
        counts = [int((spectra < _CLUSTER * miss).sum(axis=1).max()) for spectra, _ in pairs]
        null = np.zeros((problem.n, max(counts, default=0)))
        for group, (spectra, axes), count in zip(groups, pairs, counts, strict=True):
            null[group.indices, :count] = (axes * (spectra < _CLUSTER * miss)[:, None, :])[:, :, :count]
        ray = ray + np.abs(ray) * _dual_step(
            problem, ray, null * scales[:, None], places, entry_terms[places], is_late
        )
        yield (ray := problem.clipped(ray))


def _dual_step(
    problem: CompiledProblem, ray: Floats, null: Floats, places: Integers, terms: Floats, is_late: IsLate
) -> Floats:
    """The least relative change of λ after which VᵀMV = 0 in each block, and M = 0 at these places."""
    stack, layout, sizes, width = problem.stack, problem.layout, np.abs(ray), null.shape[1]
    shape = len(layout.blocks), width, width

    def measure(multipliers: Floats) -> Floats:
        values, weights = stack.combination(np.append(multipliers, 0.0))
        image, cores = stack.times(values, weights, null), np.zeros(shape)
        for group in layout.groups:
            cores[layout.block_of[group[:, 0]]] = null[group].mT @ image[group]
        return np.append(cores, values[places] / terms)

    def adjoint(errors: Floats) -> Floats:
        cores, alone = np.split(errors, [np.prod(shape)])
        turned, cores = np.zeros(null.shape), cores.reshape(shape)
        for group in layout.groups:
            turned[group] = null[group] @ (cores + cores.mT)[layout.block_of[group[:, 0]]] / 2
        samples = stack.multiplicity * sample_product(stack.rows, stack.columns, turned, null)
        samples[places] += alone / terms
        factored = stack.vector_weights @ ((stack.basis.T @ turned) * (stack.basis.T @ null)).sum(axis=1)
        return sizes * (stack.coefficients @ samples + factored)[:-1]

    errors = measure(ray)
    if not stack.has_factors and len(errors) * max(len(stack.rows), problem.m**2 / 100) <= _DENSE_ENTRIES:
        # The slope of each error in each entry of M.
        outer = null[stack.rows][:, :, None] * null[stack.columns][:, None, :]
        cores = np.zeros((len(stack.rows), *shape))
        cores[np.arange(len(outer)), layout.block_of[stack.rows]] = (
            (outer + outer.mT) * stack.multiplicity[:, None, None] / 2
        )
        slopes = np.pad(cores.reshape(len(cores), -1), [(0, 0), (0, len(places))])
        slopes[places, cores[0].size + np.arange(len(places))] = 1 / terms
        jacobian = (stack.coefficients @ slopes)[:-1] * sizes[:, None]
        return lstsq(jacobian.T, -errors, cond=_SINGULAR, lapack_driver="gelsy", check_finite=False)[0]
    return least_squares_step(
        LinearOperator((len(errors), problem.m), lambda x: measure(sizes * x), adjoint, dtype=float),
        errors,
        is_late,
    )


def repaired_direction(problem: CompiledProblem, direction: Iterate, is_late: IsLate) -> Iterator[Iterate]:
    """The candidate, and then ones that meet exactly the rows that it nearly meets."""
    stack, layout, miss = problem.stack, problem.layout, _ROUGHEST
    for _ in range(_STEPS):
        yield direction
        factor, scalars = direction.factor, direction.scalars
        lengths = np.sqrt(np.square(factor).sum(axis=1) + np.abs(layout.diagonal(scalars)))
        terms = stack.absolute.inner_products(lengths[:, None])[:-1]
        scales = 1 / np.where(terms > 0, terms, np.inf)
        shares = scales * problem.products(factor, scalars)[:-1]
        earlier, miss = miss, np.abs(problem.violation(shares)).max(initial=0.0)
        if not 0 < miss < 0.8 * earlier or is_late():
            return
        is_tight = problem.signs * shares > -_CLUSTER * miss
        direction = primal_step(problem, direction, lengths, scales * is_tight, shares * is_tight, is_late)


def primal_step(
    problem: CompiledProblem, point: Iterate, lengths: Floats, scales: Floats, errors: Floats, is_late: IsLate
) -> Iterate:
    """One step against these `errors` of the rows times `scales`. Index j moves in units of lengths[j]."""
    stack, layout, factor = problem.stack, problem.layout, point.factor
    lengths, sizes = (lengths * layout.is_psd)[:, None], np.abs(point.scalars)
    on_scalars = sp.csr_array(stack.coefficients[:, stack.diagonal_positions[layout.scalar_indices]])

    def changes(x: Floats) -> tuple[Floats, Floats]:
        return x[: factor.size].reshape(factor.shape) * lengths, x[factor.size :] * sizes

    def measure(x: Floats) -> Floats:
        step, scalars = changes(x)
        products = (stack.inner_products(factor + step) - stack.inner_products(factor - step)) / 2
        return scales * (products + on_scalars @ scalars)[:-1]

    def adjoint(y: Floats) -> Floats:
        weights = np.append(scales * y, 0.0)
        pull = 2 * stack.times(*stack.combination(weights), factor)
        return np.append(pull * lengths, sizes * (weights @ on_scalars))

    shape = problem.m, factor.size + len(sizes)
    step, scalars = changes(
        least_squares_step(LinearOperator(shape, measure, adjoint, dtype=float), errors, is_late)
    )
    return Iterate(factor + step, None, layout.projected(point.scalars + scalars))


def least_squares_step(jacobian: LinearOperator, errors: Floats, is_late: IsLate) -> Floats:
    """The shortest step that best removes the errors. Zero, if the time runs out."""

    def times(x: Floats) -> Floats:
        if is_late():
            raise TimeoutError
        return jacobian @ x

    watched = LinearOperator(jacobian.shape, times, jacobian.rmatvec, dtype=float)
    try:
        return lsmr(watched, -errors, atol=1e-14, btol=1e-6, conlim=0, maxiter=_KRYLOV_STEPS)[0]
    except TimeoutError:
        return np.zeros(jacobian.shape[1])
