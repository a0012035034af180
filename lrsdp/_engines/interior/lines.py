"""The Schur complement for rows whose entries lie on a few lines, as in Lyapunov inequalities.

Such a row is a short sum of terms e qᵀ + q eᵀ, with e a unit vector, so X A S⁻¹ has low rank.
"""

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Flags, Floats, Integers, Sparse
from .rows import Entries, Factors, summed
from .small_blocks import CHUNK_ENTRIES, FLOP_SECONDS, PART_SECONDS, Poll, as_slice


def covering_lines(entries: Entries, keys: Integers, line: Integers, lengths: Integers, size: int) -> Entries:
    """The entries of the vectors q: of an entry and its mirror image, the one in the longer line.

    `keys` are the distinct owner · size + i, with their `lengths`, and `line` is each entry's among them.
    """
    i, j = np.divmod(entries.places, size)
    own, mirrored = lengths[line], lengths[np.searchsorted(keys, entries.owners * size + j)]
    stands = np.flatnonzero((own > mirrored) | ((own == mirrored) & (i <= j)))
    return entries._replace(values=np.where(i == j, entries.values / 2, entries.values)).where(stands)


def _is_tabled(counts: Integers, entries: int) -> bool:
    """Whether lines with so many terms each fill enough of a dense table."""
    return bool(np.count_nonzero(counts) * counts.max() * len(counts) <= 30 * entries)


def lined_seconds(terms: Integers, entries: int, m: int, size: int, is_alone: bool) -> float:
    """For the terms owner · size + line. Without light rows, only their own lines are formed."""
    counts, rows = np.bincount(terms % size, minlength=size), len(np.unique(terms // size))
    used = np.count_nonzero(counts)
    formed = size * (0.7 * used if is_alone else size)
    tabled = used * counts.max() * (1e-9 + size * FLOP_SECONDS)
    each = 3e-10 * formed + 2e-9 * m + (tabled if _is_tabled(counts, entries // 2) else 8e-10 * entries)
    return float(5 * PART_SECONDS + rows * each + len(terms) * (8 * formed + 4 * size**2) * FLOP_SECONDS)


class Lines:
    """With H = X A_j S⁻¹ + S⁻¹ A_j X, M[i, j] is the sum of eᵀHq over the terms of row i.

    So only some lines of H are formed, and the terms on one line share a dense product.
    """

    def __init__(
        self, covering: Entries, factors: Factors | None, is_own: Flags, is_light: Flags, size: int
    ) -> None:
        self._m, self._factors, self._is_light = len(is_own), factors, is_light
        own, light = (covering.where(np.flatnonzero(flags[covering.owners])) for flags in (is_own, is_light))
        keys, term = np.unique(own.owners * size + own.places // size, return_inverse=True)
        owners, self._e = np.divmod(keys, size)
        order = np.argsort(term, kind="stable")
        q = Entries(term, own.places % size, own.values).where(order).matrix(len(keys), size)
        self._plan_chunks(owners, q, size)

        # Lines and their terms are stored by last use, so that the rows still to come need a corner only.
        turns, last = self._turn[owners], np.full(size, -1)
        np.maximum.at(last, self._e, turns)
        counts = np.bincount(self._e, minlength=size)
        is_tabled = _is_tabled(counts, len(own.values))
        if not is_tabled:
            light = covering.where(np.flatnonzero((is_own | is_light)[covering.owners]))
        last[light.places // size if factors is None else slice(None)] = len(self._rows)
        self._lines = np.argsort(-last, kind="stable")[: np.count_nonzero(last >= 0)]
        self._last, number = last[self._lines], np.zeros(size, dtype=np.int64)
        number[self._lines] = np.arange(len(self._lines))
        i, j = np.divmod(light.places, size)
        self._places, places = np.unique(number[i] * size + j, return_inverse=True)
        self._scattered = light._replace(places=places).matrix(self._m, len(self._places))
        self._table: Floats | None = None
        if is_tabled:
            order = np.lexsort((-turns, self._e))
            slots = np.empty(len(keys), dtype=np.int64)
            slots[order] = np.arange(len(keys)) - (np.cumsum(counts) - counts)[self._e[order]]
            shape = int(number[self._e].max()) + 1, int(counts.max()), size
            cells = number[self._e] * shape[1] + slots
            self._table = summed(cells[term] * size + own.places % size, own.values, shape)
            self._slot_last = np.full(shape[1], -1)
            np.maximum.at(self._slot_last, slots, turns)
            pointers = np.searchsorted(owners, np.arange(self._m + 1))
            self._fold = sp.csr_array((np.ones(len(keys)), cells, pointers), (self._m, shape[0] * shape[1]))

    def _plan_chunks(self, owners: Integers, q: Sparse | Floats, size: int) -> None:
        """Rows with equally many terms go together, and each chunk has its rows' terms as a matrix."""
        counts = np.bincount(owners, minlength=self._m)
        self._rows = np.flatnonzero(counts)[np.argsort(-counts[counts > 0], kind="stable")]
        self._turn = np.full(self._m, -1)
        self._turn[self._rows] = np.arange(len(self._rows))
        starts, sorted_counts = np.cumsum(counts) - counts, counts[self._rows]
        step = max(1, min(32, 8 * CHUNK_ENTRIES // size**2), CHUNK_ENTRIES // size**2)
        self._chunks, first = [], 0
        while first < len(self._rows):
            last = min(first + step, int(np.count_nonzero(sorted_counts >= sorted_counts[first])))
            terms = starts[self._rows[first:last], None] + np.arange(sorted_counts[first])
            shares = np.where(self._is_light | (self._turn >= last), 1.0, (self._turn >= first) / 2)
            span = slice(*(np.flatnonzero(shares)[[0, -1]] + [0, 1]).tolist())
            own = self._e[terms], q[terms.ravel()]
            self._chunks.append((first, as_slice(self._rows[first:last]), span, shares[span, None], *own))
            first = last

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
        for first, rows, span, shares, e, q in self._chunks:
            # Each term has Xe, Ze, Xq and Zq, and H gains each of them times its opposite in that list.
            own = np.concatenate([both[e], (q @ both).reshape(*e.shape, -1)], axis=2).reshape(
                *e.shape, 4, size
            )
            lines, shape = self._lines[self._last >= first], (len(e), -1, size)
            H = own.reshape(shape).take(lines, axis=2).mT @ own[:, :, ::-1].reshape(shape)
            columns = self._on_lines(H, first)
            if self._factors is not None:
                columns += self._factors.apply(H[:, np.argsort(lines)]) / 2
            columns[span] *= shares
            half[rows, span] += columns[span].T
            poll()
