"""Many symmetric matrices on one shared sparsity pattern: the storage behind a Problem."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Flags, Floats, Integers, Sparse, largest_magnitude, spans
from .._linalg.sparse import (
    FEW_ENTRIES,
    applied,
    compressed,
    empty,
    index_type,
    lengths,
    narrowed,
    summed,
    symmetric_times,
    taken_rows,
    transposed,
    with_values,
)

_CHUNK_ENTRIES = 1 << 16  # gathered rows of this many floats stay in the cache
_OF_PLACES = ("diagonal_positions", "multiplicity", "full_pattern", "supports")


@dataclass(frozen=True, eq=False)
class MatrixStack:
    """Matrix k is `coefficients[k]` on the pattern, mirrored, plus V diag(`vector_weights[k]`) Vᵀ.

    The pattern (`rows`, `columns`) is the upper triangle in row-major order and holds the whole
    diagonal. Each of the `vectors` (the columns of V) lies in one PSD block. A large stack has indices
    of 32 bits, whose products can overflow.
    """

    n: int
    rows: Integers
    columns: Integers
    coefficients: Sparse  # CSR, matrices × pattern
    vectors: Sparse  # CSC, n × vectors
    vector_weights: Sparse  # CSR, matrices × vectors

    @classmethod
    def from_entries(
        cls,
        count: int,
        n: int,
        entries: tuple[Integers, Integers, Integers, Floats],
        vectors: Sparse | None = None,
        vector_weights: Sparse | None = None,
    ) -> "MatrixStack":
        """Each (matrix, i, j, value) adds the value at (i, j) and at its mirror image."""
        matrix, i, j, values = entries
        count, n = int(count), int(n)
        if np.count_nonzero(values) < len(values):
            used = values.nonzero()[0]
            matrix, i, j, values = matrix[used], i[used], j[used], values[used]
        rows, columns, position = _pattern_of(n, i, j)
        coefficients = summed(values, matrix, position, (count, len(rows)))
        if np.count_nonzero(coefficients.data) < len(coefficients.data):
            coefficients.eliminate_zeros()
        if vectors is None or vector_weights is None:
            vectors, vector_weights = empty(sp.csc_array, (n, 0)), empty(sp.csr_array, (count, 0))
        return cls(
            n, rows, columns, narrowed(coefficients), vectors.tocsc(), narrowed(vector_weights.tocsr())
        )

    def __post_init__(self) -> None:
        """SciPy would sort these in place at some later time, under the copies that share their indices."""
        if self.has_factors:
            self.vectors.sort_indices()
            self.vector_weights.sort_indices()

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def count(self) -> int:
        return self.coefficients.shape[0]

    @cached_property
    def has_factors(self) -> bool:
        return bool(self.vectors.shape[1])

    @cached_property
    def diagonal_positions(self) -> Integers:
        """Each is the first of its row."""
        return (self.rows == self.columns).nonzero()[0]

    @cached_property
    def multiplicity(self) -> Floats:
        """How often each pattern entry stands in the full matrix."""
        counts = np.full(len(self.rows), 2.0)
        counts[self.diagonal_positions] = 1.0
        return counts

    @cached_property
    def basis(self) -> Floats | Sparse:
        """`vectors`, as a dense array where that is no larger than a few times the sparse one."""
        if not self.has_factors:
            return np.zeros((self.n, 0))
        is_dense = 4 * self.vectors.nnz >= self.n * self.vectors.shape[1]
        return self.vectors.toarray() if is_dense else self.vectors

    @cached_property
    def full_pattern(self) -> Sparse:
        """Both triangles in CSR form; each stored value is the entry's position in the pattern."""
        position = np.arange(len(self.rows), dtype=self.rows.dtype)
        off = self.rows != self.columns
        rows = np.concatenate([self.columns[off], self.rows])
        columns = np.concatenate([self.rows[off], self.columns])
        return summed(np.concatenate([position[off], position]), rows, columns, (self.n, self.n))

    def entries(self, count: int | None = None) -> tuple[Integers, Integers, Integers, Floats]:
        """(matrix, i, j, value) of the first `count` sparse parts, or all, with i <= j and in that order."""
        pointers = self.coefficients.indptr[: None if count is None else count + 1]
        matrix = np.arange(len(pointers) - 1).repeat(pointers[1:] - pointers[:-1])
        position = self.coefficients.indices[: pointers[-1]]
        i, j = (ends[position].astype(np.int64, copy=False) for ends in (self.rows, self.columns))
        return matrix, i, j, self.coefficients.data[: pointers[-1]]

    def diagonal_entries(self, indices: Integers) -> tuple[Integers, Integers, Floats]:
        """(matrix, k, value) of the entries on the diagonal at `indices[k]`, by matrix."""
        slots = np.full(len(self.rows), -1, dtype=self.rows.dtype)
        slots[self.diagonal_positions[indices]] = np.arange(len(indices))
        slots = slots[self.coefficients.indices]
        found = (slots >= 0).nonzero()[0]
        matrix = self.coefficients.indptr.searchsorted(found, side="right") - 1
        return matrix, slots[found].astype(np.int64), self.coefficients.data[found]

    def recombined(self, mixing: Sparse) -> "MatrixStack":
        """The stack whose matrix k is Σ_l mixing[k, l] · (matrix l): selects, scales or repeats."""
        mixing = mixing.tocsr()
        coefficients = mixing @ self.coefficients
        coefficients.sort_indices()
        weights = (
            mixing @ self.vector_weights if self.has_factors else empty(sp.csr_array, (mixing.shape[0], 0))
        )
        return MatrixStack(self.n, self.rows, self.columns, coefficients, self.vectors, weights)

    def is_entry(self) -> Flags:
        """The matrices that are one entry off the diagonal, and its mirror image."""
        entries = self.coefficients
        is_entry = (lengths(entries) == 1) & (lengths(self.vector_weights) == 0)
        is_entry[is_entry] = (self.rows != self.columns)[entries.indices[entries.indptr[:-1][is_entry]]]
        return is_entry

    def taken(self, matrices: Integers) -> "MatrixStack":
        coefficients, weights = (
            taken_rows(own, matrices) for own in (self.coefficients, self.vector_weights)
        )
        return replace(self, coefficients=coefficients, vector_weights=weights)

    def compacted(self) -> "MatrixStack":
        """The same matrices, on a pattern without the entries that none of them has."""
        is_used = self.rows == self.columns
        is_used[self.coefficients.indices] = True
        used, own = is_used.nonzero()[0], self.coefficients
        places = used.searchsorted(own.indices).astype(own.indices.dtype)
        coefficients = compressed(sp.csr_array, own.data, places, own.indptr, (self.count, len(used)))
        return replace(self, rows=self.rows[used], columns=self.columns[used], coefficients=coefficients)

    def scaled(self, units: Floats) -> "MatrixStack":
        """Every matrix M as E M E, with E = diag(units)."""
        if (units == 1).all():
            return self
        sizes = self.times_ends(np.ones(len(self.rows)), units)[self.coefficients.indices]
        vectors = self.vectors.data * units[self.vectors.indices]
        return self.with_data(self.coefficients.data * sizes, vectors, self.vector_weights.data)

    def times_ends(self, values: Floats, by_index: Floats) -> Floats:
        """Multiplies each value on the pattern, in place, by the numbers of its row and its column."""
        for span in spans(len(values)):
            values[span] *= by_index.take(self.rows[span])
            values[span] *= by_index.take(self.columns[span])
        return values

    def with_data(self, coefficients: Floats, vectors: Floats, weights: Floats) -> "MatrixStack":
        """Other values, none of them zero, in the same places. What is known of the places is kept."""
        parts = map(
            with_values,
            (self.coefficients, self.vectors, self.vector_weights),
            (coefficients, vectors, weights),
        )
        other = MatrixStack(self.n, self.rows, self.columns, *parts)
        vars(other).update({name: vars(self)[name] for name in _OF_PLACES if name in vars(self)})
        return other

    @cached_property
    def absolute(self) -> "MatrixStack":
        """The sizes of all terms: each matrix is at least |M|, entry by entry."""
        parts = (self.coefficients, self.vectors, self.vector_weights)
        return self.with_data(
            *(np.abs(own.data) if own.data.min(initial=0.0) < 0 else own.data for own in parts)
        )

    def ends(self) -> Sparse:
        """Pattern × n: each entry has a one at its row and one at its column, which may coincide."""
        count, kind = len(self.rows), index_type(2 * len(self.rows))
        indices: Integers = np.empty(2 * count, dtype=kind)
        indices[::2], indices[1::2] = self.rows, self.columns
        return compressed(
            sp.csr_array,
            np.ones(2 * count),
            indices,
            np.arange(0, 2 * count + 1, 2, dtype=kind),
            (count, self.n),
        )

    @cached_property
    def supports(self) -> Sparse:
        """Matrices × n, with an entry for each index that the matrix touches.

        Without factors it counts the ends of the matrix's entries there.
        """
        touched = with_values(self.coefficients, np.sign(self.absolute.coefficients.data)) @ self.ends()
        if self.vector_weights.nnz:
            touched = touched + self.absolute.vector_weights @ transposed(self.absolute.vectors)
        return touched

    def triangle(self, values: Floats) -> Sparse:
        """The upper triangle, in CSR form, with these values on the pattern."""
        pointers = np.concatenate([self.diagonal_positions, [len(self.rows)]], dtype=self.columns.dtype)
        return compressed(sp.csr_array, values, self.columns, pointers, (self.n, self.n))

    def row_sums(self, weights: Floats, units: Floats) -> Floats:
        """The product of Σ weights[k] · (matrix k) with one vector."""
        values, scales = self.combination(weights)
        upper = self.triangle(values)
        sums = applied(upper, units)
        values[self.diagonal_positions] = 0.0
        sums += applied(transposed(upper), units)
        return sums + self.vectors @ (scales * (units @ self.vectors)) if len(scales) else sums

    def diagonal_of(self, values: Floats, weights: Floats) -> Floats:
        """The diagonal of a `combination`."""
        diagonal = values[self.diagonal_positions]
        return diagonal + self.vectors.power(2) @ weights if len(weights) else diagonal

    def inner_products(self, factor: Floats, diagonal: Floats | None = None) -> Floats:
        """Every matrix • (factor factorᵀ + diag(diagonal))."""
        samples = sample_product(self.rows, self.columns, factor, factor)
        if diagonal is not None:
            samples[self.diagonal_positions] += diagonal
        samples *= 2.0
        samples[self.diagonal_positions] /= 2.0
        products = applied(self.coefficients, samples)
        if self.has_factors:
            products += self.vector_weights @ np.square(self.basis.T @ factor).sum(axis=1)
        return products

    def combination(self, weights: Floats) -> tuple[Floats, Floats]:
        """Σ weights[k] · (matrix k), as its values on the pattern and its weights on the vectors."""
        values = applied(transposed(self.coefficients), weights)
        return values, transposed(self.vector_weights) @ weights if self.has_factors else np.zeros(0)

    def symmetric(self, values: Floats) -> Sparse:
        """The full CSR matrix with these values on the pattern."""
        return with_values(self.full_pattern, values[self.full_pattern.data])

    def times(self, values: Floats, weights: Floats, columns: Floats) -> Floats:
        """The product of a `combination` with these columns."""
        factored = self.vectors @ (weights[:, None] * (self.vectors.T @ columns))
        if len(values) <= FEW_ENTRIES:
            return self.symmetric(values) @ columns + factored
        return symmetric_times(self.triangle(values), columns) + factored

    def sparse_part(self, k: int) -> Sparse:
        span = slice(*self.coefficients.indptr[k : k + 2])
        position, values = self.coefficients.indices[span], self.coefficients.data[span]
        i, j = self.rows[position], self.columns[position]
        off = i != j
        indices = np.concatenate([i, j[off]]), np.concatenate([j, i[off]])
        return summed(np.concatenate([values, values[off]]), *indices, (self.n, self.n))

    def factors(self, k: int) -> tuple[Sparse, Floats]:
        span = slice(*self.vector_weights.indptr[k : k + 2])
        used = self.vector_weights.indices[span]
        vectors = self.vectors[:, used] if len(used) else empty(sp.csc_array, (self.n, 0))
        return vectors, self.vector_weights.data[span]

    def largest_entry(self, k: int) -> float:
        """max |entry| of matrix k. With factors it is taken over the pattern, which cannot overstate it."""
        span = slice(*self.coefficients.indptr[k : k + 2])
        places, own = self.coefficients.indices[span], self.coefficients.data[span]
        if self.vector_weights.indptr[k] == self.vector_weights.indptr[k + 1]:
            return largest_magnitude(own)
        span = slice(*self.vector_weights.indptr[k : k + 2])
        dense, weights = self.basis[:, self.vector_weights.indices[span]], self.vector_weights.data[span]
        dense = dense if isinstance(dense, np.ndarray) else dense.toarray()
        values = sample_product(self.rows, self.columns, dense * weights, dense)
        values[places] += own
        # The pattern can miss the largest entries, as in J - I: add the row of the longest factor row.
        i = int(np.argmax(np.square(dense) @ np.abs(weights)))
        row, rows, columns = dense @ (dense[i] * weights), self.rows[places], self.columns[places]
        is_in_row = (rows == i) | (columns == i)
        row[(rows + columns - i)[is_in_row]] += own[is_in_row]
        return largest_magnitude(np.concatenate([values, row]))


