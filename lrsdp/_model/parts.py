"""The parts of a problem that no cost entry and no chosen row ties together."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._linalg.arrays import Flags, Floats, Integers
from .compiled import CompiledProblem


class Parts(NamedTuple):
    """Labels from 0 to `number` - 1. A row has the part of its first index, or if empty one of its own."""

    number: int
    of_index: Integers
    of_row: Integers
    is_shared: Flags  # rows that touch several parts

    def largest(self, labels: Integers, values: Floats) -> Floats:
        """Per part, the largest of these values, which are not negative; zero where it has none."""
        largest = np.zeros(self.number)
        np.maximum.at(largest, labels, values)
        return largest

    def smallest(self, labels: Integers, values: Floats) -> Floats:
        """Per part, the smallest of these values; infinite where it has none."""
        smallest = np.full(self.number, np.inf)
        np.minimum.at(smallest, labels, values)
        return smallest

    def median(self, labels: Integers, values: Floats) -> Floats:
        """Per part, the lower median of these values; zero where it has none."""
        counts = np.bincount(labels, minlength=self.number)
        ordered = np.append(
            np.sort(values) if self.number == 1 else values[np.lexsort((values, labels))], 0.0
        )
        return ordered[np.where(counts > 0, np.cumsum(counts) - counts // 2 - 1, -1)]


def independent_parts(problem: CompiledProblem, ties: Flags) -> Parts:
    """`ties` marks the rows that count."""
    stack, n, m = problem.stack, problem.n, problem.m
    pointers, touched = stack.supports.indptr[: m + 1], stack.supports.indices
    counts = np.diff(pointers)
    if (ties & (counts == n)).any() and counts.all():  # spares dense data a graph of its own size
        return Parts(1, np.zeros(n, dtype=np.int64), np.zeros(m, dtype=np.int64), np.zeros(m, dtype=bool))
    firsts = np.append(touched, 0)[pointers[:-1]]
    is_tied = np.repeat(ties, counts)
    places = stack.coefficients.indices[stack.coefficients.indptr[m] :]
    links = [
        (np.repeat(firsts, counts)[is_tied], touched[: pointers[-1]][is_tied]),
        (stack.rows[places], stack.columns[places]),
    ]
    if stack.vector_weights.indptr[m] < stack.vector_weights.nnz:
        vectors = stack.factors(m)[0]
        links.append(
            (np.repeat(vectors.indices[vectors.indptr[:-1]], np.diff(vectors.indptr)), vectors.indices)
        )
    if problem.layout.leaders is not None:
        links.append((problem.layout.leaders, np.arange(n)))
    i, j = np.hstack(links)
    number, of_index = connected_components(sp.csr_array((np.ones(len(i)), (i, j)), (n, n)), directed=False)
    is_empty = counts == 0
    of_row = np.where(is_empty, number + np.cumsum(is_empty) - 1, of_index[firsts])
    is_shared = np.zeros(m, dtype=bool)
    if number > 1:
        rows = np.repeat(np.arange(m), counts)
        is_shared[rows[of_row[rows] != of_index[touched[: pointers[-1]]]]] = True
    return Parts(number + int(is_empty.sum()), of_index, of_row, is_shared)
