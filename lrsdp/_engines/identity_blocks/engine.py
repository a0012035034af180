"""Riemannian trust regions from a spectral start, with the rank grown where S is indefinite."""

import math
from dataclasses import replace
from itertools import islice
from typing import Any, cast

import numpy as np

from ..._linalg.arrays import EPSILON, Floats
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._proof.residuals import Yardstick
from ..budget import Budget
from ..contract import Outcome, Step
from ..low_rank.newton import _minimise_model
from ..settings import Settings
from .eigenvectors import lowest_pairs
from .model import Model
from .pattern import fixed_blocks
from .point import Point
from .preconditioner import Preconditioner

_START_STEPS, _START_SETTLED = 30, 0.05
_PROBE_STEPS, _PROBE_SETTLED = 100, 0.01
_MOST_PRODUCTS, _MOST_STEPS = 200, 300
_MARGIN = 4.0  # on the estimate of η: another step is cheaper than a failed proof
_MOST_FAILED_PROOFS = 4
_NEARLY_STATIONARY = 1e-4  # of the estimated error; from here on a doubtful rank is probed
_DEAD = 1e-9  # a squared singular value under this share of the largest carries nothing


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
        self._steps, self._failed_proofs, self._has_claimed, self._doubts_rank = 0, 0, False, False
        self._radius = math.inf
        self._point: Point
        self._preconditioner: Preconditioner

    def advance(self, budget: Budget) -> Step:
        self._failed_proofs += self._has_claimed
        self._doubts_rank |= self._has_claimed
        has_moved = True
        if self._steps == 0:
            self._begin(budget)
        else:
            has_moved = self._descend(budget)
        self._steps += 1
        step = self._judge(has_moved, budget)
        self._has_claimed = step.residuals.worst <= self._settings.tol
        is_spent = self._steps > _MOST_STEPS or self._model.seconds > self._work_limit
        if is_spent or self._failed_proofs >= _MOST_FAILED_PROOFS or not self._model.can_eliminate:
            return replace(step, outcome=Outcome.STALLED)
        return step

    def grow(self, directions: Floats) -> None:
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
        self._point, self._radius, self._failed_proofs = best, math.inf, 0

    def _begin(self, budget: Budget) -> None:
        model, n = self._model, self._model.manifold.n
        self._preconditioner = Preconditioner(model, budget)
        rank = min(max(self._settings.rank or 0, self._least_rank), n)
        factor = self._spectral(budget) if self._start is None else model.to_unit_rows(self._start.factor)
        missing = max(0, rank - factor.shape[1])
        noise = 0.03 * np.sqrt(np.mean(factor**2)) * self._generator.standard_normal((n, missing))
        self._point = Point(model, model.manifold.nearest(np.hstack([factor, noise])))

    def _spectral(self, budget: Budget) -> Floats:
        """The lowest eigenvectors of a guess at S, which span the answer if the data has no noise."""
        model, precondition, rank = self._model, self._preconditioner, self._least_rank
        start = precondition(self._generator.standard_normal((model.manifold.n, rank)))
        start = np.linalg.qr(start)[0]
        pairs = lowest_pairs(lambda x: model.times(x) + precondition.multipliers @ x, precondition, start)
        earlier = math.inf
        for values, vectors in islice(pairs, _START_STEPS):
            factor, total = vectors, float(values.sum())
            if earlier - total <= _START_SETTLED * abs(total) or budget.expired:
                break
            earlier = total
        return factor

    def _preconditioned(self, direction: Floats) -> Floats:
        return self._point.tangent(self._preconditioner(direction))

    def _descend(self, budget: Budget) -> bool:
        """One step of Absil, Baker and Gallivan's method, in a region that shrinks until the cost falls."""
        point = self._point
        if self._preconditioner.is_due:
            self._preconditioner.fit(point.multipliers, budget)
            self._radius = math.inf
        if self._radius == math.inf:
            self._radius = 30 * math.sqrt(self._decrement())
        for _ in range(12):
            direction, length, products, on_boundary = _minimise_model(
                cast(Any, point), point.gradient, self._preconditioned, self._radius, _MOST_PRODUCTS, budget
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
                self._point = moved
                return True
            if budget.expired:
                break
        return False

    def _decrement(self) -> float:
        """About YᵀS S⁺ S Y: what the gradient alone takes from the bound, through λ_min(S)."""
        return abs(float(np.vdot(self._point.gradient, self._preconditioner(self._point.gradient))))

    def _judge(self, has_moved: bool, budget: Budget) -> Step:
        model, point, tol = self._model, self._point, self._settings.tol
        objective = self._problem.sense * model.unit * point.cost
        trace = float(np.square(model.to_user_rows(point.factor, point.free_rows)).sum())

        def report(loss: float) -> Step:
            eta = model.unit * loss / trace
            return Step(
                iterate=point.iterate,
                rank=point.rank,
                objective=objective,
                bound=objective,
                residuals=self._yardstick.residuals(
                    objective, objective, np.zeros(self._problem.m), eta, trace
                ),
                min_eigenvalue=-eta / _MARGIN,
                factorisations=self._preconditioner.factorisations,
            )

        if not model.can_eliminate:
            return report(math.inf)
        loss = _MARGIN * 30.0**self._failed_proofs * self._decrement()
        step = report(loss)
        is_settled = step.residuals.worst <= tol or not has_moved
        if budget.expired:
            return step
        if not has_moved or (self._doubts_rank and step.residuals.worst <= max(tol, _NEARLY_STATIONARY)):
            values, vectors = self._probe(budget)
            losses = -values * model.manifold.n
            step = report(max(loss, losses[0]))
            is_real = losses > max(10 * loss / 30.0**self._failed_proofs, losses[0] / 10)
            is_real &= -values > 100 * EPSILON
            if is_real[0] and report(losses[0]).residuals.worst > tol / _MARGIN:
                directions = vectors[:, is_real]
                escape = model.to_user_rows(directions, model.free_rows(directions))
                if point.rank < self._max_rank:
                    return replace(step, escape=escape)
                if is_settled:
                    return replace(step, outcome=Outcome.SADDLE)
        return step if has_moved else replace(step, outcome=Outcome.STALLED)

    def _probe(self, budget: Budget) -> tuple[Floats, Floats]:
        """Estimates from above of the lowest eigenvalues of S, with their vectors."""
        point, n = self._point, self._model.manifold.n
        start = self._generator.standard_normal((n, min(n, max(2, point.rank // 2))))
        span = np.linalg.qr(point.factor)[0]

        def outside(columns: Floats) -> Floats:
            return columns - span @ (span.T @ columns)

        if point.rank + start.shape[1] > n:
            outside = np.asarray
        pairs = lowest_pairs(
            lambda x: outside(point.slack_times(x)),
            lambda x: outside(self._preconditioner(x)),
            outside(start),
        )
        earlier = math.inf
        for pair in islice(pairs, _PROBE_STEPS):
            lowest = float(pair[0][0])
            if earlier - lowest <= _PROBE_SETTLED * abs(lowest) or budget.expired:
                break
            earlier = lowest
        return pair
