"""The parts of a problem that no cost entry and no chosen row couples."""

from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Flags, Floats, Integers, Sparse, largest_by_label
from .._linalg.sparse import components, lengths
from .stack import MatrixStack


class Parts(NamedTuple):
    """Labels from 0 to `number` - 1. A row has the part of its first index, or if empty one of its own."""

    number: int
    of_index: Integers
    of_row: Integers
    is_shared: Flags  # rows that touch several parts

    def largest(self, labels: Integers, values: Floats) -> Floats:
        """Per part, the largest of these values, which are not negative; zero where it has none."""
        return largest_by_label(labels, values, self.number)

    def smallest(self, labels: Integers, values: Floats) -> Floats:
        """Per part, the smallest of these values; infinite where it has none."""
        smallest = np.full(self.number, np.inf)
        np.minimum.at(smallest, labels, values)
        return smallest

    def median(self, labels: Integers, values: Floats) -> Floats:
        """Per part, the lower median of these values; zero where it has none."""
        counts = np.bincount(labels, minlength=self.number)
        ordered = np.sort(values) if self.number == 1 else values[np.lexsort((values, labels))]
        return np.concatenate([[0.0], ordered])[(counts.cumsum() - counts // 2) * (counts > 0)]


def independent_parts(
    stack: MatrixStack, leaders: Integers | None, is_coupling: Flags, groups: tuple[Integers, Integers] | None
) -> Parts:
    """`is_coupling` marks the rows that count. The stack's last matrix is the cost.

    `groups` has some rows and their labels: rows with one label are in one part.
    """
    n, m = stack.n, len(is_coupling)
    pointers, counts = stack.supports.indptr, lengths(stack.supports)[:m]
    touched, is_empty = stack.supports.indices[: pointers[m]], counts == 0
    empties = np.count_nonzero(is_empty)
    if not empties and np.count_nonzero(
        is_coupling & (counts == n)
    ):  # spares dense data a graph of its own size
        return Parts(1, np.zeros(n, dtype=np.int64), np.zeros(m, dtype=np.int64), np.zeros(m, dtype=bool))
    firsts = np.concatenate([touched, [0]])[pointers[:m]]
    is_tied = is_coupling.repeat(counts)
    places = stack.coefficients.indices[stack.coefficients.indptr[m] :]
    links = [(firsts.repeat(counts)[is_tied], touched[is_tied]), (stack.rows[places], stack.columns[places])]
    if stack.vector_weights.indptr[m] < stack.vector_weights.nnz:
        links.append(stars(stack.factors(m)[0]))
    if leaders is not None:
        links.append((leaders, np.arange(n)))
    if groups is not None:
        members, labels = (own[~is_empty[groups[0]]] for own in groups)
        hubs = np.zeros(m, dtype=np.int64)
        hubs[labels] = firsts[members]
        links.append((hubs[labels], firsts[members]))
    number, of_index = components(n, *map(np.concatenate, zip(*links, strict=True)))
    of_row, is_shared = of_index[firsts], np.zeros(m, dtype=bool)
    if empties:
        of_row[is_empty] = number + np.arange(empties)
    if number > 1:
        rows = np.arange(m).repeat(counts)
        is_shared[rows[of_row[rows] != of_index[touched]]] = True
    return Parts(number + int(empties), of_index, of_row, is_shared)


def stars(vectors: Sparse) -> tuple[Integers, Integers]:
    """A factor ties its whole support together, as these edges from its first index do."""
    return vectors.indices[vectors.indptr[:-1]].repeat(lengths(vectors)), vectors.indices
