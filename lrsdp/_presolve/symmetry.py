"""Splits PSD blocks along the problem's symmetries (Gatermann and Parrilo 2004).

The mean of an optimal X over a group of symmetries is optimal too, and meets all rows of an orbit alike.
For k commuting involutions it has 2^k diagonal blocks, one for each choice of even or odd under each.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import hadamard

from .._linalg.arrays import Floats, Integers, Sparse
from .._model.compiled import CompiledProblem
from .._model.cones import PSD
from .._model.iterate import Iterate
from .._model.layout import Layout, trimmed
from .._model.stack import MatrixStack
from .involutions import commuting_involutions
from .reduction import REAL_CONES, RELATIONS, Reduction, understands

_MOST_INVOLUTIONS = 3  # each doubles the entries of a row


@understands(*REAL_CONES, *RELATIONS)
def split_by_symmetry(problem: CompiledProblem) -> Reduction | None:
    layout, n = problem.layout, problem.n
    group = np.arange(n + problem.m)[None]
    for swap in commuting_involutions(problem, _MOST_INVOLUTIONS):
        group = np.vstack([group, swap[group]])
    if len(group) == 1:
        return None
    rows, orbit, counts = np.unique(group[:, n:].min(axis=0) - n, return_inverse=True, return_counts=True)
    chosen = problem.with_rows(rows)
    places, weights, sizes = _basis(group[:, :n], layout)
    bases = [sp.csr_array((w, (np.arange(n), p)), (n, n)) for p, w in zip(places, weights, strict=True)]
    pairs = zip(layout.blocks, layout.block_is_psd, sizes, strict=True)
    reduced = replace(
        chosen,
        stack=_in_basis(chosen.stack, places, weights, bases),
        layout=Layout([PSD(size) if is_psd else own for own, is_psd, row in pairs for size in row if size]),
        variances=None if chosen.variances is None else chosen.variances / counts,
    )

    def reduce(iterate: Iterate) -> Iterate:
        given = iterate.multipliers
        multipliers = None if given is None else np.bincount(orbit, given).astype(np.float64)
        return Iterate(sum(bases[1:], bases[0]).T @ iterate.factor, multipliers, iterate.scalars)

    def restore(iterate: Iterate) -> Iterate:
        multipliers = None if iterate.multipliers is None else (iterate.multipliers / counts)[orbit]
        factor = np.hstack([trimmed(basis @ iterate.factor) for basis in bases])
        return Iterate(trimmed(factor), multipliers, iterate.scalars)

    return Reduction(reduced, reduce, restore)


def _basis(group: Integers, layout: Layout) -> tuple[Integers, Floats, Integers]:
    """Per character, the basis vector that each index is in and its entry there; and the blocks' sizes."""
    n, leaders = layout.n, group.min(axis=0)
    weights = hadamard(len(group)).astype(np.float64) @ (group == leaders)
    weights = np.sign(weights) / np.sqrt(np.bincount(leaders)[leaders])
    characters, members = np.nonzero(weights * (leaders == np.arange(n)))
    blocks = layout.block_of[members] * len(group) + characters
    places, order = np.zeros(weights.shape, dtype=np.int64), np.argsort(blocks, kind="stable")
    places[characters[order], members[order]] = np.arange(n)
    sizes = np.bincount(blocks, minlength=len(layout.blocks) * len(group))
    return places[:, leaders], weights, sizes.reshape(-1, len(group))


def _in_basis(stack: MatrixStack, places: Integers, weights: Floats, bases: list[Sparse]) -> MatrixStack:
    """The diagonal blocks of each QᵀMQ."""
    matrix, i, j, values = stack.entries()
    # An entry and its mirror image both land on the diagonal if its two indices share an orbit.
    terms = weights[:, i] * weights[:, j] * values * (1 + ((i != j) & (places[0, i] == places[0, j])))
    entries = np.tile(matrix, len(places)), places[:, i].ravel(), places[:, j].ravel(), terms.ravel()
    vectors = sp.hstack([basis.T @ stack.vectors for basis in bases], format="csc")
    vectors.data[np.abs(vectors.data) < 1e-14 * np.abs(vectors.data).max(initial=0.0)] = 0.0
    vectors.eliminate_zeros()
    used = np.flatnonzero(np.diff(vectors.indptr))
    scales = sp.hstack([stack.vector_weights] * len(bases), format="csr")
    return MatrixStack.from_entries(stack.count, stack.n, entries, vectors[:, used], scales[:, used])
