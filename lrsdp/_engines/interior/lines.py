"""The Schur complement for rows whose entries lie on a few lines, as in Lyapunov inequalities.

Such a row is a short sum of terms e qᵀ + q eᵀ, with e a unit vector, so X A S⁻¹ has low rank.
"""

import numpy as np

from ..._linalg.arrays import Flags, Floats, Integers
from ..common.cost import ENTRY, FLOP
from .entries import Entries, Factors, accumulated
from .parts import CHUNK_ENTRIES, PART_SECONDS, Poll, as_slice


def covering_lines(entries: Entries, lengths: Integers) -> Entries:
    """The entries of the vectors q: of an entry and its mirror image, the one in the longer line."""
    i, j = np.divmod(entries.places, lengths.shape[1])
    own, mirrored = lengths[entries.owners, i], lengths[entries.owners, j]
    stands = np.flatnonzero((own > mirrored) | ((own == mirrored) & (i <= j)))
    return entries._replace(values=np.where(i == j, entries.values / 2, entries.values)).where(stands)


def _is_tabled(counts: Integers, entries: int) -> bool:
    """Whether lines with so many terms each fill enough of a dense table."""
    return bool(np.count_nonzero(counts) * counts.max() * len(counts) <= 30 * entries)


def lined_seconds(has_term: Flags, entries: int, m: int, is_alone: bool) -> float:
    """`has_term` is lined rows × lines. Without light rows, only their own lines are formed."""
    counts, (rows, size) = has_term.sum(axis=0), has_term.shape
    used = np.count_nonzero(counts)
    formed = size * (0.7 * used if is_alone else size)
    tabled = used * counts.max() * (ENTRY + size * FLOP)
    each = (
        0.3 * ENTRY * formed
        + 2 * ENTRY * m
        + (tabled if _is_tabled(counts, entries // 2) else 0.8 * ENTRY * entries)
    )
    return float(5 * PART_SECONDS + rows * each + counts.sum() * (8 * formed + 4 * size**2) * FLOP)


class Lines:
    """With H = X A_j S⁻¹ + S⁻¹ A_j X, M[i, j] is the sum of eᵀHq over the terms of row i.

    So only some lines of H are formed, and the terms on one line share a dense product. The rows take
    turns. Lines and their terms are stored by last use, so that the rows still to come need a corner only.
    """

    def __init__(
        self, covering: Entries, factors: Factors | None, is_own: Flags, is_light: Flags, size: int
    ) -> None:
        m, own = len(is_own), covering.of_rows(is_own)
        self._factors, self._is_read = factors, is_own | is_light
        keys, term = np.unique(own.owners * size + own.places // size, return_inverse=True)
        (owners, e), columns = np.divmod(keys, size), own.places % size
        per_row, per_line = np.bincount(owners, minlength=m), np.bincount(e, minlength=size)
        # Rows with equally many terms go together, and the commonest kind last.
        rows = np.flatnonzero(per_row)
        rows = rows[np.lexsort((per_row[rows], np.bincount(per_row)[per_row[rows]]))]
        turn, last = np.full(m, len(rows)), np.full(size, -1)
        turn[rows] = np.arange(len(rows))
        np.maximum.at(last, e, turn[owners])

        is_tabled = _is_tabled(per_line, len(own.values))
        scattered = covering.of_rows(is_light if is_tabled else self._is_read)
        i, j = np.divmod(scattered.places, size)
        if len(i) or factors is not None:  # then no line falls out of use, and the table's come first
            last[i if factors is None else slice(None)], last[e] = len(rows), len(rows) + 1
        number = np.argsort(order := np.argsort(-last, kind="stable"))
        self._lines, self._last = order[last[order] >= 0], last[order][last[order] >= 0]
        self._places, places = np.unique(number[i] * size + j, return_inverse=True)
        self._scattered = scattered._replace(places=places).matrix(m, len(self._places), 32)
        self._table: Floats | None = None
        if is_tabled:
            slots = np.argsort(np.lexsort((-turn[owners], e))) - (per_line.cumsum() - per_line)[e]
            shape = int(number[e].max()) + 1, int(per_line.max()), size
            cells = number[e] * shape[1] + slots
            self._table = accumulated(cells[term] * size + columns, own.values, shape)
            self._slot_last = np.full(shape[1], -1)
            np.maximum.at(self._slot_last, slots, turn[owners])
            self._fold = Entries(owners, cells, np.ones(len(keys))).matrix(m, shape[0] * shape[1], 32)

        q = (
            Entries(term, columns, own.values)
            .where(np.argsort(term, kind="stable"))
            .matrix(len(keys), size, size)
        )
        starts, counts, formed = (per_row.cumsum() - per_row)[rows], per_row[rows], len(self._lines) * size
        step = max(1, min(32, 8 * CHUNK_ENTRIES // formed), CHUNK_ENTRIES // max(formed, m))
        self._chunks, first = [], 0
        while first < len(rows):
            stop = first + int(np.count_nonzero(counts[first : first + step] == counts[first]))
            terms = starts[first:stop, None] + np.arange(counts[first])
            later = np.flatnonzero(self._is_read & (turn >= first))
            span = slice(later[0], later[-1] + 1)
            self._chunks.append((first, as_slice(rows[first:stop]), span, e[terms], q[terms.ravel()]))
            first = stop

    def values(self, products: Floats) -> Floats:
        """The lined and the light rows, but for factors, at a stack of X A S⁻¹, with a column for each."""
        return self._on_lines((products + products.mT).take(self._lines, axis=1), 0)

    def _on_lines(self, H: Floats, first: int) -> Floats:
        """The same from lines of H. Only the rows whose turn is `first` or later are right."""
        if self._table is None:
            return self._scattered @ H.reshape(len(H), -1).T[self._places]
        sums = np.zeros((*self._table.shape[:2], len(H)))
        lines, slots = min(H.shape[1], len(sums)), np.count_nonzero(self._slot_last >= first)
        np.matmul(self._table[:lines, :slots], H[:, :lines].transpose(1, 2, 0), out=sums[:lines, :slots])
        columns = self._fold @ sums.reshape(-1, len(H))
        if len(self._places):
            columns += self._scattered @ H.reshape(len(H), -1).T[self._places]
        return columns

    def add_half(self, X: Floats, Z: Floats, half: Floats, poll: Poll) -> None:
        both, size = np.hstack([X, Z]), len(X)
        shares = self._is_read[:, None].astype(np.float64)
        for first, rows, span, e, q in self._chunks:
            # Each term has Xe, Ze, Xq and Zq, and H gains each of them times its opposite in that list.
            own = np.concatenate([both[e], (q @ both).reshape(*e.shape, -1)], axis=2).reshape(
                *e.shape, 4, size
            )
            lines, shape = self._lines[self._last >= first], (len(e), -1, size)
            H = own.reshape(shape).take(lines, axis=2).mT @ own[:, :, ::-1].reshape(shape)
            columns = self._on_lines(H, first)
            if self._factors is not None:
                columns += self._factors.apply(H[:, np.argsort(lines)]) / 2
            shares[rows] = 0.5
            columns[span] *= shares[span]
            shares[rows] = 0.0
            half[rows, span] += columns[span].T
            poll()
