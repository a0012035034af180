"""The iteration table that `verbose=True` prints. It fits a terminal of 80 columns."""

import textwrap

from .._engines.contract import Outcome, Step
from .._model.problem import Problem
from .result import Progress, Result

_WIDTH = 79

# heading, field of Progress, width, format
_COLUMNS = (
    ("step", "iteration", 5, "d"),
    ("rank", "rank", 5, "d"),
    ("objective", "objective", 15, ".8e"),
    ("bound", "bound", 15, ".8e"),
    ("primal", "primal_residual", 8, ".1e"),
    ("dual", "dual_residual", 8, ".1e"),
    ("gap", "gap", 8, ".1e"),
    ("seconds", "seconds", 8, ".2f"),
)


def print_heading(problem: Problem) -> None:
    print(textwrap.fill(repr(problem).strip("<>"), _WIDTH))
    print(" ".join(f"{heading:>{width}}" for heading, _, width, _ in _COLUMNS), flush=True)


def print_choice(method: str, reason: str) -> None:
    print(f"method: {method}")
    print(
        textwrap.fill(f"why: {reason}", _WIDTH, subsequent_indent="     ", break_on_hyphens=False), flush=True
    )


def print_retreat(method: str, last: Step) -> None:
    is_ray = last.outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED)
    usual = f"the problem seems {last.outcome.name.lower()}" if is_ray else "its error stalled"
    print(textwrap.fill(f"{method} gave up: {last.reason or usual}", _WIDTH), flush=True)


def print_step(progress: Progress) -> None:
    print(
        " ".join(f"{getattr(progress, name):>{width}{style}}" for _, name, width, style in _COLUMNS),
        flush=True,
    )


def print_ending(result: Result) -> None:
    certificate = result.certificate
    print(textwrap.fill(result.message, _WIDTH))
    print(
        f"primal {certificate.primal_residual:.1e}, dual {certificate.dual_residual:.1e}, "
        f"gap {certificate.gap:.1e} (proof: {certificate.method})"
    )
    print(f"{result.status}: objective {result.objective:.10g}, bound {result.bound:.10g}", flush=True)
