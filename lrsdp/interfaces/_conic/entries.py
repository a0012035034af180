"""Between vectors with one number for each independent entry of X, and a Problem's matrices."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._linalg.arrays import Floats, Integers, largest_magnitude
from ..._model.compiled import CompiledProblem
from ..._model.cones import PSD, Block, Hermitian, Nonnegative
from ..._model.embedding import Embedding
from ..._model.layout import Layout
from ..._model.problem import Problem, compiled, stated
from ..._model.stack import MatrixStack
from ..._model.weights import Weights
from .program import row_count, upper_half

Terms = tuple[Integers, Integers, Floats]  # rows, entries of X, and the coefficients there


class Values(NamedTuple):
    """The numbers that may change between two solves. `costs` has one for every entry."""

    costs: Floats
    b: Floats
    constant: float


class LeastSquares(NamedTuple):
    rows: Integers
    weights: Weights | None


class Entries:
    """The independent entries of X, in the order of a conic program's rows.

    With `counts_once` a matrix is given by its coefficients on them, which are halved off the diagonal.
    """

    def __init__(self, blocks: list[Block], counts_once: bool) -> None:
        self._off_diagonal = 0.5 if counts_once else 1.0
        self.blocks = blocks or [Nonnegative(1)]
        self._sizes = np.array([block.size for block in self.blocks])
        self._counts = np.array([row_count(block) for block in self.blocks])
        self._is_matrix = np.array([isinstance(block, PSD | Hermitian) for block in self.blocks])
        self._starts, self._firsts = self._sizes.cumsum() - self._sizes, self._counts.cumsum() - self._counts
        self._with_cost: tuple[Any, ...] = (np.zeros(0, dtype=np.int64),) * 4  # entries, and their `_matrix`
        self.count = int(self._counts.sum()) if blocks else 0

    def _places(self, entries: Integers) -> tuple[Integers, Integers, Any]:
        """i, j and the phase of these entries: each is the real part of X_ij / phase."""
        block = self._firsts.searchsorted(entries, side="right") - 1
        k, size = entries - self._firsts[block], self._sizes[block]
        is_matrix = self._is_matrix[block]
        is_imaginary = is_matrix & (k >= size * (size + 1) // 2)
        # The imaginary parts are the triangle of a matrix of one order less, moved one column on.
        k, order = k - is_imaginary * (size * (size + 1) // 2), size - is_imaginary
        i = ((2 * order + 1 - np.sqrt(np.maximum((2 * order + 1) ** 2 - 8 * k, 0))) // 2).astype(np.int64)
        j = k - i * (2 * order + 1 - i) // 2 + i + is_imaginary
        start = self._starts[block]
        phases = np.where(is_imaginary, 1j, 1.0) if is_imaginary.any() else 1.0
        return start + np.where(is_matrix, i, k), start + np.where(is_matrix, j, k), phases

    def problem(
        self, terms: list[Terms], values: Values, signs: Integers, least_squares: LeastSquares
    ) -> Problem:
        costs, b, constant = values
        with_cost, layout = costs.nonzero()[0], Layout(self.blocks)
        rows, entries, data = map(
            np.concatenate,
            zip(*terms, (np.full(len(with_cost), len(b)), with_cost, costs[with_cost]), strict=True),
        )
        if not largest_magnitude(data) + largest_magnitude(b) + abs(constant) < math.inf:
            raise ValueError(
                "the model's numbers overflow when its variables are scaled; restate it in other units"
            )
        held: Any = rows, *self._matrix(entries, data)
        del entries, data
        held = Embedding(layout).entries(*held) if layout.is_complex else held
        variances = (
            np.bincount(least_squares.rows, minlength=len(b)).astype(np.float64)
            if len(least_squares.rows)
            else None
        )
        stack = MatrixStack.from_entries(len(b) + 1, layout.n, held)
        return stated(
            CompiledProblem(
                stack, layout, b, signs.astype(np.int8), False, variances, constant, least_squares.weights
            )
        )

    def _matrix(self, entries: Integers, values: Floats) -> tuple[Integers, Integers, Any]:
        if len(entries) > 4 * self.count > 0:  # dense rows name each entry many times
            i, j, shares = self._matrix(np.arange(self.count), np.ones(self.count))
            return i.take(entries), j.take(entries), values * shares.take(entries)
        i, j, phases = self._places(entries.astype(np.int64))
        return i, j, values * phases * np.where(i == j, 1.0, self._off_diagonal)

    def revised(self, problem: Problem, values: Values) -> Problem | None:
        """That `problem` with other values. None where they need the checks of a new one."""
        costs, b, constant = values
        own, with_cost = compiled(problem), costs.nonzero()[0]
        if own.layout.is_complex or not largest_magnitude(np.concatenate([costs[with_cost], b])) < math.inf:
            return None
        if not np.array_equal(with_cost, self._with_cost[0]):
            self._with_cost = with_cost, *self._matrix(with_cost, np.ones(len(with_cost)))
        _, i, j, shares = self._with_cost
        return stated(own.revised(b, i, j, costs[with_cost] * shares, constant))

    def of_blocks(self, parts: list[Any]) -> Floats:
        values = []
        for block, part in zip(self.blocks, parts, strict=True):
            if part.ndim == 2:
                X, is_upper = part @ part.conj().T, upper_half(len(part))
                part = (
                    np.append(X.real[is_upper], X.imag[~is_upper.T])
                    if isinstance(block, Hermitian)
                    else X[is_upper]
                )
            values.append(part)
        return np.concatenate(values)[: self.count]

    def of_combination(self, problem: Problem, multipliers: Floats, has_cost: bool) -> Floats:
        """The entries of Σ multipliers[i] A[i], with or without C."""
        own, values = compiled(problem), np.zeros(int(self._counts.sum()))
        rows, columns = own.stack.rows, own.stack.columns
        data: Any = own.stack.combination(np.concatenate([own.forces(multipliers), [has_cost]]))[0]
        if own.layout.is_complex:
            rows, columns, data = Embedding(own.layout).upper_entries(rows, columns, data)
        block = self._starts.searchsorted(rows, side="right") - 1
        i, j, size = rows - self._starts[block], columns - self._starts[block], self._sizes[block]
        places = self._firsts[block] + np.where(self._is_matrix[block], i * (2 * size - 1 - i) // 2 + j, i)
        if own.layout.is_complex:
            places = np.where(data.imag != 0, places + size * (size + 1) // 2 - i - 1, places)
            data = data.real + data.imag
        values[places[data != 0]] = data[data != 0]
        return values[: self.count]
