"""Riemannian trust regions from a spectral start, with the rank grown where S is indefinite."""

import math
from dataclasses import replace

import numpy as np

from ..._linalg.arrays import EPSILON, Floats
from ..._linalg.steihaug import minimise_model
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._proof.residuals import Yardstick
from ..budget import Budget
from ..contract import Outcome, Step
from ..settings import Settings
from .eigenvectors import lowest_pairs
from .model import Model
from .pattern import fixed_blocks
from .point import DEAD, Point
from .preconditioner import Preconditioner

_START_SETTLED, _PROBE_SETTLED = 0.05, 0.003  # the relative fall in an iteration at which eigenvalues will do
_MOST_PRODUCTS, _MOST_STEPS, _LONG_RUN = 200, 300, 30
_TRUSTED_STEPS, _PROBE_PERIOD = 7, 3
_LOOSE = 2  # from this many times the least rank, and with no factor to help, general engines are faster
_MOST_ADDED = 8  # columns at a time
_MOST_SHRINKINGS = 12  # of the trust region in one step
_FIRST_RADIUS = 30.0  # times the length of the preconditioned gradient
_MARGIN = 4.0  # on the estimate of η: another step is cheaper than a failed proof
_MOST_FAILED_PROOFS, _WARINESS = 4, 30.0  # and by how much each one widens that margin
_NEARLY_STATIONARY = 1e-3  # of the estimated error; from here on a doubtful rank is probed


