"""The certificate of optimality, computed from nothing but the problem and the returned arrays."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._linalg.arrays import Floats, largest, largest_magnitude
from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .dual_test import Clock, DualBound, DualTest, SlackTest, endless
from .limits import proved_bound
from .local import LocalErrors, LocalTests
from .residuals import Measure, Residuals, worst_of

Enclosure = tuple[float, float]
OPEN: Enclosure = -math.inf, math.inf

_REFINEMENTS = 3
_CROWDED = 0.1  # of the shifts, lost to rounding, from which their spread is to blame for a failure
_CHEAP_ORDER = 200  # of the blocks, up to which a test costs less than a step of any engine
_EVEN = 4.0  # index scales within this factor of each other need no proof of their own


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """How far a point is from optimal. `holds` says that one of two proofs meets `tol`.

    The exact optimum lies in `enclosure`, and `verified` says that this is narrower than `tol`, with
    `objective` beside it. Without that, `holds` says that every residual meets `tol`: the answer is then
    exact for nearby data, which does not prove its value.

    The first three residuals are in the user's units, and `equilibrated_residual` is the worst of them
    on the equilibrated problem. `row_residual`, `index_residual` and `part_gap` measure each row, index
    and independent part against its own scale; the first is reached at row `worst_row`.
    `min_eigenvalue` is a proved lower bound on λ_min(S). `method` names its proof, which is wrong with at
    most `failure_probability`. `bound` is the dual value, and no feasible X is better than
    `proved_bound`, which may be infinite.

    For a ray given to `certify`, `claim` is "infeasible" or "unbounded", and `holds` says that the ray
    proves it. A figure that a stored certificate does not have is NaN.
    """

    holds: bool
    objective: float
    bound: float
    primal_residual: float
    dual_residual: float
    gap: float
    equilibrated_residual: float
    min_eigenvalue: float
    method: str
    failure_probability: float
    tol: float
    row_residual: float = math.nan
    worst_row: int | None = None
    index_residual: float = math.nan
    part_gap: float = math.nan
    proved_bound: float = math.nan
    claim: str = "optimal"
    enclosure: Enclosure = OPEN
    verified: bool = False


def residuals_of(certificate: Certificate) -> Residuals:
    """The worst figure of each kind. The equilibrated one, which has no kind, is left out."""
    return Residuals(
        max(certificate.primal_residual, certificate.row_residual),
        max(certificate.dual_residual, certificate.index_residual),
        max(certificate.gap, certificate.part_gap),
    )


def error_of(certificate: Certificate) -> float:
    """The least `tol` that these figures meet."""
    return max(residuals_of(certificate).worst, certificate.equilibrated_residual)


class Assessment(NamedTuple):
    """A certificate that lacks its `proved_bound`, and the `proofs` about S from which that follows."""

    certificate: Certificate
    multipliers: Floats
    proofs: list[DualBound]

    def completed(self, problem: CompiledProblem, known: float = -math.inf) -> Certificate:
        """A `known` bound on the minimised objective saves the search for one, if it is within the gap."""
        own, bound = self.certificate, known
        if self.proofs and not problem.sense * own.bound - known <= own.tol * abs(own.bound):
            with np.errstate(all="ignore"):
                shifts = [np.maximum(proof.shifts, 0.0) for proof in self.proofs]
                found = problem.sense * proved_bound(problem, self.multipliers, shifts)
            if problem.constant:
                found = math.nextafter(found + problem.sense * problem.constant, -math.inf)
            bound = max(found, known)
        return replace(own, proved_bound=problem.sense * bound)

    def changed(self, **fields: Any) -> "Assessment":
        return self._replace(certificate=replace(self.certificate, **fields))


@dataclass(frozen=True, eq=False)
class _Measured:
    """All that the certificate needs but the eigenvalue."""

    multipliers: Floats  # with wrong signs set to zero
    sign_error: float  # the largest ‖λ_i A_i‖ that was removed in this way
    objective: float
    bound: float
    violation: tuple[float, float]  # its length in both units
    outside: Floats  # how far each scalar is from its cone
    local: LocalErrors  # of the point with its scalars moved into their cones


class Examiner:
    """Issues certificates for one problem."""

    def __init__(
        self,
        problem: CompiledProblem,
        tol: float,
        seed: int | None = 0,
        dual_test: DualTest | None = None,
        seconds_left: Clock = endless,
    ) -> None:
        self._problem, self._tol = problem, tol
        self._measure, self._general_test, self._own_test = (
            Measure(problem),
            SlackTest(problem, seed, seconds_left),
            dual_test,
        )

    @cached_property
    def _local_tests(self) -> LocalTests:
        return LocalTests(self._problem)

    def prove(self, iterate: Iterate, estimate: float) -> Assessment | Residuals:
        """A certificate that no other point could improve on, or the errors that were found instead.

        The dual error is only known to be over `tol`. `estimate` is a guess at λ_min(S) that saves work.
        """
        with np.errstate(all="ignore"):
            measured = self._measured(iterate)
            errors = self._errors(measured, np.zeros(self._problem.n))[-1]
            if not errors.worst <= self._tol:
                return errors
            proof = self._proof_within_tolerance(measured, estimate)
            certificate = proof and self._certificate(measured, proof)
        if proof and certificate and certificate.holds:
            return self._if_convex(Assessment(certificate, measured.multipliers, [proof]))
        return errors._replace(dual=2 * self._tol)

    def assess(self, iterate: Iterate) -> Assessment:
        """A certificate with true figures, whether or not it holds."""
        return self._if_convex(self._assessed(iterate))

    def _if_convex(self, assessment: Assessment) -> Assessment:
        """A negative eigenvalue of the weights counts as one of S does, and leaves no bound."""
        if self._problem.weights is None or not (concavity := self._problem.weights.concavity):
            return assessment
        own = assessment.certificate
        return assessment._replace(proofs=[]).changed(
            holds=own.holds and concavity <= self._tol, index_residual=max(own.index_residual, concavity)
        )

    def _assessed(self, iterate: Iterate) -> Assessment:
        with np.errstate(all="ignore"):
            measured, even = self._measured(iterate), np.ones(self._problem.n)
            estimate = self._estimate(measured.multipliers, even)
            if proof := self._proof_within_tolerance(measured, estimate):
                certificate = self._certificate(measured, proof)
                if certificate.holds or np.ptp(proof.shifts) == 0:
                    return Assessment(certificate, measured.multipliers, [proof])
            proof = self._any_proof(measured.multipliers, even, estimate)
            certificate = self._certificate(measured, replace(proof, shifts=proof.shifts.max() * even))
            proofs, scales = [proof], measured.local.index_scales
            if 0 < _EVEN * scales.min() < scales.max() < math.inf:
                estimate = self._estimate(measured.multipliers, scales)
                proofs.append(self._any_proof(measured.multipliers, scales, estimate))
            certificate = replace(
                certificate,
                index_residual=min(self._index_residual(measured, proof.shifts) for proof in proofs),
                failure_probability=max(proof.failure_probability for proof in proofs),
            )
            return Assessment(certificate, measured.multipliers, proofs)

    def is_feasible(self, iterate: Iterate) -> bool:
        with np.errstate(all="ignore"):
            return self._errors(self._measured(iterate), np.zeros(self._problem.n))[-1].primal <= self._tol

    def _measured(self, iterate: Iterate) -> _Measured:
        problem = self._problem
        given = np.zeros(problem.m) if iterate.multipliers is None else iterate.multipliers
        multipliers, sign_error, inside = given, 0.0, problem.layout.projected(iterate.scalars)
        if np.count_nonzero(problem.signs):
            multipliers = problem.clipped(given)
            sign_error = largest_magnitude((given - multipliers) * self._measure.row_units)
        products, outside = problem.products(iterate.factor, iterate.scalars), iterate.scalars - inside
        within = problem.products(iterate.factor, inside) if np.count_nonzero(outside) else products
        return _Measured(
            multipliers=multipliers,
            sign_error=sign_error,
            objective=problem.objective(products),
            bound=problem.dual_value(multipliers),
            violation=self._measure.lengths(problem.violation(products[:-1] - problem.b)),
            outside=outside,
            local=LocalErrors(self._local_tests, iterate.factor, inside, multipliers, within),
        )

    def _test(self, multipliers: Floats, shifts: Floats, hurried: bool = False) -> DualBound | None:
        if self._own_test is None:
            return self._general_test(multipliers, shifts, hurried)
        proof = self._own_test(multipliers, float(shifts.min()))
        if proof is None:
            return None
        return DualBound(np.full(len(shifts), -proof.min_eigenvalue), proof.method, proof.failure_probability)

    def _estimate(self, multipliers: Floats, profile: Floats) -> float:
        if not (size := -self._general_test.gershgorin(multipliers, profile)) < 1e150:
            return -math.inf
        estimate = self._general_test.estimate(multipliers, profile)
        return 0.0 if -1e-14 * size < estimate < 0 else estimate  # which may be the eigensolver's rounding

    def _proof_within_tolerance(self, measured: _Measured, estimate: float) -> DualBound | None:
        gap_room = self._measure.gap_room(measured.objective, measured.bound, self._tol)
        shifts = np.minimum(
            measured.local.allowed_shifts(self._tol, gap_room), self._measure.dual_room(self._tol)
        )
        shifts *= 1 - 1e-6  # so that rounding cannot lift a residual over tol
        share = max(0.0, -estimate) / shifts.max()
        if not shifts.min() > 0:
            return None
        multipliers, proof = measured.multipliers, None
        if share < 1:
            proof = self._test(multipliers, (1 + share) / 2 * shifts) or self._test(multipliers, shifts)
            proof = proof or self._proof_despite_rounding(measured, shifts)
        return proof or self._proof_despite_sizes(measured, shifts)

    def _largest_shifts(self, measured: _Measured) -> Floats:
        return (1 - 1e-6) * np.minimum(
            self._tol * measured.local.index_scales, self._measure.dual_room(self._tol)
        )

    def _proof_despite_sizes(self, measured: _Measured, shifts: Floats) -> DualBound | None:
        """Where the diagonal of X is uneven and one more test is cheap, try shifts that follow it."""
        layout = self._problem.layout
        if self._own_test is not None or any(group.shape[1] > _CHEAP_ORDER for group in layout.groups):
            return None
        moved = np.fmin(measured.local.shifts_by_size(shifts), self._largest_shifts(measured))
        is_new = moved.min() > 0 and (moved > _EVEN * shifts).any()
        return self._test(measured.multipliers, moved) if is_new else None

    def _proof_despite_rounding(self, measured: _Measured, shifts: Floats) -> DualBound | None:
        """Where the allowance for rounding used up these shifts, try others that add no more to the gap."""
        paid = shifts * measured.local.squares
        if not self._general_test.rounding(measured.multipliers, shifts) @ paid > _CROWDED * paid.sum():
            return None
        moved = np.fmin(measured.local.shifts_by_terms(shifts), self._largest_shifts(measured))
        return self._test(measured.multipliers, moved)

    def _any_proof(self, multipliers: Floats, profile: Floats, estimate: float) -> DualBound:
        """Lower the bound from the estimate in growing steps until it can be proved, then close in on it."""
        crude = self._general_test.gershgorin(multipliers, profile)
        resolution, failed, proof = -1e-12 * crude, min(estimate, 0.0), None
        if (
            0
            < (usual := 1e6 * float(np.median(self._general_test.rounding(multipliers, profile))))
            < resolution
        ):
            # A few huge rows, as a face's multipliers make, spoil the estimate but not the proofs.
            resolution, failed = usual, 0.0 if -failed < resolution else failed
        step = max(-0.01 * failed, resolution)
        while proof is None:
            if not crude < failed - step < failed:
                return DualBound(-crude * profile, "gershgorin")
            if (proof := self._test(multipliers, (step - failed) * profile, hurried=True)) is None:
                failed, step = failed - step, 8 * step
        for _ in range(_REFINEMENTS):
            proved = -float((proof.shifts / profile).max())
            middle = (failed + proved) / 2
            if middle - proved < max(resolution, -0.05 * middle):
                break
            closer = self._test(multipliers, -middle * profile, hurried=True)
            proof, failed = (closer, failed) if closer else (proof, middle)
        return proof

    def _index_residual(self, measured: _Measured, shifts: Floats) -> float:
        worst = largest(shifts / measured.local.index_scales) + 0.0
        return math.inf if math.isnan(worst) else worst

    def _errors(self, measured: _Measured, shifts: Floats) -> tuple[Residuals, ...]:
        """In the user's units, in equilibrated ones, on each one's own scale, and the worst of these."""
        local, shifts = measured.local, np.fmin(np.maximum(shifts, 0.0), math.inf)
        sizes = local.squares
        if len(measured.outside):
            sizes = sizes + self._problem.layout.diagonal(np.abs(measured.outside))
        is_used = sizes > 0
        plain, equilibrated = self._measure.in_both_units(
            measured.objective,
            measured.bound,
            measured.violation,
            max(largest(shifts), measured.sign_error),
            float(shifts[is_used].dot(sizes[is_used])),
            measured.outside,
        )
        own = Residuals(
            max(local.worst_row[1], local.outside_cones(measured.outside)),
            self._index_residual(measured, shifts),
            local.part_gap(shifts),
        )
        return plain, equilibrated, own, worst_of(worst_of(plain, equilibrated), own)

    def _certificate(self, measured: _Measured, proof: DualBound) -> Certificate:
        plain, equilibrated, own, worst = self._errors(measured, proof.shifts)
        return Certificate(
            holds=bool(worst.worst <= self._tol),
            objective=measured.objective + self._problem.constant,
            bound=measured.bound + self._problem.constant,
            primal_residual=plain.primal,
            dual_residual=plain.dual,
            gap=plain.gap,
            equilibrated_residual=equilibrated.worst,
            min_eigenvalue=0.0 - float(proof.shifts.max()),
            method=proof.method,
            failure_probability=proof.failure_probability,
            tol=self._tol,
            row_residual=own.primal,
            worst_row=measured.local.worst_row[0] if self._problem.m else None,
            index_residual=own.dual,
            part_gap=own.gap,
        )
