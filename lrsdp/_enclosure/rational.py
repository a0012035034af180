"""The theorem on a point of rational numbers. The rows are checked exactly, and the cones with balls."""

import math
import sys
from collections.abc import Sequence

from flint import arb, fmpq, fmpq_mat

from .._model.compiled import CompiledProblem
from .._model.cones import Free, Nonnegative
from .cones import is_in_cone, is_in_dual_cone, is_semidefinite


def exact(value: float) -> fmpq:
    return fmpq(*float(value).as_integer_ratio())


def column(values: Sequence[fmpq]) -> fmpq_mat:
    return fmpq_mat(len(values), 1, values)


class RationalProblem:
    """X is the vector x of its entries at `places`: those of each block, with i <= j.

    `data` · x holds A(X), and then c•X. So off the diagonal it has twice the entries of the matrices.
    """

    def __init__(self, problem: CompiledProblem) -> None:
        self.problem, stack, layout, m = problem, problem.stack, problem.layout, problem.m
        ends, is_psd = (layout.starts + layout.sizes)[layout.block_of].tolist(), layout.is_psd.tolist()
        self.places = [(i, j) for i in range(problem.n) for j in range(i, ends[i] if is_psd[i] else i + 1)]
        self.position = {place: k for k, place in enumerate(self.places)}
        self.data = fmpq_mat(m + 1, len(self.places))

        def add(k: int, i: int, j: int, value: fmpq) -> None:
            sign = int(problem.sense) if k == m else 1
            self.data[k, self.position[i, j]] += sign * (1 if i == j else 2) * value

        for k, i, j, value in zip(*(own.tolist() for own in stack.entries()), strict=True):
            add(k, i, j, exact(value))
        for k, v in zip(*(own.tolist() for own in stack.vector_weights.nonzero()), strict=True):
            span, weight = slice(*stack.vectors.indptr[v : v + 2]), exact(stack.vector_weights[k, v])
            own = [
                *zip(stack.vectors.indices[span].tolist(), map(exact, stack.vectors.data[span]), strict=True)
            ]
            for i, j, value in ((i, j, first * second) for i, first in own for j, second in own if i <= j):
                add(k, i, j, weight * value)

        assert problem.variances is None or (problem.variances == problem.is_least_squares).all()
        self.b = [exact(own) for own in problem.b]
        self.squared = problem.is_least_squares.nonzero()[0].tolist()
        self.constant, self.Q = exact(problem.sense * problem.constant), fmpq_mat(m, m)
        for p, i in enumerate(self.squared):
            if problem.weights is None:
                self.Q[i, i] = 1
            else:
                W, span = problem.weights.matrix, slice(*problem.weights.matrix.indptr[p : p + 2])
                for q, value in zip(W.indices[span].tolist(), W.data[span].tolist(), strict=True):
                    self.Q[i, self.squared[q]] = exact(value)

    def residuals(self, x: Sequence[fmpq]) -> tuple[list[fmpq], fmpq]:
        """r(X) and c•X"""
        *products, cost = (self.data * column(x)).entries()
        return [own - side for own, side in zip(products, self.b, strict=True)], cost

    def forces(self, multipliers: Sequence[fmpq]) -> list[fmpq]:
        """y"""
        weighted, is_squared = (self.Q * column(multipliers)).entries(), self.problem.is_least_squares
        return [weighted[k] if is_squared[k] else own for k, own in enumerate(multipliers)]

    def slack(self, multipliers: Sequence[fmpq]) -> list[fmpq]:
        """S, at `places`."""
        sums = (column([*self.forces(multipliers), fmpq(1)]).transpose() * self.data).entries()
        return [own if i == j else own / 2 for own, (i, j) in zip(sums, self.places, strict=True)]

    def upper(self, x: Sequence[fmpq]) -> float:
        """(U)"""
        r, cost = self.residuals(x)
        rows = zip(r, self.problem.signs.tolist(), self.problem.is_least_squares.tolist(), strict=True)
        meets_rows = all(is_squared or own == 0 or sign * own < 0 for own, sign, is_squared in rows)
        if not (meets_rows and self._is_in_cones(x, is_dual=False)):
            return math.inf
        return _rounded_up(cost + self._half_square(r) + self.constant)

    def lower(self, multipliers: Sequence[fmpq]) -> float:
        """(L)"""
        has_signs = all(
            sign * own >= 0 for own, sign in zip(multipliers, self.problem.signs.tolist(), strict=True)
        )
        if not (has_signs and self.is_convex() and self._is_in_cones(self.slack(multipliers), is_dual=True)):
            return -math.inf
        paid = sum(side * own for side, own in zip(self.b, self.forces(multipliers), strict=True))
        return 0.0 - _rounded_up(paid + self._half_square(multipliers) - self.constant)

    def is_convex(self) -> bool:
        return self.problem.weights is None or is_semidefinite(
            [[arb(self.Q[i, j]) for j in self.squared] for i in self.squared]
        )

    def _half_square(self, by_row: Sequence[fmpq]) -> fmpq:
        return (column(by_row).transpose() * self.Q * column(by_row))[0, 0] / 2

    def _is_in_cones(self, entries: Sequence[fmpq], is_dual: bool) -> bool:
        layout = self.problem.layout
        for k, block in enumerate(layout.blocks):
            span = range(layout.starts[k], layout.starts[k] + layout.sizes[k])
            diagonal = [entries[self.position[j, j]] for j in span]
            if layout.block_is_psd[k]:
                matrix = [[arb(entries[self.position[min(i, j), max(i, j)]]) for j in span] for i in span]
                is_inside = is_semidefinite(matrix)
            elif isinstance(block, Free):
                is_inside = not (is_dual and any(diagonal))
            elif isinstance(block, Nonnegative):
                is_inside = min(diagonal) >= 0
            else:
                is_inside = (is_in_dual_cone if is_dual else is_in_cone)(
                    block, [arb(own) for own in diagonal]
                )
            if not is_inside:
                return False
        return True


def _rounded_up(value: fmpq) -> float:
    if abs(value) > exact(sys.float_info.max):
        return math.inf
    nearest = int(value.p) / int(value.q)  # Python rounds this quotient correctly
    return nearest if exact(nearest) >= value else math.nextafter(nearest, math.inf)