class IdentityBlocksEngine:
    """For problems that `fixed_blocks` accepts. It gives up after `work_limit` modelled seconds.

    The first rank is the size of a block, at which a relaxation that is tight has its answer. That is taken
    on trust until a proof fails or the steps drag on, since a look at the spectrum costs as much as a proof.
    """

    name = "identity-blocks"

    def __init__(
        self,
        problem: CompiledProblem,
        settings: Settings,
        start: Iterate | None,
        work_limit: float = math.inf,
    ) -> None:
        blocks = fixed_blocks(problem)
        assert blocks is not None
        self._problem, self._settings, self._start, self._work_limit = problem, settings, start, work_limit
        self._model, self._yardstick = Model(problem, blocks), Yardstick(problem)
        self._generator = np.random.default_rng(settings.seed)
        self._least_rank = blocks.largest
        self._max_rank = min(self._model.manifold.n, settings.max_rank or problem.n)
        self._steps, self._failed_proofs, self._has_claimed, self._has_grown = 0, 0, False, False
        self._radius, self._was_cut_short, self._products, self._probed_at = math.inf, False, 0, 0
        self._point: Point
        self._preconditioner: Preconditioner

    def advance(self, budget: Budget) -> Step:
        self._failed_proofs += self._has_claimed
        has_moved = True
        if self._steps > 0:
            has_moved = self._descend(budget)
            self._drop_dead_columns()
        elif self._model.can_eliminate:
            self._begin(budget)
        else:
            self._point = Point(self._model, self._model.manifold.nearest(self._noise(self._least_rank)))
            return replace(self._report(math.inf), outcome=Outcome.STALLED)
        self._steps += 1
        step = replace(self._judge(has_moved, budget), factorisations=self._preconditioner.factorisations)
        self._has_claimed = step.residuals.worst <= self._settings.tol and step.escape is None
        is_spent = self._steps > _MOST_STEPS or self._model.seconds > self._work_limit
        if is_spent or self._failed_proofs >= _MOST_FAILED_PROOFS:
            return replace(step, outcome=Outcome.STALLED, escape=None)
        return step

    def grow(self, directions: Floats) -> None:
        """Go along the new columns as far as the cost falls most, among halvings of a unit step."""
        added = self._model.to_unit_rows(directions)
        widened = Point(self._model, np.hstack([self._point.factor, np.zeros_like(added)]))
        direction = np.hstack([np.zeros_like(self._point.factor), added / np.sqrt(np.mean(added**2, axis=0))])
        best, most = widened, 0.0
        for halvings in range(30):
            point, fall = widened.moved(direction / 2**halvings)
            if fall <= most and most > 0:
                break
            if fall > most:
                best, most = point, fall
        self._point, self._radius, self._failed_proofs, self._has_grown = best, math.inf, 0, True

    def _noise(self, columns: int) -> Floats:
        return self._generator.standard_normal((self._model.manifold.n, columns))

    def _begin(self, budget: Budget) -> None:
        """Without a start, from the lowest eigenvectors of a guess at S, which solve noiseless data."""
        model = self._model
        self._preconditioner = precondition = Preconditioner(model, budget)
        if self._start is None:
            factor = lowest_pairs(
                lambda columns: model.times(columns) + precondition.multipliers @ columns,
                precondition,
                np.linalg.qr(precondition(self._noise(self._least_rank)))[0],
                _START_SETTLED,
                budget,
            )[1]
        else:
            factor = model.to_unit_rows(self._start.factor)
        rank = min(max(self._settings.rank or 0, self._least_rank), model.manifold.n)
        added = 0.03 * np.sqrt(np.mean(factor**2)) * self._noise(max(0, rank - factor.shape[1]))
        self._point = Point(model, model.manifold.nearest(np.hstack([factor, added])))

    def _preconditioned(self, direction: Floats) -> Floats:
        return self._point.tangent(self._preconditioner(direction))

    def _descend(self, budget: Budget) -> bool:
        """One step of Absil, Baker and Gallivan's method, in a region that shrinks until the cost falls."""
        point = self._point
        if self._products >= _LONG_RUN and self._preconditioner.is_due:
            self._preconditioner.fit(point.multipliers, budget)
            self._radius = math.inf
        if self._radius == math.inf:
            self._radius = _FIRST_RADIUS * math.sqrt(self._decrement())
        for _ in range(_MOST_SHRINKINGS):
            direction, length, self._products, on_boundary = minimise_model(
                point.hessian_times,
                point.gradient,
                self._preconditioned,
                self._radius,
                _MOST_PRODUCTS,
                lambda: budget.expired,
            )
            promised = -float(np.vdot(direction, point.gradient + point.hessian_times(direction) / 2))
            if not promised > 0:
                break
            moved, fall = point.moved(direction)
            if fall < promised / 4:
                self._radius = length / 4
            elif on_boundary and fall > 0.75 * promised:
                self._radius = 3 * length
            if fall > 0:
                self._point, self._was_cut_short = moved, on_boundary
                return True
            if budget.expired:
                break
        return False

    def _decrement(self) -> float:
        """About YᵀS S⁺ S Y: what the gradient alone takes from the bound, through λ_min(S)."""
        return abs(float(np.vdot(self._point.gradient, self._preconditioner(self._point.gradient))))

    def _drop_dead_columns(self) -> None:
        factor = self._point.factor
        sizes, axes = np.linalg.eigh(factor.T @ factor)
        if (live := max(self._least_rank, int(np.count_nonzero(sizes > DEAD * sizes[-1])))) < len(sizes):
            self._point = Point(self._model, self._model.manifold.nearest(factor @ axes[:, -live:]))

    def _judge(self, has_moved: bool, budget: Budget) -> Step:
        model, tol, decrement = self._model, self._settings.tol, self._decrement()
        own = max(decrement, -self._point.lowest_on_span() * model.manifold.n)  # what steps can still mend
        loss = max(own, _MARGIN * decrement) * _WARINESS**self._failed_proofs
        step = self._report(loss)
        is_settled = step.residuals.worst <= tol or not has_moved
        is_doubted = self._failed_proofs > 0 or self._has_grown or self._steps > _TRUSTED_STEPS
        if budget.expired or (has_moved and not (is_doubted and (is_settled or self._is_probe_due(own)))):
            return step
        self._probed_at = self._steps
        values, vectors = self._probe(budget)
        losses = -values * model.manifold.n
        step = self._report(max(loss, losses[0]))
        is_real = (losses > max(5 * own, losses[0] / 10)) & (-values > 100 * EPSILON)
        if is_real[0] and (self._failed_proofs or step.residuals.worst > tol / _MARGIN):
            directions = vectors[:, is_real]
            if self._preconditioner.is_diagonal and self._point.rank >= _LOOSE * self._least_rank:
                return replace(step, outcome=Outcome.STALLED)
            if self._point.rank < self._max_rank:
                return replace(step, escape=model.to_user_rows(directions, model.free_rows(directions)))
            if is_settled:
                return replace(step, outcome=Outcome.SADDLE)
        return step if has_moved else replace(step, outcome=Outcome.STALLED)

    def _is_probe_due(self, loss: float) -> bool:
        if self._steps - self._probed_at >= _PROBE_PERIOD:
            return True
        return not self._was_cut_short and self._report(loss).residuals.worst <= _NEARLY_STATIONARY

    def _report(self, loss: float) -> Step:
        """`loss` is η·tr X in the model's units. The multipliers make the dual value equal the cost."""
        model, point = self._model, self._point
        objective = self._problem.sense * model.unit * point.cost
        trace = float(np.square(model.to_user_rows(point.factor, point.free_rows)).sum())
        eta = model.unit * loss / trace
        return Step(
            iterate=point.iterate,
            rank=point.rank,
            objective=objective,
            bound=objective,
            residuals=self._yardstick.residuals(objective, objective, np.zeros(self._problem.m), eta, trace),
            min_eigenvalue=-eta / _MARGIN,
        )

    def _probe(self, budget: Budget) -> tuple[Floats, Floats]:
        """Estimates from above of the lowest eigenvalues of S, with their vectors.

        The factor's own span, where S is nearly zero, would attract the iteration, and so is left out.
        """
        point, n = self._point, self._model.manifold.n
        span = np.linalg.qr(point.factor)[0][:, : n - 1]
        start = self._generator.standard_normal(
            (n, min(n - span.shape[1], int(np.clip(point.rank // 2, 2, _MOST_ADDED))))
        )

        def outside(columns: Floats) -> Floats:
            return columns - span @ (span.T @ columns)

        return lowest_pairs(
            lambda columns: outside(point.slack_times(columns)),
            lambda columns: outside(self._preconditioner(columns)),
            outside(start),
            _PROBE_SETTLED,
            budget,
        )
