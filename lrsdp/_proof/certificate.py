"""The certificate of optimality, computed from nothing but the problem and the returned arrays."""

import math
from dataclasses import dataclass

import numpy as np

from .._linalg.arrays import Floats, largest_magnitude
from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .dual_test import DualTest, Proof, SlackTest
from .residuals import Yardstick

_REFINEMENTS = 3


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """How far a point is from optimal.

    The three residuals are in the user's units, and `equilibrated_residual` is the worst of them on
    the equilibrated problem; `holds` says that all four meet `tol`. `min_eigenvalue` is a proved
    floor under λ_min(S). `method` names its proof, which is wrong with at most `failure_probability`.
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


@dataclass(frozen=True, eq=False)
class _Measured:
    """All that the certificate needs but the eigenvalue."""

    multipliers: Floats  # with wrong signs set to zero
    sign_error: float  # the largest ‖λ_i A_i‖ that was removed in this way
    objective: float
    bound: float
    violation: Floats
    negativity: Floats  # the entries of Nonnegative blocks that are below zero
    trace: float


class Examiner:
    """Issues certificates for one problem."""

    def __init__(
        self, problem: CompiledProblem, tol: float, seed: int | None = 0, dual_test: DualTest | None = None
    ) -> None:
        self._problem, self._tol = problem, tol
        self._yardstick = Yardstick(problem)
        self._general_test = SlackTest(problem, seed)
        self._dual_test = dual_test or self._general_test
        self._hurried_test = dual_test or self._general_test.in_a_hurry

    def prove(self, iterate: Iterate, estimate: float) -> Certificate | None:
        """A certificate that holds, or None. `estimate` is a guess at λ_min(S) that only saves work."""
        measured = self._measure(iterate)
        if not self._certificate(measured, Proof(0.0, "")).holds:
            return None
        proof = self._prove_within_tolerance(measured, estimate)
        certificate = proof and self._certificate(measured, proof)
        return certificate if certificate and certificate.holds else None

    def assess(self, iterate: Iterate) -> Certificate:
        """A certificate with true figures, whether or not it holds."""
        with np.errstate(over="ignore", invalid="ignore"):
            measured = self._measure(iterate)
            crude = self._general_test.gershgorin(measured.multipliers)
            if not -crude.min_eigenvalue < 1e150:
                return self._certificate(measured, crude)
            estimate = self._general_test.estimate(measured.multipliers)
            proof = self._prove_within_tolerance(measured, estimate) or self._prove_any(
                measured, estimate, crude
            )
            return self._certificate(measured, proof)

    def _measure(self, iterate: Iterate) -> _Measured:
        problem, layout = self._problem, self._problem.layout
        given = np.zeros(problem.m) if iterate.multipliers is None else iterate.multipliers
        multipliers = problem.clipped(given)
        products = problem.products(iterate.factor, iterate.scalars)
        return _Measured(
            multipliers=multipliers,
            sign_error=largest_magnitude((given - multipliers) * self._yardstick._row_units),
            objective=float(products[-1]),
            bound=problem.dual_value(multipliers),
            violation=problem.violation(products[:-1] - problem.b),
            negativity=np.minimum(iterate.scalars[~layout.is_free[layout.scalar_indices]], 0.0),
            trace=float(np.vdot(iterate.factor, iterate.factor) + np.abs(iterate.scalars).sum()),
        )

    def _prove_within_tolerance(self, measured: _Measured, estimate: float) -> Proof | None:
        allowance = self._yardstick.allowance(measured.objective, measured.bound, measured.trace, self._tol)
        allowance *= 1 - 1e-6  # so that rounding cannot lift a residual over tol
        guess = max(0.0, -estimate)
        if not guess < allowance:
            return None
        halfway = (guess + allowance) / 2
        return self._dual_test(measured.multipliers, halfway) or self._dual_test(
            measured.multipliers, allowance
        )

    def _prove_any(self, measured: _Measured, estimate: float, crude: Proof) -> Proof:
        """Lower the floor from the estimate in growing steps until it can be proved, then close in on it."""
        resolution = -1e-12 * crude.min_eigenvalue
        failed, step, proof = estimate, max(0.01 * abs(estimate), resolution), None
        while proof is None:
            if not crude.min_eigenvalue < estimate - step < estimate:
                return crude
            if (proof := self._hurried_test(measured.multipliers, step - estimate)) is None:
                failed, step = estimate - step, 8 * step
        for _ in range(_REFINEMENTS):
            middle = (min(failed, 0.0) + proof.min_eigenvalue) / 2
            if middle - proof.min_eigenvalue < max(resolution, 0.05 * abs(middle)):
                break
            closer = self._hurried_test(measured.multipliers, -middle)
            proof, failed = (closer, failed) if closer else (proof, middle)
        return proof

    def _certificate(self, measured: _Measured, proof: Proof) -> Certificate:
        eta = max(0.0, -proof.min_eigenvalue) if not math.isnan(proof.min_eigenvalue) else math.inf
        plain, equilibrated = self._yardstick._both(
            measured.objective,
            measured.bound,
            measured.violation,
            eta,
            measured.trace,
            negativity=measured.negativity,
            sign_error=measured.sign_error,
        )
        return Certificate(
            holds=bool(max(plain.worst, equilibrated.worst) <= self._tol),
            objective=measured.objective,
            bound=measured.bound,
            primal_residual=plain.primal,
            dual_residual=plain.dual,
            gap=plain.gap,
            equilibrated_residual=equilibrated.worst,
            min_eigenvalue=proof.min_eigenvalue,
            method=proof.method,
            failure_probability=proof.failure_probability,
            tol=self._tol,
        )
