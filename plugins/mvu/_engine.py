"""What every engine for maximum variance unfolding shares: its network, its κ test and its reports."""

import math
from functools import cache, partial

import numpy as np

from lrsdp.protocol import Budget, Iterate, Outcome, Residuals, Settings, Step
from lrsdp.toolkit.arrays import EPSILON, Flags, Floats
from lrsdp.toolkit.engines import is_worth_adding
from lrsdp.toolkit.linalg import Eigenpairs

from ._reduction import Reduction
from ._spectrum import Spectrum

_PROOF_ATTEMPTS = 14


class NetworkEngine:
    """A subclass works on `network`, and `report` turns its point into a step on `problem(graph)`.

    `start_points` and `start_multipliers` are the caller's start on the network, or None.
    """

    name: str

    def __init__(self, reduction: Reduction, settings: Settings, start: Iterate | None) -> None:
        self.reduction, self.network, self.settings = reduction, reduction.network, settings
        self.start_points: Floats | None = None
        self.start_multipliers: Floats | None = None
        if start is not None:
            self.start_points = reduction.restricted_points(start.factor)[:, : settings.max_rank]
            if start.multipliers is not None:
                self.start_multipliers = reduction.restricted_multipliers(start.multipliers)
        self._spectrum = Spectrum(self.network, settings.seed)
        self._rank = settings.rank or 1
        self._room = settings.tol / 25  # for the error in κ

    def advance(self, budget: Budget) -> Step:
        raise NotImplementedError

    def new_directions(
        self, pairs: Eigenpairs, basis: Floats, harmless: float
    ) -> tuple[Floats, Flags, Flags]:
        """What the eigenvectors have outside an M-orthonormal basis, which are new, and which should join."""
        masses = self.network.masses
        outside = pairs.vectors - basis @ (basis.T @ (masses[:, None] * pairs.vectors))
        overlaps = 1 - masses @ outside**2
        return outside, overlaps < 0.5, is_worth_adding(pairs.values - 1, harmless, overlaps)

    def spectrum(self, multipliers: Floats, count: int = 0, accuracy: float = 0.0) -> Eigenpairs:
        """The lowest pairs of L(multipliers) v = κ M v beyond the constant one: `count`, or rank + 1."""
        return self._spectrum.lowest(
            multipliers, count or self._rank + 1, max(accuracy, self.settings.tol / 1000)
        )

    def report(
        self,
        points: Floats,
        multipliers: Floats,
        kappa: float,
        *,
        outcome: Outcome = Outcome.PROGRESS,
        escape: Floats | None = None,
        factorisations: int = 0,
    ) -> Step:
        """The step for these points, scaled to touch their limits, and these multipliers divided by κ.

        Both are then feasible, and `gap` is the relative width of the bracket that they give.
        The factorisations of the eigenvalue tests are added to the engine's own.
        """
        network, reduction = self.network, self.reduction
        self._rank = points.shape[1]
        points = network.centred(points) / math.sqrt(network.stretch(points) or 1.0)
        multipliers = np.maximum(multipliers, 0.0) / max(kappa, 1e-100)
        objective = network.spread(points)
        # The proof needs room for the error in κ, and for its own rounding margin.
        rounding = 20 * EPSILON * float(np.minimum(4 * network.squares, 1.0) @ multipliers) / network.n
        margin = self._room + rounding
        bound = reduction.bound(multipliers * (1 + margin)) if kappa > 0 else math.inf
        width = bound / objective - 1 if objective else math.inf
        return Step(
            iterate=cache(partial(self._iterate, points, multipliers, margin, min(width, 1.0))),
            rank=self._rank,
            objective=objective * reduction.unit**2,
            bound=bound * reduction.unit**2,
            residuals=Residuals(0.0, 0.0, abs(width)),
            min_eigenvalue=0.0,
            outcome=outcome,
            escape=escape,
            factorisations=factorisations + self._spectrum.factorisations + reduction.test.factorisations,
        )

    def _iterate(self, points: Floats, multipliers: Floats, margin: float, width: float) -> Iterate:
        """The point on the user's graph, with multipliers that have been proved feasible."""
        reduction = self.reduction
        margin = max(margin, width / 1000)
        self.network.release()
        for attempt in range(_PROOF_ATTEMPTS if multipliers.any() else 0):
            lifted = reduction.lifted(multipliers * (1 + margin))
            if reduction.test.prove(lifted):
                reduction.kappa = None if attempt or margin > 1e-7 else (lifted, 1 + margin)
                return feasible_iterate(reduction, points, lifted)
            self._spectrum.forget()
            margin *= 6
        return feasible_iterate(reduction, points, None)


class PointEngine(NetworkEngine):
    """Leaves every node at the origin, which is optimal when no edge has any length."""

    name = "closed form"

    def advance(self, budget: Budget) -> Step:
        return Step(
            iterate=partial(feasible_iterate, self.reduction, np.zeros((self.network.n, 1)), None),
            rank=1,
            objective=0.0,
            bound=0.0,
            residuals=Residuals(0.0, 0.0, 0.0),
            min_eigenvalue=0.0,
            outcome=Outcome.STALLED,
        )


def feasible_iterate(reduction: Reduction, points: Floats, lifted: Floats | None) -> Iterate:
    """A point of `problem(graph)`. Without proved multipliers, it gets those of a shortest-path tree."""
    if lifted is None:
        lifted = reduction.tree_multipliers()
        reduction.test.remember(lifted, "spanning tree")
    return Iterate(reduction.embedding(points), np.append(lifted, 2 / reduction.graph.n))
