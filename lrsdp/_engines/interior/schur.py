"""The Newton system [[M, F], [Fᵀ, 0]], with M = Σ A (X ⊗ S⁻¹) Aᵀ + L diag(x/s) Lᵀ + D, dense or sparse."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError, cho_solve
from scipy.linalg.lapack import dpotrf

from ..._linalg.arrays import Floats
from ..._linalg.ldl import SparseLDL
from ..._linalg.threads import parallel_blas
from .cones import SmallBlocks
from .system import System

# From the right-hand sides of the rows and the free scalars to the steps in y and u.
Solver = Callable[[Floats, Floats], tuple[Floats, Floats]]

_RAISES = (1e-15, 1e-13, 1e-11, 1e-9, 1e-6, 1e-3)  # of the diagonal; dependent rows make M singular


def _positive_solver(matrix: Floats) -> Callable[[Floats], Floats]:
    """Solves with the lower triangle."""
    if len(matrix) == 0:
        return lambda right: right
    diagonal = _raisable(matrix.diagonal())
    for share in _RAISES:
        trial = matrix.copy()
        trial.flat[:: len(trial) + 1] += share * diagonal
        with parallel_blas(len(trial) ** 3 / 3):
            root, failure = dpotrf(trial.T, lower=False, clean=False, overwrite_a=True)
        if not failure:
            return lambda right: cho_solve((root, False), right, check_finite=False)
    raise LinAlgError("the Schur complement is not positive definite")


def _raisable(diagonal: Floats) -> Floats:
    return np.where(diagonal != 0, np.abs(diagonal), np.abs(diagonal).max() or 1.0)


class DenseSchur:
    def __init__(self, system: System) -> None:
        self._system = system

    def factored(self, X: list[Floats], Z: list[Floats], ratio: Floats) -> Solver:
        system, F = self._system, self._system.F
        M = np.zeros((len(system.b),) * 2)
        if system.L.nnz:
            (system.L @ sp.diags_array(ratio) @ system.L_transposed).toarray(out=M)
        M.flat[:: len(M) + 1] += system.softness
        for cone, *own in zip(system.cones, X, Z, strict=True):
            cone.add_schur(own[0], own[1], M)
        # The system keeps its solution when ρFFᵀ is added to M, which makes M definite.
        rho = (float(np.median(M.diagonal())) or 1.0) if F.size and not system.softness.all() else 0.0
        if rho:
            M += rho * F @ F.T
        solve_rows = _positive_solver(M)
        solved_free = solve_rows(F) if F.size else F
        solve_free = _positive_solver(F.T @ solved_free)

        def solve(rows: Floats, free: Floats) -> tuple[Floats, Floats]:
            dy = solve_rows(rows + rho * (F @ free))
            du = solve_free(dy @ F - free)
            return dy - solved_free @ du, du

        return solve


class SparseSchur:
    """For small blocks that each touch few rows. The few free scalars follow the rows."""

    def __init__(self, system: System, cones: list[SmallBlocks]) -> None:
        self._system, self._cones, m = system, cones, len(system.b)
        free, linear = sp.coo_array(system.F), sp.csc_array(system.L)
        counts = np.diff(linear.indptr)
        # Each two entries of a column of L give one term, the first from the later row.
        reach = np.arange(linear.nnz) - np.repeat(linear.indptr[:-1], counts) + 1
        first = np.repeat(np.arange(linear.nnz), reach)
        second = first - (np.arange(len(first)) - np.repeat(np.cumsum(reach) - reach, reach))
        self._linear = (
            np.repeat(np.arange(len(counts)), counts)[first],
            linear.data[first] * linear.data[second],
        )
        order, diagonal = m + free.shape[1], np.arange(m + free.shape[1])
        places = [
            (diagonal, diagonal),
            (m + free.col, free.row),
            (linear.indices[first], linear.indices[second]),
        ]
        i, j = (
            np.concatenate(ends).astype(np.int64)
            for ends in zip(*places, *(cone.schur_places for cone in cones), strict=True)
        )
        keys, self._position = np.unique(np.minimum(i, j) * order + np.maximum(i, j), return_inverse=True)
        lower = sp.csc_array((np.ones(len(keys)), np.divmod(keys, order)[::-1]), (order, order))
        self._constant = np.concatenate([system.softness, np.zeros(free.shape[1]), free.data])
        self._diagonal, self.analysis = lower.indptr[:-1], SparseLDL(lower, ordering="amd")

    def factored(self, X: list[Floats], Z: list[Floats], ratio: Floats) -> Solver:
        m, (columns, products) = len(self._system.b), self._linear
        terms = [cone.schur_terms(*own) for cone, *own in zip(self._cones, X, Z, strict=True)]
        values: Any = np.bincount(
            self._position, np.concatenate([self._constant, ratio[columns] * products, *terms])
        )
        diagonal = _raisable(values[self._diagonal[:m]])
        diagonal = np.append(diagonal, np.full(len(self._diagonal) - m, -1 / diagonal.max()))
        for share in _RAISES:
            trial = values.copy()
            trial[self._diagonal] += share * diagonal
            if (factors := self.analysis.factor(trial)) is not None and factors.negative == len(diagonal) - m:
                break
        else:
            raise LinAlgError("the Schur complement is not positive definite")

        def solve(rows: Floats, free: Floats) -> tuple[Floats, Floats]:
            step = factors.solve(np.append(rows, free))
            return step[:m], step[m:]

        return solve


Schur = DenseSchur | SparseSchur
