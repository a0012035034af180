"""Reductions one after another."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._linalg.arrays import Floats
from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .reduction import Reduction, Rule


@dataclass(frozen=True, eq=False)
class Chain:
    """It grows only by `then`, so each reduction was found on the problem that the one before it left."""

    original: CompiledProblem
    _reductions: tuple[Reduction, ...] = ()

    @property
    def problem(self) -> CompiledProblem:
        return self._reductions[-1].problem if self._reductions else self.original

    def __len__(self) -> int:
        return len(self._reductions)

    def then(self, *rules: Rule) -> "Chain":
        """A longer chain, or this one if the rules find nothing."""
        chain = self
        for rule in rules:
            if (reduction := rule(chain.problem)) is not None:
                chain = Chain(self.original, (*chain._reductions, reduction))
        return chain

    @cached_property
    def offset(self) -> float | None:
        """The original's objective less the reduced one, or None if only a restored point can tell it."""
        if all(own.keeps_values and not own.reweighs and own.loads is None for own in self._reductions):
            return self.problem.constant - self.original.constant
        return None

    @cached_property
    def reweighs(self) -> bool:
        return any(own.reweighs for own in self._reductions)

    @cached_property
    def is_fragile(self) -> bool:
        return any(own.is_fragile for own in self._reductions)

    @cached_property
    def eigenvalue_unit(self) -> float:
        """An eigenvalue of the reduced S is worth at least this in the original."""
        return math.prod((own.eigenvalue_unit for own in self._reductions), start=1.0)

    def reduce(self, iterate: Iterate) -> Iterate:
        for reduction in self._reductions:
            iterate = reduction.reduce(iterate)
        return iterate

    def restore(self, iterate: Iterate, is_ray: bool = False) -> Iterate:
        return _restored(iterate, self._reductions, is_ray)

    def loads(self, iterate: Iterate) -> Floats:
        """A_i•X / b_i for each row that is set aside."""
        for k, reduction in enumerate(self._reductions):
            if reduction.loads is not None:
                return reduction.loads(_restored(iterate, self._reductions[k + 1 :], is_ray=True))
        return np.zeros(0)


def _restored(iterate: Iterate, reductions: tuple[Reduction, ...], is_ray: bool) -> Iterate:
    for reduction in reversed(reductions):
        if not (is_ray and reduction.spoils_rays):
            iterate = reduction.restore(iterate)
    return iterate
