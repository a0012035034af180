"""Between vectors with one number for each independent entry of X, and a Problem's matrices."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, Integers, Sparse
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
        rows, entries, values = terms
        self._priced, n = costs.nonzero()[0], int(self._sizes.sum())
        i, j, phases = self._places(self._priced)
        self._cost_shares = np.where(i == j, 1.0, self._off_diagonal)
        values_of_c = costs[self._priced] * phases * np.where(i == j, 1.0, 2 * self._off_diagonal)
        C = sp.coo_array((values_of_c, (i, j)), (n, n))
        i, j, phases = self._places(entries.astype(np.int64))
        values = values * phases * np.where(i == j, 1.0, self._off_diagonal)
        return Problem.from_entries(C, rows, i, j, values, b, relations, blocks=self.blocks)

    def revised(self, problem: Problem, costs: Floats, b: Floats) -> Problem | None:
        """That `problem` with other costs and sides, and its analyses. None if the pattern changes."""
        own, values = compiled(problem), costs[self._priced] * self._cost_shares
        stored = own.stack.coefficients.nnz - own.stack.coefficients.indptr[own.m]
        is_alike = np.count_nonzero(costs) == np.count_nonzero(values) == len(values) == stored
        if own.layout.is_complex or not (is_alike and np.isfinite(values).all() and np.isfinite(b).all()):
            return None
        return stated(own.revised(b, values))  # the entries are in the order of the pattern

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
