"""What `floating` assumes of IEEE double precision, whose unit roundoff is u = 2⁻⁵³.

The references are to Higham, Accuracy and Stability of Numerical Algorithms, second edition.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf

from .._linalg.arrays import Flags, Floats, Sparse

LARGEST_ORDER = 8000  # of a dense matrix: half a gigabyte
_RANGE, _DIAGONAL_RANGE = (1e-30, 1e30), (1e-140, 1e140)
_ELIMINATION_WORK = (
    8  # words of integers for each entry. A search that is given up proves less, and nothing false
)


def allowance(roundings: Any, sizes: Any) -> Any:
    """Lemma 1 (§3.1). A sum of products, in any order, whose terms each pass through k roundings, is off by
    at most γ_k = ku/(1 - ku) times the sum of their sizes.

    This is over twice as much. The excess pays for the rounding of `sizes` and of this bound, and for the few
    additions by which callers apply it.
    """
    return (roundings + 8) * 2.0**-52 * sizes


def is_in_range(*arrays: Floats) -> bool:
    """Then no product of up to ten entries overflows or underflows, so Lemma 1 holds for it, and a sum of
    sizes is zero only where every term is. What underflows after a cancellation is far under the allowance.
    """
    sizes = np.abs(np.concatenate([own.ravel() for own in arrays]))
    return bool(((sizes == 0) | ((sizes >= _RANGE[0]) & (sizes <= _RANGE[1]))).all())


def flushed(values: Floats) -> Floats:
    """With zeros for what is too small to be in range."""
    return values * (np.abs(values) >= _RANGE[0])


def _is_moderate(diagonal: Floats) -> bool:
    """Then Cholesky's method does not overflow, and what underflows in it is far under the allowance."""
    return bool(((diagonal > _DIAGONAL_RANGE[0]) & (diagonal < _DIAGONAL_RANGE[1])).all())


def is_definite(matrices: Floats, errors: Floats) -> bool:
    """Lemma 2. Whether M - diag(errors) ≻ 0 for each M in a batch of order n, which is overwritten.

    If Cholesky's method runs to its end on M' then M' + E = LLᵀ, with |E_jk| <= γ √(M'_jj M'_kk) for
    γ = γ_{n+2}/(1 - γ_{n+2}) (§10.1, with one rounding more for a reciprocal). So E ⪯ nγ·diag(M'), and
    that much is taken from the diagonal beforehand (Rump 2006). Only the lower triangle is read.
    """
    order, diagonals = matrices.shape[-1], np.einsum("...jj->...j", matrices)
    if not _is_moderate(diagonals):
        return False
    diagonals -= errors + order * allowance(order, diagonals)
    if matrices.size == order * order:  # NumPy's batches cost a copy each way
        factor, failed = dpotrf(matrices.reshape(order, order).T, clean=False, overwrite_a=True)
        return not failed and bool((factor.diagonal() > 0).all())
    try:
        return bool((np.einsum("...jj->...j", np.linalg.cholesky(matrices)) > 0).all())
    except np.linalg.LinAlgError:
        return False


def on_diagonal(times: Callable[[Floats], Floats], diagonal: Floats) -> Floats:
    """Lemma 3 (Gershgorin). If |E| <= T entry by entry, then ±E ⪯ diag(Tw / w) for every w > 0.

    `times` applies T. The w is the one that suits a matrix with this diagonal.
    """
    w = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    return times(w) / w


def is_solvable(gram: Floats | Sparse, norms: Floats, roundings: int, misses: Floats) -> bool:
    """Lemma 4. Whether Bδ = r has a solution with ‖δ‖ < 1, for every r with |r| <= misses.

    It has if BBᵀ - rrᵀ ≻ 0, for δ = Bᵀ(BBᵀ)⁻¹r then has ‖δ‖² = rᵀ(BBᵀ)⁻¹r < 1. `gram` is the computed BBᵀ.
    By Cauchy–Schwarz the sizes of its terms add up to at most norms·normsᵀ.
    """
    diagonal = gram.diagonal()
    errors = on_diagonal(
        lambda w: allowance(roundings, norms) * (norms @ w) + misses * (misses @ w), diagonal
    )
    errors += allowance(len(norms), errors)
    if isinstance(gram, np.ndarray):
        return is_definite(gram, errors)
    others = on_diagonal(abs(gram).dot, diagonal)
    if (errors + others + allowance(len(norms), others) < 2 * diagonal).all():  # Lemma 3 alone will do
        return _is_moderate(diagonal)
    return len(norms) <= LARGEST_ORDER and is_definite(gram.toarray(), errors)


def is_implied(equations: Sparse) -> Flags:
    """The rows of a CSR matrix that are exact combinations of earlier ones, by elimination in integers."""
    found, pivots, work = np.zeros(equations.shape[0], dtype=bool), dict[int, dict[int, int]](), 0
    pointers, columns = equations.indptr.tolist(), equations.indices.tolist()
    ratios = [value.as_integer_ratio() for value in equations.data.tolist()]
    for k in range(len(found)):
        span = range(pointers[k], pointers[k + 1])
        unit = max((ratios[p][1] for p in span), default=1)  # every denominator is a power of two
        row = {columns[p]: ratios[p][0] * (unit // ratios[p][1]) for p in span if ratios[p][0]}
        while row and (pivot := pivots.setdefault(lead := min(row), row)) is not row:
            work += (len(row) + len(pivot)) * (1 + pivot[lead].bit_length() // 64)
            if work > _ELIMINATION_WORK * (len(columns) + 100):
                return found
            mixed = {j: row.get(j, 0) * pivot[lead] - pivot.get(j, 0) * row[lead] for j in row | pivot}
            divisor = math.gcd(*mixed.values())
            row = {j: value // divisor for j, value in mixed.items() if value}
        found[k] = not row
    return found
