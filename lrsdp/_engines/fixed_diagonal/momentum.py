"""How far the rows move in a sweep, and how much of their motion they keep."""

import math
from typing import Any

import numpy as np

from ..._linalg.arrays import EPSILON
from ..common.tuning import FixedDiagonal as tuning
from .model import Model
from .snapshot import Snapshot


class Momentum:
    """Sweeps are steps of a damped wave equation.

    As in an accelerated gradient method, the damping falls as 1 / sweeps, which needs no estimate of
    the condition number. At first the inertia comes from over-relaxation, with ω = 2 - damping. That is
    the fastest way on grids, but around triangles the order of the rows drives them in circles. There
    they take short steps instead, and before each sweep repeat 1 - damping of their last move (Nesterov).
    """

    def __init__(self, model: Model) -> None:
        self._model, self._age = model, tuning.FIRST_AGE
        self._step: float | None = None  # ω, once the inertia is Nesterov's
        self.restart()

    @property
    def damping(self) -> float:
        return (tuning.RELAXED_DAMPING if self._step is None else tuning.STEPPED_DAMPING) / self._age

    def restart(self, kept_age: float = 1.0) -> None:
        """For a factor that is not the one last swept."""
        self._age, self._is_ageing = max(tuning.FIRST_AGE, kept_age * self._age), True
        self.halt()

    def halt(self) -> None:
        """Forget the last move, which frees its memory."""
        self._previous: Any = None
        self._last: tuple[float, float] | None = None  # the cost and gain of the last snapshot
        self._count, self._decay = 0, 0.0  # the sweeps since then, and the sum of their dampings

    def sweep(self, working: Any, count: int) -> None:
        dampings = self.damping * self._age / (self._age + np.arange(count) * self._is_ageing)
        if self._step is None:
            self._model.sweep(working, 2 - dampings)
        else:
            if self._previous is None:
                self._previous = working.copy()
            self._model.sweep(working, np.full(count, self._step), 1 - dampings, self._previous)
        self._age += count * self._is_ageing
        self._count, self._decay = self._count + count, self._decay + float(dampings.sum())

    def adapt(self, point: Snapshot) -> None:
        """Compare the fall in cost with what motion straight down the gradient would have given.

        A much smaller share means that the rows oscillate or circle.
        """
        last, count, decay = self._last, self._count, self._decay
        self._last, self._count, self._decay = (point.cost, point.gain), 0, 0.0
        if last is None or count == 0:
            return
        (cost, gain), damping = last, decay / count
        omega, repeats = (2 - damping, 1.0) if self._step is None else (self._step, 1 / damping)
        straight = count * repeats * 4 * omega / (2 - omega) * math.sqrt(gain * point.gain)
        if straight < 1e3 * EPSILON * abs(cost):  # the cost no longer shows the progress
            self._is_ageing = point.gain > gain * math.exp(-decay / 2) and self._is_ageing
            return
        share = (cost - point.cost) / straight
        # A low-rank term makes all rows neighbours, and no useful step is then stable.
        if share < tuning.AGEING_SHARE and self._step is None and not self._model.vectors.size:
            # A fit to the longest step that is stable, which is about 1 on planar graphs and 0.5 in cliques.
            self._step = min(1.0, 2.5 * max(share, 0.002) ** 0.25)
            self._age, self._is_ageing = max(tuning.FIRST_AGE, 0.4 * self._age), True
            return
        self._is_ageing = share > tuning.AGEING_SHARE
        if share < tuning.DAMPING_SHARE:
            self._age *= max(0.5, self.damping)  # which doubles the damping, up to 1
            self._step = self._step and max(tuning.SHORTEST_STEP, 0.75 * self._step)
