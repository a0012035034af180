"""The general proof that S + diag(shifts) is positive semidefinite, block by block."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._linalg import banded, lanczos, peeling
from .._linalg.arrays import EPSILON, Floats, Integers, Sparse, largest_magnitude
from .._linalg.ldl import SparseLDL, affordable_analysis, separators_look_small, widest_separator
from .._linalg.sparse import compressed, empty, lengths, mirrored, transposed, with_values
from .._linalg.symmetric import symmetric_product
from .._model.compiled import CompiledProblem
from .._model.cones.psd import SemidefiniteCone
from .._model.cones.vector import VectorCone
from .._model.dense_blocks import DenseBlocks
from .._model.stack import MatrixStack

DENSE_ORDER = 600  # up to this order a dense Cholesky factorisation is as fast as a sparse analysis
FILL_LIMIT = 3e7  # factor entries that are always affordable; larger problems get 25 per nonzero
_DENSE_SHARE = 0.03  # data this dense would fill in completely
_HEAVY_FRONT, _HEAVY_DEGREE = 1500, 8
_HEAVY_ENTRIES = 1e6  # from here on, a look at the fill takes as long as a proof by a wide gap
_LARGEST_CORE = 3000
_WIDEST_BAND = 250  # a row of this band takes as long as a row of a sparse analysis and its factor
_ROUNDING_UNITS = 4
_GRADED = 1e3  # times its shift, for the rounding of one diagonal entry
_ESTIMATE_STEPS = 300
_LANCZOS_STEPS = 100_000
_ANALYSIS_SECONDS, _FLOP_SECONDS = 3e-6, 1e-10  # for an entry, and an operation; neither can be interrupted
_KEPT_SECONDS = 3.0  # that an estimate leaves for the proofs
_HURRIED_WORK = 2e8  # matrix entries read by one Lanczos run


@dataclass(frozen=True)
class Proof:
    """λ_min(S) >= `min_eigenvalue`, shown by `method`, and wrong with at most `failure_probability`."""

    min_eigenvalue: float
    method: str
    failure_probability: float = 0.0


# Called with (multipliers, shift). Returns a proof of λ_min(S) >= -shift or better, or None.
DualTest = Callable[[Floats, float], Proof | None]
Clock = Callable[[], float]  # the seconds that are left


def endless() -> float:
    return math.inf


@dataclass(frozen=True, eq=False)
class DualBound:
    """S + diag(shifts) ⪰ 0, shown as a `Proof` is. A negative shift shows that S is definite."""

    shifts: Floats
    method: str
    failure_probability: float = 0.0


class SlackTest:
    """Proves lower bounds on S for one problem, reusing its analyses.

    It works on P^-½ S P^-½ for a positive diagonal `profile` P. Each diagonal entry is first lowered by
    a few units of rounding of its row's absolute sum in |C| + Σ|λ_i A_i|, which covers cancellation in
    forming S and the factorisation's own error. A large sparse block gets no proof that would outlast
    `seconds_left`.
    """

    def __init__(self, problem: CompiledProblem, seed: int | None = 0, seconds_left: Clock = endless) -> None:
        self._problem, self._seed, self._seconds_left = problem, seed, seconds_left

    @cached_property
    def _generator(self) -> np.random.Generator:
        return np.random.default_rng(None if self._seed is None else [self._seed, 1])

    @cached_property
    def _parts(self) -> "list[_DensePart | _SparsePart]":
        stack = self._problem.stack
        parts: list[_DensePart | _SparsePart] = []
        for group in self._problem.layout.groups:
            if (size := group.shape[1]) <= DENSE_ORDER:
                parts.append(_DensePart(stack, group))
                continue
            stored = np.diff(stack.diagonal_positions, append=len(stack.rows))
            stored += np.bincount(stack.vectors.indices, minlength=stack.n)
            dense = 2 * stored[group].sum(axis=1) >= _DENSE_SHARE * size**2
            if dense.any():
                parts.append(_DensePart(stack, group[dense]))
            parts.extend(
                _SparsePart(stack, indices, self._generator, self._seconds_left) for indices in group[~dense]
            )
        return parts

    def __call__(self, multipliers: Floats, shifts: Floats, hurried: bool = False) -> DualBound | None:
        """A proof for these positive shifts or smaller ones. `hurried` shortens the Lanczos runs."""
        if self._seconds_left() <= 0 and any(isinstance(part, _SparsePart) for part in self._parts):
            return None
        with np.errstate(all="ignore"):
            rounding = self.rounding(multipliers, shifts)
            slack = self._scaled(multipliers, shifts)
        if not all(largest_magnitude(array) < math.inf for array in (*slack, rounding)):
            return None
        bounds, weakest = np.empty(self._problem.n), ("cholesky", 0.0)
        for cone, indices in self._problem.layout.scalar_cones:
            values, errors = slack.values[self._problem.stack.diagonal_positions[indices]], rounding[indices]
            if (own := cone.eigenvalue_bounds(values, shifts[indices], -1.0)) is None:
                return None
            bounds[indices] = own - errors
            if isinstance(cone, VectorCone) and (bounds[indices] < -1).any():
                is_safe = cone.is_well_in_dual(values * shifts[indices], errors * shifts[indices])
                bounds[indices[is_safe]] = 0.0
            if (bounds[indices] < -1).any():
                return None
        slack.values[self._problem.stack.diagonal_positions] -= rounding
        for part in self._parts:
            if (found := part.prove(slack, _HURRIED_WORK if hurried else math.inf)) is None:
                return None
            bounds[part.indices], method = found
            # One unlucky start is needed in the block that holds λ_min, so the risks do not add up.
            if (risk := lanczos.FAILURE_PROBABILITY * (method == "lanczos")) >= weakest[1]:
                weakest = method, risk
        return DualBound(-bounds * shifts, *weakest)

    def rounding(self, multipliers: Floats, shifts: Floats) -> Floats:
        """The share of each shift that a proof gives up to cover rounding.

        An error of at most T in each entry is covered by the diagonal Σ_k T_jk d_k / d_j, for any d > 0.
        """
        shares = _ROUNDING_UNITS * EPSILON * self._absolute_row_sums(multipliers, shifts**-0.5)
        if not shares.max() > _GRADED:
            return shares
        # An index with so huge a diagonal can bear the errors in its column for the others.
        diagonal = self._problem.stack.diagonal_of(*self._problem.slack_terms(multipliers))
        scales = np.maximum(shifts, EPSILON * diagonal / _GRADED) ** -0.5
        return _ROUNDING_UNITS * EPSILON * self._problem.slack_sums(multipliers, scales) / (scales * shifts)

    def estimate(self, multipliers: Floats, profile: Floats) -> float:
        """λ_min(P^-½ S P^-½), possibly overstated."""
        slack, places = self._scaled(multipliers, profile), self._problem.stack.diagonal_positions
        lowest = [part.estimate(slack) for part in self._parts]
        for cone, indices in self._problem.layout.scalar_cones:
            if (
                bounds := cone.eigenvalue_bounds(slack.values[places[indices]], profile[indices], -math.inf)
            ) is not None:
                lowest.append(float(bounds.min(initial=math.inf)))
        return min(lowest, default=-math.inf)

    def gershgorin(self, multipliers: Floats, profile: Floats) -> float:
        """A crude lower bound on the same eigenvalue, which needs no factorisation."""
        return -float(self._absolute_row_sums(multipliers, profile**-0.5).max()) * (1 + 1e-9)

    def _scaled(self, multipliers: Floats, profile: Floats) -> "_Scaled":
        stack, scales = self._problem.stack, profile**-0.5
        values, weights = self._problem.slack_terms(multipliers)
        return _Scaled(stack.times_ends(values, scales), weights, scales)

    def _absolute_row_sums(self, multipliers: Floats, scales: Floats) -> Floats:
        return scales * self._problem.slack_sums(multipliers, scales)


class _Scaled(NamedTuple):
    """S₀ + E V diag(weights) Vᵀ E, where S₀ has these values on the pattern and E = diag(scales)."""

    values: Floats
    weights: Floats
    scales: Floats


class _DensePart:
    """Blocks of one size that are small, or dense already."""

    def __init__(self, stack: MatrixStack, indices: Integers) -> None:
        self.indices, self._blocks = indices, DenseBlocks(stack, indices)

    def estimate(self, slack: _Scaled) -> float:
        blocks, size = self._blocks.assemble(*slack), self.indices.shape[1]
        if size <= DENSE_ORDER:
            return float(np.linalg.eigvalsh(blocks).min())
        generator = np.random.default_rng(0)
        return min(lanczos.lowest_ritz_value(S.dot, size, _ESTIMATE_STEPS, generator) for S in blocks)

    def prove(self, slack: _Scaled, work: float) -> tuple[Floats | float, str] | None:
        """Lower bounds of at least -1 on the blocks' eigenvalues, and the name of their proof."""
        bounds = SemidefiniteCone().eigenvalue_bounds(
            self._blocks.assemble(*slack), slack.scales[self.indices] ** -2, -1.0
        )
        return None if bounds is None else (bounds, "cholesky")


