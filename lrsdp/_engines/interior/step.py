"""One Mehrotra predictor-corrector step along the direction of Helmberg, Kojima and Monteiro (HKM)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError
from scipy.linalg.lapack import dtrtri

from ..._linalg.arrays import Floats
from ..._linalg.lanczos import lowest_ritz_value
from .schur import Schur
from .system import Defects, State, System

_LANCZOS_ORDER = 100  # above this a step length is estimated, and the next Cholesky factorisation checks it
_REFINEMENTS = 10


@dataclass(frozen=True, eq=False)
class Interior:
    """A point inside the cones, with the inverses of the Cholesky factors of X and S."""

    state: State
    X_roots: list[Floats]
    S_roots: list[Floats]

    @classmethod
    def at(cls, state: State) -> "Interior":
        return cls(state, [_inverse_root(X) for X in state.X], [_inverse_root(S) for S in state.S])


def _inverse_root(matrices: Floats) -> Floats:
    roots = np.linalg.cholesky(matrices)
    return dtrtri(roots[0], lower=True)[0][None] if len(roots) == 1 else np.linalg.inv(roots)


def _symmetric(matrices: Floats) -> Floats:
    return (matrices + matrices.mT) / 2


class _Newton:
    """The linearised optimality conditions at a point, factorised."""

    def __init__(self, system: System, schur: Schur, point: Interior, defects: Defects) -> None:
        self._system, self._state, self._defects = system, point.state, defects
        self.Z = [root.mT @ root for root in point.S_roots]
        self._ratio = point.state.x / point.state.s
        self._solve = schur.factored(point.state.X, self.Z, self._ratio)

    def direction(self, target: float, predictor: State | None, accuracy: float) -> State:
        """The step towards XS = target·I. It is refined until it meets the rows to `accuracy`, if it can."""
        system, state, defects = self._system, self._state, self._defects
        dX, dx = [], target / state.s - state.x - self._ratio * defects.c
        for k, (X, Z, R) in enumerate(zip(state.X, self.Z, defects.C, strict=True)):
            product = X @ R if predictor is None else X @ R + predictor.X[k] @ predictor.S[k]
            dX.append(target * Z - X - _symmetric(product @ Z))
        if predictor is not None:
            dx -= predictor.x * predictor.s / state.s
        step = State(dX, dx, np.zeros(len(state.u)), np.zeros(len(state.y)), defects.C, defects.c)
        step = step.moved(self._response(*self._solve(self._left(step), defects.f)), 1.0, 1.0)
        # Generalised conjugate residuals, on the error of the step as it is really formed.
        left = self._left(step)
        corrections: list[tuple[State, Floats]] = []
        while len(corrections) < _REFINEMENTS and np.linalg.norm(left) > accuracy:
            correction = self._response(*self._solve(left, defects.f - step.y @ system.F))
            image = system.rows_at(correction)
            for earlier, earlier_image in corrections:
                overlap = float(image @ earlier_image / (earlier_image @ earlier_image))
                correction, image = (
                    correction.moved(earlier, -overlap, -overlap),
                    image - overlap * earlier_image,
                )
            if not (left @ image) ** 2 > 0.01 * (left @ left) * (image @ image):
                break
            length = float(left @ image / (image @ image))
            step, left = step.moved(correction, length, length), left - length * image
            corrections.append((correction, image))
        return step

    def _left(self, step: State) -> Floats:
        return self._defects.b - self._system.rows_at(step)

    def _response(self, dy: Floats, du: Floats) -> State:
        dS, ds = [-cone.adjoint(dy) for cone in self._system.cones], -(self._system.L_transposed @ dy)
        dX = [-_symmetric(X @ D @ Z) for X, D, Z in zip(self._state.X, dS, self.Z, strict=True)]
        return State(dX, -self._ratio * ds, du, dy, dS, ds)


def _room(roots: list[Floats], changes: list[Floats], scalars: Floats, scalar_changes: Floats) -> float:
    """The longest step that stays in the cone."""
    lowest = float((scalar_changes / scalars).min(initial=0.0))
    for root, change in zip(roots, changes, strict=True):
        if root.shape[1] <= _LANCZOS_ORDER:
            lowest = min(lowest, float(np.linalg.eigvalsh(root @ change @ root.mT).min()))
        else:
            lowest = min(lowest, _lowest_scaled_eigenvalue(root[0], change[0]))
    return -1 / min(lowest, -1e-6)


def _lowest_scaled_eigenvalue(root: Floats, change: Floats) -> float:
    return lowest_ritz_value(lambda v: root @ (change @ (v @ root)), len(root), 25, np.random.default_rng(0))


def predictor_corrector(
    system: System, schur: Schur, point: Interior, defects: Defects, accuracy: float
) -> Interior:
    """The next point. Raises LinAlgError where rounding leaves no step to take."""
    state, newton = point.state, _Newton(system, schur, point, defects)

    def lengths(step: State, caution: float) -> tuple[float, float]:
        if not np.isfinite(step.y).all():
            raise LinAlgError("the step is not finite")
        rooms = _room(point.X_roots, step.X, state.x, step.x), _room(point.S_roots, step.S, state.s, step.s)
        if system.softness.any():  # y then stands in the primal rows too
            rooms = min(rooms), min(rooms)
        return min(1.0, caution * rooms[0]), min(1.0, caution * rooms[1])

    gap = state.complementarity
    predictor = newton.direction(0.0, None, np.inf)
    primal, dual = lengths(predictor, 0.98)
    reached = max(state.moved(predictor, primal, dual).complementarity, 0.0) / gap if gap else 0.0
    centring = min(1.0, reached ** max(1.0, 3 * min(primal, dual) ** 2))
    accuracy = max(accuracy, 0.01 * float(np.linalg.norm(defects.b)))
    step = newton.direction(centring * gap / system.degree, predictor, accuracy)
    primal, dual = lengths(step, 0.9 + 0.09 * min(primal, dual))
    for _ in range(10):
        try:
            return Interior.at(state.moved(step, primal, dual))
        except LinAlgError:
            primal, dual = 0.7 * primal, 0.7 * dual
    raise LinAlgError("no step stays inside the cone")


def back_on_rows(system: System, schur: Schur, point: Interior, defects: Defects) -> Interior:
    """A Gauss-Newton step on the root of X, for when rounding has taken a step off the rows.

    X becomes (I + W) X (I + W) with W = ½ Σ w_i A_i. The system for w has I where the Schur complement
    has S⁻¹, and so about the square root of its condition number.
    """
    state = point.state
    identities = [np.zeros(X.shape) + np.eye(X.shape[1]) for X in state.X]
    w, du = schur.factored(state.X, identities, state.x)(defects.b, np.zeros(len(state.u)))
    turns = [eye + cone.adjoint(w) / 2 for eye, cone in zip(identities, system.cones, strict=True)]
    X = [_symmetric(turn @ own @ turn) for turn, own in zip(turns, state.X, strict=True)]
    x = state.x * np.square(1 + system.L_transposed @ w / 2)
    return Interior.at(State(X, x, state.u + du, state.y, state.S, state.s))
