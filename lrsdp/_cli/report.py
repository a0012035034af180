"""The report that ends a command: JSON, or each figure with what it means."""

import json
import math
import sys
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from .._solver.terminal import usable_width

if TYPE_CHECKING:
    from .. import Certificate

_NAME, _VALUE = 19, 17  # the widths of the first two columns
_NARROWEST = 30  # for the third; with less room, a meaning gets lines of its own

_DETAILS = "n", "m", "nodes", "edges", "kappa", "spectral_gap", "seconds"
_MEANINGS = {
    "objective": "the value of the answer",
    "bound": "the limit that the dual puts on that value",
    "n": "the order of the unknown matrix X",
    "m": "rows, that is, constraints",
    "rank": "columns of the factor Y, where X = YY'",
    "enclosure": "the exact optimum lies in this interval",
    "primal_residual": "how far the constraints are from being met",
    "dual_residual": "how far the bound is from being valid",
    "gap": "how far the objective is from the bound",
    "equilibrated": "the worst of the three, with rescaled data",
    "worst_row": "one constraint's error, on its own scale",
    "worst_index": "one variable's dual error, on its own scale",
    "worst_part_gap": "the gap of one independent subproblem",
    "proved_bound": "no feasible answer is better than this",
    "least_eigenvalue": "of the dual matrix; 0 is ideal",
    "ray": "the proof that there is no optimum",
}


def print_report(
    figures: Mapping[str, Any],
    certificate: "Certificate",
    as_json: bool,
    meanings: Mapping[str, str] | None = None,
    is_brief: bool = False,
) -> None:
    """A brief report leaves the certificate to the message, which says what is proved."""
    if as_json:
        print(json.dumps(_finite({**figures, "certificate": asdict(certificate)}), allow_nan=False))
        return
    meanings, width = {**_MEANINGS, **(meanings or {})}, usable_width(sys.stdout)
    has_ray = certificate.claim != "optimal" or figures["status"] in ("infeasible", "unbounded")
    hidden = (*_DETAILS, *("objective", "rank") * has_ray) if is_brief else ()
    rows = [(name, _shown(value), "") for name, value in figures.items() if name not in hidden]
    if has_ray:
        is_proved = certificate.holds or certificate.claim == "optimal"
        reach = ", for the exact data" if certificate.verified else ", for data within 1e-12 of this"
        rows.append(("ray", "holds" if is_proved else "does not hold", reach * is_proved))
        meanings["objective"] = meanings["bound"] = ""
    elif not is_brief:
        rows += _certificate_rows(certificate)
    for name, value, remark in rows:
        print(_laid_out(name.replace("_", " "), value, meanings.get(name.strip(), "") + remark, width))


def _certificate_rows(certificate: "Certificate") -> Iterator[tuple[str, str, str]]:
    """Name, value, and a remark to follow the meaning."""
    proof = "the value is proved" if certificate.verified else "each error below must be at most this"
    if certificate.holds and not certificate.verified:
        proof = "exact for nearby data; the value is not proved"
    yield "certificate", f"{'holds' if certificate.holds else 'does not hold'} at {certificate.tol:g}", proof
    if any(map(math.isfinite, certificate.enclosure)):
        yield "enclosure", "[{!r}, {!r}]".format(*certificate.enclosure), ""
    row = "" if certificate.worst_row is None else f" (row {certificate.worst_row}, counting from 0)"
    for name, error, remark in (
        ("primal_residual", certificate.primal_residual, ""),
        ("dual_residual", certificate.dual_residual, ""),
        ("gap", certificate.gap, ""),
        ("equilibrated", certificate.equilibrated_residual, ""),
        ("worst_row", certificate.row_residual, row),
        ("worst_index", certificate.index_residual, ""),
        ("worst_part_gap", certificate.part_gap, ""),
    ):
        yield f"  {name}", f"{error:.1e}", remark
    yield "proved_bound", _shown(certificate.proved_bound), ""
    risk = f", failure probability {certificate.failure_probability:g}" * bool(
        certificate.failure_probability
    )
    yield "least_eigenvalue", f">= {certificate.min_eigenvalue:.1e}", f" (proof: {certificate.method}{risk})"


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(f"{item:.6g}" for item in value[:8]) + " ..." * (len(value) > 8)
    return format(value, ".10g" if isinstance(value, float) else "")


def _laid_out(name: str, value: str, meaning: str, width: int) -> str:
    def filled(start: str, text: str, indent: int) -> str:
        lines = textwrap.wrap(text, max(width - indent, 20), break_long_words=False, break_on_hyphens=False)
        return (start.ljust(indent) + f"\n{'':{indent}}".join(lines)).rstrip()

    figure = filled(f"{name} ", value, _NAME)
    if not meaning:
        return figure
    if width < _NAME + _VALUE + _NARROWEST:
        return f"{figure}\n{filled('', meaning, 6)}"
    if len(figure) < _NAME + _VALUE:
        return filled(figure, meaning, _NAME + _VALUE)
    return f"{figure}\n{filled('', meaning, _NAME + _VALUE)}"


def _finite(value: Any) -> Any:
    """JSON has no infinity, so it becomes null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
