"""The tests that measure each row, index and independent part against its own scale.

One large number anywhere excuses errors in the three residuals, but not here. docs/certificate.md has
the formulas, and what each clause is there to refuse.
"""

from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import EPSILON, Flags, Floats, Integers, largest, spans
from .._model.compiled import CompiledProblem
from .._model.parts import Parts
from .._model.stack import sample_product
from .residuals import gap_and_size

_IDLE_SHARE = 0.1  # an upper bound with this much of its b unused couples nothing
_CANCELLATION = 100.0  # terms that cancel excuse errors up to this many times the data's own size
_CURVED = 1e3  # a move of this many times tol, squared, is of the order of tol
_NOISE = 1e-12  # data this far under the size that a part must have is rounding error
_RESOLVED = 1e-7  # of the cost's terms: where they cancel further, tol times what is left is rounding error
_ROUNDING = 4 * EPSILON
_KEPT_SHARE = 0.05  # of each shift when they are spread anew, so that none vanishes
_PERTURBATION_SHARE = 0.01  # of Σ λ_i·violation_i, which only estimates the objective's error


class _Sizes(NamedTuple):
    """Per part: the smallest size in the data, a typical one, and the largest that it forces."""

    least: Floats
    typical: Floats
    reach: Floats
    is_forced: Flags

    def limit(self, labels: Integers, is_linear: Flags) -> Floats:
        """An entry of a matrix is only as exact as its diagonal, but a sum of scalars has no such excuse."""
        return np.where(is_linear, self.typical[labels], self.reach[labels])


def _sizes(
    parts: Parts, labels: Integers, sizes: Floats, forces: Flags, is_active: Flags, unit: float
) -> _Sizes:
    """Upper bounds and plain costs may be of any size, so they set `reach` only where nothing else does.

    A part with no active data borrows the smallest size of the others, or else takes `unit`.
    """
    reach = parts.largest(labels, sizes * forces)
    is_forced, is_real = reach > 0, sizes > parts.spread(_NOISE * reach, labels)
    least = parts.smallest(*parts.chosen(labels, sizes, is_real))
    labels, sizes = parts.chosen(labels, sizes, is_active & is_real)
    if np.count_nonzero(is_bare := parts.counts(labels) == 0):
        least[is_bare] = np.minimum(least[is_bare], sizes.min() if len(sizes) else unit)
    typical = np.maximum(parts.median(labels, sizes), least)
    reach = np.where(is_forced, reach, typical)
    return _Sizes(least, np.minimum(typical, reach), reach, is_forced)


class _InUnits:
    """The sizes of the rows and the cost, with X measured in its natural units, or in units of 1."""

    def __init__(self, problem: CompiledProblem, units: Floats) -> None:
        stack, is_natural = problem.stack, units is problem.units
        self.squares, self.norms = units**2, problem.natural_norms if is_natural else problem.norms[:-1]
        self._problem, self.costs = problem, problem.natural_costs
        if problem.variances is not None or not is_natural:
            self.costs = units * stack.absolute.row_sums(problem.cost_weights, units)

    def rhs(self) -> Floats:
        """The size of X that each row suggests."""
        problem, sizes = self._problem, np.where(self.norms > 0, self.norms, np.inf)
        np.abs(np.divide(problem.b, sizes, out=sizes), out=sizes)
        if problem.variances is not None:  # what is only fitted has no need of its smallest values
            fitted = sizes[problem.is_least_squares & (sizes > 0)]
            sizes[problem.is_least_squares] = np.median(fitted) if len(fitted) else 0.0
        return sizes


class LocalTests:
    """What the tests need of one problem."""

    def __init__(self, problem: CompiledProblem) -> None:
        self.problem = problem
        self.natural = _InUnits(problem, problem.units)
        self.unit_systems = [self.natural]
        if np.count_nonzero(problem.units != 1):
            self.unit_systems.append(_InUnits(problem, np.ones(problem.n)))
        self.diagonal_costs = problem.cost_diagonal * self.natural.squares
        # λ = 0 meets such an index with room to spare, as X = 0 meets an upper bound.
        self.is_plain_cost = (2 * self.diagonal_costs > self.natural.costs) & problem.layout.is_signed
        self._known: tuple[Flags, Parts] | None = None

    def parts(self, is_idle: Flags) -> Parts:
        if self._known is None or not np.array_equal(self._known[0], is_idle):
            self._known = is_idle, self.problem.parts(is_idle)
        return self._known[1]


