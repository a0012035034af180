"""Finds the blocks that a problem's rows fix on the diagonal of X."""

from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Floats, Integers
from ..._model.compiled import CompiledProblem


class FixedBlocks(NamedTuple):
    """`groups` has, per block size, a count × size array of indices. No row touches the `free` ones."""

    groups: list[Integers]
    free: Integers
    lengths: Floats  # √X_jj, and 1 at a free index

    @property
    def largest(self) -> int:
        return self.groups[-1].shape[1]


def fixed_blocks(problem: CompiledProblem) -> FixedBlocks | None:
    """None unless each row fixes one entry, and together they set whole blocks to positive diagonal matrices.

    A block's indices may lie anywhere. A diagonal that is all fixed, with nothing else, has its own engine.
    """
    stack, layout, n, m = problem.stack, problem.layout, problem.n, problem.m
    if m == 0 or problem.signs.any() or problem.is_least_squares.any() or stack.vector_weights.nnz:
        return None
    if layout.is_complex or not layout.block_is_psd.all():
        return None
    if (np.diff(stack.coefficients.indptr[: m + 1]) != 1).any():
        return None
    _, i, j, coefficients = stack.entries(m)
    targets, is_diagonal = problem.b / coefficients, i == j
    if np.bincount(stack.coefficients.indices[:m]).max() > 1 or (m == n and is_diagonal.all()):
        return None
    if targets[~is_diagonal].any() or not ((targets > 0) & np.isfinite(targets))[is_diagonal].all():
        return None

    leaders, lengths, is_fixed = np.arange(n), np.ones(n), np.zeros(n, dtype=bool)
    np.minimum.at(leaders, j, i)
    lengths[i[is_diagonal]], is_fixed[i[is_diagonal]] = np.sqrt(targets[is_diagonal]), True
    sizes = np.bincount(leaders[is_fixed], minlength=n)
    # The entries are distinct, so if all lie inside the blocks and there are enough, the blocks are whole.
    if not (is_fixed[i] & is_fixed[j] & (leaders[i] == leaders[j])).all() or sizes @ (sizes + 1) != 2 * m:
        return None
    fixed = np.flatnonzero(is_fixed)
    fixed = fixed[np.argsort(leaders[fixed], kind="stable")]
    own = sizes[leaders[fixed]]
    groups = [fixed[own == size].reshape(-1, size) for size in np.unique(own)]
    return FixedBlocks(groups, np.flatnonzero(~is_fixed), lengths)
