"""What an interior-point solve would take, from counts alone."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats
from ..._linalg.resources import can_compile, fits_in_memory
from ..._model.compiled import CompiledProblem
from ..._presolve.arrows import has_arrows
from ..common.cost import CALL, ENTRY, FLOP
from ..common.tuning import Interior as tuning
from ..settings import Settings
from .arrangement import SMALL_ORDER
from .cones import COMPILED_ORDER

_ROW_PAIR_BYTES, _TERM_BYTES, _ENTRY_BYTES = 16, 100, 160  # in a dense Schur complement, a sparse one, and X
_THIN = 10  # entries an index, with which S is likely to have a sparse factor


class Cost(NamedTuple):
    seconds: float
    bytes: float
    is_sparse: bool  # the Schur complement


def estimate(problem: CompiledProblem, settings: Settings) -> float | None:
    is_huge = _ENTRY_BYTES * np.square(problem.layout.orders).sum() > tuning.AFFORDABLE_BYTES
    if not has_arrows(problem) or (is_huge and settings.method == "auto"):
        return None
    seconds, size, _ = estimate_cost(problem)
    is_affordable = seconds <= tuning.MOST_SECONDS and size <= tuning.AFFORDABLE_BYTES
    if settings.method == "auto" and not (is_affordable and fits_in_memory(size)):
        return None
    return seconds * (tuning.VECTOR_PENALTY if problem.layout.is_mostly_vectors else 1)


def estimate_cost(problem: CompiledProblem) -> Cost:
    layout, stack = problem.layout, problem.stack
    sizes, vector_entries = layout.orders, float(np.count_nonzero(layout.is_in_vector))
    free, vectors = np.count_nonzero(layout.is_free), stack.vectors.shape[1]
    order, squares, fourths = float(problem.m + free), float(sizes @ sizes), (sizes**4).sum()
    blocks = CALL * (400 + 3 * len(sizes) + 300 * len(layout.vector_cones))
    is_thin = not stack.vector_weights.indptr[-1] and len(stack.rows) <= _THIN * layout.n
    blocks += FLOP * (np.where(is_thin & (sizes >= COMPILED_ORDER), 4, 16) * sizes**3).sum()
    blocks += 50 * ENTRY * (squares + vector_entries)
    touches = _touches(problem) if layout.vector_cones else np.zeros(layout.n)
    widths = touches[layout.starts[layout.block_of[layout.is_in_vector]]]  # of each index's cone
    blocks += 10 * ENTRY * widths.sum() + 2 * FLOP * (widths @ widths)
    by_products = order * FLOP * (4 * float(stack.coefficients.indptr[-2]) + 20 * squares)
    by_pairs = 2 * ENTRY * float(stack.supports.indptr[-2]) ** 2 if by_products > 100 * CALL else math.inf
    dense = 8 * ENTRY * order**2 + min(by_products, by_pairs)
    dense += FLOP * (order**3 / 3 + 4 * float(stack.vectors.nnz) * vectors)
    may_be_sparse = (
        sizes.max(initial=0) <= SMALL_ORDER and dense > 1000 * CALL and (can_compile() or not free)
    )
    entries = _sparse_entries(problem) if may_be_sparse else math.inf
    sparse = ENTRY * (100 * entries + 2.5 * fourths + 10 * order * free)
    size = (
        _ROW_PAIR_BYTES * order**2
        if dense <= sparse
        else _TERM_BYTES * entries + 4 * fourths + 8 * order * free
    )
    size += 24.0 * vectors**2 + _ENTRY_BYTES * squares + 40 * widths.sum()
    return Cost(tuning.STEPS * float(blocks + min(dense, sparse)), float(size), bool(sparse < dense))


def _touches(problem: CompiledProblem) -> Floats:
    """How many rows read each nonnegative scalar, and at its first index each block."""
    layout, touched = problem.layout, problem.stack.supports[:-1]
    is_alone = layout.is_free | layout.is_nonnegative
    owners = np.where(is_alone, np.arange(layout.n), layout.starts[layout.block_of])[touched.indices]
    by_owner = sp.csr_array((np.ones(touched.nnz), owners, touched.indptr.copy()), touched.shape)
    by_owner.sum_duplicates()
    return np.bincount(by_owner.indices, minlength=layout.n).astype(np.float64) * ~layout.is_free


def _sparse_entries(problem: CompiledProblem) -> float:
    """The terms of a sparse Schur complement: one for each two rows that share a block or a scalar."""
    layout, counts = problem.layout, _touches(problem)
    padded = sum(len(group) * counts[group[:, 0]].max() ** 2 for group in layout.groups)
    return float(np.square(counts[~layout.is_psd]).sum() + padded) / 2
