"""Rows Σ a_i X_ii = b with a, b > 0 that share no index, such as a trace row or a fixed diagonal.

Each holds its part of Y on a sphere, where the engine keeps it exactly and needs no penalty.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Flags, Floats, Integers, Sparse
from ..._linalg.compiling import kernel
from ..._linalg.simd import combine, dot
from ..._linalg.sparse import applied, lengths, transposed, with_values
from ..._model.layout import Layout
from ..._model.stack import MatrixStack
from ..._presolve.face import Face
from .tuning import LowRank as tuning

_LEAST_SHARE = 0.3  # of all indices, that must be held and in PSD blocks
_ROUNDS, _EXACT = 20, 1e-14  # of a retraction, and the share of Y that it may leave off the face
_DEPENDENT = 1e-10  # the squared sine of an angle between normals, under which they count as one


class Spheres(NamedTuple):
    """`weights` has the a of each of the `rows`. `face` has the directions that Y must avoid as well."""

    rows: Integers
    weights: Sparse
    b: Floats
    face: Floats

    def retracted(self, factor: Floats) -> Floats | None:
        """A point near `factor` on the spheres and the face, if Newton's method finds one."""
        is_held = with_values(self.weights, np.ones(self.weights.nnz))
        for _ in range(_ROUNDS):
            shares = applied(self.weights, _row_products(factor, factor)) / self.b
            if not 0 < shares.min() <= shares.max() < np.inf:
                return None
            scales = applied(transposed(is_held), shares**-0.5)
            factor = factor * np.where(scales > 0, scales, 1.0)[:, None]
            if not self.face.size or np.linalg.norm(self.face.T @ factor) <= _EXACT * np.linalg.norm(factor):
                return factor
            self.tangent(factor.copy()).remove(factor, np.zeros(len(self.b)), self.face.T @ factor)
        return None

    def tangent(self, factor: Floats) -> "Tangent":
        return Tangent(self, factor)


class Tangent:
    """The directions D at Y that move no sphere's row, Σ a_i y_i·d_i = 0, and that have QᵀD = 0."""

    def __init__(self, spheres: Spheres, factor: Floats) -> None:
        self._weights, self._face, self._factor = spheres.weights, spheres.face, factor
        squared = with_values(self._weights, np.square(self._weights.data))
        self._lengths = np.sqrt(applied(squared, _row_products(factor, factor)))  # of the spheres' normals
        if self._face.size:
            # V has the cosines between those normals and the face's. I - VᵀV is what is left of the latter.
            scaled = with_values(
                self._weights, self._weights.data / self._lengths.repeat(lengths(self._weights))
            )
            self._overlaps = np.hstack(
                [with_values(scaled, scaled.data * own[scaled.indices]) @ factor for own in self._face.T]
            )
            shared, axes = np.linalg.eigh(self._overlaps.T @ self._overlaps)
            self._inverse = (axes / np.where(1 - shared > _DEPENDENT, 1 - shared, 1.0)) @ axes.T

    def project(self, direction: Floats) -> Floats:
        """Adds diag(Σ μ_k a_k) Y + Q Z, in place, to make the direction tangent. Returns μ."""
        on_spheres = applied(self._weights, _row_products(self._factor, direction))
        return self.remove(direction, on_spheres, self._face.T @ direction)

    def curvature(self, direction: Floats) -> Floats:
        bend, squares = np.zeros(direction.shape), _row_products(direction, direction)
        self.remove(
            bend, applied(self._weights, squares) / 2, np.zeros((self._face.shape[1], direction.shape[1]))
        )
        return bend

    def remove(self, direction: Floats, on_spheres: Floats, on_face: Floats) -> Floats:
        """Subtracts the shortest array that has these products with the normals."""
        along, shift = -on_spheres / self._lengths, on_face
        if self._face.size:
            shift = -self._inverse @ (along @ self._overlaps + on_face.ravel())
            along -= self._overlaps @ shift
        multipliers = along / self._lengths
        scales = applied(transposed(self._weights), multipliers)
        _add_scaled_rows(scales, self._factor, self._face, shift.reshape(on_face.shape), direction)
        return multipliers


def find_spheres(
    stack: MatrixStack, b: Floats, is_hard: Flags, layout: Layout, face: Face | None
) -> Spheres | None:
    """Among the rows of this stack. Where some overlap, a row counts if it is the shortest at each index."""
    matrix, i, j, values = stack.entries(len(b))
    counts = np.bincount(matrix, minlength=len(b))
    is_sphere = is_hard & (counts > 0) & (np.diff(stack.vector_weights.indptr)[:-1] == 0)
    reads_diagonal = np.bincount(matrix[i == j], minlength=len(b)) > 0
    is_sphere[matrix[(i != j) | (values * b[matrix] <= 0)]] = False
    matrix, i, values = (own[is_sphere[matrix]] for own in (matrix, i, values))
    keys, shortest = counts[matrix] * len(b) + matrix, np.full(stack.n, np.iinfo(np.int64).max)
    np.minimum.at(shortest, i, keys)
    is_sphere[matrix[keys > shortest[i]]] = False
    columns = np.zeros((stack.n, 0)) if face is None else face.columns(stack.n)
    held = np.count_nonzero(layout.is_psd[i[is_sphere[matrix]]])
    # A few held indices gain nothing. Nor does a diagonal that a host of rows read: those need it to yield.
    is_shared = np.count_nonzero(is_sphere) == held and np.count_nonzero(reads_diagonal & ~is_sphere) > held
    if held < _LEAST_SHARE * stack.n or is_shared or columns.shape[1] > tuning.WIDEST_FACE:
        return None
    rows = np.flatnonzero(is_sphere)
    weights = sp.csr_array((values, (matrix, i)), (len(b), stack.n))[rows]
    return Spheres(rows, weights, b[rows], columns)


@kernel()
def _row_products(left: Floats, right: Floats) -> Floats:
    out = np.empty(len(left))
    for i in range(len(left)):
        out[i] = dot(left, i, right, i)
    return out


@kernel(_nrt=False)
def _add_scaled_rows(scales: Floats, factor: Floats, columns: Floats, rows: Floats, out: Floats) -> None:
    """out += diag(scales) factor + columns rows"""
    for i in range(len(scales)):
        combine(out, i, 1.0, factor, i, scales[i])
        for k in range(len(rows)):
            combine(out, i, 1.0, rows, k, columns[i, k])
