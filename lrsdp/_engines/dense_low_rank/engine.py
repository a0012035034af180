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
from ..contract import Outcome, Step
from ..form import Form, Projection
from ..pace import Pace
from ..settings import Settings
from ..vectorised import Vectorised
from .cost import ProductCost, has_thin_dual
from .factors import Factors, ranks_of
from .lagrangian import Penalty, Point
from .sides import Dual, Primal

_NEW_COLUMNS = 8
_NEWTON_STEPS = 2, 6  # per update of the multipliers
_SIGMA_STEP = 1.5
_WIDEST_SHARE = 0.3  # of the order, beyond which a factor no longer pays
_PRODUCTS_PER_DIGIT = 20  # in a Newton step, for each digit that has been gained
_LEAST_SHARE = 0.1  # of its limit, which a trial gets whatever its rank: that often falls again
_PATIENCE = 60  # updates
_ROUNDING = 1e-15


class DenseLowRankEngine:
    """`work_limit` is in modelled seconds, so that a solve can be repeated exactly."""

    name = "dense-low-rank"

    def __init__(
        self,
        problem: CompiledProblem,
        settings: Settings,
        start: Iterate | None,
        *,
        work_limit: float = math.inf,
    ) -> None:
        self._settings, self._work_limit, self.yardstick = settings, work_limit, Yardstick(problem)
        self._form = form = Form(Vectorised(problem))
        self._cost, self._pace, self._work, self._updates = ProductCost(problem), Pace(settings.tol), 0.0, 0
        self._is_dual = settings.max_rank is None and has_thin_dual(problem)
        side = (Dual if self._is_dual else Primal)(form, np.ones(form.A.shape[1]))
        x, multipliers = form.point(start)
        multipliers = np.zeros(problem.m) if multipliers is None else multipliers
        x, (rows, pressures) = x[: len(side.c)], np.split(multipliers, [form.A.shape[0]])
        nearest = side.on_rows(x)
        sizes = [float(np.linalg.norm(own)) or 1.0 for own in (nearest, side.c)]
        sigma = sizes[not self._is_dual] / sizes[self._is_dual]
        self._penalty = Penalty(side, form.bounds, side.centre(nearest, rows), pressures, sigma)
        if start is None:
            noise = form.project(np.random.default_rng(settings.seed).standard_normal(len(x)))
            self._take(noise, [settings.rank or _NEW_COLUMNS] * len(noise.pairs))
            self._y *= math.sqrt(sizes[self._is_dual] / np.linalg.norm(self._factors.point(self._y)))
        else:
            projection = form.project(side.slack(rows) if self._is_dual else x)
            self._take(projection, ranks_of(projection, 1e-4))
        self._radius = math.sqrt(sigma) * sizes[self._is_dual]

    def grow(self, directions: Floats) -> None:
        raise AssertionError("the engine finds its own rank, and offers no escape")

    def _take(self, projection: Projection, widths: list[int]) -> None:
        most = self._settings.max_rank or math.inf
        widths = [int(min(own, rank, most)) for own, rank in zip(widths, ranks_of(projection), strict=True)]
        self._factors = Factors(self._form, widths, self._is_dual)
        self._y = self._factors.leading(projection)

    def advance(self, budget: Budget) -> Step:
        with np.errstate(all="ignore"):
            point = self._minimise(Point(self._penalty, self._factors, self._y), budget)
            if not np.isfinite(point.other @ point.other + point.v @ point.v):
                step = self._form.report(
                    0 * self._form.c, 0 * self._form.b, 1, self.yardstick, self._settings
                )
                return replace(step, outcome=Outcome.STALLED, reason="its iterates overflowed")
            # A gradient step in v, which the projection turns into new columns and rids of dead ones.
            with parallel_blas(self._cost.eigenvalue_flops):
                projection = self._form.project(point.v - point.other / self._penalty.sigma)
            step = self._report(point, projection)
            self._take(projection, [width + _NEW_COLUMNS for width in self._factors.widths])
            self._update(point)
        self._pace.record(self._work, error := max(step.residuals.worst, _ROUNDING))
        if step.outcome is Outcome.PROGRESS and (reason := self._reason_to_stop(error)):
            return replace(step, outcome=Outcome.STALLED, reason=reason)
        return step

    def _minimise(self, point: Point, budget: Budget) -> Point:
        """Until the gradient is small beside the one that the next multipliers will cause."""
        self._radius = max(
            self._radius, 0.3 * float(np.linalg.norm(point.change)) / math.sqrt(self._penalty.sigma)
        )
        self._work += self._cost.update_seconds
        products = int(_PRODUCTS_PER_DIGIT * np.clip(-math.log10(self._pace.least_error), 1, 5))
        for count in range(1, _NEWTON_STEPS[1] + 1):
            point, found, length = point.newton_step(self._radius, products, budget)
            self._work += (found.products + 3) * self._cost.seconds(max(self._factors.widths))
            if found.length > 0 and (length < 1 or found.on_boundary):
                self._radius = found.length * max(2 * length, 0.25)
            if budget.expired or (
                count >= _NEWTON_STEPS[0]
                and np.linalg.norm(point.gradient)
                <= 0.1 * np.linalg.norm(self._factors.pull(point.change, point.y))
            ):
                break
        return point

    def _update(self, point: Point) -> None:
        """σ moves until the two sides' errors are alike, each on its own scale."""
        side, sigma = self._penalty.side, self._penalty.sigma
        own = np.linalg.norm(point.change) / sigma / np.linalg.norm(point.v)
        other = sigma * np.linalg.norm(self._factors.point(self._y) - point.v) / np.linalg.norm(point.other)
        # A low σ keeps the rank down, and a high one finishes.
        other *= 2.0 if self._pace.least_error > 1e-2 else 0.2
        sigma *= _SIGMA_STEP if not own <= 2 * other else 1 / _SIGMA_STEP if own < other / 2 else 1.0
        centre = side.centre(point.multipliers.other, point.multipliers.rows)
        self._penalty = replace(self._penalty, centre=centre, pressures=point.pressures, sigma=sigma)
        self._updates += 1
        if self._updates % 3 == 0:
            self._rescale(point.other)

    def _rescale(self, other: Floats) -> None:
        """A row such as X₀₀ = 1 can carry the whole objective, and so needs a far stiffer penalty.

        It gets one when its index is stretched. That makes the two sides' diagonals more alike.
        """
        penalty, stretch = self._penalty, np.ones(len(other))
        for batch in self._form.vectorised.batches:
            sizes = np.abs(np.einsum("kii->ki", batch.matrices(other)))
            units = np.fmax(sizes / (2 * sizes.mean(axis=1, keepdims=True)), 1.0) ** 0.25
            stretch[batch.span] = batch.entries(units[:, :, None] * units[:, None, :])
        if stretch.max() < 1.5**2:
            return
        scales = penalty.side.scales * (1 / stretch if self._is_dual else stretch)
        side, own = type(penalty.side)(self._form, scales), stretch[penalty.bounds.places]
        centre = side.centre(penalty.centre.other / stretch, penalty.centre.rows)
        bounds = replace(penalty.bounds, limits=penalty.bounds.limits * own)
        self._penalty = Penalty(side, bounds, centre, penalty.pressures / own, penalty.sigma)
        self._take(self._form.project(self._factors.point(self._y) * stretch), self._factors.widths)

    def _report(self, point: Point, projection: Projection) -> Step:
        form, side = self._form, self._penalty.side
        x, rank = point.v, max(self._factors.widths)
        if self._is_dual:
            x = self._penalty.sigma * (projection.x - projection.source)
            x[form.vectorised.free_places] = point.other[form.vectorised.free_places]
            rank = max(int((values < 0).sum(axis=1).max()) for values, _ in projection.pairs)
        multipliers = np.append(point.multipliers.rows, point.pressures * side.scales[form.bounds.places])
        return form.report(x / side.scales, multipliers, rank, self.yardstick, self._settings)

    def _reason_to_stop(self, error: float) -> str:
        widest = max(_WIDEST_SHARE * self._form.vectorised.batches[-1].size, 3 * _NEW_COLUMNS)
        if self._work > _LEAST_SHARE * self._work_limit and self._factors.widths[-1] > widest:
            return "the rank kept growing"
        # Its error falls late and suddenly, so the early rate foretells nothing.
        if self._work > self._work_limit and self._pace.needed(self._work / 2) > self._work_limit:
            return "it was gaining too slowly"
        is_stuck = self._updates > _PATIENCE and self._pace.fall(0.7 * self._work) < math.log(2)
        return "its error stalled" if is_stuck or not _ROUNDING < error < math.inf else ""
