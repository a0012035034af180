"""The outer iteration: a few Newton steps, new multipliers, and one projection that revises the rank."""

import math
from dataclasses import replace

import numpy as np

from ..._linalg.arrays import Floats
from ..._linalg.threads import parallel_blas
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._proof.residuals import Yardstick
from ..budget import Budget
from ..common.convergence import ConvergenceMonitor
from ..common.tuning import DenseLowRank as tuning
from ..contract import Outcome, Step
from ..dense.form import Form, Projection
from ..dense.vectorised import Vectorised
from ..settings import Settings
from .cost import ProductCost, has_thin_dual
from .factors import Factors, ranks_of
from .forms import Dual, Primal
from .lagrangian import Penalty, Point


class DenseLowRankEngine:
    name = "dense-low-rank"
    work_limit = math.inf  # in modelled seconds

    def __init__(self, problem: CompiledProblem, settings: Settings, start: Iterate | None) -> None:
        self._settings, self.yardstick = settings, Yardstick(problem)
        self._form = form = Form(Vectorised(problem))
        self._cost, self._work, self._updates = ProductCost(problem), 0.0, 0
        self._monitor = ConvergenceMonitor(0.0, share=tuning.STALL_SHARE)
        self._is_dual = settings.max_rank is None and has_thin_dual(problem)
        affine = (Dual if self._is_dual else Primal)(form, np.ones(form.A.shape[1]))
        x, multipliers = form.point(start)
        multipliers = np.zeros(problem.m) if multipliers is None else multipliers
        x, (rows, bound_multipliers) = x[: len(affine.c)], np.split(multipliers, [form.A.shape[0]])
        nearest = affine.on_rows(x)
        sizes = [float(np.linalg.norm(own)) or 1.0 for own in (nearest, affine.c)]
        sigma = sizes[not self._is_dual] / sizes[self._is_dual]
        self._penalty = Penalty(affine, form.bounds, affine.centre(nearest, rows), bound_multipliers, sigma)
        if start is None:
            noise = form.project(np.random.default_rng(settings.seed).standard_normal(len(x)))
            self._take(noise, [settings.rank or tuning.NEW_COLUMNS] * len(noise.pairs))
            self._y *= math.sqrt(sizes[self._is_dual] / np.linalg.norm(self._factors.point(self._y)))
        else:
            projection = form.project(affine.slack(rows) if self._is_dual else x)
            self._take(projection, ranks_of(projection, 1e-4))
        self._radius = math.sqrt(sigma) * sizes[self._is_dual]

    def _take(self, projection: Projection, widths: list[int]) -> None:
        most = self._settings.max_rank or math.inf
        widths = [int(min(own, rank, most)) for own, rank in zip(widths, ranks_of(projection), strict=True)]
        self._factors = Factors(self._form, widths, self._is_dual)
        self._y = self._factors.leading(projection)

    def advance(self, budget: Budget) -> Step:
        with np.errstate(all="ignore"):
            point = self._minimise(Point(self._penalty, self._factors, self._y), budget)
            if not point.other @ point.other + point.v @ point.v < tuning.DIVERGED**2:
                step = self._form.report(
                    0 * self._form.c, 0 * self._form.b, 1, self.yardstick, self._settings
                )
                return replace(step, outcome=Outcome.STALLED, reason="its iterates diverged")
            # A gradient step in v, which the projection turns into new columns and rids of dead ones.
            with parallel_blas(self._cost.eigenvalue_flops):
                projection = self._form.project(point.v - point.other / self._penalty.sigma)
            step = self._report(point, projection)
            self._take(projection, [width + tuning.NEW_COLUMNS for width in self._factors.widths])
            self._update(point)
        self._monitor.record(
            error := max(step.residuals.worst, tuning.ROUNDING), work=self._work - self._monitor.work
        )
        if step.outcome is Outcome.PROGRESS and (reason := self._reason_to_stop(error)):
            return replace(step, outcome=Outcome.STALLED, reason=reason)
        return step

    def _minimise(self, point: Point, budget: Budget) -> Point:
        """Until the gradient is small beside the one that the next multipliers will cause."""
        self._radius = max(
            self._radius, 0.3 * float(np.linalg.norm(point.change)) / math.sqrt(self._penalty.sigma)
        )
        self._work += self._cost.update_seconds
        products = int(tuning.PRODUCTS_PER_DIGIT * np.clip(-math.log10(self._monitor.least_error), 1, 5))
        for count in range(1, tuning.NEWTON_STEPS[1] + 1):
            point, found, length = point.newton_step(self._radius, products, budget)
            self._work += (found.products + 3) * self._cost.seconds(max(self._factors.widths))
            if found.length > 0 and (length < 1 or found.on_boundary):
                self._radius = found.length * max(2 * length, 0.25)
            if budget.expired or (
                count >= tuning.NEWTON_STEPS[0]
                and np.linalg.norm(point.gradient)
                <= 0.1 * np.linalg.norm(self._factors.pull(point.change, point.y))
            ):
                break
        return point

    def _update(self, point: Point) -> None:
        """σ moves until the primal and dual errors are alike, each on its own scale."""
        affine, sigma = self._penalty.affine, self._penalty.sigma
        own = np.linalg.norm(point.change) / sigma / np.linalg.norm(point.v)
        other = sigma * np.linalg.norm(self._factors.point(self._y) - point.v) / np.linalg.norm(point.other)
        # A low σ keeps the rank down, and a high one finishes.
        other *= 2.0 if self._monitor.least_error > 1e-2 else 0.2
        sigma *= (
            tuning.SIGMA_STEP if not own <= 2 * other else 1 / tuning.SIGMA_STEP if own < other / 2 else 1.0
        )
        centre = affine.centre(point.multipliers.other, point.multipliers.rows)
        self._penalty = replace(
            self._penalty, centre=centre, bound_multipliers=point.bound_multipliers, sigma=sigma
        )
        self._updates += 1
        if self._updates % 3 == 0:
            self._rescale(point.other)

    def _rescale(self, other: Floats) -> None:
        """A row such as X₀₀ = 1 can carry the whole objective, and so needs a far stiffer penalty.

        It gets one when its index is stretched. That makes the diagonals of X and S more alike.
        """
        penalty, stretch = self._penalty, np.ones(len(other))
        for batch in self._form.vectorised.batches:
            sizes = np.abs(np.einsum("kii->ki", batch.matrices(other)))
            units = np.fmax(sizes / (2 * sizes.mean(axis=1, keepdims=True)), 1.0) ** 0.25
            stretch[batch.span] = batch.entries(units[:, :, None] * units[:, None, :])
        if stretch.max() < 1.5**2:
            return
        scales = penalty.affine.scales * (1 / stretch if self._is_dual else stretch)
        affine, own = type(penalty.affine)(self._form, scales), stretch[penalty.bounds.places]
        centre = affine.centre(penalty.centre.other / stretch, penalty.centre.rows)
        bounds = replace(penalty.bounds, limits=penalty.bounds.limits * own)
        self._penalty = Penalty(affine, bounds, centre, penalty.bound_multipliers / own, penalty.sigma)
        self._take(self._form.project(self._factors.point(self._y) * stretch), self._factors.widths)

    def _report(self, point: Point, projection: Projection) -> Step:
        form, affine = self._form, self._penalty.affine
        x, rank = point.v, max(self._factors.widths)
        if self._is_dual:
            x = self._penalty.sigma * (projection.x - projection.source)
            x[form.vectorised.free_places] = point.other[form.vectorised.free_places]
            rank = max(int((values < 0).sum(axis=1).max()) for values, _ in projection.pairs)
        multipliers = np.append(
            point.multipliers.rows, point.bound_multipliers * affine.scales[form.bounds.places]
        )
        return form.report(x / affine.scales, multipliers, rank, self.yardstick, self._settings)

    def _reason_to_stop(self, error: float) -> str:
        widest = max(tuning.THIN_SHARE * self._form.vectorised.batches[-1].size, 3 * tuning.NEW_COLUMNS)
        if self._work > tuning.LEAST_SHARE * self.work_limit and self._factors.widths[-1] > widest:
            return "the rank kept growing"
        # Its error falls late and suddenly, so the early rate foretells nothing.
        if min(self._work, self._monitor.work_left(self._settings.tol, self._work / 2)) > self.work_limit:
            return "it was gaining too slowly"
        is_stuck = self._updates > tuning.PATIENCE and self._monitor.has_stalled
        return "its error stalled" if is_stuck or not tuning.ROUNDING < error < math.inf else ""
