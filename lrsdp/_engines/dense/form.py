"""The problem with a slack for each inequality: A x = b, x in K, and bounds on entries.

A bound is no row of A. Its multiplier follows theirs, and its slack, where a method wants one, comes last.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh

from ..._linalg.arrays import Flags, Floats, Integers
from ..._linalg.resources import fits_in_memory
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._proof.residuals import Yardstick
from ..contract import Step
from ..settings import Settings
from .vectorised import Vectorised, expanded_entries

_MOST_ENTRIES, _ENTRY_BYTES = 2e7, 100  # of the data, and of X
_LARGEST_ORDER = 2600.0  # unless asked for by name: nothing can interrupt an eigendecomposition


def is_affordable(problem: CompiledProblem, settings: Settings) -> bool:
    orders = problem.layout.orders
    if settings.method in ("auto", "low-rank") and (orders**3).sum() > _LARGEST_ORDER**3:
        return False
    entries = max(float(orders @ orders), expanded_entries(problem))
    return entries <= _MOST_ENTRIES and fits_in_memory(_ENTRY_BYTES * entries)


@dataclass(frozen=True, eq=False)
class Bounds:
    """directions · x[places] <= limits, where each direction is ±1."""

    places: Integers
    directions: Floats
    limits: Floats

    def rows_at(self, x: Floats) -> Floats:
        return self.directions * x.take(self.places)

    def excess(self, x: Floats) -> Floats:
        return self.rows_at(x) - self.limits

    def added_to(self, slack: Floats, multipliers: Floats) -> Floats:
        if len(self.places) == 0:
            return slack
        return slack + np.bincount(self.places, self.directions * multipliers, len(slack))

    def counts(self, length: int, chosen: Flags | slice = slice(None)) -> Integers:
        """How many of the chosen bounds each entry of x has."""
        return np.bincount(self.places[chosen], minlength=length)


@dataclass(frozen=True, eq=False)
class Projection:
    """`x` is the point of K nearest to `source`. `pairs` are the eigenpairs of each batch of PSD blocks."""

    source: Floats
    x: Floats
    pairs: list[tuple[Floats, Floats]]

    @property
    def rank(self) -> int:
        return max((int((values > 0).sum(axis=1).max()) for values, _ in self.pairs), default=1)


class Form:
    def __init__(self, vectorised: Vectorised) -> None:
        self.vectorised, problem = vectorised, vectorised.problem
        rows, bounds = np.flatnonzero(~problem.is_bound), np.flatnonzero(problem.is_bound)
        self._order = np.append(rows, bounds)
        # Every bound becomes an upper one.
        self._turns: Floats = np.append(np.ones(len(rows)), problem.signs[bounds])
        self.b, self.variances = vectorised.b[self._order] * self._turns, vectorised.variances[self._order]
        single = vectorised.A.indptr[bounds]
        directions = np.sign(vectorised.A.data[single]) * problem.signs[bounds]
        self.bounds = Bounds(vectorised.A.indices[single].astype(np.int64), directions, self.b[len(rows) :])

        slacked = np.flatnonzero(signs := problem.signs[rows].astype(np.float64))
        count = len(slacked)
        slacks = sp.csr_array((signs[slacked], (slacked, np.arange(count))), (len(rows), count))
        self.A = sp.hstack([vectorised.A[rows] if len(bounds) else vectorised.A, slacks], format="csr")
        self.c = np.pad(vectorised.c, (0, count + len(bounds)))
        is_dense = self.A.nnz >= 0.2 * self.A.shape[0] * self.A.shape[1]
        self.rows = self.A.toarray() if is_dense else self.A
        self.columns = self.rows.T if is_dense else sp.csr_array(self.A.T)

    def times(self, x: Floats) -> Floats:
        """The left sides of the rows and the bounds, with their slacks."""
        if len(self.bounds.places) == 0:
            return self.rows @ x
        width = self.A.shape[1]
        return np.append(self.rows @ x[:width], self.bounds.rows_at(x) + x[width:])

    def adjoint(self, multipliers: Floats) -> Floats:
        if len(self.bounds.places) == 0:
            return self.columns @ multipliers
        rows, bounds = np.split(multipliers, [self.A.shape[0]])
        return np.append(self.bounds.added_to(self.columns @ rows, bounds), bounds)

    def point(self, start: Iterate | None) -> tuple[Floats, Floats | None]:
        """x with all its slacks, and the multipliers, for a point of the problem's own."""
        own, x = self.vectorised, np.zeros(len(self.c))
        if start is None:
            return x, None
        x[: own.size] = own.vector(start)
        x[own.size :] = np.maximum(self.adjoint(self.b - self.times(x))[own.size :], 0.0)
        if start.multipliers is None:
            return x, None
        return x, own.scaled_multipliers(start.multipliers)[self._order] * self._turns

    def by_row(self, multipliers: Floats) -> Floats:
        """In the order, and with the signs, of the problem's rows."""
        ordered = np.empty(len(multipliers))
        ordered[self._order] = multipliers * self._turns
        return ordered

    def report(
        self, x: Floats, multipliers: Floats, rank: int, yardstick: Yardstick, settings: Settings
    ) -> Step:
        own = self.vectorised
        if own.problem.cost_norm:
            multipliers = self.by_row(multipliers)
            eta = own.dual_shortfall(multipliers)
        else:  # zero multipliers prove any feasible point optimal
            multipliers, eta = np.zeros(len(multipliers)), 0.0
        return own.step(x[: own.size], multipliers, eta, yardstick, settings, rank)

    def project(self, source: Floats) -> Projection:
        own, x, pairs = self.vectorised, np.empty(len(source)), []
        for cone, places in own.scalar_cones:
            x[places] = cone.projected(source[places])
        np.maximum(source[own.size :], 0.0, out=x[own.size :])
        for batch in own.batches:
            matrices = batch.matrices(source)
            if batch.count == 1:
                values, vectors = (
                    part[None]
                    for part in eigh(matrices[0].T, driver="evd", overwrite_a=True, check_finite=False)
                )
            else:
                values, vectors = np.linalg.eigh(matrices)
            pairs.append((values, vectors))
            # The side with fewer eigenvalues is the cheaper to multiply out.
            above, below = int((values > 0).sum(axis=1).max()), int((values < 0).sum(axis=1).max())
            side = slice(batch.size - above, None) if above <= below else slice(below)
            sizes = np.maximum(values[:, side] if above <= below else -values[:, side], 0.0)
            root = vectors[:, :, side] * np.sqrt(sizes)[:, None, :]
            x[batch.span] = batch.packed(root @ root.mT) + (0.0 if above <= below else source[batch.span])
        return Projection(source, x, pairs)
