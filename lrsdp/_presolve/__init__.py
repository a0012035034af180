"""Reductions that every engine gains from, in their order, and the retreat from those that are guesses."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from .._linalg.arrays import Flags, Floats
from .._model.compiled import CompiledProblem
from .chain import Chain
from .dual_facial_reduction import dual_facial_reduction, zeros_of_slack
from .facial_reduction import facial_reduction, forcing_levels
from .factors import factor_dense_data
from .quadratic import factor_weights
from .rows import drop_constant_terms, drop_true_rows, merge_parallel_rows
from .scaling import in_natural_units, level_parts, level_parts_and_costs, shrink_big_costs
from .substitution import square_lone_norm, substitute_scalars
from .upper_bounds import loose_upper_bounds, setting_aside
from .variables import absorb_slacks, as_real, split_blocks, zero_cones

_PASSES = 8  # of substitution; each can make way for more
_DUAL_LEVELS = 2  # each can square the entries of the restored X
_ROUNDS = 3  # with upper bounds set aside, before all of them come back
_NEAR_LOAD = 0.01  # upper bounds come back if their load is this share of the heaviest, or more


def as_stated(problem: CompiledProblem) -> Chain:
    """No more than it takes to put the problem into terms that every engine knows."""
    return Chain(problem).then(as_real, factor_weights)


def has_forced_zeros(problem: CompiledProblem) -> bool:
    """Whether facial reduction would begin with an index of a PSD block, as the data stands."""
    is_forced = forcing_levels(problem)[1] < np.inf
    if not np.count_nonzero(problem.b):
        is_forced |= zeros_of_slack(problem)
    return bool(np.count_nonzero(is_forced & problem.layout.is_psd))


def _exactly_reduced(problem: CompiledProblem) -> Chain:
    chain = as_stated(problem).then(
        factor_dense_data, in_natural_units, square_lone_norm, split_blocks, substitute_scalars, absorb_slacks
    )
    for _ in range(_PASSES):
        tidy = chain.then(drop_constant_terms, drop_true_rows, merge_parallel_rows)
        if (chain := tidy.then(substitute_scalars)) is tidy:
            break
    return chain


class Faces(Enum):
    """The sides on which forced zeros are removed."""

    PRIMAL = auto()
    BOTH = auto()
    NEITHER = auto()


@dataclass(frozen=True, eq=False)
class Presolve:
    """The `exact` reductions, and the choice of those that follow and may have to be taken back."""

    exact: Chain
    is_aside: Flags  # upper bounds that look far too loose to matter
    faces: tuple[Faces, ...]  # this round's, and those that are still to try
    levels_costs: bool = True
    round: int = 1
    tried: frozenset[int] = frozenset()  # the lengths of the chains that other `faces` gave

    @classmethod
    def of(cls, problem: CompiledProblem, keeps_bounds: bool = False, keeps_rank: bool = False) -> "Presolve":
        """The way back from dual facial reduction may add columns, and make X huge.

        So that comes first only where b = 0, for there X = 0 will do.
        """
        exact, faces = _exactly_reduced(problem), (Faces.PRIMAL, Faces.BOTH)
        is_aside = (
            np.zeros(exact.problem.m, dtype=bool) if keeps_bounds else loose_upper_bounds(exact.problem)
        )
        order = faces[:1] if keeps_rank else faces if np.count_nonzero(problem.b) else faces[::-1]
        return cls(exact, is_aside, (*order, Faces.NEITHER))

    @cached_property
    def _on_face(self) -> Chain:
        chain = self.exact.then(setting_aside(self.is_aside))
        chain = chain if self.faces[0] is Faces.NEITHER else chain.then(facial_reduction)
        for _ in range(_DUAL_LEVELS if self.faces[0] is Faces.BOTH else 0):
            if chain is (chain := chain.then(dual_facial_reduction)):
                break
        return chain

    @cached_property
    def chain(self) -> Chain:
        scaling = (shrink_big_costs, level_parts_and_costs) if self.levels_costs else (level_parts,)
        return self._on_face.then(zero_cones, *scaling)

    def retreat(self, loads: Floats, blames_weights: bool) -> "Presolve | None":
        """The next guess, or None if there is none.

        The costs lose their weights, or the upper bounds that an iterate with these `loads` leans on come
        back, or facial reduction works on other sides.
        """
        if self.chain.reweighs and (blames_weights or not self.is_aside.any()):
            return replace(self, levels_costs=False)
        if self.is_aside.any():
            is_aside = np.zeros_like(self.is_aside)
            if self.round < _ROUNDS and len(loads):
                is_aside[self.is_aside] = loads < _NEAR_LOAD * loads.max()
            return replace(self, is_aside=is_aside, round=self.round + 1)
        tried = self.tried | {len(self._on_face)}
        others = (replace(self, faces=self.faces[k:], tried=tried) for k in range(1, len(self.faces)))
        return next((other for other in others if len(other._on_face) not in tried), None)  # noqa: SLF001
