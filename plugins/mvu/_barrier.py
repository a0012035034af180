"""A feasible barrier method on the factor, whose rank grows along the one central path.

The barrier weight μ falls only as fast as 1 - κ does. Otherwise the iterates would jam against
their constraints at a saddle point of the present rank. The same 1 - κ, added to the diagonal, makes
the Newton matrix positive definite, so a factorisation is seldom rejected.
"""

import math
from dataclasses import replace

import numpy as np

from lrsdp.protocol import Budget, Iterate, Outcome, Settings, Step
from lrsdp.toolkit.arrays import Floats
from lrsdp.toolkit.engines import ConvergenceMonitor
from lrsdp.toolkit.linalg import Eigenpairs

from ._engine import NetworkEngine
from ._network import Solver
from ._newton import NewtonSystem, Point, off_saddle
from ._reduction import Reduction
from ._spectrum import ritz_pairs

_FIRST_RANK, _CHEAP_RANK = 2, 4
_FIRST_SPREAD = 2.0  # a column whose eigenvalue is more times the first would only shrink, and is left out
_SHORT_EDGE = 0.1  # in typical lengths; a shorter edge's barrier weight is capped, to bound its multiplier
# After a full step, and after a shorter one: the least shares of the present complementarity gap
# and of 1 - κ that the next gap is aimed at.
_BOLD, _CAUTIOUS = (0.05, 0.05), (0.15, 0.5)
_OFFENCE = 0.3  # an eigenvector joins the factor when 1 - its eigenvalue exceeds this share of the gap
_NEW_COLUMN, _DEAD_COLUMN = 0.7, 0.01  # the largest share of any slack that such a column takes up
_FAR = 1.1, 1.3, 1.7  # an eigenvalue above these is not expected to cross 1 within two steps, three and four
_EIGENSPACE_ENTRIES = 1_000_000  # always affordable, whatever the number of edges
_PATIENCE, _FALL, _JAM = 40, 0.9, 8  # reports without so much progress; a step of no length counts for more
_CONVEX = 0.01  # a shift of the Newton matrix below this hides no direction that is worth following
_COSTLY = 1e9  # operations per factorisation, from which the interior-point engine is considered


