"""Moves an answer onto its equalities and just inside its cones, by weighted least squares on dense rows.

The work is in the eigenvectors of X, or of S. There each entry may move by the root of its eigenvalues' sum,
so the small eigenvalues stay where they are put unless nothing else can meet the rows.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from ..._enclosure import floating
from ..._enclosure.lemmas import flushed
from ..._linalg.arrays import Floats, largest
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from .sizes import Sizes

_MARGINS = 1e-13, 1e-9  # relative to the sizes. The least is a few hundred roundings
_SHARE = 0.03  # of the width, that each side's margin may cost
_PASSES = 2
_KEPT = 0.2  # of the margin, which a point must keep to be worth a proof
_RIDGE = 1e-14  # for dependent rows
_STIFF = 1e-3  # of the margin: the variance of an equality of the dual


class Side(NamedTuple):
    """The proved `bound`, perhaps infinite. Failing that, `miss` is how far from feasible the point stayed,
    relative to its own terms, and `value` is its objective there."""

    bound: float
    miss: float = 0.0
    value: float = math.nan


def work(problem: CompiledProblem) -> float:
    """Multiplications in one pass on both sides."""
    layout, rows = problem.layout, problem.m + 1 + sum(len(own) for _, own in problem.layout.vector_cones)
    sizes = layout.sizes[layout.block_is_psd].astype(np.float64)
    entries = float(sizes @ sizes) + len(layout.scalar_indices)
    return rows * (4 * float((sizes**3).sum()) + (rows + 200) * entries + rows**2 / 3)


class Repair:
    def __init__(self, problem: CompiledProblem, sizes: Sizes, allowed: float) -> None:
        """`allowed` is the width that the enclosure may have."""
        self._problem, self._sizes = problem, sizes
        self._margin = min(max(_SHARE * allowed / float(sizes.primal @ sizes.dual), _MARGINS[0]), _MARGINS[1])
        self._crowds = problem.layout.is_in_vector + 1.0
        stack, layout = problem.stack, problem.layout
        entries = np.zeros((problem.m + 1, len(stack.rows) + 1))
        entries[:, :-1] = stack.coefficients.toarray()
        entries[-1] *= problem.sense
        self._scalar_rows, self._matrix_rows = entries[:, stack.diagonal_positions[layout.scalar_indices]], []
        keys = stack.rows * problem.n + stack.columns
        for own in layout.groups:
            i, j = own[:, :, None], own[:, None, :]
            wanted = np.minimum(i, j) * problem.n + np.maximum(i, j)
            places = keys.searchsorted(wanted)
            self._matrix_rows.append(entries[:, np.where(keys[places] == wanted, places, -1)])
        for k in np.diff(stack.vector_weights.indptr).nonzero()[0].tolist():
            vectors, weights = stack.factors(k)
            vectors, weights = vectors.toarray(), weights * (problem.sense if k == problem.m else 1.0)
            for own, rows in zip(layout.groups, self._matrix_rows, strict=True):
                rows[k] += (vectors[own] * weights) @ vectors[own].mT
        self._is_signed = layout.is_signed[layout.scalar_indices]
        self._cones = [(cone, layout.scalar_indices.searchsorted(own)) for cone, own in layout.vector_cones]

    def upper(self, point: Iterate) -> Side:
        problem, layout, sizes, margin = self._problem, self._problem.layout, self._sizes, self._margin
        units, hard = sizes.primal[layout.scalar_indices], (~problem.is_soft).nonzero()[0]
        roots = np.sqrt(sizes.primal)
        scaled = [point.factor[own] / roots[own][:, :, None] for own in layout.groups]
        matrices, x = [own @ own.mT for own in scaled], point.scalars
        matrix_rows = [
            rows * (roots[own][:, :, None] * roots[own][:, None, :])
            for own, rows in zip(layout.groups, self._matrix_rows, strict=True)
        ]
        signs, best = problem.signs[hard], Side(math.inf, math.inf)
        for _ in range(_PASSES):
            frame = _Frame(matrices, matrix_rows, margin, problem.m + 1)
            # Two targets: on the boundary of the cones, and the margin inside them.
            levels = np.array([[0.0], [margin]])
            targets = np.where(self._is_signed, np.maximum(x, levels * units), x)
            rows = np.hstack([self._scalar_rows * units, frame.rows])
            z = np.hstack([targets / units, frame.targets])
            variances = np.concatenate([np.abs(z[1, : len(x)]) + margin, frame.variances])
            variances[: len(x)][layout.is_free[layout.scalar_indices]] = 1.0
            A, scales = rows[hard], sizes.rows[hard]
            residuals = (z @ A.T - problem.b[hard]) / scales
            slacks = np.where(signs, np.maximum(-signs * residuals, levels), 0.0)
            equations, residuals, rooms = [A / scales[:, None]], [residuals + signs * slacks], [slacks[1]]
            for cone, own in self._cones:
                depths, normals = _linearised(cone, targets[1][own], units[own])
                row = np.zeros((len(own), rows.shape[1]))
                np.put_along_axis(row, own, normals, axis=1)
                depths = depths + (z - z[1]) @ row.T
                equations.append(row)
                residuals.append(np.minimum(depths - levels, 0.0))
                rooms.append(np.maximum(depths[1], margin))
            A = np.vstack(equations)
            weighted = A * variances
            z -= _solved(weighted @ A.T, np.concatenate(rooms), np.hstack(residuals)) @ weighted

            products = z @ rows.T
            residuals = (products[:, hard] - problem.b[hard]) / scales
            depths = np.minimum(frame.lowest(z[:, len(x) :]), self._depths(z[:, : len(x)] * units, units))
            depths = np.minimum(depths, (-signs * residuals)[:, signs != 0].min(axis=1, initial=math.inf))
            misses = np.abs(residuals[:, signs == 0]).max(axis=1, initial=0.0)
            is_inside = depths[1] > _KEPT * margin and misses[1] < margin
            if (miss := max(misses[0], -depths[0])) < best.miss:
                products[0, -1] *= problem.sense
                best = Side(math.inf, miss, problem.sense * (problem.objective(products[0]) + problem.constant))
            x, matrices = z[1, : len(x)] * units, frame.matrices(z[1, len(x) :])
            if is_inside:
                room, factor = depths[1].clip(max=margin) / 2, np.zeros((problem.n, frame.order))
                for own, matrix in zip(layout.groups, matrices, strict=True):
                    lower = np.linalg.cholesky(matrix - room * np.eye(own.shape[1]))
                    factor[own, : own.shape[1]] = lower * roots[own][:, :, None]
                rooms = roots * np.sqrt(room / self._crowds)
                return best._replace(bound=floating.upper(problem, flushed(factor), flushed(x), rooms))
            x, matrices = z[0, : len(x)] * units, frame.matrices(z[0, len(x) :])
        return best

    def lower(self, multipliers: Floats) -> Side:
        problem, layout, sizes, margin = self._problem, self._problem.layout, self._sizes, self._margin
        units, roots, signs = sizes.dual[layout.scalar_indices], np.sqrt(sizes.dual), problem.signs
        matrix_rows = [
            rows / (roots[own][:, :, None] * roots[own][:, None, :])
            for own, rows in zip(layout.groups, self._matrix_rows, strict=True)
        ]
        scalar_rows, is_free = self._scalar_rows, layout.is_free[layout.scalar_indices]
        for cone, own in self._cones:
            if (maps := cone.dual_map()) is not None:
                scalar_rows, units = scalar_rows.copy(), units.copy()
                scalar_rows[:, own] = (maps @ scalar_rows[:, own, None])[..., 0]
                units[own] = (np.abs(maps) @ units[own, None])[..., 0]
        best, levels, count = Side(-math.inf, math.inf), np.array([[0.0], [margin]]), len(units)
        for _ in range(_PASSES):
            forces = np.append(problem.forces(multipliers), 1.0)
            frame = _Frame([np.tensordot(forces, own, 1) for own in matrix_rows], matrix_rows, margin, problem.m + 1)
            rows = np.hstack([scalar_rows / units, frame.rows])
            z = forces @ rows
            s = z[:count]
            targets = np.where(self._is_signed, np.maximum(s, levels), s) * ~is_free
            variances = [np.where(is_free, _STIFF * margin, np.abs(targets[1]) + margin), frame.variances]
            columns, misses = [rows[:-1]], [np.hstack([targets, frame.targets]) - z]
            for cone, own in self._cones:
                depths, normals = _linearised(cone, targets[1][own] * units[own], units[own])
                depths = depths + ((s - targets[1])[own] * normals).sum(axis=1)
                columns.append((rows[:-1, own] * normals).sum(axis=2))
                misses.append(np.maximum(levels - depths, 0.0))
                variances.append(np.maximum(depths, margin))
            A = np.hstack(columns)
            if problem.weights is not None:
                A[problem.is_soft] = problem.weights.matrix @ A[problem.is_soft]
            A *= sizes.multipliers[:, None]
            weighted, own = A / np.concatenate(variances), signs * multipliers / sizes.multipliers
            priors = np.where(signs, 1 / np.maximum(own, margin), problem.is_soft)
            pulls = np.hstack(misses) @ weighted.T + priors * signs * np.maximum(levels - own, 0.0)
            moved = multipliers + sizes.multipliers * _solved(weighted @ A.T, priors, pulls)

            z = np.array([problem.forces(own) for own in moved]) @ rows[:-1] + rows[-1]
            depths = np.minimum(frame.lowest(z[:, count:]), self._depths(z[:, :count] * units, units))
            depths = np.minimum(
                depths, (signs * moved / sizes.multipliers)[:, signs != 0].min(axis=1, initial=math.inf)
            )
            misses = np.abs(z[:, :count][:, is_free]).max(axis=1, initial=0.0)
            is_inside = depths[1] > _KEPT * margin and misses[1] < _KEPT * margin / 10
            if (miss := max(misses[0], -depths[0])) < best.miss:
                best = Side(-math.inf, miss, problem.sense * (problem.dual_value(moved[0]) + problem.constant))
            if is_inside:
                rooms = np.zeros(problem.m)
                if np.count_nonzero(is_free):
                    spread = problem.slack_sums(sizes.multipliers, 1 / roots) / roots
                    rooms = sizes.multipliers * (depths[1].clip(max=margin) / 2 / max(1, largest(spread * self._crowds)))
                return best._replace(bound=floating.lower(problem, flushed(moved[1]), rooms))
            multipliers = moved[0]
        return best

    def _depths(self, points: Floats, units: Floats) -> Floats:
        """How far each of these points is inside the cones of the scalars, in these units."""
        depths = (points / units)[:, self._is_signed].min(axis=1, initial=math.inf)
        for cone, own in self._cones:
            for k, x in enumerate(points):
                x = np.where(self._is_signed, np.maximum(x, 1e-16 * units), x)
                depths[k] = min(depths[k], _linearised(cone, x[own], units[own])[0].min())
        return depths


class _Frame:
    """Batches of symmetric matrices, and rows of such, as vectors in the basis of their eigenvectors."""

    def __init__(self, matrices: list[Floats], rows: list[Floats], margin: float, count: int) -> None:
        self._axes, self.order = [], max([1, *(own.shape[1] for own in matrices)])
        turned, targets, variances = [], [np.zeros((2, 0))], [np.zeros(0)]
        for matrix, own in zip(matrices, rows, strict=True):
            values, axes = np.linalg.eigh(matrix)
            self._axes.append(axes)
            turned.append((axes.mT @ own @ axes).reshape(len(own), -1))
            values = np.maximum(values, np.array([0.0, margin])[:, None, None])
            targets.append((values[..., None] * np.eye(values.shape[-1])).reshape(2, -1))
            variances.append((values[1, :, :, None] + values[1, :, None, :]).ravel())
        self.rows = np.hstack(turned) if turned else np.zeros((count, 0))
        self.targets, self.variances = np.hstack(targets), np.concatenate(variances)

    def _batches(self, z: Floats) -> list[Floats]:
        ends = np.cumsum([own.size for own in self._axes], dtype=int)
        return [z[..., end - own.size : end].reshape(z.shape[:-1] + own.shape) for own, end in zip(self._axes, ends, strict=True)]

    def lowest(self, z: Floats) -> Floats:
        lowest = np.full(len(z), math.inf)
        for own in self._batches(z):
            lowest = np.minimum(lowest, np.linalg.eigvalsh(own)[..., 0].min(axis=1))
        return lowest

    def matrices(self, z: Floats) -> list[Floats]:
        return [axes @ own @ axes.mT for axes, own in zip(self._axes, self._batches(z), strict=True)]


def _linearised(cone, x: Floats, units: Floats) -> tuple[Floats, Floats]:
    """The distance to the curved boundary, to first order, and the inward normal; both in these units."""
    values, gradients = cone.boundary(x)
    lengths = np.abs(gradients * units).sum(axis=1)
    return values / lengths, gradients * units / lengths[:, None]


def _solved(matrix: Floats, diagonal: Floats, sides: Floats) -> Floats:
    """For each row of `sides`, with `diagonal` added to the matrix. Zero if that fails."""
    if not len(matrix):
        return sides
    own = np.einsum("jj->j", matrix)
    own += diagonal
    own += _RIDGE * own + (own == 0)
    *_, solution, failed = dposv(matrix, sides.T, overwrite_a=True)
    return np.zeros(sides.shape) if failed else solution.T
