"""Accelerated coordinate sweeps, with the rank grown on demand and a Newton finish if they crawl."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._linalg.arrays import EPSILON, Floats
from ..._linalg.resources import require_memory
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._proof.residuals import Yardstick
from ..budget import Budget
from ..common.convergence import ConvergenceMonitor
from ..common.tuning import FixedDiagonal as tuning
from ..contract import Builder, Outcome, Step
from ..settings import Settings
from .model import Model, applies_to
from .momentum import Momentum
from .snapshot import Snapshot


def estimate(problem: CompiledProblem, settings: Settings) -> float | None:
    return tuning.LOADING_SECONDS if applies_to(problem) else None


class FixedDiagonalEngine:
    """`finish` builds the engine that goes on from a point where the sweeps crawl."""

    name = "fixed-diagonal"

    def __init__(
        self, problem: CompiledProblem, settings: Settings, start: Iterate | None, finish: Builder
    ) -> None:
        self._problem, self._settings, self._finish = problem, settings, finish
        self._model, self._yardstick = Model(problem), Yardstick(problem)
        self._generator = np.random.default_rng(settings.seed)
        largest = int(problem.layout.sizes.max())
        # Some solution has a rank under √(2n) (Barvinok and Pataki).
        self._max_rank = min(largest, math.isqrt(2 * largest) + 2, settings.max_rank or largest)
        self._usual_rank = self._rounded_rank(tuning.RANK_PER_LOG * math.log(problem.n))
        needs_double = self._model.has_dense_cost or self._model.lowers.max() > tuning.SINGLE_RANGE
        self._precision: Any = np.float64 if needs_double else np.float32
        self._working: Any = None
        self._newton: Any = None
        self.yardstick: Yardstick | None = None  # the sweeps keep a margin of their own
        self._next_rank = 0  # at which to begin anew, if not 0
        self._is_shared = False  # whether the working factor is the last snapshot's own
        self._shortfall: tuple[int, float] | None = None  # the last rank that was too low, and its excess
        self._momentum = Momentum(self._model)
        self._sweeps = 0
        self._failed_proofs = 0
        self._has_claimed = False
        if start is None:
            self._begin_at_random(min(settings.rank or 0, self._model.n) or self._usual_rank)
        else:
            self._load(self._given_factor(start))
        self._batch = tuning.FIRST_SWEEPS if start is None else 0

    def advance(self, budget: Budget) -> Step:
        if self._newton is not None:
            return self._newton.advance(budget)
        self._failed_proofs += self._has_claimed
        if self._next_rank:  # many short new columns would take longer to grow than a random start to settle
            self._begin_at_random(self._next_rank)
            self._next_rank = self._failed_proofs = 0
        elif self._is_shared:
            self._working = self._model.working_copy(self._working, self._precision)
        self._is_shared = False
        self._run_sweeps(budget)
        point = Snapshot(self._model, self._working, self._rank)
        step = self._judge(point, budget)
        self._has_claimed = step.residuals.worst <= self._settings.tol
        if self._has_claimed and self._working.dtype == point.working.dtype and step.escape is None:
            self._working, self._is_shared = point.working, True  # which leaves the proof more memory
            self._momentum.halt()
        return step

    def grow(self, directions: Floats) -> None:
        if self._newton is not None:
            return self._newton.grow(directions)
        self._require_memory(self._rank + directions.shape[1])
        added = self._model.to_unit_rows(directions)
        # About a tenth of a typical row, but a direction that lives on a few rows must not swamp them.
        added *= np.minimum(0.1 / np.sqrt(np.square(added).mean(axis=0)), 1 / np.abs(added).max(axis=0))
        factor = np.hstack([self._working[: self._model.n, : self._rank], added], dtype=self._precision)
        self._load(self._widened(factor, self._rounded_rank(factor.shape[1])), kept_age=0.5)

    def _require_memory(self, rank: int) -> None:
        require_memory(tuning.ENTRY_BYTES * self._model.n * rank, f"a factor of {self._model.n:,} × {rank}")

    def _rounded_rank(self, rank: float) -> int:
        return min(self._max_rank, tuning.NEW_COLUMNS * max(1, math.ceil(rank / tuning.NEW_COLUMNS)))

    def _begin_at_random(self, rank: int) -> None:
        self._working = None  # frees its memory first
        self._require_memory(rank)
        self._momentum.restart(kept_age=0.0)
        factor = self._generator.random((self._model.n, rank), self._precision)
        factor -= 0.5 - 2.0**-25  # between two of the values drawn, so that no row is zero
        self._load(factor)

    def _given_factor(self, start: Iterate) -> Floats:
        wanted = min(self._settings.rank or 0, self._model.n)
        factor = self._widened(self._model.to_unit_rows(start.factor), max(1, wanted))
        empty = (np.einsum("ij,ij->i", factor, factor) < 1e-200) & (self._model.lowers == 0)
        factor[empty] = self._generator.standard_normal((np.count_nonzero(empty), factor.shape[1]))
        return factor

    def _widened(self, factor: Floats, rank: int) -> Floats:
        noise = self._generator.standard_normal((len(factor), max(0, rank - factor.shape[1])), np.float32)
        return np.hstack([factor, 0.03 * noise])

    def _load(self, factor: Floats, kept_age: float = 1.0) -> None:
        """Begin anew from this factor."""
        self._momentum.restart(kept_age)
        self._model.normalise(factor)
        self._rank, self._working = factor.shape[1], self._model.working_copy(factor, self._precision)
        self._batch, self._loaded_at = tuning.FIRST_SWEEPS, self._sweeps
        self._next_probe = self._sweeps + 10 * tuning.FIRST_SWEEPS
        self._monitor = ConvergenceMonitor(tuning.PATIENCE, share=tuning.STALL_SHARE)

    def _run_sweeps(self, budget: Budget) -> None:
        work = self._model.entries * self._working.shape[1]
        left = min(self._batch, max(tuning.FIRST_SWEEPS, int(tuning.STEP_WORK / work)))
        while left > 0 and not budget.expired:
            count = min(left, max(1, int(tuning.CALL_WORK / work)))
            self._momentum.sweep(self._working, count)
            self._sweeps, left = self._sweeps + count, left - count

    def _judge(self, point: Snapshot, budget: Budget) -> Step:
        model, tol = self._model, self._settings.tol
        objective, bound = (self._problem.sense * model.unit * value for value in (point.cost, point.bound))
        allowance = self._yardstick.allowance(objective, bound, point.trace, tol) / model.eigenvalue_unit
        margin = (tuning.MARGIN if point.has_spare_column else tuning.WIDE_MARGIN) * 2.0 ** min(
            self._failed_proofs, 30
        )
        target, lowest = max(allowance, 0.0) / margin, point.lowest
        is_settled = allowance >= 0 and -lowest <= target
        outcome, escape = Outcome.PROGRESS, None

        size = point.size
        if self._doubts_rank(point, is_settled) and not budget.expired:
            self._next_probe = self._sweeps + 3 * (self._sweeps - self._loaded_at) + tuning.FIRST_SWEEPS
            # Lanczos resolves about ‖S‖ / steps², and only a value well under the estimate is of interest.
            needed = 3 * math.sqrt(size / max(target, -3 * lowest, EPSILON))
            most = 300 * min(1 + 2 * self._failed_proofs, 20)
            if not is_settled:  # k steps resolve about as much as 2k sweeps have
                most = min(most, max(40, (self._sweeps - self._loaded_at) // 2))
            steps = int(np.clip(needed, 40, most))
            lowest = min(lowest, point.probe(steps, self._generator))
            if -lowest > max(target, -3 * point.lowest, tuning.DOUBLE_ERROR * size) and not budget.expired:
                wanted = self._wanted_rank(-lowest / max(target, tuning.DOUBLE_ERROR * size))
                if wanted <= self._rank + tuning.NEW_COLUMNS or point.live_rank < self._rank:
                    outcome, escape = self._way_out(point, steps, is_settled)
                else:
                    self._next_rank = wanted

        eta = (margin * -lowest + EPSILON * size) * model.eigenvalue_unit
        residuals = self._yardstick.residuals(objective, bound, np.zeros(0), eta, point.trace)
        affordable = 0.05 * target * model.eigenvalue_unit * point.trace / model.unit
        step = Step(
            iterate=lambda: point.iterate(affordable, max(allowance, 0.0) * model.eigenvalue_unit),
            rank=self._rank,
            objective=objective,
            bound=bound,
            residuals=residuals,
            min_eigenvalue=(1.0 if point.has_spare_column else tuning.USUAL_MISS)
            * lowest
            * model.eigenvalue_unit,
            outcome=outcome,
            escape=escape,
        )
        self._plan(residuals.worst, point)
        if outcome is not Outcome.PROGRESS or (escape is not None and self._rank < self._max_rank):
            return step
        if self._next_rank or (residuals.worst <= tol and not self._failed_proofs):
            return step
        self._monitor.record(residuals.worst, work=self._sweeps - self._loaded_at - self._monitor.work)
        is_crawling = self._monitor.has_stalled or self._sweeps > tuning.MOST_SWEEPS
        if self._precision is np.float32:
            lower = tuning.SINGLE_ERROR * size * (10 if self._failed_proofs > 1 else 1)
            if is_crawling or -lowest < lower:
                self._use_double_precision()
        elif -lowest <= tuning.DOUBLE_ERROR * size:
            return replace(step, outcome=Outcome.STALLED)
        elif is_crawling:
            return self._hand_over(step)
        return step

    def _doubts_rank(self, point: Snapshot, is_settled: bool) -> bool:
        """Whether to look for a negative eigenvalue outside the span of the factor."""
        if is_settled and self._failed_proofs:
            return True
        is_due = self._sweeps >= self._next_probe or (is_settled and self._rank < self._usual_rank)
        return is_due and not point.has_spare_column

    def _wanted_rank(self, excess: float) -> int:
        """The rank at which -λ_min should meet its target, which it now exceeds by this factor."""
        rank, growth = self._rank, min(excess**0.4, 2.0)
        if self._shortfall is not None and self._shortfall[0] < rank and self._shortfall[1] > excess:
            # On large sparse problems -λ_min is about linear in 1 / rank.
            slope = (self._shortfall[1] - excess) / (1 / self._shortfall[0] - 1 / rank)
            growth = 1 / max(1 - rank * (excess - 0.5) / slope, 0.4)
        self._shortfall = rank, excess
        return self._rounded_rank(rank * growth)

    def _way_out(self, point: Snapshot, steps: int, is_stationary: bool) -> tuple[Outcome, Floats | None]:
        """S has a negative eigenvalue that the factor's span does not explain."""
        if point.live_rank < self._rank:
            self._load(point.live_factor())
        if self._rank < self._max_rank:
            outcome = Outcome.PROGRESS
        elif is_stationary and self._rank >= (self._settings.max_rank or math.inf):
            outcome = Outcome.SADDLE
        else:
            return Outcome.PROGRESS, None
        count = max(1, min(tuning.NEW_COLUMNS, self._max_rank - self._rank))
        self._failed_proofs = 0
        return outcome, self._model.to_user_rows(point.descent_directions(steps, count, self._generator))

    def _plan(self, error: float, point: Snapshot) -> None:
        """Set the momentum, and the sweeps until the next snapshot, which costs about twenty of them."""
        self._momentum.adapt(point)
        # The error falls no faster than the damping, so the tolerance cannot be met sooner than this.
        soonest = math.log(min(max(error / self._settings.tol, 1.0), 1e9)) / self._momentum.damping
        spent = self._sweeps - self._loaded_at
        self._batch = int(
            max(tuning.FIRST_SWEEPS / 2, spent / 6, min(1.7 * soonest, 2 * spent + tuning.FIRST_SWEEPS))
        )

    def _use_double_precision(self) -> None:
        self._precision, self._monitor.idle_work = np.float64, 0.0
        self._momentum.halt()
        self._working = self._model.working_copy(self._working[:, : self._rank], np.float64)
        self._model.normalise(self._working[: self._model.n])

    def _hand_over(self, step: Step) -> Step:
        """Let the general Newton-CG engine go on from this point."""
        if self._rank >= (self._settings.max_rank or math.inf):
            return replace(step, outcome=Outcome.SADDLE)
        self._newton = self._finish(self._problem, replace(self._settings, rank=None), step.iterate())
        self.yardstick = self._newton.yardstick
        return step
