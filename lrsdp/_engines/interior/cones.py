"""The rows of a problem as operators on its PSD blocks, and each block's part of the Schur complement.

    M[i, j] = Σ over blocks of A_i • (X A_j S⁻¹)

Matrices are count × size × size arrays. Only the lower triangle of M is filled.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, Integers, Sparse
from ..._model.stack import MatrixStack

SMALL_ORDER = 24  # up to here the blocks of one size are handled together
_CHUNK_ENTRIES = 250_000


def _compact(matrix: Sparse) -> Sparse | Floats:
    """A dense copy where BLAS would be faster."""
    return matrix.toarray() if matrix.nnz >= 0.1 * matrix.shape[0] * matrix.shape[1] else matrix


def _flattened(stack: MatrixStack, indices: Integers) -> Sparse:
    """Row k is the sparse part of matrix k on these blocks, flattened, with both triangles."""
    count, size = indices.shape
    slot = np.full(stack.n, -1)
    slot[indices.ravel()] = np.arange(count * size)
    positions = np.flatnonzero(slot[stack.rows] >= 0)
    i, j = slot[stack.rows[positions]], slot[stack.columns[positions]]
    sources = np.concatenate([positions, positions[i != j]])
    targets = np.concatenate([i * size + j % size, (j * size + i % size)[i != j]])
    spread = sp.csr_array((np.ones(len(sources)), (sources, targets)), (len(stack.rows), count * size**2))
    return sp.csr_array(stack.coefficients @ spread)


class _Blocks:
    def __init__(self, indices: Integers, flat: Sparse) -> None:
        self.indices, self.shape = indices, (*indices.shape, indices.shape[1])
        self.cost = flat[[-1]].toarray().reshape(self.shape)
        self._rows = flat[:-1]
        self._transposed = self._rows.T

    def apply(self, X: Floats) -> Floats:
        return self._rows @ X.ravel()

    def adjoint(self, y: Floats) -> Floats:
        return (self._transposed @ y).reshape(self.shape)


class SmallBlocks(_Blocks):
    """M = A K Aᵀ, where K is block diagonal with each block's symmetric Kronecker product."""

    def __init__(self, stack: MatrixStack, indices: Integers) -> None:
        count, size = indices.shape
        flat = _flattened(stack, indices)
        vectors = sp.coo_array(stack.vectors[indices.ravel()])
        if vectors.nnz:
            folded, owner = np.zeros((vectors.shape[1], size)), np.zeros(vectors.shape[1], dtype=np.int64)
            folded[vectors.col, vectors.row % size], owner[vectors.col] = vectors.data, vectors.row // size
            outer = (folded[:, None, :] * folded[:, :, None]).reshape(-1, 1, size**2)
            spread = sp.bsr_array((outer, owner, np.arange(len(owner) + 1)), (len(owner), flat.shape[1]))
            flat = sp.csr_array(flat + stack.vector_weights @ spread.tocsr())
        super().__init__(indices, flat)
        is_used = np.bincount(self._rows.indices % size**2, minlength=size**2).reshape(size, size) > 0
        self._i, self._j = np.nonzero(np.triu(is_used))
        columns = (np.arange(count)[:, None] * size**2 + self._i * size + self._j).ravel()
        halves = np.tile(np.where(self._i == self._j, 0.5, 1.0), count)
        self._packed = sp.csr_array(self._rows[:, columns] @ sp.diags_array(halves))
        # One row for each pair of a constraint and a block that it touches.
        entries = self._packed.tocoo()
        pairs, pair = np.unique(
            entries.row.astype(np.int64) * count + entries.col // max(len(self._i), 1), return_inverse=True
        )
        self._pair_row, self._pair_block = np.divmod(pairs, count)
        self._by_pair = sp.csr_array((entries.data, (pair, entries.col)), (len(pairs), len(columns)))

    def _kronecker(self, X: Floats, Z: Floats) -> Floats:
        i, j, width = self._i, self._j, len(self._i)
        kronecker = np.empty((len(X), width, width))
        step = max(1, _CHUNK_ENTRIES // 4 // max(width, 1) ** 2)
        for start in range(0, len(X), step):
            Xi, Xj, Zi, Zj = (W[start : start + step].take(k, 2) for W in (X, Z) for k in (i, j))
            out = np.multiply(Xi.take(i, 1), Zj.take(j, 1), out=kronecker[start : start + step])
            out += Xj.take(j, 1) * Zi.take(i, 1)
            out += Xi.take(j, 1) * Zj.take(i, 1)
            out += Xj.take(i, 1) * Zi.take(j, 1)
        return kronecker

    @cached_property
    def _by_block(self) -> tuple[Floats, Integers, tuple[Integers, Integers]]:
        """Each block's rows, padded with zeros; which entries of their products count; and where."""
        count, width = len(self.indices), len(self._i)
        order = np.argsort(self._pair_block, kind="stable")
        blocks = self._pair_block[order]
        slots = np.arange(len(order)) - np.searchsorted(blocks, blocks)
        rows = np.full((count, int(slots.max(initial=0)) + 1), -1)
        rows[blocks, slots] = self._pair_row[order]
        local, entries = np.zeros((*rows.shape, width)), self._by_pair[order].tocoo()
        local[blocks[entries.row], slots[entries.row], entries.col % max(width, 1)] = entries.data
        block, first, second = np.nonzero((rows[:, :, None] >= rows[:, None, :]) & (rows[:, None, :] >= 0))
        return (
            local,
            (block * rows.shape[1] + first) * rows.shape[1] + second,
            (rows[block, first], rows[block, second]),
        )

    @property
    def schur_places(self) -> tuple[Integers, Integers]:
        return self._by_block[2]

    def schur_terms(self, X: Floats, Z: Floats) -> Floats:
        """What the blocks add to M at `schur_places`."""
        local, used, _ = self._by_block
        return (local @ self._kronecker(X, Z) @ local.mT).ravel()[used]

    def add_schur(self, X: Floats, Z: Floats, M: Floats) -> None:
        width, m = len(self._i), len(M)
        if width == 0:
            return
        products = self._by_pair @ self._kronecker(X, Z).reshape(-1, width)
        if m * len(X) <= 8 * len(products):
            dense = np.zeros((len(X), width, m))
            dense[self._pair_block, :, self._pair_row] = products
            M += self._packed @ dense.reshape(-1, m)
        else:
            pointers = np.searchsorted(self._pair_row, np.arange(m + 1))
            right = sp.bsr_array((products[:, None, :], self._pair_block, pointers), self._packed.shape)
            M += (right.tocsr() @ self._packed.T).toarray()


class LargeBlock(_Blocks):
    """Writes each row as a sum of terms p qᵀ + q pᵀ, and gets M from products of their vectors.

    An entry is one term, and so is a whole line of entries, or a factor. A row with so many terms
    that X A_j S⁻¹ is cheaper is computed that way.
    """

    def __init__(self, stack: MatrixStack, indices: Integers) -> None:
        super().__init__(indices, _flattened(stack, indices))
        size = indices.shape[1]
        vectors = sp.csc_array(stack.vectors[indices[0]])
        used = np.flatnonzero(np.diff(vectors.indptr))
        self._vectors, weights = vectors[:, used].toarray(), sp.csr_array(stack.vector_weights[:, used])
        self.cost += (self._vectors * weights[[-1]].toarray()) @ self._vectors.T
        self._weights = weights[:-1]

        owners, p, q = self._terms()
        counts = np.bincount(owners, minlength=self._rows.shape[0])
        order = np.argsort(counts, kind="stable")
        term_seconds = 2e-8 + 2e-9 * min(q.nnz / max(len(owners), 1), size / 10)
        row_seconds = (
            1.5e-10 * size**3
            + 1e-8 * size**2
            + 5e-10 * self._rows.nnz
            + 1e-10 * (size + 30) * self._vectors.size
        )
        is_heavy = np.zeros(len(counts), dtype=bool)
        is_heavy[order] = counts[order] * np.cumsum(counts[order]) * term_seconds > row_seconds
        self._heavy, self._light = np.flatnonzero(is_heavy), np.flatnonzero(~is_heavy & (counts > 0))
        self._compact_rows = _compact(self._rows) if len(self._heavy) else self._rows

        kept = np.flatnonzero(~is_heavy[owners])
        self._p, self._q = _compact(p[kept]), _compact(q[kept])
        self._starts = np.append(np.searchsorted(owners[kept], self._light), len(kept))
        width = max(32, _CHUNK_ENTRIES // max(len(kept), 1))
        self._cuts = np.append(np.unique(self._starts[:-1] // width, return_index=True)[1], len(self._light))

    def _terms(self) -> tuple[Integers, Sparse, Sparse]:
        """The row of each term, in ascending order, and the vectors p and q as rows."""
        size, entries = self.shape[1], self._rows.tocoo()
        owner, (i, j) = entries.row.astype(np.int64), np.divmod(entries.col, size)
        line = np.unique(owner * size + i, return_inverse=True, return_counts=True)
        length, mirrored = line[2][line[1]], line[2][np.searchsorted(line[0], owner * size + j)]
        # Of an entry and its mirror image, the one in the longer line stands for both.
        stands = (length > mirrored) | ((length == mirrored) & (i <= j))
        lines, term = np.unique((owner * size + i)[stands], return_inverse=True)
        values = np.where(i == j, entries.data / 2, entries.data)[stands]
        factors = self._weights.tocoo()
        own = self._vectors.T[factors.col]
        p = sp.vstack([sp.eye_array(size, format="csr")[lines % size], sp.csr_array(own)], format="csr")
        q = sp.csr_array((values, (term, j[stands])), (len(lines), size))
        q = sp.vstack([q, sp.csr_array(own * factors.data[:, None] / 2)], format="csr")
        owners = np.concatenate([lines // size, factors.row])
        order = np.argsort(owners, kind="stable")
        return owners[order], p[order], q[order]

    def apply(self, X: Floats) -> Floats:
        values = super().apply(X)
        return (
            values + self._weights @ ((X[0] @ self._vectors) * self._vectors).sum(axis=0)
            if self._weights.nnz
            else values
        )

    def adjoint(self, y: Floats) -> Floats:
        matrix = super().adjoint(y)
        return (
            matrix + (self._vectors * (y @ self._weights)) @ self._vectors.T if self._weights.nnz else matrix
        )

    def add_schur(self, X: Floats, Z: Floats, M: Floats) -> None:
        self._add_light(X[0], Z[0], M)
        step = max(1, 8 * _CHUNK_ENTRIES // X.size)
        for start in range(0, len(self._heavy), step):
            rows = self._heavy[start : start + step]
            matrices = self._rows[rows].toarray().reshape(-1, *X.shape[1:])
            if self._weights.nnz:
                matrices += (self._vectors * self._weights[rows].toarray()[:, None, :]) @ self._vectors.T
            products = X @ matrices @ Z
            columns = self._compact_rows @ products.reshape(len(rows), -1).T
            columns += self._weights @ ((products @ self._vectors) * self._vectors).sum(axis=1).T
            M[:, rows] += columns
            M[np.ix_(rows, self._light)] += columns[self._light].T

    def _add_light(self, X: Floats, Z: Floats, M: Floats) -> None:
        pX, qX, pZ, qZ = (vectors @ W for W in (X, Z) for vectors in (self._p, self._q))
        for first, last in zip(self._cuts[:-1], self._cuts[1:], strict=True):
            start, stop = self._starts[first], self._starts[last]
            p, q = self._p[start:], self._q[start:]
            Xp, Xq, Zp, Zq = (np.ascontiguousarray(W[start:stop].T) for W in (pX, qX, pZ, qZ))
            terms = (q @ Xp) * (p @ Zq)
            terms += (p @ Xq) * (q @ Zp)
            terms += (q @ Xq) * (p @ Zp)
            terms += (p @ Xp) * (q @ Zq)
            rows = self._light[first:]
            if len(terms) > len(rows):
                pointers = self._starts[first:] - start
                fold = sp.csr_array((np.ones(len(terms)), np.arange(len(terms)), pointers))
                terms = np.add.reduceat(fold @ terms, pointers[: last - first], axis=1)
            if rows[-1] - rows[0] == len(rows) - 1:
                M[rows[0] : rows[-1] + 1, rows[0] : rows[0] + last - first] += terms
            else:
                M[np.ix_(rows, rows[: last - first])] += terms


class OnFace:
    """Blocks whose X may not have the directions Q: every matrix M is replaced by ΠMΠ, with Π = I - QQᵀ.

    The rows no longer see that part of X, and the cost QQᵀ sends it to zero. So the problem has an
    interior again, which the rows P•X = 0 denied it.
    """

    def __init__(self, blocks: SmallBlocks | LargeBlock, forbidden: Floats) -> None:
        self._blocks, self._forbidden = blocks, forbidden
        self.indices, self.shape = blocks.indices, blocks.shape
        self.cost = self._projected(blocks.cost) + forbidden @ forbidden.mT

    def _projected(self, M: Floats) -> Floats:
        Q = self._forbidden
        M = M - Q @ (Q.mT @ M)
        return M - (M @ Q) @ Q.mT

    def apply(self, X: Floats) -> Floats:
        return self._blocks.apply(self._projected(X))

    def adjoint(self, y: Floats) -> Floats:
        return self._projected(self._blocks.adjoint(y))

    def add_schur(self, X: Floats, Z: Floats, M: Floats) -> None:
        self._blocks.add_schur(self._projected(X), self._projected(Z), M)


def operators(
    stack: MatrixStack, groups: list[Integers], forbidden: Floats
) -> list[SmallBlocks | LargeBlock | OnFace]:
    small = [SmallBlocks(stack, group) for group in groups if group.shape[1] <= SMALL_ORDER]
    large = [LargeBlock(stack, row[None]) for group in groups for row in group if len(row) > SMALL_ORDER]
    every: list[SmallBlocks | LargeBlock] = [*small, *large]
    return [OnFace(own, forbidden[own.indices]) if forbidden[own.indices].any() else own for own in every]
