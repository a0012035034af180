"""Between vectors with one number for each independent entry of X, and a Problem's matrices."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, Integers, Sparse, largest_magnitude
from ..._model.cones import PSD, Block, Hermitian, Nonnegative
from ..._model.problem import Problem, compiled, stated
from .program import row_count, upper_half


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
        self._priced: tuple[Any, ...] = (np.zeros(0, dtype=np.int64),) * 4  # entries, and their `_matrix`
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
        self, terms: tuple[Integers, Integers, Floats], costs: Floats, b: Floats, relations: Any
    ) -> Problem:
        """Each of the `terms` is a row, an entry and its value there. `costs` has a value for every entry."""
        i, j, values = self._matrix(costs.nonzero()[0], costs[costs != 0])
        C = sp.coo_array((values * np.where(i == j, 1.0, 2.0), (i, j)), (int(self._sizes.sum()),) * 2)
        return Problem.from_entries(C, terms[0], *self._matrix(*terms[1:]), b, relations, blocks=self.blocks)

    def _matrix(self, entries: Integers, values: Floats) -> tuple[Integers, Integers, Any]:
        if len(entries) > 4 * self.count > 0:  # dense rows name each entry many times
            i, j, shares = self._matrix(np.arange(self.count), np.ones(self.count))
            return i.take(entries), j.take(entries), values * shares.take(entries)
        i, j, phases = self._places(entries.astype(np.int64))
        return i, j, values * phases * np.where(i == j, 1.0, self._off_diagonal)

    def revised(self, problem: Problem, costs: Floats, b: Floats) -> Problem | None:
        """That `problem` with other costs and sides. None where they need the checks of a new one."""
        own, priced = compiled(problem), costs.nonzero()[0]
        if own.layout.is_complex or not largest_magnitude(np.concatenate([costs[priced], b])) < math.inf:
            return None
        if not np.array_equal(priced, self._priced[0]):
            self._priced = priced, *self._matrix(priced, np.ones(len(priced)))
        _, i, j, shares = self._priced
        return stated(own.revised(b, i, j, costs[priced] * shares))

    def of_blocks(self, parts: list[Any]) -> Floats:
        values = []
        for block, part in zip(self.blocks, parts, strict=True):
            if part.ndim == 2:
                X, is_upper = part @ part.conj().T, upper_half(len(part))
                part = (
                    np.append(X.real[is_upper], X.imag[np.triu(is_upper, 1)])
                    if isinstance(block, Hermitian)
                    else X[is_upper]
                )
            values.append(part)
        return np.concatenate(values)[: self.count]

    def of_combination(self, problem: Problem, multipliers: Floats, has_cost: bool) -> Floats:
        """The entries of Σ multipliers[i] A[i], with or without C."""
        own, values = compiled(problem), np.zeros(int(self._counts.sum()))
        if own.layout.is_complex:
            slack: Sparse = problem.slack(multipliers)
            upper = sp.triu(slack if has_cost else slack - problem.C, format="coo")
            rows, columns, data = upper.row, upper.col, upper.data
        else:
            rows, columns = own.stack.rows, own.stack.columns
            data = own.stack.combination(np.concatenate([multipliers, [has_cost]]))[0]
        block = self._starts.searchsorted(rows, side="right") - 1
        i, j, size = rows - self._starts[block], columns - self._starts[block], self._sizes[block]
        places = self._firsts[block] + np.where(self._is_matrix[block], i * (2 * size - 1 - i) // 2 + j, i)
        values[places] = data.real
        if own.layout.is_complex:
            turned = (data.imag != 0) & (i < j)
            values[(places + size * (size + 1) // 2 - i - 1)[turned]] = data.imag[turned]
        return values[: self.count]
