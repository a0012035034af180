"""What an interior-point solve would take, from counts alone."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._model.compiled import CompiledProblem
from .arrangement import SMALL_ORDER
from .parts import FLOP_SECONDS

_ITERATIONS = 18


class Cost(NamedTuple):
    seconds: float  # modelled, on the scale of the low-rank engine's account of work
    bytes: float
    is_sparse: bool  # the Schur complement


def estimate_cost(problem: CompiledProblem) -> Cost:
    layout, stack = problem.layout, problem.stack
    is_matrix = layout.block_is_psd | layout.is_in_vector[layout.starts]
    sizes = (layout.sizes - ~layout.block_is_psd)[is_matrix].astype(np.float64)
    free = np.count_nonzero(layout.is_free)
    order = float(problem.m + free)
    squares = float(np.square(sizes).sum())
    blocks = 4e-4 + 16 * (sizes**3).sum() * FLOP_SECONDS + 5e-8 * squares + 3e-6 * len(sizes)
    filled = float(stack.coefficients.indptr[-2])
    by_products = order * (1e-10 * filled + 5e-10 * squares)
    by_pairs = 2e-9 * float(stack.supports.indptr[-2]) ** 2 if by_products > 1e-4 else math.inf
    dense = (
        8e-9 * order**2
        + min(by_products, by_pairs)
        + order**3 / 3 * FLOP_SECONDS
        + 4 * float(stack.vectors.nnz) * stack.vectors.shape[1] * FLOP_SECONDS
    )
    entries = _sparse_entries(problem) if sizes.max(initial=0) <= SMALL_ORDER and dense > 1e-3 else math.inf
    sparse = 1e-7 * entries + 1e-8 * (sizes**4).sum() / 4 + 1e-8 * order * free
    schur_bytes = (
        16 * order**2 if dense <= sparse else 100 * entries + 4 * (sizes**4).sum() + 8 * order * free
    )
    return Cost(
        _ITERATIONS * float(blocks + min(dense, sparse)),
        float(schur_bytes + 24.0 * stack.vectors.shape[1] ** 2 + 160 * (sizes**2).sum()),
        bool(sparse < dense),
    )


def _sparse_entries(problem: CompiledProblem) -> float:
    """The terms of a sparse Schur complement: one for each two rows that share a block or a scalar."""
    layout, touched = problem.layout, problem.stack.supports[:-1]
    is_alone = layout.is_free | layout.is_nonnegative
    owners = np.where(is_alone, np.arange(layout.n), layout.starts[layout.block_of])[touched.indices]
    by_owner = sp.csr_array((np.ones(touched.nnz), owners, touched.indptr.copy()), touched.shape)
    by_owner.sum_duplicates()
    counts = np.bincount(by_owner.indices, minlength=layout.n).astype(np.float64) * ~layout.is_free
    padded = sum(len(group) * counts[group[:, 0]].max() ** 2 for group in layout.groups)
    return float(np.square(counts[~layout.is_psd]).sum() + padded) / 2
