"""Reductions that every engine gains from, and the way back to the user's own problem.

Each step returns a `Reduction`, or None where it finds nothing to do.
"""

import copy
import math
from collections.abc import Callable

import numpy as np

from .._linalg.arrays import Flags, Floats
from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .caps import loose_caps
from .factors import factor_dense_data
from .reduction import Reduction
from .rows import drop_constant_fits, drop_true_rows, merge_parallel_rows, without_rows
from .scaling import in_units, level_parts, shrink_prices
from .sieve import sieve
from .substitution import square_lone_norm, substitute_scalars
from .variables import absorb_slacks, as_real, split_blocks, zero_cones

_PASSES = 8  # of substitution; each can make way for more
_ROUNDS = 3  # with caps set aside, before all of them come back
_NEAR_LOAD = 0.01  # caps come back if their load is this share of the heaviest, or more


class Presolve:
    """`problem` is the reduced problem, which may lack caps that look far too loose to matter.

    Its objective and bound are those of `original` less `offset`, unless that is None. An
    eigenvalue of its S is worth at least `eigenvalue_unit` there.
    """

    def __init__(self, problem: CompiledProblem, keeps_caps: bool = False) -> None:
        self.original = self.problem = problem
        self._reductions: list[Reduction] = []
        self._apply(as_real(problem))
        self._apply(factor_dense_data(self.problem))
        self._apply(in_units(self.problem, problem.units))
        for step in (square_lone_norm, split_blocks, substitute_scalars, absorb_slacks):
            self._apply(step(self.problem))
        for _ in range(_PASSES):
            for step in (drop_constant_fits, drop_true_rows, merge_parallel_rows):
                self._apply(step(self.problem))
            if (substitution := substitute_scalars(self.problem)) is None:
                break
            self._apply(substitution)
        self._levels_costs = self._sifts = True
        self._whole, self._exact_steps, self._round = self.problem, len(self._reductions), 1
        self._set_aside(np.zeros(self.problem.m, dtype=bool) if keeps_caps else loose_caps(self.problem))

    def _apply(self, reduction: Reduction | None) -> None:
        if reduction is not None:
            self._reductions.append(reduction)
            self.problem = reduction.problem

    def _set_aside(self, is_aside: Flags) -> None:
        self.problem, self._reductions = self._whole, self._reductions[: self._exact_steps]
        self._is_aside = is_aside
        self._apply(without_rows(self.problem, is_aside))
        self._apply(sifting := sieve(self.problem) if self._sifts else None)
        self._sifts &= sifting is not None or bool(is_aside.any())
        parts = self.problem.parts()
        zeroing = zero_cones(self.problem, parts)
        self._apply(shrink_prices(self.problem) if self._levels_costs else None)
        self._apply(level_parts(self.problem, parts, self._levels_costs))
        self._after_caps = self._reductions[self._exact_steps :]
        if zeroing is not None:
            self._reductions.insert(self._exact_steps, zeroing)
        offsets = [step.offset for step in self._reductions]
        is_shifted = len(self._reductions) == self._exact_steps and None not in offsets
        self.offset = sum(filter(None, offsets)) if is_shifted else None
        self.reweighs = any(step.reweighs for step in self._reductions)
        self.eigenvalue_unit = math.prod((step.eigenvalue_unit for step in self._reductions), start=1.0)

    def retreat(self, loads: Floats, blames_weights: bool) -> bool:
        """Go a step back towards the problem as stated. False if there is none to take.

        The caps that an iterate with these `loads` leans on come back, or the costs lose their weights,
        or the indices that were sifted out return.
        """
        if self.reweighs and (blames_weights or not self._is_aside.any()):
            self._levels_costs = False
            self._set_aside(self._is_aside)
            return True
        if not self._is_aside.any():
            if not self._sifts:
                return False
            self._sifts = False
            self._set_aside(self._is_aside)
            return True
        is_aside = self._is_aside.copy()
        is_aside[is_aside] = (loads < _NEAR_LOAD * loads.max(initial=0.0)) & (self._round < _ROUNDS)
        self._round += 1
        self._set_aside(is_aside)
        return True

    def then(self, step: Callable[[CompiledProblem], Reduction | None] | None) -> "Presolve":
        """A copy that no retreat changes, with one more step that keeps all values."""
        return copy.copy(self)._with(None if step is None else step(self.problem))  # noqa: SLF001

    def _with(self, reduction: Reduction | None) -> "Presolve":
        if reduction is not None:
            self.problem = reduction.problem
            self._reductions, self._after_caps = (
                [*self._reductions, reduction],
                [*self._after_caps, reduction],
            )
        return self

    def loads(self, iterate: Iterate) -> Floats:
        """A_i•X / b_i for each cap that is set aside."""
        if not self._is_aside.any():
            return np.zeros(0)
        point = _restored(iterate, self._after_caps)
        values = self._whole.products(point.factor, point.scalars)[:-1]
        return np.maximum(values[self._is_aside] / self._whole.b[self._is_aside], 0.0)

    def reduce(self, iterate: Iterate) -> Iterate:
        for reduction in self._reductions:
            iterate = reduction.reduce(iterate)
        return iterate

    def restore(self, iterate: Iterate) -> Iterate:
        return _restored(iterate, self._reductions)


def _restored(iterate: Iterate, reductions: list[Reduction]) -> Iterate:
    for reduction in reversed(reductions):
        iterate = reduction.restore(iterate)
    return iterate
