"""What a problem's subproblems share at every rank: rows, factors, face, units and a starting point."""

import math

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, Integers, Sparse, largest_magnitude
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate, trace_of
from ..._presolve.face import find_face, rows_off_face
from ..._proof.residuals import Yardstick
from ..common.scaling import Scaling


def _typical(sizes: Floats) -> float:
    """Rounding errors in place of zeros, or a few loose limits, must not set the scale."""
    sizes = np.abs(sizes[np.abs(sizes) > 1e-12 * largest_magnitude(sizes)])
    return float(np.quantile(sizes, 0.5, method="lower")) if len(sizes) else 1.0


class Form:
    """`stack` holds the `kept` rows and then the objective to minimise.

    The other rows say P•X = 0 with P ⪰ 0, whose gradient in Y vanishes. They are replaced by QᵀY = 0
    for the orthonormal `face_basis` Q (equation 17), and by zero for the scalars that are `is_confined`.
    `vectors` are the unit factors that `stack` uses, and `unit` is a typical size of X's entries.
    """

    def __init__(self, problem: CompiledProblem) -> None:
        self.problem, self.face, self.yardstick = problem, find_face(problem), Yardstick(problem)
        self.kept, self.scaling = rows_off_face(problem), Scaling(problem, _typical)
        self.unit, self.stack = self.scaling.x_unit, Scaling(problem, None, self.kept).scaled_stack()
        stack = self.stack
        lengths = np.sqrt(stack.vectors.power(2).sum(axis=0))
        used = np.flatnonzero((abs(stack.vector_weights).sum(axis=0) > 0) & (lengths > 0))
        self.vectors = sp.csc_array(stack.vectors[:, used] @ sp.diags_array(1 / lengths[used]))
        self.vector_weights = stack.vector_weights[:, used] @ sp.diags_array(lengths[used] ** 2)
        self._split_face()

    def _split_face(self) -> None:
        """The face's basis may mix blocks, but its range is a sum of ranges within blocks."""
        layout = self.problem.layout
        columns = np.zeros((layout.n, 0)) if self.face is None else self.face.columns(layout.n)
        is_touched = np.square(columns).sum(axis=1) > 1e-24
        self.is_confined = is_touched & ~layout.is_psd
        parts = [sp.csc_array((layout.n, 0))]
        for block in np.unique(layout.block_of[is_touched & layout.is_psd]):
            support = np.flatnonzero(is_touched & (layout.block_of == block))
            basis, lengths, _ = np.linalg.svd(columns[support], full_matrices=False)
            basis = np.where(np.abs(basis) > 1e-15, basis, 0.0)[:, lengths > 0.5]
            parts.append(sp.eye_array(layout.n, format="csc")[:, support] @ sp.csc_array(basis))
        self.face_basis = sp.csc_array(sp.hstack(parts))
        confined = np.bincount(self.blocks_of(self.face_basis), minlength=len(layout.blocks))
        self.largest_widths = np.where(layout.block_is_psd, np.maximum(layout.sizes - confined, 1), 0)

    def blocks_of(self, vectors: Sparse) -> Integers:
        """The block in which each column of a CSC matrix lies."""
        return self.problem.layout.block_of[vectors.indices[vectors.indptr[:-1]]]

    def projected(self, factor: Floats) -> Floats:
        return factor - self.face_basis @ (self.face_basis.T @ factor)

    def widths(self, rank: int) -> Integers:
        return np.minimum(self.largest_widths, rank)

    def block_squares(self, factor: Floats) -> Floats:
        """The squared length of each column of each block."""
        return np.add.reduceat(np.square(factor), self.problem.layout.starts)

    def widths_of(self, factor: Floats) -> Integers:
        return np.count_nonzero(self.block_squares(factor), axis=1)

    def least_rank(self) -> int:
        """The lowest rank at which X has more degrees of freedom than there are equalities."""
        layout, largest = self.problem.layout, self.largest_widths
        needed = np.count_nonzero(self.problem.signs[self.kept] == 0) - len(layout.scalar_indices)
        for rank in range(1, int(largest.max())):
            widths = self.widths(rank)
            if (largest * widths - widths * (widths - 1) // 2).sum() > needed:
                return rank
        return max(1, int(largest.max()))

    def random_point(self, rank: int, generator: np.random.Generator) -> Iterate:
        """A random point of about the right size, which is feasible if X = 0 is strictly so."""
        problem, layout = self.problem, self.problem.layout
        factor = self.projected(generator.standard_normal((layout.n, rank)) / math.sqrt(rank))
        factor *= np.arange(rank) < self.widths(rank)[layout.block_of, None]
        scalars = np.where((layout.is_free | self.is_confined)[layout.scalar_indices], 0.0, 1.0)
        values = (problem.products(factor, scalars)[:-1] / self.scaling.row_units)[self.kept]
        b = (problem.b / self.scaling.row_units)[self.kept]
        signs = problem.signs[self.kept]
        is_loose = signs * b > 0
        size = self.unit
        if is_loose.all():
            size = 0.5 / (float((values / b).max(initial=0.0)) or 0.5 / size)
        elif b[~is_loose].any() and values[~is_loose].any():
            size *= float(np.linalg.norm(b[~is_loose] / size) / np.linalg.norm(values[~is_loose]))
        return Iterate(factor * math.sqrt(size), None, scalars * size)

    def filled(self, point: Iterate, widths: Integers, generator: np.random.Generator) -> Iterate:
        """With short random columns after those of the blocks that are narrower than `widths`."""
        columns = np.arange(max(point.factor.shape[1], widths.max()))
        is_new = (self.widths_of(point.factor)[:, None] <= columns) & (columns < widths[:, None])
        factor = (
            0.1 * self.random_point(len(columns), generator).factor * is_new[self.problem.layout.block_of]
        )
        factor[:, : point.factor.shape[1]] += point.factor
        return Iterate(factor, point.multipliers, point.scalars)

    def completed(self, multipliers: Floats, allowance: float, has_objective: bool = True) -> Floats:
        return (
            multipliers
            if self.face is None
            else self.face.completed(self.problem, multipliers, allowance, has_objective)
        )

    def slack_terms(self, multipliers: Floats, has_objective: bool = True) -> tuple[Floats, Floats]:
        """S without the face's rows, as values on the pattern of `stack` and weights on its vectors."""
        return self.stack.combination(np.append(multipliers[self.kept], float(has_objective)))

    def allowance(self, point: Iterate, tol: float) -> float:
        """The largest -λ_min(S) that would pass at this point, if there were no other error."""
        objective = float(self.problem.products(point.factor, point.scalars)[-1])
        return self.yardstick.allowance(objective, objective, trace_of(point), tol)
