"""Many symmetric matrices on one shared sparsity pattern: the storage behind a Problem."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Flags, Floats, Integers, Sparse, largest_magnitude

_CHUNK_ENTRIES = 1 << 16  # gathered rows of this many floats stay in the cache
_FEW_FACTORS = 4


@dataclass(frozen=True, eq=False)
class MatrixStack:
    """Matrix k is `coefficients[k]` on the pattern, mirrored, plus V diag(`vector_weights[k]`) Vᵀ.

    The pattern (`rows`, `columns`) is the upper triangle in row-major order and holds the whole
    diagonal. Each of the `vectors` (the columns of V) lies in one PSD block.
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
        if not values.all():
            matrix, i, j, values = (array[values != 0] for array in entries)
        keys = np.minimum(i, j).astype(np.int64) * n + np.maximum(i, j)
        pattern, position = _unique_with_positions(np.concatenate([keys, np.arange(n) * (n + 1)]), n * n)
        coefficients = sp.csr_array((values, (matrix, position[: len(keys)])), shape=(count, len(pattern)))
        coefficients.eliminate_zeros()
        if vectors is None or vector_weights is None:
            vectors, vector_weights = sp.csc_array((n, 0)), sp.csr_array((count, 0))
        rows, columns = np.divmod(pattern, n)
        return cls(n, rows, columns, coefficients, sp.csc_array(vectors), sp.csr_array(vector_weights))

    @property
    def count(self) -> int:
        return self.coefficients.shape[0]

    @cached_property
    def diagonal_positions(self) -> Integers:
        return np.flatnonzero(self.rows == self.columns)

    @cached_property
    def multiplicity(self) -> Floats:
        """How often each pattern entry stands in the full matrix."""
        return np.where(self.rows == self.columns, 1.0, 2.0)

    @cached_property
    def basis(self) -> Floats | Sparse:
        """`vectors`, as a dense array where that is no larger than a few times the sparse one."""
        is_dense = 4 * self.vectors.nnz >= self.n * self.vectors.shape[1]
        return self.vectors.toarray() if is_dense else self.vectors

    @cached_property
    def full_pattern(self) -> Sparse:
        """Both triangles in CSR form; each stored value is the entry's position in the pattern."""
        position = np.arange(len(self.rows))
        off = self.rows != self.columns
        rows = np.concatenate([self.columns[off], self.rows])
        columns = np.concatenate([self.rows[off], self.columns])
        return sp.csr_array((np.concatenate([position[off], position]), (rows, columns)), (self.n, self.n))

    def entries(self, count: int | None = None) -> tuple[Integers, Integers, Integers, Floats]:
        """(matrix, i, j, value) of the first `count` sparse parts, or all, with i <= j and in that order."""
        pointers = self.coefficients.indptr[: None if count is None else count + 1]
        matrix = np.repeat(np.arange(len(pointers) - 1), np.diff(pointers))
        position = self.coefficients.indices[: pointers[-1]]
        return matrix, self.rows[position], self.columns[position], self.coefficients.data[: pointers[-1]]

    def recombined(self, mixing: Sparse) -> "MatrixStack":
        """The stack whose matrix k is Σ_l mixing[k, l] · (matrix l): selects, scales or repeats."""
        coefficients = sp.csr_array(mixing @ self.coefficients)
        coefficients.sort_indices()
        weights = sp.csr_array(mixing @ self.vector_weights)
        return MatrixStack(self.n, self.rows, self.columns, coefficients, self.vectors, weights)

    def scaled(self, units: Floats) -> "MatrixStack":
        """Every matrix M as E M E, with E = diag(units)."""
        if (units == 1).all():
            return self
        sizes = (units[self.rows] * units[self.columns])[self.coefficients.indices]
        coefficients = with_values(self.coefficients, self.coefficients.data * sizes)
        vectors = with_values(self.vectors, self.vectors.data * units[self.vectors.indices])
        return replace(self, coefficients=coefficients, vectors=vectors)

    @cached_property
    def absolute(self) -> "MatrixStack":
        """The sizes of all terms: each matrix is at least |M|, entry by entry."""
        parts = (self.coefficients, self.vectors, self.vector_weights)
        return MatrixStack(self.n, self.rows, self.columns, *(with_values(p, np.abs(p.data)) for p in parts))

    def ends(self) -> Sparse:
        """Pattern × n: each entry has a one at its row and one at its column, which may coincide."""
        count, indices = len(self.rows), np.column_stack([self.rows, self.columns]).ravel()
        return sp.csr_array((np.ones(2 * count), indices, 2 * np.arange(count + 1)), (count, self.n))

    @cached_property
    def supports(self) -> Sparse:
        """Matrices × n, with an entry for each index that the matrix touches."""
        touched = self.absolute.coefficients @ self.ends()
        if self.vector_weights.nnz:
            touched = touched + self.absolute.vector_weights @ self.absolute.vectors.T
        return sp.csr_array(touched)

    def row_sums(self, weights: Floats, units: Floats) -> Floats:
        """The product of Σ weights[k] · (matrix k) with one vector."""
        values, scales = self.combination(weights)
        sums: Floats = np.bincount(self.rows, values * units[self.columns], self.n).astype(np.float64)
        values[self.diagonal_positions] = 0.0
        sums += np.bincount(self.columns, values * units[self.rows], self.n)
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
        products = self.coefficients @ (self.multiplicity * samples)
        return products + self.vector_weights @ np.square(self.basis.T @ factor).sum(axis=1)

    def combination(self, weights: Floats) -> tuple[Floats, Floats]:
        """Σ weights[k] · (matrix k), as its values on the pattern and its weights on the vectors."""
        return self.coefficients.T @ weights, self.vector_weights.T @ weights

    def symmetric(self, values: Floats) -> Sparse:
        """The full CSR matrix with these values on the pattern."""
        pattern = self.full_pattern
        return sp.csr_array((values[pattern.data], pattern.indices, pattern.indptr), shape=pattern.shape)

    def times(self, values: Floats, weights: Floats, columns: Floats) -> Floats:
        """The product of a `combination` with these columns."""
        factored = self.vectors @ (weights[:, None] * (self.vectors.T @ columns))
        return self.symmetric(values) @ columns + factored

    def sparse_part(self, k: int) -> Sparse:
        span = slice(*self.coefficients.indptr[k : k + 2])
        position, values = self.coefficients.indices[span], self.coefficients.data[span]
        i, j = self.rows[position], self.columns[position]
        off = i != j
        indices = np.concatenate([i, j[off]]), np.concatenate([j, i[off]])
        return sp.coo_array((np.concatenate([values, values[off]]), indices), (self.n, self.n)).tocsr()

    def factors(self, k: int) -> tuple[Sparse, Floats]:
        span = slice(*self.vector_weights.indptr[k : k + 2])
        return self.vectors[:, self.vector_weights.indices[span]], self.vector_weights.data[span]

    @cached_property
    def norms(self) -> Floats:
        """The Frobenius norm of every matrix."""
        matrix = np.repeat(np.arange(self.count), np.diff(self.coefficients.indptr))
        # Squares are taken in units of each matrix's own size, so they neither overflow nor vanish.
        lengths = self.vectors.power(2).sum(axis=0)
        unit = (
            np.bincount(matrix, np.abs(self.coefficients.data), self.count)
            + abs(self.vector_weights) @ lengths
        )
        unit[unit == 0] = 1.0
        entries = self.coefficients.data / unit[matrix]
        squares: Floats = np.bincount(
            matrix, entries**2 * self.multiplicity[self.coefficients.indices], self.count
        ).astype(np.float64)
        counts = np.diff(self.vector_weights.indptr)
        if (is_short := (counts > 0) & (counts <= _FEW_FACTORS)).any():
            squares = squares + self._factored_squares(is_short, unit)
        for k in np.flatnonzero(counts > _FEW_FACTORS).tolist():
            vectors, weights = self.factors(k)
            weights = weights / unit[k]
            cross = vectors.multiply(self.sparse_part(k) @ vectors).sum(axis=0) / unit[k]
            squares[k] += 2 * weights @ cross + weights @ ((vectors.T @ vectors).power(2) @ weights)
        return unit * np.sqrt(np.maximum(squares, 0.0))

    def _factored_squares(self, is_chosen: Flags, unit: Floats) -> Floats:
        """What the factors add to the squared norms of the chosen matrices, all at once."""
        terms, basis, squares = self.vector_weights, self.basis, np.zeros(self.count)
        counts = np.diff(terms.indptr) * is_chosen
        matrix, i, j, values = self.entries()
        for first in range(counts.max()):
            own = np.flatnonzero(counts[matrix] > first)
            if len(own):
                k, term = matrix[own], terms.indptr[matrix[own]] + first
                samples = basis[i[own], terms.indices[term]] * basis[j[own], terms.indices[term]]
                sizes = np.where(i[own] == j[own], 2.0, 4.0) * (values[own] / unit[k])
                squares += np.bincount(k, sizes * (terms.data[term] / unit[k] * samples), self.count)
            for second in range(first, counts.max()):
                k = np.flatnonzero(counts > second)
                a, b = terms.indptr[k] + first, terms.indptr[k] + second
                angles = (basis[:, terms.indices[a]] * basis[:, terms.indices[b]]).sum(axis=0) / unit[k]
                squares[k] += (1 + (first < second)) * (terms.data[a] * angles) * (terms.data[b] * angles)
        return squares

    def largest_entry(self, k: int) -> float:
        """max |entry| of matrix k. With factors it is taken over the pattern, which cannot overstate it."""
        values = self.coefficients[[k]].toarray()[0]
        vectors, weights = self.factors(k)
        if len(weights):
            dense = vectors.toarray()
            values += sample_product(self.rows, self.columns, dense * weights, dense)
            # The pattern can miss the largest entries, as in J - I: add the row of the longest factor row.
            i = int(np.argmax(np.square(dense) @ np.abs(weights)))
            row = dense @ (dense[i] * weights) + self.sparse_part(k)[[i]].toarray()[0]
            values = np.concatenate([values, row])
        return largest_magnitude(values)


def with_values(matrix: Sparse, values: Floats) -> Sparse:
    """A compressed matrix that shares its indices with this one."""
    return type(matrix)((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def sample_product(rows: Integers, columns: Integers, left: Floats, right: Floats) -> Floats:
    """The entries (rows, columns) of left rightᵀ."""
    if len(left) ** 2 <= 8 * len(rows):
        return (left @ right.T)[rows, columns]
    samples = np.empty(len(rows))
    step = max(1, _CHUNK_ENTRIES // max(1, left.shape[1]))
    for start in range(0, len(rows), step):
        span = slice(start, start + step)
        np.einsum("ij,ij->i", left.take(rows[span], 0), right.take(columns[span], 0), out=samples[span])
    return samples


def _unique_with_positions(keys: Integers, limit: int) -> tuple[Integers, Integers]:
    if limit > 8 * len(keys):
        return np.unique(keys, return_inverse=True)
    present = np.zeros(limit, dtype=bool)  # nearly dense data: marking is cheaper than sorting
    present[keys] = True
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]