class _SparsePart:
    """One large block, S = S₀ + V diag(w) Vᵀ."""

    def __init__(
        self, stack: MatrixStack, indices: Integers, generator: np.random.Generator, seconds_left: Clock
    ) -> None:
        start, self._size = int(indices[0]), len(indices)
        self.indices, self._generator, self._seconds_left = indices, generator, seconds_left
        pointers = np.append(stack.diagonal_positions, len(stack.rows))[start : start + self._size + 1]
        self._span = slice(int(pointers[0]), int(pointers[-1]))
        columns = stack.columns[self._span]
        # Read by columns, the row-major upper triangle is the lower one.
        self._structure = (
            columns - start if start else columns,
            (pointers - pointers[0]).astype(columns.dtype),
        )
        self._used, self._vectors = indices[:0], empty(sp.csc_array, (self._size, 0))
        if stack.has_factors:
            vectors = sp.csc_array(stack.vectors[start : start + self._size])
            self._used = np.flatnonzero(lengths(vectors))
            self._vectors = vectors[:, self._used]

    def _scaled_vectors(self, scales: Floats) -> Sparse:
        return with_values(self._vectors, self._vectors.data * scales[self.indices][self._vectors.indices])

    def _lower(self, values: Floats) -> Sparse:
        return compressed(sp.csc_array, values[self._span], *self._structure, (self._size, self._size))

    def _bordered(self, lower: Sparse, vectors: Sparse, weights: Floats) -> Sparse:
        """[[S₀, U], [Uᵀ, -diag(c)]] with U diag(1/c) Uᵀ = V diag(w) Vᵀ.

        Its Schur complement is S, so it has one negative eigenvalue more than S per c > 0. The
        columns of U are no longer than the entries of S₀, which keeps a huge w from swamping them.
        """
        if len(weights) == 0:
            return lower
        norms = np.sqrt(vectors.power(2).sum(axis=0))
        sizes = weights * norms**2
        unit = float(np.abs(lower.data).max()) or 1.0
        reaches = np.minimum(unit, np.sqrt(unit * np.abs(sizes)))
        corner = np.divide(reaches**2, sizes, out=np.full(len(sizes), -unit), where=sizes != 0)
        border = with_values(vectors, vectors.data * np.repeat(reaches / norms, lengths(vectors)))
        bordered = sp.block_array([[lower, None], [border.T, sp.diags_array(-corner)]], format="csc")
        bordered.sort_indices()
        return bordered

    @property
    def _pattern(self) -> Sparse:
        return transposed(mirrored(self._lower(np.ones(self._span.stop))))

    @cached_property
    def _analysis(self) -> SparseLDL | None:
        lower = self._lower(np.ones(self._span.stop))
        fill_limit = FILL_LIMIT * max(1.0, (lower.nnz + self._vectors.nnz) / 1.2e6)
        if not separators_look_small(lower, fill_limit):
            return None
        bordered = self._bordered(lower, self._vectors, np.ones(len(self._used)))
        return affordable_analysis(bordered, fill_limit, is_screened=False)

    def _product(self, slack: _Scaled) -> lanczos.Product:
        upper, vectors = transposed(self._lower(slack.values)), self._scaled_vectors(slack.scales)
        return symmetric_product(upper, vectors, slack.weights[self._used])

    def estimate(self, slack: _Scaled) -> float:
        kept = min(0.7 * self._seconds_left(), _KEPT_SECONDS)
        return lanczos.lowest_ritz_value(
            self._product(slack),
            self._size,
            _ESTIMATE_STEPS,
            self._generator,
            lambda: self._seconds_left() < kept,
        )

    @cached_property
    def _front(self) -> int:
        return widest_separator(self._pattern)

    def _holds_by_lanczos(self, slack: _Scaled, steps: int, needs_gap: bool = False) -> bool:
        return lanczos.proves_lower_bound(
            self._product(slack),
            self._size,
            -1.0,
            steps,
            self._generator,
            needs_gap,
            lambda: self._seconds_left() <= 0,
        )

    def _holds_by_cholesky(self, lower: Sparse) -> bool | None:
        """None unless the factor fits in a band, or is little more than a dense core."""
        if len(self._used):
            return None
        matrix = transposed(mirrored(lower))
        # Most rows of a nearly tree-like pattern peel off, so its front counts for more.
        share = 1 / 10 if lower.nnz < 2.5 * self._size else 1 / 5
        if self._size <= 4 * _LARGEST_CORE and self._front > share * self._size:
            return peeling.is_positive_definite(matrix, _LARGEST_CORE)
        return banded.is_positive_definite(matrix, _WIDEST_BAND)

    def prove(self, slack: _Scaled, work: float) -> tuple[Floats | float, str] | None:
        entries = self._span.stop - self._span.start + self._vectors.nnz
        # Expanders fill in worst, but often have a wide spectral gap, which Lanczos proves at once.
        is_dense = entries >= _HEAVY_DEGREE * self._size
        fills_heavily = is_dense and (entries >= _HEAVY_ENTRIES or self._front >= _HEAVY_FRONT)
        if fills_heavily and self._holds_by_lanczos(slack, _ESTIMATE_STEPS, self._size <= _LARGEST_CORE):
            return -1.0, "lanczos"
        if self._seconds_left() > _ANALYSIS_SECONDS * entries and (found := self._by_factorisation(slack)):
            return (-1.0, found[1]) if found[0] else None
        steps = int(np.clip(work / entries, _ESTIMATE_STEPS, _LANCZOS_STEPS))
        return (-1.0, "lanczos") if self._holds_by_lanczos(slack, steps) else None

    def _by_factorisation(self, slack: _Scaled) -> tuple[bool, str] | None:
        """Whether the bound holds, and by which method; or None if none is affordable."""
        lower = self._lower(slack.values.copy())
        lower.data[lower.indptr[:-1]] += 1.0
        if (is_definite := self._holds_by_cholesky(lower)) is not None:
            return is_definite, "cholesky"
        if self._analysis is not None and _FLOP_SECONDS * self._analysis.flops < self._seconds_left():
            own = slack.weights[self._used]
            bordered = self._bordered(lower, self._scaled_vectors(slack.scales), own)
            if (negative := self._analysis.checked_inertia(bordered.data, self._generator)) is not None:
                return negative == np.count_nonzero(own > 0), "ldl"
        return None
