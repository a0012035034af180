"""The equilibrated problem on one long vector, for engines that treat all cones alike.

    minimise cᵀx + ½ Σ (A_i x - b_i)² / softness_i   subject to the other rows of A x (=, <=, >=) b

x holds the scalars in order, and then each PSD block's upper triangle by columns, with √2 on the
entries off the diagonal so that inner products are kept.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, Integers, Sparse, largest_magnitude, length
from ..._linalg.sparse import owners, row_range, summed, transposed
from ..._model.compiled import CompiledProblem
from ..._model.cones import Cone, VectorCone
from ..._model.iterate import Iterate
from ..._proof.residuals import Yardstick
from ..common.rank import truncated, with_least_rank
from ..common.scaling import Scaling
from ..common.tuning import Shared as tuning
from ..contract import Step
from ..settings import Settings

_HAIR = 1e-10  # of the largest entry


class Triangles:
    """A batch of PSD blocks of one size, and its span of x."""

    def __init__(self, indices: Integers, start: int) -> None:
        self.indices, (self.count, self.size) = indices, indices.shape
        j, i = np.tril_indices(self.size)
        self.span = slice(start, start + self.count * len(i))
        self._places, self._weights = i * self.size + j, np.where(i == j, 1.0, math.sqrt(2))
        self._sources = np.zeros((self.size, self.size), dtype=np.int64)
        self._sources[i, j] = self._sources[j, i] = np.arange(len(i))

    def matrices(self, x: Floats) -> Floats:
        return (x[self.span].reshape(self.count, -1) / self._weights).take(self._sources, axis=1)

    def packed(self, matrices: Floats) -> Floats:
        return (matrices.reshape(self.count, -1).take(self._places, axis=1) * self._weights).ravel()

    def unpacked(self, entries: Floats) -> Floats:
        return entries[self.span].reshape(self.count, -1).take(self._sources, axis=1)

    def entries(self, matrices: Floats) -> Floats:
        """In the order of `packed`, but without its √2."""
        return matrices.reshape(self.count, -1).take(self._places, axis=1).ravel()


def expanded_entries(problem: CompiledProblem) -> float:
    """The size of A and c, with their factors multiplied out."""
    if not (stack := problem.stack).has_factors:
        return float(len(stack.coefficients.data))
    lengths = np.diff(stack.vectors.indptr).astype(np.float64)
    return float(stack.coefficients.nnz + np.square(lengths[stack.vector_weights.indices]).sum() / 2)


def _distance_from_dual(cone: Cone, slack: Floats) -> float:
    """A projection onto a curved cone takes many steps, and a hair is as good a figure for what is nearer."""
    if isinstance(cone, VectorCone):
        if cone.is_in_dual(slack).all():
            return 0.0
        if cone.is_near_dual(slack, np.full(slack.shape, hair := _HAIR * largest_magnitude(slack))).all():
            return hair
    return largest_magnitude(cone.projected(-slack))


class Vectorised(Scaling):
    def __init__(self, problem: CompiledProblem, equilibrates: bool = True) -> None:
        super().__init__(problem, length if equilibrates else None)
        layout = problem.layout
        self.size = self.scalar_count = len(layout.scalar_indices)
        self.batches: list[Triangles] = []
        for group in layout.groups:
            self.batches.append(Triangles(group, self.size))
            self.size = self.batches[-1].span.stop
        self.scalar_cones = [
            (cone, layout.scalar_indices.searchsorted(own)) for cone, own in layout.scalar_cones
        ]
        self.free_places = layout.is_free[layout.scalar_indices].nonzero()[0]
        data = self._data()
        if equilibrates:
            data = sp.csr_array(sp.diags_array(1 / np.append(self.row_units, self.cost_unit)) @ data)
        self.A = row_range(data, 0, problem.m)
        self.c = np.zeros(self.size)
        cost = slice(data.indptr[-2], None)
        self.c[data.indices[cost]] = problem.sense * data.data[cost]

    def _data(self) -> Sparse:
        stack, layout = self.problem.stack, self.problem.layout
        corner, within = np.zeros(layout.n, dtype=np.int64), np.zeros(layout.n, dtype=np.int64)
        corner[layout.scalar_indices] = np.arange(self.scalar_count)
        for batch in self.batches:
            corner[batch.indices] = np.arange(
                batch.span.start, batch.span.stop, batch.size * (batch.size + 1) // 2
            )[:, None]
            within[batch.indices] = np.arange(batch.size)

        def spread(rows: Integers, i: Integers, j: Integers, values: Floats, count: int) -> Sparse:
            places = corner[j] + within[j] * (within[j] + 1) // 2 + within[i]
            return summed(values * np.where(i == j, 1.0, math.sqrt(2)), rows, places, (count, self.size))

        data = spread(*stack.entries(), stack.count)
        if not stack.has_factors:
            return data
        vectors = stack.vectors.sorted_indices()
        if (
            stack.vector_weights.nnz
            and isinstance(stack.basis, np.ndarray)
            and len(self.batches) == self.batches[0].count == 1
        ):
            own = stack.basis[self.batches[0].indices[0]]
            j, i = np.tril_indices(len(own))
            used = np.flatnonzero(np.diff(stack.vector_weights.indptr))
            dense = (
                stack.vector_weights[used] @ (own.T[:, i] * own.T[:, j]) * np.where(i == j, 1.0, math.sqrt(2))
            )
            rows = sp.csr_array(np.pad(dense, [(0, 0), (self.scalar_count, 0)]))
            data = data + sp.eye_array(stack.count, format="csc")[:, used] @ rows
        elif stack.vector_weights.nnz:
            columns = owners(vectors)
            reach = np.arange(vectors.nnz) - vectors.indptr[columns] + 1
            second = np.repeat(np.arange(vectors.nnz), reach)
            first = second - (np.arange(len(second)) - np.repeat(np.cumsum(reach) - reach, reach))
            entries = (
                vectors.indices[first],
                vectors.indices[second],
                vectors.data[first] * vectors.data[second],
            )
            data = data + stack.vector_weights @ spread(columns[second], *entries, vectors.shape[1])
        return sp.csr_array(data)

    def vector(self, point: Iterate) -> Floats:
        x = np.pad(point.scalars, (0, self.size - self.scalar_count))
        for batch in self.batches:
            x[batch.span] = batch.packed(point.factor[batch.indices] @ point.factor[batch.indices].mT)
        return x / self.x_unit

    def dual_shortfall(self, multipliers: Floats) -> float:
        """η: how far c + Aᵀλ is from the dual cones."""
        forces = self.problem.forces(self.problem.clipped(multipliers) / self.row_units) * self.row_units
        slack = self.c + transposed(self.A) @ forces
        lowest = [np.linalg.eigvalsh(batch.matrices(slack)).min() for batch in self.batches]
        outside = [_distance_from_dual(cone, slack[own]) for cone, own in self.scalar_cones]
        return max([-min(lowest, default=0.0), *outside, 0.0])

    def iterates(
        self, x: Floats, multipliers: Floats, max_rank: int | None, levels: Sequence[float]
    ) -> Iterator[Iterate]:
        """The problem's own point, without the eigenvalues of X under each of these shares of the largest."""
        layout, unscaled = self.problem.layout, self.unscaled_multipliers(multipliers)
        pairs: list[Any] = [np.linalg.eigh(batch.matrices(x) * self.x_unit) for batch in self.batches]
        scalars = layout.projected(x[: self.scalar_count] * self.x_unit)
        for level in levels if pairs else levels[:1]:
            yield Iterate(truncated(layout, pairs, level, max_rank), unscaled, scalars)

    def step(
        self, x: Floats, multipliers: Floats, eta: float, yardstick: Yardstick, settings: Settings, rank: int
    ) -> Step:
        """The report on x. Near the optimum its iterate has as few columns as still meet the tolerance."""
        problem, most, eta = self.problem, settings.max_rank, eta * self.cost_unit
        residual = self.A @ x - self.b
        penalty = problem.penalties(residual * self.row_units * self.x_unit).sum()
        objective = float(self.value_unit * (self.c @ x) + problem.sense * penalty)
        bound = problem.dual_value(self.unscaled_multipliers(multipliers))
        traces = [
            np.abs(x[: self.scalar_count]).sum(),
            *(np.einsum("kii->", own.matrices(x)) for own in self.batches),
        ]
        step = Step(
            iterate=lambda: next(self.iterates(x, multipliers, most, tuning.DROP_LEVELS[-1:])),
            rank=min(rank, most or rank),
            objective=objective,
            bound=bound,
            residuals=yardstick.residuals(
                objective, bound, self.violation(residual), eta, sum(traces) * self.x_unit
            ),
            min_eigenvalue=-eta,
        )
        if not step.residuals.worst <= settings.tol:
            return step
        return with_least_rank(
            problem, step, self.iterates(x, multipliers, most, tuning.DROP_LEVELS), yardstick, settings
        )
