"""Between the user's complex matrices and the real ones that hold them; see `cones.hermitian`."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Floats, Integers, Sparse
from .layout import Layout


class Embedding:
    """`first` is the real index of each of the user's, and `offset` leads to its imaginary part, or is 0."""

    def __init__(self, layout: Layout) -> None:
        sizes = np.array([block.size for block in layout.blocks], dtype=np.int64)
        self.n, self._real_order = int(sizes.sum()), layout.n
        self.first = np.arange(self.n) + np.repeat(layout.starts - (np.cumsum(sizes) - sizes), sizes)
        self.offset = np.repeat(layout.sizes - sizes, sizes)

    def entries(
        self, matrix: Integers, i: Integers, j: Integers, values: Any
    ) -> tuple[Integers, Integers, Integers, Floats]:
        """Each entry stands with its conjugate mirror image, as [[Re M, -Im M], [Im M, Re M]] does."""
        twice = np.flatnonzero(self.offset[i])
        turned = twice[(values.imag[twice] != 0) & (i != j)[twice]]
        offset, i, j = self.offset[i], self.first[i], self.first[j]
        return (
            np.concatenate([matrix, matrix[twice], matrix[turned], matrix[turned]]),
            np.concatenate([i, (i + offset)[twice], (i + offset)[turned], i[turned]]),
            np.concatenate([j, (j + offset)[twice], j[turned], (j + offset)[turned]]),
            np.concatenate([values.real, values.real[twice], values.imag[turned], -values.imag[turned]]),
        )

    def upper_entries(self, i: Integers, j: Integers, values: Floats) -> tuple[Integers, Integers, Any]:
        """The inverse of `entries` for an upper triangle. Real and imaginary parts are listed apart."""
        own, is_imaginary = np.zeros(self._real_order, dtype=np.int64), np.ones(self._real_order, dtype=bool)
        own[self.first + self.offset] = own[self.first] = np.arange(self.n)
        is_imaginary[self.first] = False
        kept = ~is_imaginary[i] & (own[i] + is_imaginary[j] <= own[j])
        return own[i[kept]], own[j[kept]], (values * np.where(is_imaginary[j], -1j, 1.0))[kept]

    def vectors(self, support: Integers, values: Any) -> list[tuple[Integers, Floats]]:
        """v vᴴ as real terms u uᵀ: one for v, and in a Hermitian block one for iv."""
        first, offset = self.first[support], self.offset[support[0]]
        if not offset:
            return [(first, values.real)]
        both = np.append(first, first + offset)
        terms = (np.append(v.real, v.imag) for v in (values, 1j * values))
        return [(both[term != 0], term[term != 0]) for term in terms]

    def _lift(self) -> Sparse:
        """T with T Y = Z for a factor. A matrix M is held as some E with M = T E Tᴴ / 2 on those blocks."""
        rows, is_complex = np.arange(self.n), self.offset > 0
        places = (
            np.append(rows, rows[is_complex]),
            np.append(self.first, (self.first + self.offset)[is_complex]),
        )
        values = np.append(np.ones(self.n), np.full(is_complex.sum(), 1j))
        return sp.csr_array((values, places), (self.n, self._real_order))

    def matrix(self, sparse: Sparse, vectors: Any, weights: Floats) -> tuple[Sparse, Any, Floats]:
        """The user's form of a held matrix."""
        lift, halves = self._lift(), np.where(self.offset > 0, 0.5, 1.0)
        own = lift @ vectors
        halved = weights * np.where((self.offset > 0) @ abs(own) > 0, 0.5, 1.0)
        return sp.csr_array(sp.diags_array(halves) @ lift @ sparse @ lift.conj().T), own, halved
