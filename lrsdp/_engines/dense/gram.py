"""Solves with σ A Aᵀ + D, which projects a point onto the rows."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import inv

from ..._linalg.arrays import Floats, Sparse
from ..._linalg.ldl import affordable_analysis
from .form import Form

RIDGE = 1e-9  # rows have unit length, and may be dependent
_MOST_FILL = 1e8  # entries of a sparse factor
_SHIFTS = 0.0, 1e-12, 1e-9, 1e-6, 1e-3, 1.0  # of the diagonal, where rounding has spoilt the ridge
_DENSE_ORDER, _SMALL_ORDER = 4000, 300

Solver = Callable[[Floats], Floats]


class Gram:
    """Dense or sparse; or bordered by A where a column of it would fill A Aᵀ."""

    def __init__(self, A: Sparse, variances: Floats) -> None:
        m, self._A, self._softness = A.shape[0], A, variances
        pairs = float(np.square(np.bincount(A.indices, minlength=1), dtype=np.float64).sum())
        self._matrix: Floats | Sparse | None = None
        if m <= _DENSE_ORDER and pairs > 0.3 * m * m:
            dense = A.toarray() if A.nnz > 0.02 * m * A.shape[1] else A
            self._matrix = dense @ dense.T if isinstance(dense, np.ndarray) else (A @ A.T).toarray()
        elif pairs <= 30 * A.nnz + 1e6:
            self._matrix = A @ A.T
        self._known: tuple[float, Solver] | None = None
        self.factorisations = 0

    def solver(self, sigma: float) -> Solver:
        """For A Aᵀ + D/σ + RIDGE·I."""
        if self._known is None or (self._known[0] != sigma and self._softness.any()):
            self._known = sigma, self._factored(self._softness / sigma + RIDGE)
            self.factorisations += 1
        return self._known[1]

    def _factored(self, added: Floats) -> Solver:
        if isinstance(self._matrix, np.ndarray):
            return np.linalg.inv(self._matrix + np.diag(added)).dot
        if self._matrix is not None:
            return _by_elimination(sp.csr_array(self._matrix + sp.diags_array(added)))
        border = self._A.shape[1]
        solve = _by_ldl(sp.block_array([[-sp.eye_array(border), None], [self._A, sp.diags_array(added)]]))
        return lambda right: solve(np.pad(right, (border, 0)))[border:]


class BoundedGram:
    """The same for the rows and bounds of a form. The bounds, B x + slack, are eliminated in closed form.

    With W = I + BᵀB, which is diagonal, the rows are left with A W⁻¹ Aᵀ.
    """

    def __init__(self, form: Form) -> None:
        self._form, self._shares = form, 1 / (1 + form.bounds.counts(form.A.shape[1]))
        A = form.A @ sp.diags_array(np.sqrt(self._shares)) if len(form.bounds.places) else form.A
        self.of_rows = Gram(sp.csr_array(A), form.variances[: A.shape[0]])

    def solver(self, sigma: float) -> Solver:
        form, shares, solve_rows = self._form, self._shares, self.of_rows.solver(sigma)

        def solve(right: Floats) -> Floats:
            rows, bounds = np.split(right, [form.A.shape[0]])
            spread = shares * form.bounds.added_to(np.zeros(len(shares)), bounds)
            solved = solve_rows(rows - form.rows @ spread)
            return np.append(solved, bounds - form.bounds.rows_at(spread + shares * (form.columns @ solved)))

        return solve if len(form.bounds.places) else solve_rows


def _by_elimination(matrix: Sparse) -> Solver:
    """Rows on a few entries each are mostly orthogonal, so a division eliminates them."""
    m, counts, diagonal = matrix.shape[0], np.diff(matrix.indptr).astype(np.int64), matrix.diagonal()
    if matrix.nnz == m:
        return lambda right: right / diagonal
    if m <= _SMALL_ORDER:
        return inv(matrix.toarray(), check_finite=False).dot
    ranks = counts * m + np.arange(m)
    is_first = (ranks == np.minimum.reduceat(ranks[matrix.indices], matrix.indptr[:-1])) & (counts <= 8)
    if is_first.mean() < 0.3:
        return _by_ldl(sp.tril(matrix))
    first, rest = np.flatnonzero(is_first), np.flatnonzero(~is_first)
    coupling, pivots = matrix[first][:, rest], diagonal[first]
    spread = sp.csr_array(sp.diags_array(1 / pivots) @ coupling)
    gather = sp.csr_array(spread.T)
    solve_rest = _by_elimination(sp.csr_array(matrix[rest][:, rest] - gather @ coupling))

    def solve(right: Floats) -> Floats:
        solution, own = np.empty(m), right[first]
        solution[rest] = later = solve_rest(right[rest] - gather @ own)
        solution[first] = own / pivots - spread @ later
        return solution

    return solve


def _by_ldl(lower: Sparse) -> Solver:
    lower = sp.csc_array(lower).sorted_indices()
    if (analysis := affordable_analysis(lower, _MOST_FILL, is_screened=False)) is None:
        raise MemoryError(f"the rows' Gram matrix has a factor of over {_MOST_FILL:,.0f} entries")
    diagonal = lower.diagonal()
    return analysis.factor_shifted(lower.data, diagonal, _SHIFTS, int(np.count_nonzero(diagonal < 0))).solve
