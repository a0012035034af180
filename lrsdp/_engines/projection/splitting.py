"""Douglas-Rachford splitting, which is ADMM on the dual, with Anderson's acceleration.

The state is u = x - σs. One step projects it onto the cones, reflects, and projects onto the rows.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Floats
from ..common.tuning import Projection as tuning
from ..dense.form import Form, Projection
from ..dense.gram import RIDGE, BoundedGram


class State(NamedTuple):
    projection: Projection
    multipliers: Floats
    move: Floats  # σ times what c + Aᵀλ lacks of being in the dual cone


class Splitting:
    def __init__(self, form: Form, x: Floats, multipliers: Floats | None) -> None:
        self._form, self.gram, self.sigma, self.steps = form, BoundedGram(form), 1.0, 0
        depth = int(np.clip(tuning.MOST_STORED / len(x), 2, tuning.MEMORY))
        self._moves, self._images = np.zeros((depth, len(x))), np.zeros((depth, len(x)))
        self._products, self._stored = np.zeros((depth, depth)), 0
        self._wait = tuning.FIRST_WAIT
        self._leanings: list[float] = []
        self.restart(x, multipliers)

    def restart(self, x: Floats, multipliers: Floats | None) -> None:
        form = self._form
        slack = 0.0 if multipliers is None else form.c + form.adjoint(multipliers)
        self._multipliers = np.zeros(len(form.b)) if multipliers is None else multipliers
        self.state, self._stored = self._at(form.project(x - self.sigma * slack)), 0

    def _at(self, projection: Projection) -> State:
        form, sigma, x = self._form, self.sigma, projection.x
        ahead = x - projection.source - sigma * form.c
        right, rows = form.times(x + ahead) - form.b, form.A.shape[0]
        right[:rows] += RIDGE * sigma * self._multipliers[:rows]
        pull = self.gram.solver(sigma)(right)
        self._multipliers, self.steps = pull / sigma, self.steps + 1
        return State(projection, self._multipliers, ahead - form.adjoint(pull))

    def step(self) -> None:
        state, form = self.state, self._form
        plain = state.projection.source + tuning.RELAXATION * state.move
        count = min(self._stored, len(self._moves))
        following = None
        if count:
            products = self._products[:count, :count]
            ridge = (1e-10 * products.trace() + 1e-12 * (state.move @ state.move) + 1e-300) * np.eye(count)
            weights = np.linalg.solve(products + ridge, self._moves[:count] @ state.move)
            if np.abs(weights).max() < 1e4:
                following = self._at(form.project(plain - weights @ self._images[:count]))
            if following is None or not following.move @ following.move <= 1.2 * (state.move @ state.move):
                following, self._stored = None, 0
        following = following or self._at(form.project(plain))
        slot = self._stored % len(self._moves)
        np.subtract(following.move, state.move, out=self._moves[slot])
        np.subtract(
            following.projection.source + tuning.RELAXATION * following.move, plain, out=self._images[slot]
        )
        self._stored += 1
        count = min(self._stored, len(self._moves))
        self._products[slot, :count] = self._products[:count, slot] = self._moves[:count] @ self._moves[slot]
        self.state = following
        self._balance()

    def _balance(self) -> None:
        """A larger σ favours the dual side. It moves until both errors are alike, on their own scales."""
        form, (projection, _, move) = self._form, self.state
        x, slack = projection.x, projection.x - projection.source
        primal = float(np.linalg.norm(form.times(move)))
        dual = float(np.linalg.norm(move)) / self.sigma
        sizes = max(float(np.linalg.norm(slack)) / self.sigma, float(np.linalg.norm(form.c)), 1e-3)
        self._leanings.append(math.log((dual / sizes + 1e-300) / (primal + 1e-300)))
        if len(self._leanings) < self._wait:
            return
        leaning, self._leanings = float(np.mean(self._leanings[self._wait // 2 :])), []
        if abs(leaning) > math.log(2):
            sigma = float(np.clip(self.sigma * math.exp(np.clip(leaning / 2, -2, 2)), *tuning.SIGMA_RANGE))
            source = x - slack * (sigma / self.sigma)
            self.sigma, self._wait, self._stored = sigma, int(self._wait * 1.3), 0
            self.state = self._at(form.project(source))
