"""The units in which the data's entries are most alike (after Curtis and Reid, 1972).

With u_j = log₂ of index j's unit and a free scale r_k per matrix, every stored entry asks for
log₂|a| + u_i + u_j + r_k = 0, and every b_k for log₂|b_k| + r_k = 0. The least-squares answer moves
exactly with any restating of X as DXD, and not at all when a row is scaled.
"""

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Flags, Floats, Integers
from .stack import MatrixStack

# A cost, a cap or a right-hand side may be far off the scale of the rest, so each only settles what
# firmer data leaves open. A row's own entries have a say of 1.
_COST, _RIGHT_SIDE, _CAP = 0.03, 0.005, 0.001
_SETTLED = 3e-4  # doublings; small enough to feel the faintest of those pulls
_NEAR = 2.0  # an index within this many doublings of the median keeps the user's unit
_OUTLIER = 3.0  # doublings, from which an entry's misfit changes its say
_FARTHEST = 100
_PASSES, _STEPS = 5, 200


def natural_units(stack: MatrixStack, b: Floats, is_cap: Flags, leaders: Integers | None) -> Floats:
    """Powers of two, which rescale without rounding, with one for all indices of the same leader.

    Evenly scaled data gets ones.
    """
    matrix, position, logs = _entries(stack)
    counts, touched = np.bincount(matrix, minlength=stack.count), np.diff(stack.supports.indptr)
    # A matrix has the same say at each index that it touches, however many entries it has there.
    says = np.append(np.where(is_cap, _CAP, 1.0), _COST)
    weights = (says * touched / np.maximum(counts, 1))[matrix]
    sides = np.append(np.abs(b), 0.0)
    anchors = says * (sides > 0) * _RIGHT_SIDE * min(1.0, stack.n / max(1, int(np.count_nonzero(sides))))
    side_logs = np.log2(np.where(sides > 0, sides, 1.0))
    pointers, trust, u = np.append(0, np.cumsum(counts)), 1.0, np.zeros(stack.n)
    ends, leaders = stack.ends(), np.arange(stack.n) if leaders is None else leaders
    ends.indices = leaders[ends.indices].astype(ends.indices.dtype)
    for _ in range(_PASSES):
        weighted = sp.csr_array((weights * trust, position, pointers), stack.coefficients.shape)
        u, r = _fit(stack, ends, weighted, matrix, logs, anchors, side_logs, u)
        exponents = u[leaders] - np.median(u[leaders])
        if (np.abs(exponents) <= _NEAR).all():
            break
        # An entry left too small is harmless, and may be rounding noise. One made too large swamps its row.
        misfits = (logs + (ends @ u)[position] + r[matrix]) / _OUTLIER
        trust = np.where((misfits > 0) & (says[matrix] == 1), 1 + np.abs(misfits), 1 / (1 + misfits**2))
    exponents = np.where(np.abs(exponents) <= _NEAR, 0.0, np.clip(exponents, -_FARTHEST, _FARTHEST))
    return np.exp2(np.round(exponents))


def _entries(stack: MatrixStack) -> tuple[Integers, Integers, Floats]:
    """Matrix, place in the pattern and log₂ of the size, by matrix. A factor counts as its diagonal."""
    sizes = stack.absolute.coefficients
    if stack.vector_weights.nnz:
        diagonals = sp.csr_array(stack.absolute.vector_weights @ stack.vectors.power(2).T)
        places = stack.diagonal_positions[diagonals.indices]
        sizes = sizes + sp.csr_array((diagonals.data, places, diagonals.indptr), sizes.shape)
    matrix = np.repeat(np.arange(stack.count), np.diff(sizes.indptr))
    return matrix, sizes.indices, np.log2(np.maximum(sizes.data, 1e-300))


def _fit(
    stack: MatrixStack,
    ends: sp.csr_array,
    weighted: sp.csr_array,
    matrix: Integers,
    logs: Floats,
    anchors: Floats,
    side_logs: Floats,
    u: Floats,
) -> tuple[Floats, Floats]:
    """u and r, by conjugate gradients from this u on the normal equations with r eliminated."""
    weights, places = weighted.data, len(stack.rows)
    totals = np.bincount(matrix, weights, stack.count) + anchors + 1e-300
    means = (np.bincount(matrix, weights * logs, stack.count) + anchors * side_logs) / totals
    by_place, coupling = np.bincount(weighted.indices, weights, places), weighted @ ends
    spread, gather = ends.T, coupling.T
    own = spread @ (by_place * (3 - stack.multiplicity))
    ridge = 1e-7 * own + 1e-300  # what nothing settles stays in the user's units
    shared = coupling.data**2 / np.repeat(totals, np.diff(coupling.indptr))
    diagonal = np.maximum(own - np.bincount(coupling.indices, shared, stack.n), 0.0) + ridge

    def multiply(x: Floats) -> Floats:
        return spread @ (by_place * (ends @ x)) - gather @ (coupling @ x / totals) + ridge * x

    residual = gather @ means - spread @ np.bincount(weighted.indices, weights * logs, places) - multiply(u)
    search, previous = np.zeros(stack.n), 1.0
    for _ in range(_STEPS):
        move = residual / diagonal
        if not np.abs(move).max() > _SETTLED:
            break
        alignment = float(residual @ move)
        search, previous = move + alignment / previous * search, alignment
        image = multiply(search)
        length = alignment / float(search @ image)
        u, residual = u + length * search, residual - length * image
    return u, -means - coupling @ u / totals
