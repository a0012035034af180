"""Conjugate gradients on a stiffness matrix, in single precision and with no factor.

The matrix is that of `Network.stiffness_solver`. Its solutions only propose steps, whose effect is
measured in double precision.
"""

from typing import Any

import numpy as np

from lrsdp.toolkit.arrays import Floats, Integers
from lrsdp.toolkit.kernels import kernel
from lrsdp.toolkit.lanes import LANES, filled, load, minus, plus_product, store, total

from ._network import Network

_STIFFEST = 1e5  # an edge's stiffness over its node's, from which a block's inverse would lose its sign


class Stiffness:
    """(L(weights) - shift·M) ⊗ I + Σ_e (e_i - e_j)(e_i - e_j)ᵀ ⊗ v_e v_eᵀ on centred points.

    v_e is √rigidities[e] (y_i - y_j), and the sums run over some `rows` of the network. The
    preconditioner inverts each node's own block, in the coordinates of `Network.anchors`.
    """

    def __init__(
        self, network: Network, rows: Integers, weights: Floats, rigidities: Floats, points: Floats
    ) -> None:
        edges, masses, self._anchors = network.edges.take(rows, 0), network.masses, network.anchors
        self.edges, self._followers = edges, np.flatnonzero(self._anchors >= 0)
        n, width = len(masses), -(-points.shape[1] // LANES) * LANES
        self._masses = masses.astype(np.float32)
        self._weights, self._vectors = weights.astype(np.float32), np.zeros((len(edges), width), np.float32)
        self._diagonal = 0.3 * masses
        _gather(
            edges,
            self._anchors,
            weights,
            rigidities,
            np.ascontiguousarray(points),
            self._vectors,
            self._diagonal,
        )
        self._blocks = np.zeros((n, width if rigidities.any() else 0, width), np.float32)
        self._inverses = (1 / self._diagonal).astype(np.float32)
        if self._blocks.size:
            _invert_blocks(edges, self._anchors, self._vectors, self._inverses, self._blocks)

    def energy(self, forces: Floats) -> float:
        """The work that these forces would do against the diagonal of the Laplacian."""
        if len(self._followers):
            forces = forces.copy()
            _collect(self._anchors, self._followers, forces)
        return float(np.einsum("ia,ia->i", forces, forces) @ (1 / self._diagonal))

    def solve(self, right: Floats, shift: float, accuracy: float, limit: int) -> tuple[Floats, bool]:
        """The solution after at most `limit` products, and whether negative curvature cut them short."""
        size, d = float(np.abs(right).max()) or 1.0, right.shape[1]
        work = np.zeros((5, len(right), self._vectors.shape[1]), np.float32)
        np.divide(right, size, out=work[1, :, :d], casting="same_kind")
        terms = self.edges, self._weights, self._vectors, self._masses, float(shift)
        inverse = self._anchors, self._followers, self._masses, self._inverses, self._blocks
        is_concave = _iterate(terms, inverse, accuracy, limit, work)
        return np.multiply(work[0, :, :d], size, dtype=np.float64), is_concave


@kernel()
def _gather(
    edges: Integers,
    anchors: Integers,
    weights: Floats,
    rigidities: Floats,
    points: Floats,
    vectors: Floats,
    diagonal: Floats,
) -> None:
    for e in range(len(edges)):
        i, j, root = np.uint64(edges[e, 0]), np.uint64(edges[e, 1]), np.sqrt(rigidities[e])
        for a in range(points.shape[1] if root else 0):
            vectors[e, a] = root * (points[i, a] - points[j, a])
        node, other = max(edges[e, 0], edges[e, 1]), min(edges[e, 0], edges[e, 1])
        while node != other:
            diagonal[node] += weights[e]
            node, other = max(anchors[node], other), min(anchors[node], other)


@kernel()
def _collect(anchors: Integers, followers: Integers, forces: Floats) -> None:
    """An anchor feels the forces on all the nodes that move with it."""
    for i in followers[::-1]:
        for a in range(forces.shape[1]):
            forces[anchors[i], a] += forces[i, a]


@kernel()
def _invert_blocks(
    edges: Integers, anchors: Integers, vectors: Floats, inverses: Floats, blocks: Floats
) -> None:
    """One update by Sherman and Morrison's formula for each coordinate that stretches an edge."""
    d = vectors.shape[1]
    image = np.empty(d, np.float32)
    for i in range(len(blocks)):
        for a in range(d):
            blocks[i, a, a] = inverses[i]
    for e in range(len(edges)):
        i, other = max(edges[e, 0], edges[e, 1]), min(edges[e, 0], edges[e, 1])
        while i != other:
            along = length = filled(0)
            for c in range(0, d, LANES):
                part, vector = _block_times(blocks, i, vectors, e, c), load(vectors, e * d + c)
                store(image, c, part)
                along, length = plus_product(along, part, vector), plus_product(length, vector, vector)
            size = 1 + total(along) + total(length) * inverses[i] / _STIFFEST
            share = np.float32(-1 / size)
            for c in range(0, d, LANES):
                part = load(image, c)
                for a in range(d):
                    at = (i * d + a) * d + c
                    store(blocks, at, plus_product(load(blocks, at), filled(share * image[a]), part))
            i, other = max(anchors[i], other), min(anchors[i], other)


@kernel(inline="always")
def _block_times(blocks: Floats, i: int, rows: Floats, row: int, c: int) -> object:
    d, even, odd = rows.shape[1], filled(0), filled(0)
    for a in range(0, d, 2):
        at, k = (i * d + a) * d + c, np.uint64(row)
        even = plus_product(even, load(blocks, at), filled(rows[k, np.uint64(a)]))
        odd = plus_product(odd, load(blocks, at + d), filled(rows[k, np.uint64(a + 1)]))
    return plus_product(even, odd, filled(1))


@kernel()
def _precondition(inverse: tuple[Any, ...], right: Floats, scratch: Floats, out: Floats) -> float:
    """Fills `out` with centred points, and returns their product with `right`."""
    anchors, followers, masses, inverses, blocks = inverse
    (n, d), product, share, forces = right.shape, 0.0, filled(-1 / masses.sum()), right
    if len(followers):
        forces = scratch
        _combine(right, 0.0, right, forces)
        _collect(anchors, followers, forces)
    for c in range(0, d, LANES):
        moment = filled(0)
        for i in range(n):
            part = filled(0) if anchors[i] < 0 else load(out, anchors[i] * d + c)
            if blocks.shape[1]:
                part = plus_product(part, filled(1), _block_times(blocks, i, forces, i, c))
            else:
                part = plus_product(part, filled(inverses[i]), load(forces, i * d + c))
            store(out, i * d + c, part)
            moment = plus_product(moment, filled(masses[i]), part)
        sums = filled(0)
        for i in range(n):
            part = plus_product(load(out, i * d + c), moment, share)
            store(out, i * d + c, part)
            sums = plus_product(sums, part, load(right, i * d + c))
        product += total(sums)
    return product


@kernel()
def _multiply(terms: tuple[Any, ...], step: Floats, out: Floats) -> float:
    """Fills `out` with the matrix times `step`, and returns the curvature along it."""
    edges, weights, vectors, masses, shift = terms
    (n, d), zero, one = step.shape, filled(0), filled(1)
    for i in range(n):
        for at in range(i * d, i * d + d, LANES):
            store(out, at, plus_product(zero, filled(-shift * masses[i]), load(step, at)))
    for e in range(len(edges)):
        i, j, along = edges[e, 0] * d, edges[e, 1] * d, zero
        for c in range(0, d, LANES):
            along = plus_product(along, minus(load(step, i + c), load(step, j + c)), load(vectors, e * d + c))
        stretch, weight = filled(total(along)), filled(weights[e])
        for c in range(0, d, LANES):
            force = plus_product(zero, weight, minus(load(step, i + c), load(step, j + c)))
            force = plus_product(force, stretch, load(vectors, e * d + c))
            store(out, i + c, plus_product(load(out, i + c), one, force))
            store(out, j + c, minus(load(out, j + c), force))
    sums = zero
    for at in range(0, n * d, LANES):
        sums = plus_product(sums, load(step, at), load(out, at))
    return total(sums)


@kernel()
def _combine(first: Floats, share: float, second: Floats, out: Floats) -> None:
    for at in range(0, out.size, LANES):
        store(out, at, plus_product(load(first, at), filled(share), load(second, at)))


@kernel()
def _iterate(
    terms: tuple[Any, ...], inverse: tuple[Any, ...], accuracy: float, limit: int, work: Floats
) -> bool:
    solution, residual, direction, image, scaled = work[0], work[1], work[2], work[3], work[4]
    size = first = _precondition(inverse, residual, image, direction)
    for count in range(limit):
        if not size > accuracy**2 * abs(first):
            return False
        curvature = _multiply(terms, direction, image)
        if not curvature > 0:
            _combine(solution, 0.0 if count else 1.0, direction, solution)
            return True
        _combine(solution, size / curvature, direction, solution)
        _combine(residual, -size / curvature, image, residual)
        size, previous = _precondition(inverse, residual, image, scaled), size
        _combine(scaled, size / previous, direction, direction)
    return False
