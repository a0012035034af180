"""The Newton system as a sparse matrix, for small blocks that each touch few rows."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError

from ..._linalg.arrays import Flags, Floats, Integers, Sparse, length
from ..._linalg.ldl import Factorisation, SparseLDL
from ..._linalg.sparse import lengths, owners, pairs_in_runs
from ..common.cost import ENTRY, factorisation_seconds
from ..common.tuning import Interior as tuning
from .cones import Batch
from .entries import Entries
from .parts import Poll
from .schur import DenseSchur, Solver, raisable_diagonal
from .small_blocks import Local, SmallBlocks
from .system import System

_NARROW = 100  # rows of a free scalar, up to which it may join them all to each other
_SPANNED = 1e-13  # the squared distance of a unit column from the others, under which it depends on them
_HELD = 1e100  # a pivot so large allows no step
_CONTRADICTION = 1e-9  # of the costs, which is more than rounding and less than any tolerance lets pass


class _Products:
    """The terms of some blocks' lower triangles, at `places`, by dense products."""

    def __init__(self, cone: Batch, part: Local) -> None:
        i, j = np.broadcast_arrays(part.rows[:, :, None], part.rows[:, None, :])
        self._cone, self._part, self._is_lower = cone, part, (i >= j) & (j >= 0)
        self.places = i[self._is_lower], j[self._is_lower]

    def add(self, x: Floats, z: Floats, targets: Integers, values: Floats, poll: Poll) -> None:
        start = 0
        for span, squares in self._part.squares(self._cone.blocks(x), self._cone.blocks(z)):
            terms = squares[self._is_lower[span]]
            np.add.at(values, targets[start : (start := start + len(terms))], terms)
            poll()


class _EntryPairs:
    """The same for a whole batch, entry by entry. It suits rows with no more entries than a line has."""

    def __init__(self, cone: Batch, entries: Entries, m: int) -> None:
        blocks, places = np.divmod(entries.places, cone.stride)
        order = np.argsort(blocks, kind="stable")
        keys, pointers = np.unique((blocks * m + entries.owners)[order], return_index=True)
        firsts = np.searchsorted(keys, m * np.arange(cone.count + 1))
        self._cone, self._rows = (
            cone,
            (firsts, np.append(pointers, len(order)), places[order], entries.values[order]),
        )
        self.is_apt = len(order) <= cone.size * len(keys)
        self.places = tuple((keys % m)[own] for own in pairs_in_runs(firsts))

    def add(self, x: Floats, z: Floats, targets: Integers, values: Floats, poll: Poll) -> None:
        from .kernels import add_lower_squares

        cone = self._cone
        add_lower_squares(*self._rows, cone.blocks(x), cone.blocks(z), np.empty(cone.stride), targets, values)
        poll()


class _Augmentation:
    """A row of free scalars alone has no pivot. So M gains ρffᵀ for their columns f.

    That changes no solution, and ρ is so small that it at most doubles an entry of the diagonal.
    A row that this does not reach stays bare.
    """

    def __init__(self, F: Sparse, is_bare: Flags) -> None:
        self._is_used = (abs(F).T @ is_bare > 0) & (lengths(F) <= _NARROW)
        self._F, self._was_bare = F[:, self._is_used], is_bare
        self._F.sort_indices()
        a, b = pairs_in_runs(self._F.indptr)
        self.places = self._F.indices[a], self._F.indices[b]
        self._owners, self._products = owners(self._F)[a], self._F.data[a] * self._F.data[b]
        self.is_bare = is_bare & (np.bincount(self._F.indices, minlength=len(is_bare)) == 0)

    def weights(self, diagonal: Floats) -> Floats:
        """ρ, for the columns that are used."""
        pulls = self._F.power(2).T @ (~self._was_bare / diagonal)
        return 1 / np.where(pulls > 0, pulls, 1 / np.median(diagonal))

    def terms(self, weights: Floats) -> Floats:
        return weights[self._owners] * self._products

    def shift(self, weights: Floats, free: Floats) -> Floats:
        """Of the rows' right-hand side."""
        return self._F @ (weights * free[self._is_used])


