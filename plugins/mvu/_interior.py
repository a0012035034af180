"""`method="interior"`: the core's interior-point engine on a network."""

from dataclasses import replace

import numpy as np

from lrsdp.protocol import Budget, Iterate, Outcome, Settings, Step
from lrsdp.toolkit.engines import builtin_engine

from ._engine import NetworkEngine
from ._grounded import Grounded
from ._reduction import Reduction


class InteriorEngine(NetworkEngine):
    name = "interior"

    def __init__(self, reduction: Reduction, settings: Settings, start: Iterate | None) -> None:
        super().__init__(reduction, settings, start)
        # Scaling to exact feasibility costs accuracy, so the inner engine must not stop at `tol`.
        inner = replace(settings, tol=settings.tol / 1000, rank=None, max_rank=None)
        self._grounded = Grounded(self.network)
        self._inner = builtin_engine("interior")(self._grounded.problem("<="), inner, None)

    def advance(self, budget: Budget) -> Step:
        step = self._inner.advance(budget)
        iterate = step.iterate()
        assert iterate.multipliers is not None
        points = self.network.centred(self._grounded.basis @ iterate.factor)
        left, sizes, _ = np.linalg.svd(points, full_matrices=False)
        # An axis goes when it holds a negligible share of the spread. Dropping it stretches no edge.
        needed = max(
            1, int(np.count_nonzero(np.cumsum(sizes[::-1] ** 2) > self.settings.tol / 4 * sizes @ sizes))
        )
        rank = min(needed, self.settings.max_rank or needed)
        multipliers = np.maximum(iterate.multipliers / self.network.squares, 1e-100)
        is_over = step.outcome is not Outcome.PROGRESS
        return self.report(
            left[:, :rank] * sizes[:rank],
            multipliers,
            self.spectrum(multipliers, min(needed, 8)).values[0],
            outcome=Outcome.STALLED if is_over else Outcome.PROGRESS,
            escape=left[:, rank:needed] if is_over and needed > rank else None,
            factorisations=step.factorisations,
        )