class LocalErrors:
    """One point under the tests. `scalars` lie in their cones, and `multipliers` have the right signs.

    It divides by zero on purpose, so the caller turns NumPy's warnings off. It takes over `products`.
    """

    def __init__(
        self, tests: LocalTests, factor: Floats, scalars: Floats, multipliers: Floats, products: Floats
    ) -> None:
        self._tests, self._problem = tests, (problem := tests.problem)
        self._factor, self._diagonal = factor, problem.layout.diagonal(scalars)
        self._multipliers, self._objective = multipliers, problem.sense * problem.objective(products)
        self.squares = np.einsum("ij,ij->i", factor, factor) + np.abs(self._diagonal)  # |X_jj|
        self._residual = residual = products[:-1]
        residual -= problem.b
        self._is_idle = problem.is_upper_bound
        if np.count_nonzero(problem.is_upper_bound):
            rows, indices, coefficients = problem.slack_entries
            unused = np.bincount(rows, coefficients * self._diagonal[indices], problem.m) - residual
            self._is_idle = problem.is_upper_bound & (
                unused * np.sign(problem.b) > _IDLE_SHARE * np.abs(problem.b)
            )
        self._parts = parts = tests.parts(self._is_idle)
        self._primal = [
            _sizes(
                parts,
                parts.of_row,
                own.rhs(),
                ~(problem.is_upper_bound | problem.is_least_squares),
                ~self._is_idle,
                1.0,
            )
            for own in tests.unit_systems
        ]
        self._dual = self._dual_sizes()
        lengths = np.sqrt(problem.layout.pooled(self.squares))
        self._terms = problem.stack.absolute.inner_products(lengths[:, None])[:-1]
        self._gaps = self._measured_gaps()
        self.worst_row = self._worst_row()  # whose violation is largest beside its scale, and that ratio
        del self._terms, self._residual  # which leaves the test of S more memory

    def _excess(self, span: slice) -> Floats:
        """By how much these rows are broken."""
        signs, residual = self._problem.signs[span], self._residual[span]
        excess = np.where(signs, signs * residual, np.abs(residual))
        excess[self._problem.is_least_squares[span]] = -np.inf
        return excess

    def _violation(self, span: slice) -> Floats:
        """With its sign, and less what rounding explains."""
        unexplained = np.maximum(self._excess(span) - _ROUNDING * self._terms[span], 0.0)
        return np.sign(self._residual[span]) * unexplained

    def _dual_sizes(self) -> list[_Sizes]:
        problem, tests, parts = self._problem, self._tests, self._parts
        slack = problem.stack.diagonal_of(*problem.slack_terms(self._multipliers))
        is_paid = slack * tests.natural.squares < (1 - _IDLE_SHARE) * tests.diagonal_costs
        return [
            _sizes(
                parts,
                parts.of_index,
                own.costs,
                ~tests.is_plain_cost,
                is_paid | ~tests.is_plain_cost,
                largest(own.costs) or 1.0,
            )
            for own in tests.unit_systems
        ]

    def _worst_row(self) -> tuple[int, float]:
        worst = 0, 0.0
        for span in spans(self._problem.m):
            if (error := largest(errors := self._row_errors(span))) > worst[1]:
                worst = span.start + int(errors.argmax()), error
        return worst

    def _row_errors(self, span: slice) -> Floats:
        rhs, labels, systems = (
            np.abs(self._problem.b[span]),
            self._parts.of_row[span],
            self._tests.unit_systems,
        )
        excess, terms, norms = self._excess(span), self._terms[span], systems[0].norms[span]
        scale = rhs + terms + norms * self._primal[0].least[labels]
        reach = reduce(
            np.minimum,
            [
                own.norms[span] * its.limit(labels, self._problem.is_linear[span])
                for own, its in zip(systems, self._primal, strict=True)
            ],
        )
        # Rounding counts against a row that might prove its part infeasible, and otherwise for it.
        doubt = np.where(self._primal[0].is_forced[labels], _ROUNDING, -_ROUNDING) * terms
        limited = _ratio(excess + doubt, _CANCELLATION * (rhs + reach))
        perturbation = _ratio(
            excess - _ROUNDING * terms, np.where(norms > 0, norms * self._leeways[0][labels], np.inf)
        )
        return np.maximum(np.maximum(_ratio(excess, scale), limited), perturbation)

    @cached_property
    def _leeways(self) -> tuple[Floats, Floats]:
        """Per part, how far X and S may be off, over tol, before mending them shows in the objective.

        Data with a large common offset makes every row's terms huge, though the objective is small. A move
        δ of X costs about δ times the least cost, plus δ² times the least curvature; and likewise for S.
        """
        problem, parts, own = self._problem, self._parts, self._tests.natural
        scales, leeways = self._gaps[1][:-1], []
        is_squared = problem.is_least_squares & (own.norms > 0)
        costs, rhs = problem.natural_costs, own.rhs()
        rhs[(rhs == 0) | problem.is_least_squares] = np.inf
        curvatures = problem.inverse_variances[is_squared] * own.norms[is_squared] ** 2
        if problem.weights is not None:
            curvatures *= problem.weights.scales[is_squared[problem.is_least_squares]] ** 2
        for labels, slopes, bends in (
            (parts.of_index[costs > 0], costs[costs > 0], curvatures),
            (parts.of_row, rhs, 1 / curvatures),
        ):
            slope, bend = parts.smallest(labels, slopes), parts.smallest(parts.of_row[is_squared], bends)
            by_slope = np.where(slope < np.inf, _CANCELLATION * scales / slope, np.inf)
            leeways.append(
                np.minimum(by_slope, np.where(bend < np.inf, _CURVED * np.sqrt(scales / bend), np.inf))
            )
        return leeways[0], leeways[1]

    def outside_cones(self, moved: Floats) -> float:
        """The largest of these changes to the scalars, over the smallest size in its part."""
        if not np.count_nonzero(moved):
            return 0.0
        indices = self._problem.layout.scalar_indices
        floors = self._tests.natural.squares[indices] * self._primal[0].least[self._parts.of_index[indices]]
        moved = (
            np.abs(moved) - _ROUNDING * self._problem.layout.pooled(self.squares)[indices]
        )  # a projection's own
        return largest(_ratio(moved, floors))

    @cached_property
    def index_scales(self) -> Floats:
        """The w of S + tol·diag(w) ⪰ 0."""
        problem, labels, systems = self._problem, self._parts.of_index, self._tests.unit_systems
        sums = problem.slack_sums(self._multipliers, problem.units)
        scale = sums / problem.units + self._dual[0].least[labels] / systems[0].squares
        reach = [
            (own.costs + its.limit(labels, ~problem.layout.is_psd)) / own.squares
            for own, its in zip(systems, self._dual, strict=True)
        ]
        leeway = self._leeways[1][labels] / systems[0].squares + _RESOLVED * sums / problem.units
        return np.minimum(np.minimum(scale, leeway), _CANCELLATION * reduce(np.minimum, reach))

    def _measured_gaps(self) -> tuple[Floats, Floats]:
        """Per part and then in all, the gap if S ⪰ 0, and its scale, which is infinite with no cost."""
        problem, parts = self._problem, self._parts
        objectives = np.array([self._objective])
        if parts.number > 1:
            objectives = self._by_part(*problem.slack_terms(np.zeros(problem.m)))
            objectives += np.bincount(parts.of_row, problem.penalties(self._residual), parts.number)
        shared = self._multipliers * parts.is_shared if np.count_nonzero(parts.is_shared) else np.zeros(1)
        bounds = -parts.sums(parts.of_row, problem.dual_terms(self._multipliers - shared))
        perturbation = reduce(
            np.add,
            (
                parts.sums(parts.of_row[own], self._multipliers[own] * self._violation(own))
                for own in spans(problem.m)
            ),
        )
        # To a part, the multiplier of an idle row that it shares is a change in its cost.
        gaps = np.abs(objectives - bounds)
        if np.count_nonzero(shared):
            changes = self._by_part(*problem.stack.combination(np.append(shared, 0.0)))
            gaps = np.abs(objectives + changes - bounds)
            gaps += np.minimum(np.abs(changes), np.abs(shared * problem.b).sum())
        gaps += _PERTURBATION_SHARE * np.abs(perturbation)
        has_cost = self._summed(self._tests.natural.costs) > 0
        primal, dual = self._primal[0], self._dual[0]
        floors = primal.least * dual.least
        if np.count_nonzero(floors < _RESOLVED * (most := primal.reach * dual.reach)):
            lengths = np.sqrt(problem.layout.pooled(self.squares))
            terms = self._summed(lengths * problem.cost_sums(lengths))
            floors = np.maximum(floors, _RESOLVED * np.minimum(terms, most))
        floors = np.where(has_cost, np.minimum(floors, 1.0), np.inf)
        scales = np.abs(objectives) + np.abs(bounds) + floors
        bound = problem.sense * problem.dual_value(self._multipliers)
        gap, size = gap_and_size(self._objective, bound, problem.sense * problem.constant)
        if size < abs(self._objective) + abs(bound):  # what the violations buy must also be small beside it
            gap += _PERTURBATION_SHARE * abs(perturbation.sum())
        return np.concatenate([gaps, [gap]]), np.concatenate([scales, [size + floors.min()]])

    def part_gap(self, shifts: Floats) -> float:
        """The worst relative gap of a part or of the whole, where S + diag(shifts) ⪰ 0."""
        gaps, scales = self._gaps
        paid = self._summed(shifts * self.squares)
        return largest(_ratio(gaps + np.concatenate([paid, [paid.sum()]]), scales))

    def allowed_shifts(self, tol: float, gap_room: float) -> Floats:
        """The largest shifts that pass here, and that leave the whole problem's gap within `gap_room`."""
        (gaps, scales), unit_squares = self._gaps, self._tests.natural.squares
        traces = self._summed(self.squares / unit_squares)
        rooms = tol * scales - gaps
        # A part with no cost may have any size, and needs next to no shift.
        is_costless, whole = np.isinf(scales[:-1]), min(gap_room, rooms[-1])
        shares = np.where(is_costless, 0.01 / traces[is_costless].sum(), 0.99 / traces[~is_costless].sum())
        rooms = np.fmin(rooms[:-1] / traces, whole * shares)
        return np.fmin(tol * self.index_scales, rooms[self._parts.of_index] / unit_squares)

    def shifts_by_size(self, shifts: Floats) -> Floats:
        """Shifts that add at most as much to each part's gap, with an equal share for each index.

        Otherwise one huge X_jj leaves next to nothing for the others.
        """
        counts = np.bincount(self._parts.of_index, minlength=self._parts.number)
        return (self._summed(shifts * self.squares) / counts)[self._parts.of_index] / self.squares

    def shifts_by_terms(self, shifts: Floats) -> Floats:
        """Shifts that add as much to each part's gap, but mostly where the terms of S•X are largest.

        That is where rounding takes most. Any shifts will do for a proof, which is judged by what they add.
        """
        lengths = np.sqrt(self.squares)
        sums = self._problem.slack_sums(self._multipliers, lengths)
        rates = self._summed(shifts * self.squares) / self._summed(sums * lengths)
        moved = rates[self._parts.of_index] * sums / lengths
        return np.where(np.isfinite(moved), (1 - _KEPT_SHARE) * moved + _KEPT_SHARE * shifts, shifts)

    def _summed(self, by_index: Floats) -> Floats:
        return np.bincount(self._parts.of_index, by_index, self._parts.number).astype(np.float64, copy=False)

    def _by_part(self, values: Floats, weights: Floats) -> Floats:
        """Each part's share of the trace of M X, for a combination M of the matrices."""
        stack, factor, used = self._problem.stack, self._factor, np.flatnonzero(values)
        rows, columns = stack.rows[used], stack.columns[used]
        halves = values[used] * stack.multiplicity[used] / 2 * sample_product(rows, columns, factor, factor)
        diagonal = values[stack.diagonal_positions] * self._diagonal
        diagonal += np.bincount(rows, halves, stack.n) + np.bincount(columns, halves, stack.n)
        if weights.any():
            diagonal += np.vecdot(stack.basis @ (weights[:, None] * (stack.basis.T @ factor)), factor)
        return self._summed(diagonal)


def _ratio(errors: Floats, scales: Floats) -> Floats:
    """Zero where there is no error, and infinite where it is not a number."""
    return np.fmin(np.where(errors <= 0, 0.0, errors / scales), np.inf)
