"""When the engine looks at the low end of the spectrum of S, and how hard."""

import numpy as np

from ..budget import Budget
from ..common.cost import ENTRY
from ..common.spectrum import Effort, Spectrum, SpectrumProbe
from ..common.tuning import LowRank as tuning
from .lagrangian import Point
from .model import Model
from .rank import width_of


class EigenvalueSearch:
    """It keeps to a share of the engine's work, unless the answer hangs on it."""

    def __init__(self, model: Model, count: int, generator: np.random.Generator) -> None:
        self._model, self._probe = model, SpectrumProbe(model.pattern, model.layout, model.face, generator)
        self._step_seconds = ENTRY * (1.5 * len(model.pattern.rows) + 5 * model.order)
        self._least_steps, self._count, self._has_found = tuning.LANCZOS_STEPS[0], count, True
        self._least_count = count
        self._products, self._seconds = 0, 0.0  # of the minimisations since the last search

    def __call__(
        self, point: Point, products: int, harmless: float, is_due: bool, budget: Budget
    ) -> Spectrum | None:
        """After a minimisation of so many products. None where the search is put off."""
        self._products += products
        self._seconds += products * self._model.product_seconds(width_of(point.factor))
        affordable = int(max(tuning.SEARCH_SHARE * self._seconds, tuning.FREE_SEARCH) / self._step_seconds)
        is_thorough = self._least_steps > tuning.LANCZOS_STEPS[0]
        is_wanted = affordable >= self._least_steps or is_thorough or self._has_found
        is_long = self._least_steps * self._step_seconds > tuning.FREE_SEARCH
        if not is_due and (not is_wanted or (is_long and budget.expired)):
            return None
        wanted = max(
            self._products, tuning.STEPS_PER_COLUMN * self._count * (self._count > tuning.NEW_COLUMNS)
        )
        steps = max(self._least_steps, min(wanted, affordable, tuning.LANCZOS_STEPS[1]))
        seconds, self._products, self._seconds = (1.0 if is_thorough else 0.15) * self._seconds, 0, 0.0
        slack = self._model.slack_terms(point.multipliers)
        return self._probe(
            slack,
            point.factor,
            self._count,
            Effort(steps, is_thorough, seconds, harmless, lambda: budget.expired),
        )

    @property
    def is_behind(self) -> bool:
        """Whether the last search was put off."""
        return self._products > 0

    def note(self, found: int) -> None:
        """So many of the last search's directions were worth a column. If most were, more will be."""
        is_rich = found >= tuning.RICH_SHARE * self._count
        self._has_found = found > 0
        self._count = min(2 * self._count, tuning.MOST_NEW_COLUMNS) if is_rich else self._least_count

    def lengthen(self) -> None:
        self._least_steps = min(4 * self._least_steps, tuning.LANCZOS_STEPS[2])
