"""Approximate inverses of the Hessian, and the choice between them by counted work.

The cheapest inverts the Hessian's diagonal, with a multiple of I in the place of S. The next inverts its
rank × rank diagonal blocks. Where CG still runs long and the pattern factors well, the whole sparse Hessian
takes over.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ..._linalg.arrays import Floats
from ..common.cost import ENTRY, factorisation_seconds
from ..common.tuning import LowRank as tuning
from .jacobian import Jacobian
from .lagrangian import Point
from .model import Model
from .newton_matrix import FILL_LIMIT, NewtonMatrix

Preconditioner = Callable[[Floats], Floats]

_BLOCK_ENTRIES = 4e7  # with more than this in the blocks, only their diagonals are kept
_THIN_SHARE = 0.6  # a block of lower rank than this share of its order is kept as a factor
_LEAST_SHIFT = 1e-12  # of a block's trace, so that rounding leaves its inverse positive definite


def _factor_seconds(fill: float, flops: float, rank: int) -> float:
    """A model of the time to factorise, from the counts at rank 1."""
    return factorisation_seconds(fill * rank**2, flops * rank**3)


class Preconditioners:
    """Also keeps the engine's account of work, in modelled seconds."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._others = Jacobian(model.others, model.layout.n)
        self._has_jacobian = not model.first_other
        self._matrix: NewtonMatrix | None = None
        self._damping = tuning.DAMPINGS[1]
        self._current: Preconditioner | None = None
        self._factorises = False
        self._steps = 0  # Newton steps since `reconsider`
        self._products = 0  # their CG steps
        self._products_since_build = 0
        self._block_products = 0.0  # CG steps per Newton step, when the blocks were last in use
        self.modelled_seconds = 0.0

    @property
    def factorisations(self) -> int:
        return self._matrix.factorisations if self._matrix else 0

    @cached_property
    def _jacobian(self) -> Jacobian:
        return Jacobian(self._model.whole, self._model.layout.n) if self._model.first_other else self._others

    def squared_norms(self, factor: Floats) -> Floats:
        """‖A_c Y‖² for every row."""
        squares = np.empty(self._model.m)
        self._model.entries.squared_norms(factor, squares)
        squares[self._model.first_other :] = self._others.squared_norms(factor)
        return squares

    def reconsider(self, rank: int) -> None:
        """Choose for the next minimisation, from the cost of the last."""
        model = self._model
        if self._steps and not self._factorises:
            # A long run of Newton steps is a sign of poor directions too.
            self._block_products = self._products / min(self._steps, 10)
        self._steps, self._products, self._current = 0, 0, None
        if model.first_other:  # only the diagonal can do without these rows' Jacobian
            is_affordable = (2 * model.first_other + model.order * rank) * rank <= _BLOCK_ENTRIES / 4
            is_wanted = self._has_jacobian or self._block_products > tuning.DIAGONAL_PRODUCTS
            self._has_jacobian = is_affordable and is_wanted
        self._factorises = self._has_jacobian and not self._others.crowded and self._factor_pays(rank)

    def _factor_pays(self, rank: int) -> bool:
        block_seconds = self._block_products * self._model.product_seconds(rank)
        if self._matrix is None and block_seconds > _factor_seconds(len(self._model.pattern.rows), 0.0, rank):
            self._matrix = NewtonMatrix(self._model, self._jacobian)
        matrix = self._matrix
        return (
            matrix is not None
            and matrix.fill * rank**2 <= FILL_LIMIT
            and 1.5 * _factor_seconds(matrix.fill, matrix.flops, rank) < block_seconds
        )

    def is_diagonal(self, point: Point, rank: int) -> bool:
        """On the factor's principal axes, the block of an index with many entry rows is nearly diagonal."""
        entries, is_general = self._model.first_other, point.has_penalised_others
        is_thin = 0 < 2 * entries < tuning.ROWS_PER_COLUMN * rank * self._model.order
        return not (self._factorises or (self._has_jacobian and (is_general or is_thin)))

    def at(self, point: Point, rank: int) -> Preconditioner:
        """A preconditioner for this point. One is kept until CG has spent about what a new one costs."""
        build: Callable[[Point, Floats], Preconditioner]
        if self._factorises:
            assert self._matrix is not None
            build, cost = (
                partial(self._factorised, rank),
                _factor_seconds(self._matrix.fill, self._matrix.flops, rank),
            )
        elif self.is_diagonal(point, rank):
            build, cost = self._diagonal, 2 * self._model.product_seconds(rank)
        else:
            build, cost = self._block_diagonal, (2 + rank / 2) * self._model.product_seconds(rank)
        if self._current is None or self._products_since_build * self._step_seconds(rank) >= 0.3 * cost:
            self._current = None  # frees its memory first
            self._current, self._products_since_build = build(point, self._row_sizes(point)), 0
            self.modelled_seconds += cost
        inverse = self._current
        return lambda residual: point.restrict(inverse(residual))

    def release(self) -> None:
        self._current = None

    def record(self, products: int, rank: int) -> None:
        self._steps += 1
        self._products += products
        self._products_since_build += products
        self.modelled_seconds += products * self._step_seconds(rank) + 10 * self._model.product_seconds(rank)

    def _step_seconds(self, rank: int) -> float:
        solve = 4 * ENTRY * self._matrix.fill * rank**2 if self._matrix and self._factorises else 0.0
        return self._model.product_seconds(rank) + solve

    def _row_sizes(self, point: Point) -> Floats:
        """The norms of the rows of S, kept away from zero."""
        stack, squares = self._model.others, np.square(point.others_slack.values)
        sums = np.zeros(stack.n) + np.bincount(stack.rows, squares) + np.bincount(stack.columns, squares)
        self._model.entries.add_squares(point.multipliers, sums)
        sizes = np.sqrt(sums - squares[stack.diagonal_positions])
        return sizes + 0.1 * sizes.mean() + 1e-14 * point.penalty.weights.min(initial=1.0)

    def _diagonal(self, point: Point, shifts: Floats) -> Preconditioner:
        model, factor, sums = self._model, point.factor, shifts[:, None]
        if point.has_penalised_others:
            rows = self._others.weighted_rows(factor, point.modelled_stiffness(0.0)[model.first_other :])
            sums = sums + self._others.summed(np.square(rows))
        if model.first_other:
            sums = sums + np.zeros(factor.shape)
            model.entries.add_adjoint(point.stiffness, math.sqrt(2) * np.square(factor), sums)
        return partial(np.multiply, 1 / sums)

    def _block_diagonal(self, point: Point, shifts: Floats) -> Preconditioner:
        from . import kernels

        pointers = self._jacobian.pointers
        rows = self._jacobian.weighted_rows(point.factor, point.modelled_stiffness(tuning.SPHERE_STIFFNESS))
        width = rows.shape[1]
        if self._jacobian.crowded:
            shares, common = self._jacobian.crowd(point.factor, point.stiffness)
            values, axes = np.linalg.eigh(common)
            sizes = np.outer(shares, np.maximum(values, _LEAST_SHIFT * values[-1])) + shifts[:, None]
            sizes += self._jacobian.summed(np.square(rows @ axes))
            return lambda residual: (residual @ axes / sizes) @ axes.T
        sums = self._jacobian.summed(np.square(rows))
        counts = np.diff(pointers)
        starts = np.append(0, np.cumsum(np.where(counts < _THIN_SHARE * width, counts, width)))
        if starts[-1] * width > _BLOCK_ENTRIES:
            return partial(np.multiply, 1 / (sums + shifts[:, None]))
        shifts = np.maximum(shifts, _LEAST_SHIFT * sums.sum(axis=1))
        inverses = np.zeros((starts[-1], width))
        kernels.invert_blocks(pointers, rows, shifts, starts, inverses)
        work = np.arange(len(inverses), dtype=np.int32), np.empty(len(inverses))

        def apply(residual: Floats) -> Floats:
            out = np.empty(residual.shape)
            kernels.multiply_blocks(starts, inverses, shifts, *work, residual, out)
            return out

        return apply

    def _factorised(self, rank: int, point: Point, shifts: Floats) -> Preconditioner:
        matrix = self._matrix
        assert matrix is not None
        first = max(self._damping / 3, tuning.DAMPINGS[0])
        dampings = first * 10.0 ** np.arange(np.log10(tuning.DAMPINGS[2] / first), dtype=float)
        earlier = matrix.factorisations
        try:
            factors = matrix.factor(point, rank, shifts, dampings)
        except np.linalg.LinAlgError:  # the point is not finite, which the engine will see
            self._factorises = False
            return np.copy
        self._damping = float(dampings[matrix.factorisations - earlier - 1])

        def apply(residual: Floats) -> Floats:
            out = np.zeros(residual.shape)
            out[:, :rank] = factors.solve(residual[:, :rank].ravel()).reshape(-1, rank)
            return out

        return apply
