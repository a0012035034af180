"""Removes one index for each null vector that all the data shares.

Such a vector v leaves S singular whatever λ is, and lets X grow along vvᵀ at no cost. A Gram matrix has
one wherever only differences of its points are used. Adding multiples of v to Y makes any one of its rows
zero, so that index is simply deleted, and the data stays as sparse as it was.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dgetrf, dpstrf

from .._linalg.arrays import Floats, Integers, Sparse
from .._linalg.sparse import owners, summed, transposed, with_values
from .._model.compiled import CompiledProblem
from .._model.dense_blocks import DenseBlocks
from .._model.iterate import Iterate
from .reduction import REAL_CONES, RELATIONS, Reduction, understands
from .variables import restricted

_SINGULAR = 1e-11  # a pivot of this share of the largest is worth a closer look
_EXACT = 1e-13  # of its terms: how nearly each product with a null vector must vanish


@understands(*REAL_CONES, *RELATIONS)
def drop_null_vectors(problem: CompiledProblem) -> Reduction | None:
    if not (blocks := _singular_blocks(problem)):
        return None
    lines = _lines(problem)
    found = [(block, *_null_vectors(lines[:, block])) for block in blocks]
    is_kept = np.ones(problem.n, dtype=bool)
    for block, places, _ in found:
        is_kept[block[places]] = False
    if is_kept.all() or not is_kept.any():
        return None
    deletion = restricted(problem, is_kept)

    def reduce(point: Iterate) -> Iterate:
        factor = point.factor.copy()
        for block, places, vectors in found:
            factor[block] -= vectors @ factor[block[places]]
        return deletion.reduce(replace(point, factor=factor))

    return replace(deletion, reduce=reduce)


def _singular_blocks(problem: CompiledProblem) -> list[Integers]:
    """Those where a random sum of the matrices is singular, which rules out nearly all at once."""
    stack, blocks = problem.stack, []
    weights = np.random.default_rng(0).uniform(1, 2, stack.count) / np.where(
        problem.norms > 0, problem.norms, 1.0
    )
    for group in problem.layout.groups:
        sums = DenseBlocks(stack, group).assemble(*stack.combination(weights))
        sizes = np.abs(np.linalg.eigvalsh(sums) if len(group) > 1 else dgetrf(sums[0])[0].diagonal()[None])
        blocks += list(group[sizes.min(axis=1) <= _SINGULAR * sizes.max(axis=1)])
    return blocks


def _lines(problem: CompiledProblem) -> Sparse:
    """Each line of each matrix, and each factor, as a row of length 1. It is in CSC form."""
    stack, n = problem.stack, problem.n
    matrix, i, j, values = stack.entries()
    is_off = i != j
    keys, line = np.unique(np.append(matrix * n + i, (matrix * n + j)[is_off]), return_inverse=True)
    lines = summed(np.append(values, values[is_off]), line, np.append(j, i[is_off]), (len(keys), n))
    lines = sp.vstack([lines, transposed(stack.vectors)], format="csr") if stack.has_factors else lines
    sizes = np.bincount(owners(lines), np.abs(lines.data))
    return with_values(lines, lines.data / sizes[owners(lines)]).tocsc()


def _null_vectors(lines: Sparse) -> tuple[Integers, Floats]:
    """Some places, and for each a null vector that is 1 there and 0 at the others."""
    gram = (transposed(lines) @ lines).toarray()
    scales = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    root, pivots, rank, _ = dpstrf(gram / np.outer(scales, scales), tol=_SINGULAR)
    kept, places = np.split(pivots - 1, [rank])
    vectors = np.eye(len(gram))[:, places]
    for _ in range(2 if rank else 0):  # the second solve recovers the digits that the Gram matrix loses
        pull = (transposed(lines) @ (lines @ vectors))[kept] / scales[kept, None]
        half = solve_triangular(root[:rank, :rank], pull, trans="T")
        vectors[kept] -= solve_triangular(root[:rank, :rank], half) / scales[kept, None]
    errors = np.abs(lines @ vectors).max(axis=0, initial=0.0)
    is_null = errors <= _EXACT * (abs(lines) @ np.abs(vectors)).max(axis=0, initial=0.0)
    return places[is_null], vectors[:, is_null]