class SparseSchur:
    """The free scalars follow the rows. Without any, and unless it `is_compiled`, it loads no kernel."""

    def __init__(self, system: System, is_compiled: bool = False) -> None:
        self._system, m, F = system, len(system.b), sp.csc_array(system.F)
        order, is_compiled = m + F.shape[1], is_compiled or F.shape[1] > 0
        self._parts: list[_Products | _EntryPairs] = []
        is_bare = system.variances == 0
        for cone, entries in zip(system.cones, system.rows.entries, strict=True):
            is_bare[entries.owners] = False
            if is_compiled and cone.stride > cone.size and (pairs := _EntryPairs(cone, entries, m)).is_apt:
                self._parts.append(pairs)
            elif len(entries.values):
                self._parts += [_Products(cone, own) for own in SmallBlocks(entries, cone).local_parts()]
        self._augmentation = _Augmentation(F, is_bare)
        places = [
            (np.arange(order),) * 2,
            (m + owners(F), F.indices),
            *(own.places for own in self._parts),
            self._augmentation.places,
        ]
        i, j = (np.concatenate(ends).astype(np.int64) for ends in zip(*places, strict=True))
        keys, position = np.unique(j * order + i, return_inverse=True)
        cuts = np.cumsum([len(own[0]) for own in places[:-1]])
        _, on_free, *self._targets, self._added = np.split(position, cuts)
        for part in self._parts:
            del part.places
        del places, i, j  # the analysis needs their memory
        lower = sp.csc_array((np.ones(len(keys)), np.divmod(keys, order)[::-1]), (order, order))
        self._diagonal, self._squares = lower.indptr[:-1], F.power(2).T
        self._constant = np.zeros(lower.nnz)
        self._constant[self._diagonal[:m]], self._constant[on_free] = system.variances, F.data
        self._analysis: Any
        if is_compiled:
            from ..._linalg.supernodal.saddle import SaddleLDL

            self._analysis = SaddleLDL(lower, np.append(2 * self._augmentation.is_bare, np.ones(F.shape[1])))
        else:
            self._analysis = SparseLDL(lower, ordering="amd")
        self._spanned, self._holding = self._dependent(F, on_free)
        self.seconds = 30 * ENTRY * len(position) + factorisation_seconds(
            self._analysis.fill, self._analysis.flops
        )

    def _dependent(self, F: Sparse, places: Integers) -> tuple[Integers, float]:
        """The free scalars whose columns earlier ones span, whatever M is, and the share for their pivots.

        Those would be rounding error, and the scalars would run off. So they stay at zero, unless their
        costs contradict the others'. Then running off is right, and gives the ray.
        """
        m, values = F.shape[0], np.zeros(len(self._constant))
        norms = np.sqrt(raisable_diagonal(self._squares.sum(axis=1)))
        values[places] = F.data / norms[owners(F)]
        values[self._diagonal[:m]], values[self._diagonal[m:]] = 1.0, -_SPANNED / 100
        if not F.shape[1] or (factors := self._analysis.factor(values)) is None:
            return places[:0], _HELD
        is_late = self._squares @ self._augmentation.is_bare > 0  # some of its rows come after it
        spanned, costs = (
            np.flatnonzero((self._analysis.pivots()[m:] < _SPANNED) & ~is_late),
            self._system.f / norms,
        )
        missed = _SPANNED / 100 * factors.solve(np.append(np.zeros(m), costs))[m + spanned]
        return m + spanned, _SPANNED if length(missed) > _CONTRADICTION * length(costs) else _HELD

    def factored(self, x: Floats, z: Floats, poll: Poll) -> Solver:
        m, values, augmentation = len(self._system.b), self._constant.copy(), self._augmentation
        x, z = self._system.rows.projected(x), self._system.rows.projected(z)
        for part, targets in zip(self._parts, self._targets, strict=True):
            part.add(x, z, targets, values, poll)
        if is_augmented := len(self._added) > 0:
            weights = augmentation.weights(raisable_diagonal(values[self._diagonal[:m]]))
            np.add.at(values, self._added, augmentation.terms(weights))
        factors = self._shifted_factor(values, raisable_diagonal(values[self._diagonal[:m]]), poll)

        def solve(rows: Floats, free: Floats) -> tuple[Floats, Floats]:
            step = factors.solve(
                np.append(rows + augmentation.shift(weights, free) if is_augmented else rows, free)
            )
            return step[:m], step[m:]

        return solve

    def _shifted_factor(self, values: Floats, diagonal: Floats, poll: Poll) -> Factorisation:
        if isinstance(self._analysis, SparseLDL):
            return self._analysis.factor_shifted(values, diagonal, tuning.SHIFTS, poll=poll)
        if self._squares.shape[0]:
            diagonal = np.append(diagonal, -raisable_diagonal(self._squares @ (1 / diagonal)))
            values[self._diagonal[self._spanned]] = self._holding * diagonal[self._spanned]
        # A pivot of the wrong sign is rounding error, whose effect on the step is refined away.
        for shift in tuning.SHIFTS:
            values[self._diagonal] += shift * diagonal
            if (factors := self._analysis.factor(values)) is not None:
                return factors
            poll()
        raise LinAlgError("the Newton system is singular")


Schur = DenseSchur | SparseSchur