class BarrierEngine(NetworkEngine):
    name = "barrier"

    def __init__(self, reduction: Reduction, settings: Settings, start: Iterate | None) -> None:
        super().__init__(reduction, settings, start)
        self._max_rank = min(settings.max_rank or self.network.n, self.network.n - 1)
        self._goal = 0.4 * settings.tol  # the complementarity gap that the path is followed to
        self._successor: NetworkEngine | None = None
        self._may_hand_over = settings.method == "auto" and settings.max_rank is None
        self._factorisations = self._refusals = 0
        self._width, self._objective, self._monitor = math.inf, 0.0, ConvergenceMonitor(_PATIENCE, _FALL)
        self._length, self._decrement = 1.0, math.inf  # of the last step
        self._deficit = 0.0  # 1 - κ, over the directions that the factor can reach
        self._shift = 0.0  # on the diagonal of the last Newton matrix
        self._concavity = 0.0  # the shift that a rejected factorisation or step has called for, fading
        self._is_cramped = False  # by `max_rank`
        self._untested_steps = 0  # that may be taken before the next eigenvalue test

        # The first guess is the spectral embedding for the weights 1 / b_e.
        shares = np.minimum(1.0, np.sqrt(self.network.squares) / _SHORT_EDGE)
        weights, rank = shares / self.network.squares, min(settings.rank or _FIRST_RANK, self._max_rank)
        values, self._guards = self.spectrum(weights, rank, 1e-3)
        self._largest_weights, self._weight = shares / values[0], float(1 / values[0])
        if settings.rank is None:
            rank = int(np.count_nonzero(values[:rank] <= _FIRST_SPREAD * values[0]))
        self._point = self._inside(self._guards[:, :rank] / values[:rank], 0.5)
        self._opening: Step | None = self._warm_opening() or self._spectral_opening(weights, values)

    def advance(self, budget: Budget) -> Step:
        if self._opening is not None:
            step, self._opening = self._opening, None
            self._width = step.residuals.gap
            return step
        if (other := self._handed_over(budget)) is not None:
            return other
        tol = self.settings.tol
        if self._width <= tol or (self._point.gap <= 1.5 * self._goal and self._deficit <= self._goal):
            self._goal /= 2  # the goal was met, and yet there is no proof
        self._step()
        for _ in range(self._untested_steps):
            if self._length <= 0.3 or self._point.gap <= tol or budget.expired:
                break
            self._deficit = self._deficit_within(np.hstack([self._point.factor, self._guards]))
            self._step()

        point = self._point
        count = min(point.factor.shape[1] + self._growth() - 1, self._max_rank)
        pairs = self.spectrum(point.multipliers, count, 0.01 * min(point.gap, 0.1))
        escape = self._review(pairs)
        step = self.report(
            self._point.factor,
            point.multipliers,
            pairs.values[0],
            escape=escape,
            factorisations=self._factorisations,
        )
        return replace(step, outcome=self._outcome(step))

    def grow(self, directions: Floats) -> None:
        point = self._point
        size = math.sqrt(_NEW_COLUMN / (self.network.squared_lengths(directions) / point.slacks).max())
        self._point = Point(self.network, np.hstack([point.factor, size * directions]), point.multipliers)

    def _inside(self, factor: Floats, room: float) -> Point:
        """The factor scaled to leave this share of every square slack, with the barrier's multipliers."""
        factor = factor * math.sqrt((1 - room) / self.network.stretch(factor))
        slacks = Point(self.network, factor, self._largest_weights).slacks
        return Point(self.network, factor, np.minimum(self._weight, self._largest_weights) / slacks)

    def _warm_opening(self) -> Step | None:
        """Report the caller's start as it is, and join the path where its width is that of the start."""
        network, factor, multipliers = self.network, self.start_points, self.start_multipliers
        if factor is None or not 0 < network.stretch(factor) < math.inf:
            return None
        if multipliers is None or not multipliers.any():
            multipliers = self._point.multipliers
        floor = 1e-3 * self.settings.tol * float(multipliers @ network.squares) / network.m
        multipliers = np.maximum(multipliers, floor * self._largest_weights / self._weight / network.squares)
        kappa = self.spectrum(multipliers, factor.shape[1]).values[0]
        step = self.report(factor, multipliers, kappa)
        room = min(max(step.residuals.gap, 1e-12), 0.5)
        if room < 0.5:
            self._weight = room * step.objective / self.reduction.unit**2 / network.m
        point = self._point = self._inside(factor, room)
        if room < 0.5:
            blend = np.clip(multipliers / kappa, point.multipliers, 1e3 * point.multipliers)
            self._point = Point(network, point.factor, blend)
        self._deficit = 1 - self.spectrum(self._point.multipliers, factor.shape[1], 0.01 * room).values[0]
        return step

    def _spectral_opening(self, weights: Floats, values: Floats) -> Step:
        """Report the whole first eigenspace, which is optimal when symmetry makes all edges alike.

        It is tried only up to the rank r with r(r + 1)/2 <= m, since some optimum is that low.
        """
        factor, network = self._point.factor, self.network
        limit = min(self._max_rank, (math.isqrt(8 * network.m + 1) - 1) // 2)
        limit = min(limit, max(_EIGENSPACE_ENTRIES, 4 * network.m) // network.n)
        plain = self.report(factor, weights, values[0])
        if not np.allclose(weights, weights[0], atol=0):
            return plain
        count = int(np.count_nonzero(values < values[0] * 1.01))
        while count == len(values) < network.n - 1 and count <= limit:
            values = self.spectrum(weights, min(3 * count, limit), 1e-3).values
            count = int(np.count_nonzero(values < values[0] * 1.01))
        if count > limit:
            return plain
        values, vectors = self.spectrum(weights, count)
        whole = self.report(vectors[:, :count], weights, values[0])
        return whole if whole.residuals.gap <= self.settings.tol else plain

    def _handed_over(self, budget: Budget) -> Step | None:
        """The interior-point engine's step, from the rank at which it is the cheaper until it gives up."""
        network = self.network
        cost = network.factorisation_cost(self._point.factor.shape[1])
        if self._may_hand_over and cost > max(_COSTLY, network.m**3 / 3 + 20 * network.n**3):
            from ._interior import InteriorEngine

            self._may_hand_over = False
            self._successor = InteriorEngine(self.reduction, self.settings, None)
        if self._successor is None:
            self.name = BarrierEngine.name
            return None
        step, self.name = self._successor.advance(budget), self._successor.name
        if step.outcome is Outcome.STALLED:
            self._successor = None
        total = step.factorisations + self._factorisations + self._spectrum.factorisations
        return replace(step, outcome=Outcome.PROGRESS, factorisations=total)

    def _step(self) -> None:
        network, point, attempts = self.network, self._point, self._factorisations
        solve = self._factorised()
        if solve is None:
            self._length = 0.0
            return
        if self._is_cramped and self._factorisations > attempts + 1 and self._decrement <= point.gap:
            point = off_saddle(network, point, solve, self._guards[:, : point.factor.shape[1]])
        decrease, gate = _BOLD if self._length > 0.85 else _CAUTIOUS
        deficit = max(self._deficit, self._concavity) if self._is_cramped else self._deficit
        gap = max(decrease * point.gap, gate * deficit, self._goal)
        ceiling = self._weight * (3 if self._length < 0.1 else 1)  # μ rises only to undo a jam
        self._weight = min(ceiling, gap * point.value / network.m)
        move = NewtonSystem(network, point, solve, np.minimum(self._weight, self._largest_weights)).move()
        self._point, self._length, self._decrement, overshot = move
        if overshot and self._shift < _CONVEX:  # along a nearly flat direction, which damping holds back
            self._concavity = 30 * self._shift

    def _factorised(self) -> Solver | None:
        point = self._point
        rigidities = 2 * point.multipliers / point.slacks
        self._concavity /= 3
        shift = max(1.5 * max(self._deficit, 0.0) + 0.1 * point.gap, self._concavity)
        while shift < 1e6:
            shift = 1.05 if 0.95 < shift < 1.05 else shift  # at 1 the translations are singular
            self._factorisations += 1
            if solve := self.network.stiffness_solver(1 - shift, point.multipliers, rigidities, point.factor):
                self._shift = shift
                return solve
            shift = self._concavity = 10 * shift
        return None

    def _growth(self) -> int:
        return max(2, self._point.factor.shape[1] // 3)

    def _deficit_within(self, vectors: Floats) -> float:
        return 1 - float(ritz_pairs(self.network, self._point.multipliers, vectors).values[0])

    def _review(self, pairs: Eigenpairs) -> Floats | None:
        """Drop the columns that have collapsed, and return the eigenvectors that should join."""
        network, point, (values, vectors) = self.network, self._point, pairs
        masses = network.masses[:, None]
        left, sizes, axes = np.linalg.svd(np.sqrt(masses) * point.factor, full_matrices=False)
        basis = left / np.sqrt(masses)
        is_dead = np.zeros(len(sizes), dtype=bool)
        for k in range(1, len(sizes)):
            squares = network.squared_lengths(basis[:, k : k + 1])
            if squares @ point.multipliers > 1 or sizes[k] < 1e-13 * sizes[0]:
                is_dead[k] = (squares / point.slacks).max() * sizes[k] ** 2 < _DEAD_COLUMN
        if is_dead.any():
            self._point = Point(network, point.factor @ axes[~is_dead].T, point.multipliers)
            basis = basis[:, ~is_dead]
        # While the multipliers are too small throughout, a direction must beat the factor's own quotient.
        relative = Eigenpairs(values / min(1.0, point.value * (1 - point.gap) / (sizes @ sizes)), vectors)
        outside, is_new, wanted = self.new_directions(relative, basis, _OFFENCE * point.gap)
        self._is_cramped = bool(wanted.any()) and basis.shape[1] >= self._max_rank
        self._untested_steps = sum(bool((values[is_new] > far).all()) for far in _FAR)
        self._deficit = self._deficit_within(basis) if self._is_cramped else 1 - float(values[0])
        self._guards = vectors
        # Far from the path, low eigenvalues say little about the rank, and wide factors are dear.
        if basis.shape[1] >= _CHEAP_RANK and self._decrement > 0.1 * point.gap and self._refusals < 3:
            self._refusals += 1
            return None
        self._refusals = 0
        return outside[:, wanted][:, : self._growth()] if wanted.any() else None

    def _outcome(self, step: Step) -> Outcome:
        gap, tol, self._width = self._point.gap, self.settings.tol, step.residuals.gap
        is_settled = max(2 * gap, self._decrement, self._deficit) <= tol and self._shift < _CONVEX
        if self._is_cramped and self._width > tol and is_settled:
            return Outcome.SADDLE
        has_grown = step.objective > self._objective * (1 + gap / 10)
        self._monitor.record(self._width, gap, work=1 if self._length else _JAM, has_gained=has_grown)
        self._objective = step.objective if has_grown else self._objective
        return Outcome.STALLED if self._monitor.has_stalled or self._goal < 1e-3 * tol else Outcome.PROGRESS
