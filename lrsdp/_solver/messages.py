"""Why a solve ended, which proof it has, and what to try next."""

import numpy as np

from .._engines.settings import Settings
from .._model.compiled import CompiledProblem
from .._proof.certificate import OPEN, Certificate, error_of, residuals_of
from .result import Ray, Status

_ROWS_SHOWN = 5  # as many as a sentence holds
_ROW_SHARE = 1e-3  # of the heaviest row's weight in a ray; lighter ones are mostly an engine's noise


def explanation(
    problem: CompiledProblem,
    status: Status,
    certificate: Certificate,
    settings: Settings,
    objection: str,
    ray: Ray | None,
) -> str:
    """An `objection` is why verification kept the answer from being called optimal."""
    is_close = error_of(certificate) <= certificate.tol
    fault = objection or ("the value was not yet verified" if is_close else _fault(certificate))
    weights = problem.weights
    if status is Status.inaccurate and weights is not None and weights.concavity > settings.tol:
        return (
            "The quadratic objective is not convex: its matrix has a negative eigenvalue of up to "
            f"{weights.concavity:.0e} of its diagonal; make it positive semidefinite."
        )
    match status:
        case Status.optimal if certificate.verified:
            return f"The value is proved to tol = {certificate.tol:g}{_known(certificate)}."
        case Status.optimal:
            return (
                f"The certificate holds: every row, every index and the gap meet tol = {certificate.tol:g}. "
                f"So the answer is exact for nearby data, but its value is not proved{_known(certificate)}."
            )
        case Status.infeasible:
            return (
                f"No X meets the rows, as the ray proves {_reach(certificate)}; "
                f"check or relax the rows where the ray is largest: {_heaviest_rows(problem, ray)}."
            )
        case Status.unbounded:
            return (
                f"The objective improves without limit, as the ray proves {_reach(certificate)}; "
                "add a row that limits that direction."
            )
        case Status.inaccurate if objection:
            return f"The answer is not proved, since {objection}{_known(certificate)}."
        case Status.inaccurate if is_close:
            return (
                f"The residuals meet tol = {certificate.tol:g}, but the value could not be verified to it"
                f"{_known(certificate)}. That needs an interior on both sides, a moderate size, "
                "and data between 1e-30 and 1e30."
            )
        case Status.rank_limit:
            return f"At rank {settings.max_rank} {fault}; raise max_rank, or leave it out."
        case Status.time_limit:
            return f"The time limit came while {fault}; raise time_limit, or go on with this result as start."
        case Status.interrupted:
            return f"The solve was interrupted while {fault}; go on with this result as start."
        case _:
            return f"Progress stopped while {fault}; {_advice(certificate, settings)}{_known(certificate)}."


def _known(certificate: Certificate) -> str:
    """In full, since a rounded end would be no bound."""
    shown = "; the exact optimum is in [{!r}, {!r}]".format(*certificate.enclosure)
    return "" if certificate.enclosure == OPEN else shown


def _heaviest_rows(problem: CompiledProblem, ray: Ray | None) -> str:
    weights = np.abs(np.asarray(ray)) * (problem.norms[:-1] + np.abs(problem.b))
    rows = np.argsort(-weights, kind="stable")[:_ROWS_SHOWN]
    return ", ".join(str(row) for row in rows if weights[row] >= _ROW_SHARE * weights.max())


def _reach(certificate: Certificate) -> str:
    return "for the exact data" if certificate.verified else "for data within 1e-12 of this"


def _fault(certificate: Certificate) -> str:
    errors = residuals_of(certificate)
    if not errors.primal <= certificate.tol:
        if certificate.worst_row is None or certificate.row_residual < errors.primal:
            return f"the primal residual was {errors.primal:.1e}"
        return f"row {certificate.worst_row} was off by {errors.primal:.1e} of its own scale"
    if not errors.dual <= certificate.tol and certificate.method == "gershgorin":
        return "S was not yet proved semidefinite"
    if not errors.dual <= certificate.tol:
        return f"S had a negative eigenvalue of relative size {errors.dual:.1e}"
    return f"the relative gap was {max(errors.gap, certificate.equilibrated_residual):.1e}"


def _advice(certificate: Certificate, settings: Settings) -> str:
    error = error_of(certificate)
    if settings.method != "auto":
        return 'try method="auto"'
    if error < 1e-2:
        return f"try tol={2 * error:.0e}, if that is accurate enough"
    return (
        "check that some positive definite X meets the rows and that the optimum is attained, or bound tr X"
    )
