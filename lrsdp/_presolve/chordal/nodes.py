"""The nodes of a problem's pattern: single indices, or pairs that are the two parts of a complex number."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Flags, Integers
from ..._linalg.sparse import owners, pairs_in_runs
from ..._model.compiled import CompiledProblem
from ..._model.stack import MatrixStack

_ROUNDING = 1e-14  # of its matrix's norm, by which an entry may differ from its twin


class Nodes(NamedTuple):
    """For each index: the node, which is its real part's index, and the other part, or else itself."""

    node: Integers
    partner: Integers

    @property
    def is_complex(self) -> Flags:
        return self.partner != np.arange(len(self.partner))


def multiplied_out(stack: MatrixStack) -> MatrixStack:
    """With the entries of each factor in its place."""
    if not stack.has_factors:
        return stack
    vectors, owner = stack.vectors, owners(stack.vectors)
    a, b = pairs_in_runs(vectors.indptr)
    outer = sp.csr_array(
        (vectors.data[a] * vectors.data[b], (owner[a], np.arange(len(a)))), (vectors.shape[1], len(a))
    )
    terms = (stack.vector_weights @ outer).tocoo()
    more = terms.row, vectors.indices[a[terms.col]], vectors.indices[b[terms.col]], terms.data
    entries: Any = tuple(np.concatenate(pair) for pair in zip(stack.entries(), more, strict=True))
    return MatrixStack.from_entries(stack.count, stack.n, entries)


def find_nodes(problem: CompiledProblem, stack: MatrixStack) -> Nodes:
    """A block is complex if all its data has the form [[R, -I], [I, R]], by halves or interleaved.

    That holds for a Hermitian block, and for one that its user has written out in real terms. Then half as
    many entries are unknown, and the optimum is not free to turn in the plane of each number.
    """
    layout, index = problem.layout, np.arange(problem.n)
    weights = np.random.default_rng(0).uniform(1, 2, stack.count) / np.where(
        problem.norms > 0, problem.norms, 1
    )
    values, sizes = (own.symmetric(own.combination(weights)[0]) for own in (stack, stack.absolute))
    within, order = index - layout.starts[layout.block_of], layout.sizes[layout.block_of]
    partner, is_open = index, layout.is_psd & (order % 2 == 0)
    for other in (within + order // 2) % order, within ^ 1:
        guess = np.where(is_open, index - within + other, index)
        turn = sp.csr_array((np.where(guess < index, 1.0, -1.0), guess, np.arange(problem.n + 1)))
        misfits = (abs(turn @ values @ turn.T - values) - _ROUNDING * sizes > _ROUNDING).sum(axis=1)
        fits = is_open & (np.bincount(layout.block_of, misfits) == 0)[layout.block_of]
        partner, is_open = np.where(fits, guess, partner), is_open & ~fits
    return Nodes(np.minimum(index, partner), partner)
