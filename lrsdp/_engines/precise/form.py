"""A problem with equalities alone, independent rows and independent free scalars, in many digits."""

import numpy as np
from flint import arb, arb_mat, fmpq, fmpq_mat
from scipy.linalg import qr

from ..._enclosure.rational import RationalProblem
from ..._linalg.arrays import Flags, Floats, Integers
from .barriers import Barrier, Matrices, Numbers, Orthant, Quadratic, Smooth, numbers

_NOISE, _DISTINCT = 1e-14, 1e-7  # a row this near the span of the others, where each other is this far


class Form:
    """x has the entries at `rational.places`, and then a slack for each inequality.

    `A` and `b` have only the `rows`, and a fitted one reads A_i x - λ_i = b_i. S = c + `pulls` · λ.
    """

    def __init__(self, rational: RationalProblem) -> None:
        problem, layout, count = rational.problem, rational.problem.layout, len(rational.places)
        self.rational, self.inequalities = rational, problem.signs.nonzero()[0]
        data = np.full((problem.m + 1, count + len(self.inequalities)), fmpq(0))
        data[:, :count] = np.array(rational.data.tolist(), dtype=object)
        data[self.inequalities, count + np.arange(len(self.inequalities))] = [
            fmpq(own) for own in problem.signs[self.inequalities].tolist()
        ]
        self.i, self.j = np.array(rational.places).T
        self.diagonal = diagonal = (self.i == self.j).nonzero()[0]
        units = problem.units[self.i] * problem.units[self.j]
        is_kept = problem.is_least_squares | (problem.signs != 0)
        is_kept[~is_kept] = is_independent(data[:-1, :count][~is_kept], units)
        is_kept |= (problem.norms[:-1] == 0) & (problem.b != 0)  # it cannot be met, and ends the run
        self.rows = rows = is_kept.nonzero()[0]
        pulls = data[:-1].copy()
        if problem.weights is not None:
            pulls[problem.is_least_squares] = np.array((rational.Q * fmpq_mat(pulls.tolist())).tolist())[
                problem.is_least_squares
            ]
        free, norms = diagonal[layout.is_free], problem.norms[rows]
        self.free = free[is_independent(pulls[rows][:, free].T, 1 / np.where(norms > 0, norms, 1.0))]
        self.entries, self.c = numbers(data[rows]), numbers(data[-1])
        self.A, self.pulls = matrix(self.entries), matrix(numbers(pulls[rows].T))
        self.b, self.is_least_squares = numbers(problem.b[rows]), problem.is_least_squares[rows]

        signed = np.concatenate([diagonal[layout.is_nonnegative], np.arange(count, data.shape[1])])
        self.barriers: list[Barrier] = [Orthant(signed)] * bool(len(signed))
        for own in layout.groups:
            order = own.shape[1]
            self.barriers.append(Matrices(diagonal[own[:, :1]] + np.arange(order * (order + 1) // 2), order))
        for cone, own in layout.vector_cones:
            is_quadratic, heads = cone.arrow_heads is not None, cone.heads.stop
            self.barriers.append(
                Quadratic(diagonal[own], heads) if is_quadratic else Smooth(diagonal[own], cone)
            )
        self.degree = sum(own.degree * len(own.places) for own in self.barriers)
        # For each batch, the pairs of a row and a cone that it touches.
        is_used = data[rows] != 0
        self.touches: list[tuple[Integers, ...]] = [
            is_used[:, own.places].any(axis=2).nonzero() for own in self.barriers
        ]


def is_independent(rows: Numbers, units: Floats) -> Flags:
    """A basis of these rational rows, in which one that is independent only by rounding noise is left out."""
    is_kept, scaled = np.zeros(len(rows), dtype=bool), rows.astype(np.float64) * units
    if not scaled.any():
        return is_kept
    lengths = np.linalg.norm(scaled, axis=1, keepdims=True)
    triangle, order = qr((scaled / np.where(lengths > 0, lengths, 1.0)).T, mode="r", pivoting=True)
    distances = np.abs(triangle.diagonal())
    if (clear := distances[distances > _NOISE]).min() > _DISTINCT:
        is_kept[order[: len(clear)]] = True
    else:
        reduced, rank = fmpq_mat(rows[order].T.tolist()).rref()
        is_kept[order[pivots(reduced, rank)]] = True
    return is_kept


def pivots(reduced: fmpq_mat, rank: int) -> list[int]:
    """The leading columns of a reduced echelon form."""
    found, column = [], 0
    for row in range(rank):
        while reduced[row, column] == 0:
            column += 1
        found.append(column)
    return found


def matrix(entries: Numbers) -> arb_mat:
    return arb_mat(*entries.shape, entries.ravel().tolist())


def times(left: arb_mat, vectors: Numbers) -> Numbers:
    """The product with each row of `vectors`, as a row. Only midpoints are kept."""
    if not vectors.size:
        return np.full((len(vectors), left.nrows()), arb(0))
    product = (left * matrix(vectors.T)).mid().entries()
    return np.array(product, dtype=object).reshape(left.nrows(), len(vectors)).T
