"""The primal or the dual problem, as: minimise gᵀv over the v in the cones that lie in an affine set.

v is x, or s = c + Aᵀλ. The other of the two is g plus the multiplier of that set. The penalty is the
squared distance to the set, so it does not matter how well the rows that describe it are conditioned.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, Sparse
from ..dense.form import Form
from ..dense.gram import Gram
from .doubletons import doubleton_basis


class Multipliers(NamedTuple):
    rows: Floats  # λ of the rows that are not bounds
    other: Floats  # s without the bounds' terms, or x


def _by_doubletons(A: Sparse) -> Callable[[Floats], Floats] | None:
    """The projection onto the null space of A, where that is cheaper than by its Gram matrix."""
    is_doubleton = np.diff(A.indptr) == 2
    if (
        2 * is_doubleton.sum() <= len(is_doubleton)
        or (basis := doubleton_basis(A[np.flatnonzero(is_doubleton)])) is None
    ):
        return None
    rest = sp.csr_array(A[np.flatnonzero(~is_doubleton)] @ basis)
    gather, columns = basis.T, rest.T
    solve = Gram(rest, np.zeros(rest.shape[0])).solver(1.0)

    def project(x: Floats) -> Floats:
        shared = gather @ x
        return basis @ (shared - columns @ solve(rest @ shared))

    return project


class _Form:
    """Works on `scales` · x and s / `scales`."""

    is_dual: bool

    def __init__(self, form: Form, scales: Floats) -> None:
        self.scales, self._b = scales, form.b[: form.A.shape[0]]
        spanned = min(0.95, max(0.05, len(self._b) / len(scales)))
        self.share = 1 - spanned if self.is_dual else spanned  # of a typical change, which is `normal`
        self.c, self._A = form.c[: len(scales)] / scales, sp.csr_array(form.A @ sp.diags_array(1 / scales))
        self._columns = sp.csr_array(self._A.T)
        self._solve = Gram(self._A, np.zeros(len(self._b))).solver(1.0)
        self._along = _by_doubletons(self._A) or (lambda x: x - self._columns @ self._solve(self._A @ x))

    def on_rows(self, x: Floats) -> Floats:
        return x - self._columns @ self._solve(self._A @ x - self._b)

    def slack(self, multipliers: Floats) -> Floats:
        return self.c + self._columns @ multipliers


class Primal(_Form):
    is_dual = False

    def normal(self, change: Floats) -> Floats:
        """The part of a change in v that leaves the affine set."""
        return change - self._along(change)

    def centre(self, x: Floats, multipliers: Floats) -> Multipliers:
        return Multipliers(multipliers, self.slack(multipliers))

    def updated(self, centre: Multipliers, v: Floats, sigma: float) -> Multipliers:
        return self.centre(v, centre.rows + sigma * self._solve(self._A @ v - self._b))


class Dual(_Form):
    is_dual = True

    def normal(self, change: Floats) -> Floats:
        return self._along(change)

    def centre(self, x: Floats, multipliers: Floats) -> Multipliers:
        return Multipliers(multipliers, self.on_rows(x))

    def updated(self, centre: Multipliers, v: Floats, sigma: float) -> Multipliers:
        rows = centre.rows + self._solve(self._A @ (v - self.slack(centre.rows)))
        return Multipliers(rows, centre.other + sigma * (v - self.slack(rows)))


PrimalOrDual = Primal | Dual
