"""The equilibrated problem in the form that the method works on.

    minimise cᵀx + fᵀu   subject to   Ax + Fu + Dy = b,   x in the cones,  u free

x holds the blocks, the Nonnegative scalars and a slack per inequality. The dual vector y is -λ, and
s is its slack. D holds the variances of least-squares rows, and adds ½ yᵀDy to the objective.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf

from ..._linalg.arrays import Flags, Floats, Sparse, largest_magnitude, length
from ..._model.compiled import CompiledProblem
from ..._presolve.face import Face
from ..common.scaling import Scaling
from .arrangement import Arrangement
from .rows import Rows

_VOID = 1e-14  # of a row's norm
_UNSEEN, _CLEARLY_SEEN = 1e-13, 1e-10  # of the largest singular value, and of its square


class State(NamedTuple):
    """A point, or a step."""

    x: Floats
    u: Floats
    y: Floats
    s: Floats

    def moved(self, step: "State", primal: float, dual: float) -> "State":
        x, s = primal * step.x, dual * step.s
        x += self.x
        s += self.s
        return State(x, self.u + primal * step.u, self.y + dual * step.y, s)

    @property
    def complementarity(self) -> float:
        return float(self.x.dot(self.s))


class KKTResiduals(NamedTuple):
    """What a point leaves of b, c and f. `dual` is at least the spectral norm of the last two."""

    b: Floats
    c: Floats
    f: Floats
    primal: float
    dual: float


def _effective_directions(columns: Floats) -> Floats | None:
    """An orthonormal basis of the free scalars' combinations that a row or the objective can see.

    The others would drift on rounding error. None if there are no others.
    """
    if len(columns) > columns.shape[1] and _is_well_conditioned(columns.T @ columns):
        return None
    _, sizes, axes = np.linalg.svd(columns, full_matrices=False)
    kept = sizes > _UNSEEN * sizes.max(initial=0.0)
    return None if np.count_nonzero(kept) == columns.shape[1] else axes[kept].T


def _is_well_conditioned(gram: Floats) -> bool:
    root, failure = dpotrf(gram, lower=True, clean=False)
    return not failure and bool(root.diagonal().min() ** 2 > _CLEARLY_SEEN * gram.diagonal().max())


class System(Scaling):
    """F `is_sparse` if the Schur complement is. Otherwise its columns are made independent."""

    def __init__(self, problem: CompiledProblem, is_sparse: bool = False, face: Face | None = None) -> None:
        super().__init__(problem, largest_magnitude)
        layout, stack, m, scales = problem.layout, problem.stack, problem.m, self.scales
        self.target, self.has_least_squares = self.b, bool(self.variances.any())
        self.face = face
        self.forbidden = np.zeros((layout.n, 0)) if self.face is None else self.face.columns(layout.n)
        if self.face is not None:
            scales[self.face.rows] = 0.0
        is_allowed = np.square(self.forbidden).sum(axis=1) < 0.5
        self.nonnegative = np.flatnonzero(layout.is_nonnegative & is_allowed)
        self.free = np.flatnonzero(layout.is_free)
        self.inequalities = np.flatnonzero(problem.signs * scales[:-1])
        slacks = layout.n + np.arange(len(self.inequalities))  # their indices follow the problem's own
        arrangement = Arrangement(layout, np.append(self.nonnegative, slacks), layout.n + len(slacks))
        entries = self.inequalities, slacks, slacks, problem.signs[self.inequalities].astype(np.float64)
        self.rows = Rows(arrangement, stack, scales, entries, self.forbidden)
        if self.face is not None and (is_void := self._vanishes(self.rows) & (scales[:-1] != 0)).any():
            scales[:-1][is_void] = 0.0
            self.rows = Rows(arrangement, stack, scales, entries, self.forbidden)
        self.cones, self.places, self.c = arrangement.cones, arrangement.places, self.rows.cost
        self._held = np.append(np.flatnonzero(layout.is_in_vector), self.nonnegative)  # the scalars in x
        own = np.append(np.flatnonzero(layout.is_psd), self._held)
        self._diagonal, self.slack_places = self.places(own, own), self.places(slacks, slacks)
        self.identity = np.zeros(arrangement.size)
        for cone in self.cones:
            cone.blocks(self.identity)[:] = cone.centre
        self.degree = max(1, round(float(self.identity @ self.identity)))

        free: Sparse = np.zeros((m + 1, 0))
        self._free_basis: Floats | None = None
        if len(self.free):
            free = sp.diags_array(scales) @ stack.coefficients[:, stack.diagonal_positions[self.free]]
        if len(self.free) and not is_sparse:
            self._free_basis = _effective_directions(free := free.toarray())
            free = free if self._free_basis is None else free @ self._free_basis
        self.F, self.f = free[:-1], np.eye(1, m + 1, m)[0] @ free
        self._transposed = self.F.T

    def free_values(self, u: Floats) -> Floats:
        return u if self._free_basis is None else self._free_basis @ u

    def scalars(self, state: State) -> Floats:
        """Those of the problem, in its units."""
        diagonal = np.zeros(self.problem.n)
        diagonal[self._held] = state.x[self.places(self._held, self._held)]
        diagonal[self.free] = self.free_values(state.u)
        return diagonal[self.problem.layout.scalar_indices] * self.x_unit

    def on_free(self, y: Floats) -> Floats:
        """Fᵀy"""
        return self._transposed @ y

    def _vanishes(self, rows: Rows) -> Flags:
        """The rows of which only rounding error is left on the face. It would wreck the Schur complement."""
        sizes = np.abs(rows.apply(rows.adjoint(np.random.default_rng(0).uniform(1, 2, len(self.b)))))
        is_void, readers = sizes < _VOID, self.problem.stack.diagonal_entries(self.free)[0]
        is_void[readers[readers < len(is_void)]] = False  # a row may have nothing but free scalars
        return is_void

    def widen(self, distance: float) -> None:
        """Move the `target` of the rows so far from b that it admits X ⪰ -δI, which always has an interior.

        Without one, y runs off along a ray and takes the Schur complement's digits with it.
        """
        traces = self.rows.apply(self.identity)
        self.target = self.b + distance / (length(traces) or 1.0) * traces

    def centre(self, primal: float, dual: float) -> State:
        u, y = np.zeros(len(self.f)), np.zeros(len(self.b))
        return State(primal * self.identity, u, y, dual * self.identity)

    def rows_at(self, state: State) -> Floats:
        values = self.rows.apply(state.x)
        if len(self.f):
            values += self.F @ state.u
        if self.has_least_squares:
            values += self.variances * state.y
        return values

    def value(self, state: State) -> float:
        return float(self.c.dot(state.x) + self.f.dot(state.u))

    def row_errors(self, state: State, kkt: KKTResiduals) -> Floats:
        """A(X) - b, without the slacks and the fitted errors that the system adds to it."""
        errors, inequalities = self.target - self.b - kkt.b, self.inequalities
        if self.has_least_squares:
            errors -= self.variances * state.y
        if len(inequalities):
            errors[inequalities] -= self.problem.signs[inequalities] * state.x[self.slack_places]
        return errors

    def values(self, state: State, kkt: KKTResiduals) -> tuple[float, float]:
        """The primal and the dual objective, with their least-squares terms."""
        value, dual_value = self.value(state), float(self.b.dot(state.y))
        if self.has_least_squares:
            penalty = float(self.problem.penalties(self.row_errors(state, kkt) * self.row_units).sum())
            value += penalty * self.x_unit / self.cost_unit
            dual_value -= float(self.variances @ np.square(state.y)) / 2
        return value, dual_value

    def trace(self, state: State) -> float:
        on_free = np.abs(self.free_values(state.u)).sum() if len(self.f) else 0.0
        return float(np.abs(state.x.take(self._diagonal)).sum() + on_free)

    def residuals_at(self, state: State) -> KKTResiduals:
        b, c = self.target - self.rows_at(state), self.rows.adjoint(-state.y)
        c += self.c
        c -= state.s
        f = self.f - self.on_free(state.y) if len(self.f) else self.f
        return KKTResiduals(b, c, f, length(b), max(length(c), length(f)))
