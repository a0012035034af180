"""The part of the Schur complement that comes from one large block: M[i, j] = A_i • (X A_j S⁻¹).

Each row takes the cheapest of three formulas. Dense rows find their entries with all rows, lined rows
with all but the dense ones, and light rows with each other.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Flags, Floats, Integers
from ..._linalg.resources import can_compile
from ..._linalg.sparse import compressed
from ..._linalg.threads import Team, threads_for
from ..common.cost import ENTRY, FLOP
from .cones import COMPILED_ORDER
from .entries import Entries, Factors
from .lines import Lines, covering_lines, lined_seconds
from .parts import CHUNK_ENTRIES, PART_SECONDS, Part, Poll, as_slice

_PAIR_SECONDS = 3.5 * ENTRY
_PAIRS_PER_THREAD = 2_000_000
_CHUNK_TERMS = 64  # two arrays with a column for each stay in the cache
_SHORT_LINE = 16  # entries in the mean; longer lines are better multiplied as dense ones


class Pairs:
    """Writes each row as a sum of terms p rᵀ: one for each line of entries, and one for each factor.

    Terms t and s then add (r_tᵀ X p_s)(r_sᵀ S⁻¹ p_t) to the entry of their rows.
    """

    def __init__(self, entries: Entries, factors: Factors | None, is_own: Flags, size: int) -> None:
        i, j = np.divmod(entries.places, size)
        lines, term = np.unique(entries.owners * size + i, return_inverse=True)
        owners, p = np.divmod(lines, size)
        self._lines, p = np.unique(p, return_inverse=True)
        values, self._vectors = entries.values, np.zeros((size, 0))
        if factors is not None:
            weights = factors.weights.tocoo()
            own = np.flatnonzero(is_own[weights.row])
            used, column = np.unique(weights.col[own], return_inverse=True)
            self._vectors = factors.vectors[:, used]
            k, more = np.nonzero(scaled := self._vectors.T[column] * weights.data[own, None])
            term, j = np.append(term, len(owners) + k), np.append(j, more)
            values = np.append(values, scaled[k, more])
            owners, p = np.append(owners, weights.row[own]), np.append(p, len(self._lines) + column)
            order = np.argsort(owners, kind="stable")
            owners, p, term = owners[order], p[order], np.argsort(order)[term]
        self._p, self._team = p, Team()
        self._r = Entries(term, j, values).where(np.argsort(term, kind="stable")).matrix(len(p), size, size)
        starts = np.flatnonzero(np.diff(owners, prepend=-1))
        width = max(32, min(CHUNK_ENTRIES // len(p), 100))
        cuts = [*starts[np.diff(starts // width, prepend=-1) > 0].tolist(), len(p)]
        self._chunks = [
            (start, stop, *self._folds(owners[start:], stop - start)) for start, stop in pairwise(cuts)
        ]

    @staticmethod
    def _folds(owners: Integers, width: int) -> tuple:
        """For a chunk of terms and all from it on: their rows, and the matrices that sum terms by row."""
        span = slice(int(owners[0]), int(owners[-1]) + 1)
        if (np.diff(owners) == 1).all():
            return slice(span.start, span.start + width), span, None, None
        pointers = np.searchsorted(owners, np.arange(span.start, span.stop + 1))
        shape = len(pointers) - 1, len(owners)
        later = compressed(sp.csr_array, np.ones(len(owners)), np.arange(len(owners)), pointers, shape)
        rows, row = np.unique(owners[:width], return_inverse=True)
        own = Entries(row, np.arange(width), np.ones(width)).matrix(len(rows), width, shape[0] // 8)
        return as_slice(rows), span, own, later

    def _images(self, W: Floats) -> Floats:
        """W p for each distinct p."""
        columns = W if len(self._lines) == len(W) else W.take(self._lines, axis=1)
        return np.hstack([columns, W @ self._vectors]) if self._vectors.size else columns

    def _terms(self, X: Floats, Z: Floats) -> Callable[[int, int], Floats]:
        """The products of a chunk of terms with all from it on."""
        r, p, Xp, Zp = self._r, self._p, self._images(X), self._images(Z)
        if isinstance(r, np.ndarray) and 2 * Xp.shape[1] >= len(
            p
        ):  # few terms share a p, so a table saves nothing
            Xp, Zp = Xp.T[p], Zp.T[p]
            return lambda start, stop: (r[start:stop] @ Zp[start:].T) * (Xp[start:stop] @ r[start:].T)
        Xr, rZ = np.ascontiguousarray((r @ Xp).T), r @ Zp
        return lambda start, stop: rZ[start:stop].take(p[start:], 1, mode="clip") * Xr[p[start:stop], start:]

    def add_half(self, X: Floats, Z: Floats, half: Floats, poll: Poll) -> None:
        terms_of, count = self._terms(X, Z), threads_for(len(self._p) ** 2 // _PAIRS_PER_THREAD)

        def add_chunks(first: int) -> None:
            for start, stop, rows, span, own, later in self._chunks[first::count]:
                terms = terms_of(start, stop)
                terms[:, : stop - start] *= 0.5
                half[rows, span] += terms if own is None else (later @ (own @ terms).T).T
                poll()

        self._team.run(add_chunks, count)


class CompiledPairs:
    """The same for rows without factors, by a kernel that keeps each chunk's products in the cache."""

    def __init__(self, entries: Entries, size: int) -> None:
        keys = entries.owners * size + entries.places // size
        order = np.argsort(keys, kind="stable")
        lines, pointers = np.unique(keys[order], return_index=True)
        owners, self._team = lines // size, Team()
        self._terms = (
            owners,
            lines % size,
            np.append(pointers, len(keys)),
            entries.places[order] % size,
            entries.values[order],
        )
        starts = np.flatnonzero(np.diff(owners, prepend=-1))
        self._cuts = np.append(starts[np.diff(starts // _CHUNK_TERMS, prepend=-1) > 0], len(lines))

    def add_half(self, X: Floats, Z: Floats, half: Floats, poll: Poll) -> None:
        from .kernels import add_pairs

        count, widest = threads_for(self._cuts[-1] ** 2 // _PAIRS_PER_THREAD), np.diff(self._cuts).max()

        def add_chunks(first: int) -> None:
            room = *np.empty((2, len(X), widest)), np.empty((3, max(len(X), widest)))
            for start, stop in list(pairwise(self._cuts))[first::count]:
                add_pairs(start, stop, *self._terms, X, Z, half, *room)
                poll()

        self._team.run(add_chunks, count)


class DenseRows:
    """Forms X A_j S⁻¹ by dense products, and applies the rows to that."""

    def __init__(
        self, entries: Entries, factors: Factors | None, is_own: Flags, lines: Lines | None, size: int
    ) -> None:
        """`entries` are those of all rows that `lines` does not have."""
        self._rows, self._factors, self._lines = np.flatnonzero(is_own), factors, lines
        own = entries.of_rows(is_own)
        self._own = own._replace(owners=(is_own.cumsum() - 1)[own.owners]).matrix(len(self._rows), size**2)
        others = entries.of_rows(~is_own)
        self._places, places = np.unique(others.places, return_inverse=True)
        self._others = others._replace(places=places).matrix(len(is_own), len(self._places))

    def add_half(self, X: Floats, Z: Floats, half: Floats, poll: Poll) -> None:
        size, factors = len(X), self._factors
        step = max(1, min(32 * CHUNK_ENTRIES // X.size, max(64, CHUNK_ENTRIES // X.size)))
        for start in range(0, len(self._rows), step):
            rows, later = self._rows[start : start + step], self._own[start:] if start else self._own
            own = later[:step] if len(self._rows) - start > step else later
            matrices = (own if isinstance(own, np.ndarray) else own.toarray()).reshape(-1, size, size)
            if factors is not None:
                weights = factors.weights[rows].toarray()[:, None, :]
                matrices = matrices + (factors.vectors * weights) @ factors.vectors.T
            products = X @ (matrices.reshape(-1, size) @ Z).reshape(matrices.shape)
            flat = products.reshape(len(rows), -1)
            columns = self._others @ flat.T[self._places]
            columns[self._rows[start:]] += later @ flat.T
            if factors is not None:
                columns += factors.apply(products)
            if self._lines is not None:
                columns += self._lines.values(products)
            columns[self._rows[:start]] = 0.0
            columns[rows] /= 2
            half[rows] += columns.T
            poll()


class LargeBlock:
    """Plans which rows take which formula. `seconds` is for one Schur complement."""

    def __init__(self, entries: Entries, factors: Factors | None, m: int, size: int) -> None:
        self._entries, self._factors, self._size = entries, factors, size
        lengths = entries.line_lengths(m, size)
        self._ranks = np.zeros(m, dtype=np.int64) if factors is None else np.diff(factors.weights.indptr)
        self._terms, self._filled = np.count_nonzero(lengths, axis=1) + self._ranks, lengths.sum(axis=1)
        nothing = np.zeros(m, dtype=bool)
        plans = [self._plan(nothing, nothing, 0.0)]
        if plans[0][0] > 10 * PART_SECONDS and self._filled[self._terms > 0].min() < size**2 / 3:
            self._covering = covering_lines(entries, lengths)
            has_term = self._covering.line_lengths(m, size) > 0
            covers = has_term.sum(axis=1)
            is_dense = 6 * covers > size
            may_line = ~is_dense & (covers > 0) & (self._ranks == 0)
            for is_lined in may_line, may_line & (self._terms > 3 * covers):
                if is_lined.any():
                    is_pure = factors is None and (is_lined | is_dense)[covers > 0].all()
                    seconds = lined_seconds(
                        has_term[is_lined], self._filled[is_lined].sum(), m, bool(is_pure)
                    )
                    plans.append(self._plan(is_lined, is_dense, seconds))
        self.seconds, self._is_light, self._is_lined, self._is_dense = min(plans, key=lambda plan: plan[0])

    def _plan(self, is_lined: Flags, is_dense: Flags, seconds: float) -> tuple[float, Flags, Flags, Flags]:
        """Of the other rows, those with the fewest terms are light, up to the best cut."""
        size, others = self._size, np.flatnonzero((self._terms > 0) & ~is_lined & ~is_dense)
        others = others[np.argsort(self._terms[others], kind="stable")]
        terms, filled, ranks = (
            np.append(0.0, np.cumsum(own[others])) for own in (self._terms, self._filled, self._ranks)
        )
        light = (
            _PAIR_SECONDS * terms**2 / 2 + 0.7 * ENTRY * size * (filled + terms) + 4 * size**2 * ranks * FLOP
        )
        dense = np.count_nonzero(is_dense) + np.arange(len(others), -1, -1)
        vectors = 0 if self._factors is None else self._factors.vectors.size
        each = 4 * size * (size**2 + vectors) * FLOP + 2 * ENTRY * size**2 + ENTRY * filled
        among = np.minimum(0.2 * ENTRY * (self._filled[~is_lined].sum() - filled), dense * size**2 * FLOP)
        totals = light + dense * (each + among) + PART_SECONDS * ((terms > 0) + 2.0 * (dense > 0))
        totals += ENTRY * np.count_nonzero(is_lined) * (filled + 10 * vectors)
        is_light = np.zeros(len(is_lined), dtype=bool)
        is_light[others[: (cut := int(totals.argmin()))]] = True
        return seconds + float(totals[cut]), is_light, is_lined, (self._terms > 0) & ~is_light & ~is_lined

    def parts(self) -> list[Part]:
        entries, factors, size = self._entries, self._factors, self._size
        is_light, is_lined, is_dense = self._is_light, self._is_lined, self._is_dense
        parts: list[Part] = []
        light, lines = entries.of_rows(is_light), None
        is_short = len(light.values) <= _SHORT_LINE * self._terms[is_light].sum()
        if (
            is_light.any()
            and size >= COMPILED_ORDER
            and can_compile()
            and is_short
            and not self._ranks[is_light].any()
        ):
            parts.append(CompiledPairs(light, size))
        elif is_light.any():
            parts.append(Pairs(light, factors, is_light, size))
        if is_lined.any():
            parts.append(lines := Lines(self._covering, factors, is_lined, is_light, size))
        if is_dense.any():
            others = entries if lines is None else entries.of_rows(is_dense)
            parts.append(DenseRows(others, factors, is_dense, lines, size))
        return parts
