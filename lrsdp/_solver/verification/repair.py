"""Moves an answer onto its equalities and a margin inside its cones, by weighted least squares on dense rows.

All is measured in `Sizes`, and matrices in their own eigenvectors. An entry's variance is its distance from
the boundary, so what is small stays where it is put unless nothing else can meet the rows. A curved cone of
vectors counts as one more inequality: its tangent plane.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dposv

from ..._enclosure import floating
from ..._enclosure.lemmas import flushed
from ..._linalg.arrays import Floats, Integers, largest, largest_magnitude
from ..._model.compiled import CompiledProblem, once_per_problem
from ..._model.cones import VectorCone
from ..._model.iterate import Iterate
from .sizes import Sizes

_MARGINS = 1e-13, 1e-8  # the least is a few hundred roundings
_SHARE = 0.05  # of the width that is allowed: what each side's margin may cost
_KEPT = 0.2  # of the margin, which a point must keep to be worth a proof
# An entry's variance is the product of its two eigenvalues to this power. The cone's own metric has 1, which
# doubles cannot solve with.
_POWER = 0.6
_CALL_WORK = 500  # multiplications that take as long as the call of one product in a batch
_RIDGE = 1e-14  # for dependent rows
_STIFF = 1e-3  # of the margin: the variance of an equality of the dual


class Side(NamedTuple):
    """The proved `bound` on the minimised objective, and the `value` at the repaired point.

    If the bound is infinite, `miss` is how far from feasible that point stayed, beyond a margin or two.
    """

    bound: float
    value: float
    miss: float = 0.0


@once_per_problem
def work(problem: CompiledProblem) -> float:
    """Multiplications in one pass on both sides."""
    layout, rows = problem.layout, problem.m + 1 + sum(len(own) for _, own in problem.layout.vector_cones)
    cubes = sum(len(own) * (float(own.shape[1]) ** 3 + _CALL_WORK) for own in layout.groups)
    return rows * (4 * cubes + (rows + 200) * width(problem) + rows**2 / 3)


def width(problem: CompiledProblem) -> int:
    """Of a dense row."""
    return sum(own.size * own.shape[1] for own in problem.layout.groups) + len(problem.layout.scalar_indices)


class Repair:
    def __init__(self, problem: CompiledProblem, sizes: Sizes, allowed: float) -> None:
        """`allowed` is the width that the enclosure may have."""
        self._problem, self._sizes, self._allowed = problem, sizes, allowed
        stack, layout, scalars = problem.stack, problem.layout, problem.layout.scalar_indices
        entries = np.zeros((problem.m + 1, len(stack.rows) + 1))
        entries[:, :-1] = stack.coefficients.toarray()
        entries[-1] *= problem.sense
        self._scalar_rows, self._matrix_rows = entries[:, stack.diagonal_positions[scalars]], []
        keys = stack.rows * np.int64(problem.n) + stack.columns
        for own in layout.groups:
            i, j = own[:, :, None], own[:, None, :]
            places = keys.searchsorted(wanted := np.minimum(i, j) * problem.n + np.maximum(i, j))
            self._matrix_rows.append(entries.take(np.where(keys[places] == wanted, places, -1), axis=1))
        for k in np.diff(stack.vector_weights.indptr).nonzero()[0].tolist() if stack.has_factors else ():
            vectors, weights = stack.factors(k)
            vectors, weights = vectors.toarray(), weights * (problem.sense if k == problem.m else 1.0)
            for own, rows in zip(layout.groups, self._matrix_rows, strict=True):
                rows[k] += (vectors[own] * weights) @ vectors[own].mT
        self._is_signed, self._is_free = layout.is_signed[scalars], layout.is_free[scalars]
        self._cones = [(cone, scalars.searchsorted(own)) for cone, own in layout.vector_cones]
        self._inequalities = problem.signs.nonzero()[0]

    def _margin(self, cost: float) -> float:
        return min(max(_SHARE * self._allowed / (cost or 1.0), _MARGINS[0]), _MARGINS[1])

    def _scaled_matrices(self, roots: Floats) -> list[Floats]:
        pairs = zip(self._problem.layout.groups, self._matrix_rows, strict=True)
        return [rows * (roots[own][:, :, None] * roots[own][:, None, :]) for own, rows in pairs]

    def upper(self, point: Iterate, passes: int) -> Side:
        problem, sizes, layout = self._problem, self._sizes, self._problem.layout
        margin, roots = self._margin(sizes.primal_cost), np.sqrt(sizes.primal)
        units = sizes.primal[layout.scalar_indices]
        hard = (~problem.is_least_squares & (problem.natural_norms > 0)).nonzero()[0]
        scalar_rows, matrix_rows = self._scalar_rows * units, self._scaled_matrices(roots)
        scaled, x = point.factor / roots[:, None], point.scalars / units
        matrices = [(own := scaled[indices]) @ own.mT for indices in layout.groups]
        signs, scales = problem.signs[hard], sizes.rows[hard]
        rhs, best = problem.b[hard] / scales, Side(math.inf, math.nan, math.inf)
        for _ in range(passes):
            x = np.where(self._is_signed, np.maximum(x, margin), x)
            frame = _Frame(matrices, matrix_rows, margin)
            rows, z = np.concatenate([scalar_rows, *frame.rows], axis=1), np.concatenate([x, *frame.targets])
            variances = np.concatenate([np.abs(x) + margin + self._is_free, *frame.variances])
            A = rows[hard] / scales[:, None]
            residuals = A @ z - rhs
            slacks = np.maximum(-signs * residuals, margin) * np.abs(signs)
            equations = [(A, residuals + signs * slacks, slacks)]
            for cone, own in self._cones:
                depths, normals = _tangents(cone, x, units, own)
                planes = np.zeros((len(own), len(z)))
                planes[np.arange(len(own))[:, None], own] = normals
                equations.append((planes, np.minimum(depths - margin, 0.0), np.maximum(depths, margin)))
            slopes, misses, slacks = map(np.concatenate, zip(*equations, strict=True))
            slopes *= (deviations := np.sqrt(variances))
            z -= _solved(slopes @ slopes.T, slacks, misses) @ slopes * deviations

            x, residuals = z[: len(x)], A @ z - rhs
            depth = min(
                frame.lowest(z[len(x) :]), self._depth(x, units), _least((-signs * residuals)[signs != 0])
            )
            miss, products = largest_magnitude(residuals[signs == 0]), rows @ z
            products[-1] *= problem.sense
            value = problem.sense * (problem.objective(products) + problem.constant)
            if depth > _KEPT * margin and miss < margin:
                room = min(depth, margin) / 2
                factor = frame.factor(z[len(x) :], room, layout.groups, problem.n) * roots[:, None]
                rooms = roots * np.sqrt(room / (1 + layout.is_in_vector))
                return Side(floating.upper(problem, flushed(factor), flushed(x * units), rooms), value)
            if (miss := max(miss - margin, -depth - 2 * margin, 0.0)) <= best.miss:
                best = Side(math.inf, value, miss)
            matrices = frame.matrices(z[len(x) :])
        return best

    def lower(self, multipliers: Floats, passes: int) -> Side:
        problem, sizes, layout = self._problem, self._sizes, self._problem.layout
        margin, roots, signs = self._margin(sizes.dual_cost), np.sqrt(sizes.dual), problem.signs
        scalar_rows, units = self._scalar_rows.copy(), sizes.dual[layout.scalar_indices]
        for cone, own in self._cones:
            if (maps := cone.dual_map()) is not None:
                scalar_rows[:, own] = (maps @ scalar_rows[:, own, None])[..., 0]
                units[own] = (np.abs(maps) @ units[own, None])[..., 0]
        scalar_rows /= units
        matrix_rows, count = self._scaled_matrices(1 / roots), len(units)
        best = Side(-math.inf, math.nan, math.inf)
        for _ in range(passes):
            forces = np.concatenate([problem.forces(multipliers), [1.0]])
            frame = _Frame([(own.T @ forces).T for own in matrix_rows], matrix_rows, margin)
            rows = np.concatenate([scalar_rows, *frame.rows], axis=1)
            z = forces @ rows
            s = np.where(self._is_signed, np.maximum(z[:count], margin), z[:count]) * ~self._is_free
            variances = [np.where(self._is_free, _STIFF * margin, np.abs(s) + margin), *frame.variances]
            columns, misses = [rows[:-1]], [np.concatenate([s, *frame.targets]) - z]
            for cone, own in self._cones:
                depths, normals = _tangents(cone, s, units, own)
                depths += np.vecdot(z[own] - s[own], normals)
                columns.append(np.vecdot(rows[:-1, own], normals))
                misses.append(np.maximum(margin - depths, 0.0))
                variances.append(np.maximum(depths, margin))
            slopes = np.concatenate(columns, axis=1)
            if problem.weights is not None:
                slopes[problem.is_least_squares] = problem.weights.matrix @ slopes[problem.is_least_squares]
            deviations, shares = np.sqrt(np.concatenate(variances)), signs * multipliers / sizes.multipliers
            slopes *= sizes.multipliers[:, None] / deviations
            priors = np.where(signs, 1 / np.maximum(shares, margin), problem.is_least_squares)
            pulls = slopes @ (np.concatenate(misses) / deviations) + priors * signs * np.maximum(
                margin - shares, 0.0
            )
            multipliers = multipliers + sizes.multipliers * _solved(slopes @ slopes.T, priors, pulls)

            z = problem.forces(multipliers) @ rows[:-1] + rows[-1]
            shares = (signs * multipliers / sizes.multipliers)[self._inequalities]
            depth = min(frame.lowest(z[count:]), self._depth(z[:count], units), _least(shares))
            miss = largest_magnitude(z[:count][self._is_free])
            value = problem.sense * (problem.dual_value(multipliers) + problem.constant)
            if depth > _KEPT * margin and miss < _KEPT * margin / 10:
                rooms = np.zeros(problem.m)
                if np.count_nonzero(self._is_free):
                    spread = (
                        problem.slack_sums(sizes.multipliers, 1 / roots) / roots * (1 + layout.is_in_vector)
                    )
                    rooms = sizes.multipliers * (min(depth, margin) / 2 / max(largest(spread), 1.0))
                return Side(floating.lower(problem, flushed(multipliers), flushed(rooms)), value)
            if (miss := max(miss - margin, -depth - 2 * margin, 0.0)) <= best.miss:
                best = Side(-math.inf, value, miss)
        return best

    def _depth(self, x: Floats, units: Floats) -> float:
        """How far these scalars are inside their cones."""
        depth = _least(x[self._is_signed])
        if self._cones:
            x = np.where(self._is_signed, np.maximum(x, _MARGINS[0]), x)
        return min([depth, *(_least(_tangents(cone, x, units, own)[0]) for cone, own in self._cones)])


class _Frame:
    """Batches of symmetric matrices, and rows of such, as vectors in the basis of their eigenvectors.

    The `targets` are the matrices with their eigenvalues raised to the margin.
    """

    def __init__(self, matrices: list[Floats], rows: list[Floats], margin: float) -> None:
        self.rows, self.targets, self.variances = list[Floats](), list[Floats](), list[Floats]()
        self._batches: list[tuple[Floats, slice]] = []
        end = 0
        for matrix, own in zip(matrices, rows, strict=True):
            values, axes = np.linalg.eigh(np.nan_to_num(matrix) if math.isnan(matrix.sum()) else matrix)
            values, target = np.maximum(values, margin), np.zeros((len(axes), axes[0].size))
            target[:, :: values.shape[1] + 1] = values
            self._batches.append((axes, slice(end, end := end + axes.size)))
            self.rows.append((axes.mT @ own @ axes).reshape(len(own), -1))
            self.targets.append(target.ravel())
            self.variances.append((values[:, :, None] * values[:, None, :]).ravel() ** _POWER)

    def lowest(self, z: Floats) -> float:
        if not math.isfinite(z.sum()):
            return -math.inf
        spectra = (np.linalg.eigvalsh(z[span].reshape(axes.shape)) for axes, span in self._batches)
        return min(map(_least, spectra), default=math.inf)

    def matrices(self, z: Floats) -> list[Floats]:
        return [axes @ z[span].reshape(axes.shape) @ axes.mT for axes, span in self._batches]

    def factor(self, z: Floats, shift: float, groups: list[Integers], n: int) -> Floats:
        """Of the matrices less the shift."""
        factor = np.zeros((n, groups[-1].shape[1] if groups else 1))
        for (axes, span), own in zip(self._batches, groups, strict=True):
            values, turn = np.linalg.eigh(z[span].reshape(axes.shape))
            factor[own, : own.shape[1]] = axes @ turn * np.sqrt(np.maximum(values - shift, 0.0))[:, None, :]
        return factor


def _tangents(cone: VectorCone, x: Floats, units: Floats, places: Integers) -> tuple[Floats, Floats]:
    """The distances to the curved boundaries, to first order, and the inward normals."""
    values, gradients = cone.boundary(x[places] * units[places])
    normals = gradients * units[places]
    lengths = np.abs(normals).sum(axis=1)
    return values / lengths, normals / lengths[:, None]


def _least(values: NDArray[Any]) -> float:
    return values.item(values.argmin()) if values.size else math.inf


def _solved(matrix: Floats, diagonal: Floats, side: Floats) -> Floats:
    """With `diagonal` added to the matrix. Zero if that fails."""
    if not len(matrix):
        return side
    own = matrix.diagonal() + diagonal
    matrix.flat[:: len(matrix) + 1] = (1 + _RIDGE) * own + (own == 0)
    *_, solution, failed = dposv(matrix.T, side, overwrite_a=True)
    return np.zeros(len(side)) if failed else solution
