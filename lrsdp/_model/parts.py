"""The parts of a problem that no cost entry and no chosen row couples."""

from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Flags, Floats, Integers, Sparse, largest, largest_by_label
from .._linalg.sparse import FEW_ENTRIES, components, lengths
from .stack import MatrixStack


class Parts(NamedTuple):
    """Labels from 0 to `number` - 1. A row has the part of its first index, or if empty one of its own."""

    number: int
    of_index: Integers
    of_row: Integers
    is_shared: Flags  # rows that touch several parts

    def chosen(self, labels: Integers, values: Floats, is_chosen: Flags) -> tuple[Integers, Floats]:
        values = values[is_chosen]
        return labels[: len(values)] if self.number == 1 else labels[is_chosen], values

    def spread(self, by_part: Floats, labels: Integers) -> Floats:
        """by_part[labels], or what broadcasts to it."""
        return by_part if self.number == 1 else by_part[labels]

    def counts(self, labels: Integers) -> Integers:
        return np.array([len(labels)]) if self.number == 1 else np.bincount(labels, minlength=self.number)

    def sums(self, labels: Integers, values: Floats) -> Floats:
        sums = [values.sum()] if self.number == 1 else np.bincount(labels, values, self.number)
        return np.asarray(sums, dtype=np.float64)

    def largest(self, labels: Integers, values: Floats) -> Floats:
        """Per part, the largest of these values, which are not negative; zero where it has none."""
        return (
            np.array([largest(values)]) if self.number == 1 else largest_by_label(labels, values, self.number)
        )

    def smallest(self, labels: Integers, values: Floats) -> Floats:
        """Per part, the smallest of these values; infinite where it has none."""
        if self.number == 1:
            return np.array([values.min(initial=np.inf)])
        smallest = np.full(self.number, np.inf)
        np.minimum.at(smallest, labels, values)
        return smallest

    def median(self, labels: Integers, values: Floats) -> Floats:
        """Per part, the lower median of these values; zero where it has none."""
        if self.number == 1 and len(values):
            return np.partition(values, middle := (len(values) - 1) // 2)[[middle]]
        counts = np.bincount(labels, minlength=self.number)
        ordered = values[np.lexsort((values, labels))]
        return np.concatenate([[0.0], ordered])[(counts.cumsum() - counts // 2) * (counts > 0)]


def independent_parts(
    stack: MatrixStack, leaders: Integers | None, is_coupling: Flags, groups: tuple[Integers, Integers] | None
) -> Parts:
    """`is_coupling` marks the rows that count. The stack's last matrix is the cost.

    `groups` has some rows and their labels: rows with one label are in one part.
    """
    n, m = stack.n, len(is_coupling)
    if _is_connected(stack, is_coupling):
        zero = np.zeros(1, dtype=np.int64)
        return Parts(1, np.zeros(n, dtype=np.int64), np.broadcast_to(zero, m), np.zeros(m, dtype=bool))
    pointers, counts = stack.supports.indptr, lengths(stack.supports)[:m]
    touched, is_empty = stack.supports.indices[: pointers[m]], counts == 0
    empties = np.count_nonzero(is_empty)
    if not empties and np.count_nonzero(is_coupling & (counts == n)):  # spares dense data a graph of its size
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


def _is_connected(stack: MatrixStack, is_coupling: Flags) -> bool:
    """Whether a large stack is plainly one part: no row is empty, and the entries join all indices."""
    entries = stack.coefficients
    if entries.nnz <= FEW_ENTRIES or not (lengths(entries) + lengths(stack.vector_weights))[:-1].all():
        return False
    is_used = np.zeros(len(stack.rows), dtype=bool)
    is_used[entries.indices[np.append(is_coupling, True).repeat(lengths(entries))]] = True
    return components(stack.n, stack.rows[is_used], stack.columns[is_used])[0] == 1


def stars(vectors: Sparse) -> tuple[Integers, Integers]:
    """A factor ties its whole support together, as these edges from its first index do."""
    return vectors.indices[vectors.indptr[:-1]].repeat(lengths(vectors)), vectors.indices