def sample_product(rows: Integers, columns: Integers, left: Floats, right: Floats) -> Floats:
    """The entries (rows, columns) of left rightᵀ."""
    if len(left) ** 2 <= 8 * len(rows):
        places = rows * np.int64(len(right))
        places += columns
        return (left @ right.T).take(places)
    samples = np.empty(len(rows))
    step = max(1, _CHUNK_ENTRIES // max(1, left.shape[1]))
    for start in range(0, len(rows), step):
        span = slice(start, start + step)
        np.einsum("ij,ij->i", left.take(rows[span], 0), right.take(columns[span], 0), out=samples[span])
    return samples


def _pattern_of(n: int, i: Integers, j: Integers) -> tuple[Integers, Integers, Integers]:
    """The diagonal and these places, as rows and columns of an upper triangle; and where each place is."""
    count = len(i)
    if count <= FEW_ENTRIES or n * n <= 8 * count:
        keys = np.minimum(i, j).astype(np.int64) * n + np.maximum(i, j)
        pattern, position = _unique_with_positions(np.concatenate([keys, np.arange(n) * (n + 1)]), n * n)
        rows, columns = np.divmod(pattern, n)
        return rows, columns, position[:count]
    # SciPy sorts by counting, and then within each row. It merges nothing, as each place has its own column.
    kind, diagonal = index_type(count + n), np.arange(n)
    rows, columns = (np.concatenate([pick(i, j), diagonal], dtype=kind) for pick in (np.minimum, np.maximum))
    by_row = compressed(
        sp.csc_array, columns, rows, np.arange(count + n + 1, dtype=kind), (n, count + n)
    ).tocsr()
    del rows, columns
    places = compressed(sp.csr_array, by_row.indices, by_row.data, by_row.indptr, (n, n))
    places.sort_indices()
    is_new = np.concatenate([[True], places.indices[1:] != places.indices[:-1]])
    is_new[places.indptr[:-1]] = True
    position = np.empty(count + n, dtype=kind)
    position[places.data] = is_new.cumsum(dtype=kind) - 1
    rows = diagonal.astype(kind).repeat(np.add.reduceat(is_new, places.indptr[:-1], dtype=kind))
    return rows, places.indices[is_new], position[:count]


def _unique_with_positions(keys: Integers, limit: int) -> tuple[Integers, Integers]:
    if limit > 8 * len(keys):
        order, positions = keys.argsort(), np.empty(len(keys), dtype=np.int64)
        keys = keys[order]
        is_new = np.concatenate([[True], keys[1:] != keys[:-1]])
        positions[order] = is_new.cumsum() - 1
        return keys[is_new], positions
    present = np.zeros(limit, dtype=bool)  # nearly dense data: marking is cheaper than sorting
    present[keys] = True
    return present.nonzero()[0], (present.cumsum() - 1)[keys]
