"""The two products that the engine needs on a pattern: sampled U Vᵀ, and a matrix times a factor."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, Integers, aligned_zeros
from ..._linalg.threads import Team, row_bands

_SMALL_ORDER = 48  # up to here dense products are as fast, and need no compiling
_WIDE_FACTOR = 16  # columns, from which it pays to store both triangles
_THREAD_WORK = 400_000  # entries times columns, which are just worth waking a thread
_CACHED_ENTRIES = 100_000
_DENSE_SHARE = 0.12  # of the full matrix, from which BLAS beats the sparse kernels

# Called with (factor, out), and adds the matrix's product with the factor to `out`.
MultiplyAdd = Callable[[Floats, Floats], None]


def zeros_like(factor: Floats) -> Floats:
    """A large one is aligned, since the kernels then read half as many cache lines for a short row."""
    return np.zeros(factor.shape) if factor.size < _CACHED_ENTRIES else aligned_zeros(factor.shape)


class DenseProducts:
    def __init__(self, n: int, rows: Integers, columns: Integers) -> None:
        self._n, self._upper, self._lower = n, rows * n + columns, columns * n + rows
        self._sources = np.full((n, n), len(rows))  # gathering is quicker than scattering twice
        self._sources.flat[self._upper] = self._sources.flat[self._lower] = np.arange(len(rows))

    def sample(self, left: Floats, right: Floats) -> Floats:
        """The entries of left rightᵀ + right leftᵀ on the pattern."""
        product = (left @ right.T).ravel()
        return product[self._upper] + product[self._lower]

    def matrix(self, values: Floats) -> MultiplyAdd:
        dense = np.append(values, 0.0).take(self._sources, mode="clip")

        def multiply_add(factor: Floats, out: Floats) -> None:
            out += dense @ factor

        return multiply_add


class SparseProducts:
    def __init__(self, n: int, rows: Integers, columns: Integers) -> None:
        from . import kernels

        self._kernels, self._team = kernels, Team()
        # Unsigned indices spare the kernels a test for negative ones.
        self._pattern = (
            np.searchsorted(rows, np.arange(n + 1, dtype=rows.dtype)).astype(np.uint64),
            columns.astype(np.uint32),
        )

    def sample(self, left: Floats, right: Floats) -> Floats:
        out = np.empty(len(self._pattern[1]))
        self._kernels.sample(*self._pattern, left, right, out)
        return out

    def matrix(self, values: Floats) -> MultiplyAdd:
        mirrored = cache(lambda: values[self._both_triangles[2]])

        def multiply_add(factor: Floats, out: Floats) -> None:
            if factor.shape[1] < _WIDE_FACTOR:
                self._kernels.multiply_add(*self._pattern, values, factor, out)
            else:
                pointers, columns, _ = self._both_triangles
                bands = row_bands(pointers, len(columns) * factor.shape[1] // _THREAD_WORK)
                arrays = pointers, columns, mirrored(), factor, out
                self._team.run(lambda k: self._kernels.multiply_add_by_rows(*arrays, *bands[k]), len(bands))

        return multiply_add

    @cached_property
    def _both_triangles(self) -> tuple[Integers, Integers, Integers]:
        """The whole pattern in CSR form, with each entry's position in the upper triangle."""
        pointers, columns = (array.astype(np.int64) for array in self._pattern)
        upper = sp.csr_array((np.arange(1, len(columns) + 1), columns, pointers), (len(pointers) - 1,) * 2)
        whole = sp.csr_array(upper + sp.triu(upper, 1).T)
        return whole.indptr.astype(np.int64), whole.indices.astype(np.int32), whole.data - 1


Products = DenseProducts | SparseProducts


def is_dense(n: int, entries: int) -> bool:
    return n <= _SMALL_ORDER or 2 * entries >= _DENSE_SHARE * n * n


def products_on(n: int, rows: Integers, columns: Integers) -> Products:
    return (DenseProducts if is_dense(n, len(rows)) else SparseProducts)(n, rows, columns)
