"""The face to which cliques confine an isometric embedding.

A clique's lengths fix its shape. If that is flat, with Σ w_i y_i = 0 and Σ w_i = 0, then K w = 0 for
every feasible K, and the problem has no interior until those directions are removed.
"""

import numpy as np
from scipy.linalg import helmert, svd

from lrsdp.toolkit.arrays import EPSILON, Floats, Integers

from .._graph import Graph

_FLAT = 8 * EPSILON  # for each node of a clique, of its largest variance: what rounding can leave
_IMPOSSIBLE = 1e-5  # a negative variance that not even lengths in single precision explain
_PINNED = 1e-5  # a direction that the flat cliques resist less than this stays in the face
_DEPENDENT = 1e-11  # the squared sine between a row and the span of others


def face(graph: Graph) -> Floats | None:
    """Orthonormal, centred columns that span every isometric embedding, or None if no clique is flat."""
    n, (i, j) = graph.n, graph.edges.T
    squares = np.full((n, n), np.inf)
    squares[i, j] = squares[j, i] = graph.weights**2
    cliques = {_clique(squares, node) for node in range(n)}
    cliques |= set(map(tuple, graph.edges[graph.weights == 0].tolist()))
    np.fill_diagonal(squares, 0.0)
    blocks = [np.full((1, n), n**-0.5)]
    for clique in sorted(cliques):
        centring = helmert(len(clique))
        values, vectors = np.linalg.eigh(centring @ squares[np.ix_(clique, clique)] @ centring.T / -2)
        if values[0] < -_IMPOSSIBLE * values[-1]:
            names = ", ".join(repr(graph.nodes[node]) for node in clique)
            raise ValueError(f"no Euclidean space has points with the lengths between the nodes {names}")
        flat = vectors[:, values <= _FLAT * len(clique) * values[-1]]
        blocks.append(np.zeros((flat.shape[1], n)))
        blocks[-1][:, clique] = flat.T @ centring
    dependences = np.vstack(blocks)
    if len(dependences) == 1:
        return None
    _, sizes, axes = svd(dependences, full_matrices=len(dependences) < n, overwrite_a=True)
    return axes[np.count_nonzero(sizes > _PINNED) :].T


def independent_rows(vectors: Floats) -> Integers:
    """Rows a whose matrices a aᵀ span those of all rows, by pivoted Cholesky on their inner products."""
    norms = np.linalg.norm(vectors, axis=1, keepdims=True)
    vectors, (m, r) = vectors / np.where(norms > 0, norms, 1.0), vectors.shape
    factor = np.zeros((min(m, r * (r + 1) // 2), m))
    rest, chosen = np.vecdot(vectors, vectors) ** 2, np.zeros(m, dtype=bool)
    for k in range(len(factor)):
        pivot = rest.argmax()
        if rest[pivot] <= _DEPENDENT:
            break
        factor[k] = ((vectors @ vectors[pivot]) ** 2 - factor[:k, pivot] @ factor[:k]) / np.sqrt(rest[pivot])
        rest -= factor[k] ** 2
        chosen[pivot] = True
    return np.flatnonzero(chosen)


def _clique(squares: Floats, node: int) -> tuple[int, ...]:
    """Grown from the node, nearest neighbour first. `squares` is infinite where there is no edge."""
    members, others = [node], np.flatnonzero(np.isfinite(squares[node]))
    others = others[np.argsort(squares[node, others], kind="stable")]
    while len(others):
        members.append(int(others[0]))
        others = others[np.isfinite(squares[others[0], others])]
    return tuple(sorted(members))
