"""Puts the variables in units of their own. Every factor is a power of two, so nothing is rounded."""

from dataclasses import replace

import numpy as np

from .._linalg.arrays import Floats
from .._linalg.sparse import with_values
from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .._model.parts import Parts
from .reduction import REAL_CONES, RELATIONS, Reduction, understands

_EVEN = 64.0  # parts whose sizes are within this factor of the largest stay as they are
_DEAR = 1e4  # times the other costs of a part


@understands(*REAL_CONES, *RELATIONS)
def in_natural_units(problem: CompiledProblem) -> Reduction | None:
    return _in_units(problem, problem.units)


def _in_units(problem: CompiledProblem, units: Floats) -> Reduction | None:
    """X = E X' E, with E = diag(units)."""
    if (units == 1).all():
        return None
    squares = units[problem.layout.scalar_indices] ** 2
    return Reduction(
        replace(problem, stack=problem.stack.scaled(units)),
        lambda point: Iterate(point.factor / units[:, None], point.multipliers, point.scalars / squares),
        lambda point: Iterate(point.factor * units[:, None], point.multipliers, point.scalars * squares),
        float(units.max()) ** -2,
    )


@understands(*REAL_CONES, *RELATIONS)
def level_parts(problem: CompiledProblem) -> Reduction | None:
    """Independent parts get one size of X."""
    return _levelled(problem, levels_costs=False)


@understands(*REAL_CONES, *RELATIONS)
def level_parts_and_costs(problem: CompiledProblem) -> Reduction | None:
    """They also get one size of the cost, which moves no part's optimum."""
    return _levelled(problem, levels_costs=True)


def _levelled(problem: CompiledProblem, levels_costs: bool) -> Reduction | None:
    if (parts := problem.parts()).number == 1:
        return None
    units = np.exp2(np.round(np.log2(_shares(parts.largest(parts.of_row, rhs_sizes(problem)))) / 2))
    weights = np.exp2(-np.round(np.log2(_shares(cost_sizes(problem, parts) * units**2))) * levels_costs)
    if (units == 1).all() and (weights == 1).all():
        return None
    scaling = _in_units(problem, units[parts.of_index]) or Reduction(problem)
    stack, by_index, by_row = scaling.problem.stack, weights[parts.of_index], weights[parts.of_row]
    values, factors = stack.coefficients.data.copy(), stack.vector_weights.data.copy()
    cost = slice(stack.coefficients.indptr[-2], None)
    values[cost] *= by_index[stack.rows[stack.coefficients.indices[cost]]]
    cost = slice(stack.vector_weights.indptr[-2], None)
    factors[cost] *= by_index[stack.vectors.indices[stack.vectors.indptr[stack.vector_weights.indices[cost]]]]
    stack = replace(
        stack,
        coefficients=with_values(stack.coefficients, values),
        vector_weights=with_values(stack.vector_weights, factors),
    )

    def weighted(point: Iterate, by: Floats) -> Iterate:
        return point if point.multipliers is None else replace(point, multipliers=point.multipliers * by)

    reweighs, variances = bool((weights != 1).any()), problem.variances
    return Reduction(
        replace(
            problem,
            stack=stack,
            variances=None if variances is None else variances / by_row,
            constant=0.0 if reweighs else problem.constant,
        ),
        lambda point: weighted(scaling.reduce(point), by_row),
        lambda point: scaling.restore(weighted(point, 1 / by_row)),
        float((weights * units**2).max()) ** -1,
        keeps_values=not reweighs,
        reweighs=reweighs,
    )


@understands(*REAL_CONES, *RELATIONS)
def shrink_big_costs(problem: CompiledProblem) -> Reduction | None:
    """A big-M cost would dwarf all others. Its scalar is seldom used, so it is counted in smaller units."""
    if not np.count_nonzero(excess := excess_costs(problem)):
        return None
    scaling = _in_units(problem, np.exp2(-np.round(np.log2(np.maximum(excess / _EVEN, 1.0)) / 2)))
    return scaling and replace(scaling, reweighs=True)


def excess_costs(problem: CompiledProblem) -> Floats:
    """For each nonnegative scalar with a big-M cost, that over the other costs of its part; else 0."""
    if not np.count_nonzero(problem.layout.is_nonnegative):
        return np.zeros(problem.n)
    scalar_costs = np.maximum(problem.cost_diagonal, 0.0) * problem.layout.is_nonnegative
    if not np.count_nonzero(scalar_costs):
        return scalar_costs
    sums = np.where(scalar_costs > 0, scalar_costs, _cost_sums(problem))
    if scalar_costs.max() / sums[sums > 0].min() <= _DEAR:  # whatever the parts are
        return np.zeros(problem.n)
    parts = problem.parts()
    others = parts.largest(parts.of_index, sums * (scalar_costs == 0))
    ordinary = np.where(
        others > 0, others, parts.smallest(parts.of_index[scalar_costs > 0], scalar_costs[scalar_costs > 0])
    )
    excess = scalar_costs / ordinary[parts.of_index]
    return excess * (excess > _DEAR)


def rhs_sizes(problem: CompiledProblem) -> Floats:
    """|b_i| / ‖A_i‖, and zero for an empty row."""
    norms = problem.norms[:-1]
    return np.abs(problem.b) / np.where(norms > 0, norms, np.inf)


def cost_sizes(problem: CompiledProblem, parts: Parts) -> Floats:
    """The largest absolute row sum of C in each part."""
    return parts.largest(parts.of_index, _cost_sums(problem))


def _cost_sums(problem: CompiledProblem) -> Floats:
    return problem.stack.absolute.row_sums(problem.cost_weights, np.ones(problem.n))


def _shares(sizes: Floats) -> Floats:
    """Of the largest; one for a size that is near it, or zero."""
    largest = sizes.max()
    return np.where((sizes > 0) & (_EVEN * sizes < largest), sizes / (largest or 1.0), 1.0)
