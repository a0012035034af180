"""Riemannian trust regions from a spectral start, with the rank grown where S is indefinite."""

import math
from dataclasses import replace

import numpy as np

from ..._linalg.arrays import EPSILON, Floats
from ..._linalg.davidson import Eigenpairs, lowest_pairs
from ..._linalg.steihaug import minimise_model
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._proof.residuals import Yardstick
from ..budget import Budget
from ..common.convergence import ConvergenceMonitor
from ..common.rank import is_worth_adding, live_axes
from ..common.tuning import IdentityBlocks as tuning
from ..contract import Outcome, Step
from ..settings import Settings
from .model import Model, Solve, product_seconds
from .pattern import fixed_blocks
from .point import Point
from .preconditioner import Preconditioner


def estimate(problem: CompiledProblem, settings: Settings) -> float | None:
    if (blocks := fixed_blocks(problem)) is None or blocks.largest > (settings.max_rank or math.inf):
        return None
    return tuning.USUAL_PRODUCTS * product_seconds(len(problem.stack.rows), blocks.largest)


class IdentityBlocksEngine:
    """The first rank is the size of a block, at which a relaxation that is tight has its answer.

    That is taken on trust until a proof fails or the steps drag on, since a look at the spectrum costs
    as much as a proof.
    """

    name = "identity-blocks"
    work_limit = math.inf  # in modelled seconds

    def __init__(self, problem: CompiledProblem, settings: Settings, start: Iterate | None) -> None:
        blocks = fixed_blocks(problem)
        assert blocks is not None
        self._problem, self._settings, self._start = problem, settings, start
        self._monitor = ConvergenceMonitor(tuning.PATIENCE)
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
        self._monitor.record(step.residuals.worst, has_gained=step.escape is not None)
        is_spent = self._monitor.has_stalled or self._model.seconds > self.work_limit
        if is_spent or self._failed_proofs >= tuning.MOST_FAILED_PROOFS:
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
            start = np.linalg.qr(precondition(self._noise(self._least_rank)))[0]
            factor = self._lowest(
                lambda x: model.times(x) + precondition.multipliers @ x,
                start,
                start[:, :0],
                tuning.START_ACCURACY,
                budget,
            ).vectors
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
        if self._products >= tuning.LONG_RUN and self._preconditioner.is_due:
            self._preconditioner.fit(point.multipliers, budget)
            self._radius = math.inf
        if self._radius == math.inf:
            self._radius = tuning.FIRST_RADIUS * math.sqrt(self._decrement())
        for _ in range(tuning.MOST_SHRINKINGS):
            direction, length, self._products, on_boundary = minimise_model(
                point.hessian_times,
                point.gradient,
                self._preconditioned,
                self._radius,
                tuning.MOST_PRODUCTS,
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
        lengths, axes = live_axes(factor.T @ factor)
        if (live := max(self._least_rank, len(lengths))) < len(axes):
            self._point = Point(self._model, self._model.manifold.nearest(factor @ axes[:, :live]))

    def _judge(self, has_moved: bool, budget: Budget) -> Step:
        model, tol, decrement = self._model, self._settings.tol, self._decrement()
        own = max(decrement, -self._point.lowest_on_span() * model.manifold.n)  # what steps can still mend
        loss = max(own, tuning.MARGIN * decrement) * tuning.WARINESS**self._failed_proofs
        step = self._report(loss)
        is_settled = step.residuals.worst <= tol or not has_moved
        is_doubted = self._failed_proofs > 0 or self._has_grown or self._steps > tuning.TRUSTED_STEPS
        if budget.expired or (has_moved and not (is_doubted and (is_settled or self._is_probe_due(own)))):
            return step
        self._probed_at = self._steps
        values, vectors = self._probe(budget)
        step = self._report(max(loss, -values[0] * model.manifold.n))
        is_real = is_worth_adding(values, max(5 * own / model.manifold.n, 100 * EPSILON))
        if is_real[0] and (self._failed_proofs or step.residuals.worst > tol / tuning.MARGIN):
            directions = vectors[:, is_real]
            if self._preconditioner.is_diagonal and self._point.rank >= tuning.LOOSE * self._least_rank:
                return replace(step, outcome=Outcome.STALLED)
            if self._point.rank < self._max_rank:
                return replace(step, escape=model.to_user_rows(directions, model.free_rows(directions)))
            if is_settled:
                return replace(step, outcome=Outcome.SADDLE)
        return step if has_moved else replace(step, outcome=Outcome.STALLED)

    def _is_probe_due(self, loss: float) -> bool:
        if self._steps - self._probed_at >= tuning.PROBE_PERIOD:
            return True
        return not self._was_cut_short and self._report(loss).residuals.worst <= tuning.NEARLY_STATIONARY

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
            min_eigenvalue=-eta / tuning.MARGIN,
        )

    def _probe(self, budget: Budget) -> tuple[Floats, Floats]:
        """Estimates from above of the lowest eigenvalues of S, with their vectors.

        The factor's own span, where S is nearly zero, would attract the iteration, and so is left out.
        """
        point, n = self._point, self._model.manifold.n
        span = np.linalg.qr(point.factor)[0][:, : n - 1]
        start = self._noise(min(n - span.shape[1], int(np.clip(point.rank // 2, 2, tuning.NEW_COLUMNS))))

        def multiply(columns: Floats) -> Floats:
            product = point.slack_times(columns)
            return product - span @ (span.T @ product)

        return self._lowest(multiply, start, span, tuning.PROBE_ACCURACY, budget)

    def _lowest(
        self, multiply: Solve, start: Floats, known: Floats, accuracy: float, budget: Budget
    ) -> Eigenpairs:
        limits = accuracy, tuning.EIGENVALUE_ROUNDS
        return lowest_pairs(
            multiply,
            self._preconditioner,
            start,
            known,
            *limits,
            rounding=EPSILON,
            is_late=lambda: budget.expired,
        )
