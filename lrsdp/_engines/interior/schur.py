"""The Newton system [[M, F], [Fᵀ, 0]], with M = A (X ⊗ S⁻¹) Aᵀ + D as a dense matrix."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError
from scipy.linalg.blas import dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf, dpotrs

from ..._linalg.arrays import Floats
from ..._linalg.threads import parallel_blas
from ..common.cost import CALL, ENTRY, FLOP
from ..common.tuning import Interior as tuning
from .cones import Batch
from .entries import Entries, Factors
from .large_blocks import LargeBlock
from .parts import Part, Poll
from .small_blocks import SmallBlocks
from .system import System

# From the right-hand sides of the rows and the free scalars to the steps in y and u.
Solver = Callable[[Floats, Floats], tuple[Floats, Floats]]

_LARGEST_SMALL = 48
_BAND = 256
_PANEL_ORDER, _PANEL = 11_200, 512  # a higher order could take 10 s, so it goes by panels, which are slower
_LONE_BLOCK_SECONDS = 200 * CALL  # below this, planning for a block on its own costs more than it can save


def _cholesky(matrix: Floats, poll: Poll) -> bool:
    """Of the lower triangle of a matrix in Fortran's order, in place. Whether it succeeded."""
    if len(matrix) <= _PANEL_ORDER:
        return not dpotrf(matrix, lower=True, clean=False, overwrite_a=True)[1]
    for start in range(0, len(matrix), _PANEL):
        poll()
        panel, done = matrix[start:, start : start + _PANEL], matrix[start:, :start]
        panel -= (done[:_PANEL] @ done.T).T
        panel[:_PANEL], failure = dpotrf(panel[:_PANEL], lower=True)
        if failure:
            return False
        if len(panel) > _PANEL:
            panel[_PANEL:] = dtrsm(1.0, panel[:_PANEL], panel[_PANEL:], side=1, lower=True, trans_a=1)
    return True


def _positive_solver(half: Floats, poll: Poll) -> Callable[[Floats], Floats]:
    """Solves with half + halfᵀ."""
    if (order := len(half)) == 0:
        return lambda right: right
    matrix, diagonal = np.empty((order, order)), 2 * half.diagonal()
    raisable, root = raisable_diagonal(diagonal), matrix.T
    for share in tuning.SHIFTS:
        for start in range(0, order, _BAND):
            band = slice(start, start + _BAND)
            np.add(half[band, start:], half[start:, band].T, out=matrix[band, start:])
            poll()
        matrix.ravel()[:: order + 1] = diagonal + share * raisable
        with parallel_blas(order**3 / 3):
            if _cholesky(root, poll):
                break
    else:
        raise LinAlgError("the Schur complement is not positive definite")

    def solve(right: Floats) -> Floats:
        if right.ndim > 1:
            return dpotrs(root, right, lower=True)[0]
        return dtrsv(root, dtrsv(root, right, lower=True), lower=True, trans=1, overwrite_x=True)

    return solve


def raisable_diagonal(diagonal: Floats) -> Floats:
    sizes = np.abs(diagonal)
    return sizes if sizes.all() else np.where(sizes > 0, sizes, sizes.max() or 1.0)


def _plan(
    cone: Batch, entries: Entries, factors: Factors | None, m: int
) -> tuple[float, list[tuple[Any, Part]]]:
    """The seconds of the cheapest parts for a cone, and those parts, each with the index of its blocks."""
    if len(entries.values) == 0 and factors is None:
        return 0.0, []
    seconds, build = math.inf, None
    is_matrix = cone.stride > cone.size
    if factors is None and (cone.size <= _LARGEST_SMALL or not is_matrix):
        seconds, build = SmallBlocks(entries, cone).plan()
    if build is None or (is_matrix and seconds > _LONE_BLOCK_SECONDS * cone.count):
        plans = {k: LargeBlock(own, factors, m, cone.size) for k, own in _by_block(entries, cone)}
        if (alone := sum(plan.seconds for plan in plans.values())) < seconds or build is None:
            return alone, [(k, part) for k, plan in plans.items() for part in plan.parts()]
    return seconds, [(slice(None), part) for part in build()]


def _by_block(entries: Entries, cone: Batch) -> list[tuple[int, Entries]]:
    if cone.count == 1:
        return [(0, entries)]
    blocks, places = np.divmod(entries.places, cone.size**2)
    order = np.argsort(blocks, kind="stable")
    members, starts = np.unique(blocks[order], return_index=True)
    parts = (entries._replace(places=places).where(own) for own in np.split(order, starts[1:]))
    return list(zip(members.tolist(), parts, strict=True))


class DenseSchur:
    def __init__(self, system: System) -> None:
        self._system, rows, m = system, system.rows, len(system.b)
        self._parts: list[tuple[Batch, Any, Part]] = []
        self.seconds = m**3 / 3 * FLOP + 2 * ENTRY * m**2  # modelled, for one factorisation
        for cone, entries in zip(system.cones, rows.entries, strict=True):
            seconds, parts = _plan(cone, entries, rows.factors.get(cone), m)
            self.seconds += seconds
            self._parts += [(cone, *part) for part in parts]
        self._half = np.empty((m, m))

    def factored(self, x: Floats, z: Floats, poll: Poll) -> Solver:
        system, F, half = self._system, self._system.F, self._half
        for start in range(0, len(half), _BAND):
            half[start : start + _BAND] = 0.0
            poll()
        if system.has_least_squares:
            np.fill_diagonal(half, system.variances / 2)
        x, z = system.rows.projected(x), system.rows.projected(z)
        for cone, blocks, part in self._parts:
            part.add_half(cone.blocks(x)[blocks], cone.blocks(z)[blocks], half, poll)
        if F.shape[1] == 0:
            solve_rows = _positive_solver(half, poll)
            return lambda rows, free: (solve_rows(rows), free)
        # The system keeps its solution when ρFFᵀ is added to M, which makes M definite.
        rho = (2 * float(np.median(half.diagonal())) or 1.0) if F.size and not system.variances.all() else 0.0
        if rho:
            half += rho / 2 * F @ F.T
        solve_rows = _positive_solver(half, poll)
        solved_free = solve_rows(F)
        poll()
        solve_free = _positive_solver(F.T @ solved_free / 2, poll)

        def solve(rows: Floats, free: Floats) -> tuple[Floats, Floats]:
            dy = solve_rows(rows + rho * (F @ free))
            du = solve_free(dy @ F - free)
            return dy - solved_free @ du, du

        return solve
