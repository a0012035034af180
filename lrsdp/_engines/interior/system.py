"""The equilibrated problem in the form that the method works on.

    minimise C•X + cᵀx + fᵀu   subject to   A(X) + Lx + Fu + Dy = b,   X ⪰ 0,  x >= 0,  u free

x holds the Nonnegative scalars and then a slack per inequality. The dual vector y is -λ. D holds
the rows' softness, and adds ½ yᵀDy to the objective.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf

from ..._linalg.arrays import Floats, largest_magnitude
from ..._model.compiled import CompiledProblem
from ..._presolve.face import find_face
from .cones import operators


@dataclass(frozen=True, eq=False)
class State:
    """A point, or a step."""

    X: list[Floats]
    x: Floats
    u: Floats
    y: Floats
    S: list[Floats]
    s: Floats

    def moved(self, step: "State", primal: float, dual: float) -> "State":
        return State(
            [X + primal * D for X, D in zip(self.X, step.X, strict=True)],
            self.x + primal * step.x,
            self.u + primal * step.u,
            self.y + dual * step.y,
            [S + dual * D for S, D in zip(self.S, step.S, strict=True)],
            self.s + dual * step.s,
        )

    @property
    def complementarity(self) -> float:
        return float(sum(np.vdot(X, S) for X, S in zip(self.X, self.S, strict=True)) + self.x @ self.s)


@dataclass(frozen=True, eq=False)
class Defects:
    """What a point leaves of b, C, c and f."""

    b: Floats
    C: list[Floats]
    c: Floats
    f: Floats

    @property
    def dual(self) -> float:
        """At least the spectral norm of the dual defect."""
        return max(
            largest_magnitude(self.c), largest_magnitude(self.f), *(float(np.linalg.norm(R)) for R in self.C)
        )


def _effective_directions(columns: Floats) -> Floats:
    """An orthonormal basis of the free scalars' combinations that a row or the objective can see.

    The others would drift on rounding error.
    """
    if len(columns) > columns.shape[1] > 0 and _is_well_conditioned(columns.T @ columns):
        return np.eye(columns.shape[1])
    _, sizes, axes = np.linalg.svd(columns, full_matrices=False)
    kept = sizes > 1e-13 * sizes.max(initial=0.0)
    return np.eye(columns.shape[1]) if np.count_nonzero(kept) == columns.shape[1] else axes[kept].T


def _is_well_conditioned(gram: Floats) -> bool:
    root, failure = dpotrf(gram, lower=True, clean=False)
    return not failure and bool(root.diagonal().min() ** 2 > 1e-10 * gram.diagonal().max())


class System:
    def __init__(self, problem: CompiledProblem) -> None:
        layout, norms, m = problem.layout, problem.stack.norms, problem.m
        self.has_objective, self.cost_unit = problem.cost_norm > 0, problem.cost_norm or 1.0
        self.row_units = np.where(norms[:-1] > 0, norms[:-1], 1.0)
        self.x_unit = largest_magnitude(problem.b / self.row_units) or 1.0
        self.b = problem.b / self.row_units / self.x_unit
        softness = np.zeros(m) if problem.softness is None else problem.softness
        self.softness = softness * self.cost_unit / (self.row_units**2 * self.x_unit)
        scales = np.append(1 / self.row_units, problem.sense / self.cost_unit)
        self.face = find_face(problem)
        self.forbidden = np.zeros((layout.n, 0)) if self.face is None else self.face.columns(layout.n)
        if self.face is not None:
            scales[self.face.rows] = 0.0
        stack = problem.stack.recombined(sp.diags_array(scales, format="csr"))
        self.cones = operators(stack, layout.groups, self.forbidden)
        self.nonnegative, self.free = (
            np.flatnonzero(~layout.is_psd & ~layout.is_free),
            np.flatnonzero(layout.is_free),
        )
        self.nonnegative = self.nonnegative[np.square(self.forbidden[self.nonnegative]).sum(axis=1) < 0.5]
        self.inequalities = np.flatnonzero(problem.signs * scales[:-1])
        count = len(self.inequalities)
        slacks = sp.csr_array(
            (problem.signs[self.inequalities], (self.inequalities, np.arange(count))), (m + 1, count)
        )
        linear = sp.hstack(
            [stack.coefficients[:, stack.diagonal_positions[self.nonnegative]], slacks], format="csr"
        )
        free = stack.coefficients[:, stack.diagonal_positions[self.free]].toarray()
        self.free_basis = _effective_directions(free)
        free = free if len(self.free_basis) == self.free_basis.shape[1] else free @ self.free_basis
        self.L, self.c, self.F, self.f = linear[:-1], linear[[-1]].toarray()[0], free[:-1], free[-1]
        self.L_transposed = sp.csr_array(self.L.T)
        self.degree = max(1, int(layout.is_psd.sum()) + len(self.c))

    def centre(self, primal: float, dual: float) -> State:
        identities = [np.broadcast_to(np.eye(cone.shape[1]), cone.shape) for cone in self.cones]
        ones, u, y = np.ones(len(self.c)), np.zeros(len(self.f)), np.zeros(len(self.b))
        return State(
            [primal * E for E in identities], primal * ones, u, y, [dual * E for E in identities], dual * ones
        )

    def rows_at(self, state: State) -> Floats:
        scalars = self.L @ state.x + self.F @ state.u + self.softness * state.y
        return sum((cone.apply(X) for cone, X in zip(self.cones, state.X, strict=True)), scalars)

    def value(self, state: State) -> float:
        on_cones = sum(np.vdot(cone.cost, X) for cone, X in zip(self.cones, state.X, strict=True))
        return float(on_cones + self.c @ state.x + self.f @ state.u)

    def trace(self, state: State) -> float:
        scalars = state.x[: len(self.nonnegative)].sum() + np.abs(self.free_basis @ state.u).sum()
        return float(sum(np.einsum("kii->", X) for X in state.X) + scalars)

    def defects(self, state: State) -> Defects:
        return Defects(
            self.b - self.rows_at(state),
            [cone.cost - cone.adjoint(state.y) - S for cone, S in zip(self.cones, state.S, strict=True)],
            self.c - self.L_transposed @ state.y - state.s,
            self.f - state.y @ self.F,
        )
