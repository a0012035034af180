"""One Mehrotra predictor-corrector step along the direction of Helmberg, Kojima and Monteiro (HKM)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError

from ..._linalg.arrays import Floats, length
from ..common.cost import CALL, ENTRY, FLOP
from ..common.tuning import Interior as tuning
from .parts import Poll
from .sparse_schur import Schur
from .system import KKTResiduals, State, System

_FAR_UNDER, _LONGEST_STEP = 1e-6, 1e6


class InteriorPoint(NamedTuple):
    """A point inside the cones, with the roots of X and S."""

    state: State
    x_roots: list[Floats]
    s_roots: list[Floats]

    @classmethod
    def at(cls, system: System, state: State) -> "InteriorPoint":
        x_roots = [cone.root(cone.of(state.x)) for cone in system.cones]
        return cls(state, x_roots, [cone.slack_root(cone.of(state.s)) for cone in system.cones])


class _Newton:
    """The linearised optimality conditions at a point, factorised. With Z = S⁻¹ and R the dual residual,

    dS = R - Aᵀdy   and   dX = target·Z - X - sym(Z (dS X + second-order term)).
    """

    def __init__(
        self, system: System, schur: Schur, point: InteriorPoint, kkt: KKTResiduals, poll: Poll
    ) -> None:
        self._system, self._point, self._kkt, self._poll = system, point, kkt, poll
        cones, state = system.cones, point.state
        self._z = np.empty(len(state.x))
        for cone, root in zip(cones, point.s_roots, strict=True):
            cone.invert(root, cone.of(self._z))
            poll()
        self._solve = schur.factored(state.x, self._z, poll)
        self._responses = [
            cone.response(root, cone.of(self._z)) for cone, root in zip(cones, point.s_roots, strict=True)
        ]
        # A residual is left alone, which saves two products, while it is noise and far under the gap.
        negligible = min(
            tuning.ROUNDING * length(state.s), _FAR_UNDER * state.complementarity / (length(state.x) or 1.0)
        )
        self._is_feasible = kkt.dual <= negligible
        self._carried = -state.x if self._is_feasible else self._primal_change(kkt.c, state.x) - state.x

    def _primal_change(self, slack: Floats, x: Floats) -> Floats:
        """-sym(Z slack x)"""
        change = np.empty(len(self._z))
        for cone, respond in zip(self._system.cones, self._responses, strict=True):
            self._poll()
            respond(cone.of(slack), cone.of(x), cone.of(change))
        return change

    def _response(self, rows: Floats, free: Floats) -> State:
        dy, du = self._solve(rows, free)
        ds = self._system.rows.adjoint(-dy)
        return State(self._primal_change(ds, self._point.state.x), du, dy, ds)

    def direction(self, target: float, predictor: State | None, share: float = 1.0) -> State:
        """The step towards XS = target·I that removes this share of the residuals."""
        kkt, dx = self._kkt, share * self._carried
        if share != 1:
            dx -= (1 - share) * self._point.state.x
        if predictor is not None:
            dx += self._primal_change(predictor.s, predictor.x)
        if target:
            dx += target * self._z
        step = self._response(share * kkt.b - self._system.rows.apply(dx), share * kkt.f)
        dx += step.x
        return State(dx, step.u, step.y, step.s if self._is_feasible else step.s + share * kkt.c)

    def refined(self, step: State, accuracy: float, share: float) -> State:
        """Generalised conjugate residuals, until the step as it is really formed meets the rows."""
        system, kkt = self._system, self._kkt
        left = share * kkt.b - system.rows_at(step)
        corrections: list[tuple[State, Floats]] = []
        while len(corrections) < tuning.REFINEMENTS and length(left) > accuracy:
            correction = self._response(left, share * kkt.f - system.on_free(step.y))
            image = system.rows_at(correction)
            for earlier, earlier_image in corrections:
                overlap = float(image @ earlier_image / (earlier_image @ earlier_image))
                correction = correction.moved(earlier, -overlap, -overlap)
                image = image - overlap * earlier_image
            if not (left @ image) ** 2 > tuning.LEAST_GAIN * (left @ left) * (image @ image):
                break
            weight = float(left @ image / (image @ image))
            step, left = step.moved(correction, weight, weight), left - weight * image
            corrections.append((correction, image))
        return step

    def steps_to_boundary(self, step: State, is_rough: bool) -> tuple[float, float]:
        """The longest primal and dual steps that stay in the cones."""
        if not math.isfinite(step.y.sum()):
            raise LinAlgError("the step is not finite")
        lengths = []
        for roots, change in (self._point.x_roots, step.x), (self._point.s_roots, step.s):
            lowest = -1 / _LONGEST_STEP
            for cone, root in zip(self._system.cones, roots, strict=True):
                if math.isnan(own := cone.lowest(root, cone.of(change), is_rough)):
                    raise LinAlgError("the step is not finite")
                lowest = min(lowest, own)
            lengths.append(-1 / lowest)
        if self._system.has_least_squares:  # y then stands in the primal rows too
            return min(lengths), min(lengths)
        return lengths[0], lengths[1]


def correctors_worthwhile(system: System, schur: Schur) -> int:
    """A further corrector saves about a tenth of the steps, and the next one half as many."""
    on_cones = sum(
        60 * CALL
        + cone.count * cone.stride * (30 * ENTRY * min(cone.count, 4) + 8 * cone.stride / cone.size * FLOP)
        for cone in system.cones
    )
    on_rows = 300 * ENTRY * len(system.b) + 2 * ENTRY * sum(len(own.values) for own in system.rows.entries)
    return 1 + sum(schur.seconds > ratio * (on_cones + on_rows) for ratio in tuning.CORRECTOR_RATIOS)


def predictor_corrector(
    system: System,
    schur: Schur,
    point: InteriorPoint,
    kkt: KKTResiduals,
    accuracy: float,
    correctors: int,
    is_balanced: bool,
    poll: Poll,
) -> InteriorPoint:
    """The next point. Raises LinAlgError where rounding leaves no step to take.

    A step that `is_balanced` lowers the residuals only as fast as the gap. Then X and y stay bounded whenever
    an optimal pair exists, with or without an interior.
    """
    state, newton = point.state, _Newton(system, schur, point, kkt, poll)
    gap, predictor = state.complementarity, newton.direction(0.0, None)
    primal, dual = (
        min(1.0, tuning.PREDICTOR_SHARE * longest)
        for longest in newton.steps_to_boundary(predictor, is_rough=True)
    )
    reached = gap + dual * state.x.dot(predictor.s)
    reached += primal * (predictor.x.dot(state.s) + dual * predictor.complementarity)
    # Mehrotra's σ, with the exponent of Toh, Todd and Tütüncü (1999).
    centring = min(1.0, max(reached, 0.0) / gap) ** max(1.0, 3 * min(primal, dual) ** 2) if gap else 0.0
    target, accuracy = centring * gap / system.degree, max(accuracy, tuning.FORCING * kkt.primal)
    share = 1 - centring * is_balanced
    step, lengths = newton.direction(target, predictor, share), None
    for _ in range(correctors - 1):
        lengths = lengths or newton.steps_to_boundary(step, is_rough=False)
        if min(lengths) >= 1:
            break
        # The step itself gives a better second-order term than the predictor did.
        other = newton.direction(target, step, share)
        other_lengths = newton.steps_to_boundary(other, is_rough=False)
        if np.minimum(other_lengths, 1).prod() < np.minimum(lengths, 1).prod():
            break
        step, lengths = other, other_lengths
    if (refined := newton.refined(step, accuracy, share)) is not step or lengths is None:
        step, lengths = refined, newton.steps_to_boundary(refined, is_rough=False)
    caution = tuning.STEP_SHARES[0] + (tuning.STEP_SHARES[1] - tuning.STEP_SHARES[0]) * min(primal, dual)
    primal, dual = (min(1.0, caution * longest) for longest in lengths)
    for _ in range(tuning.BACKTRACKS):
        poll()
        try:
            return InteriorPoint.at(system, state.moved(step, primal, dual))
        except LinAlgError:
            primal, dual = tuning.BACKTRACK * primal, tuning.BACKTRACK * dual
    raise LinAlgError("no step stays inside the cone")


def back_on_rows(
    system: System, schur: Schur, point: InteriorPoint, kkt: KKTResiduals, poll: Poll
) -> InteriorPoint:
    """A Gauss-Newton step on the root of X, for when rounding has taken a step off the rows.

    X becomes (I + W) X (I + W) with W = ½ Σ w_i A_i. The system for w has I where the Schur complement
    has S⁻¹, and so about the square root of its condition number.
    """
    state, x = point.state, np.empty(len(point.state.x))
    w, du = schur.factored(state.x, system.identity, poll)(kkt.b, np.zeros(len(state.u)))
    turns = system.identity + system.rows.adjoint(w / 2)
    for cone in system.cones:
        cone.congruent(cone.of(turns), cone.of(state.x), cone.of(x))
    roots = [cone.root(cone.of(x)) for cone in system.cones]
    return InteriorPoint(state._replace(x=x, u=state.u + du), roots, point.s_roots)
