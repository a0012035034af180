"""The Hessian S ⊗ I + JᵀJ as a sparse matrix of rank × rank blocks, for factorising."""

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats
from ..._linalg.ldl import Factorisation, SparseLDL, affordable_analysis
from ..common.tuning import LowRank as tuning
from .jacobian import Jacobian
from .lagrangian import Point
from .model import Model

FILL_LIMIT = 4e7
_WIDEST_ROW = 64  # a row on more indices than this would fill the matrix, and is left to CG


class NewtonMatrix:
    """Leaves out wide rows and factored terms: each is a few outlying eigenvalues, which CG removes."""

    def __init__(self, model: Model, jacobian: Jacobian) -> None:
        stack, n = model.pattern, model.order
        self._model, self._jacobian = model, jacobian
        self.rank, self.factorisations = 0, 0
        self.fill = self.flops = np.inf  # at rank 1
        widths = np.bincount(jacobian.constraint, minlength=model.m)
        pairs = np.argsort(jacobian.constraint, kind="stable")
        pairs = pairs[widths[jacobian.constraint[pairs]] <= _WIDEST_ROW]
        reach = (
            np.arange(len(pairs))
            - np.searchsorted(jacobian.constraint[pairs], jacobian.constraint[pairs])
            + 1
        )
        if reach.sum() > FILL_LIMIT / 4:
            return
        # Every two pairs of one constraint, the first at the higher index, give one outer product.
        first = np.repeat(np.arange(len(pairs)), reach)
        second = first - (np.arange(len(first)) - np.repeat(np.cumsum(reach) - reach, reach))
        self._first, self._second = pairs[first], pairs[second]
        self._moving = np.flatnonzero(stack.columns < model.layout.n)
        keys = [
            jacobian.index[self._second] * n + jacobian.index[self._first],
            (stack.rows * np.int64(n) + stack.columns)[self._moving],
            np.arange(n) * (n + 1),
        ]
        pattern, position = np.unique(np.concatenate(keys), return_inverse=True)
        self._outer_block, self._slack_block, self._diagonal_block = np.split(
            position, np.cumsum([len(k) for k in keys[:2]])
        )
        self._block_columns, self._block_rows = np.divmod(pattern, n)
        lower = sp.csc_array((np.ones(len(pattern)), (self._block_rows, self._block_columns)), (n, n))
        if analysis := affordable_analysis(lower, FILL_LIMIT / 100, limit=FILL_LIMIT):
            self.fill, self.flops = analysis.fill, analysis.flops

    def _analyse(self, rank: int) -> None:
        within_row, within_column = np.divmod(np.arange(rank * rank), rank)
        rows = (self._block_rows[:, None] * rank + within_row).ravel()
        columns = (self._block_columns[:, None] * rank + within_column).ravel()
        kept = np.flatnonzero(rows >= columns)
        size = self._model.order * rank
        lower = sp.csc_array((kept, (rows[kept], columns[kept])), (size, size))
        self._source = lower.data
        self._analysis, self.rank = SparseLDL(lower, ordering="amd"), rank

    def assemble(self, point: Point, rank: int) -> Floats:
        from . import kernels

        if rank != self.rank:
            self._analyse(rank)
        blocks = np.zeros((len(self._block_rows), rank, rank))
        kernels.add_outer_products(
            self._jacobian.weighted_rows(point.factor, point.modelled_stiffness(tuning.SPHERE_STIFFNESS)),
            self._first,
            self._second,
            self._outer_block,
            blocks,
        )
        diagonals = blocks.reshape(len(blocks), -1)[:, :: rank + 1]
        diagonals[self._slack_block] += self._model.slack_terms(point.multipliers)[0][self._moving, None]
        diagonals[self._diagonal_block[self._model.layout.n :]] = 1.0
        return blocks.ravel()[self._source]

    def factor(self, point: Point, rank: int, shifts: Floats, dampings: Floats) -> Factorisation:
        """The factors of the Hessian plus t·diag(shifts) ⊗ I, for the first t that makes that definite."""
        values, earlier = self.assemble(point, rank), self._analysis.factorisations
        try:
            return self._analysis.factor_shifted(values, np.repeat(shifts, rank), dampings)
        finally:
            self.factorisations += self._analysis.factorisations - earlier
