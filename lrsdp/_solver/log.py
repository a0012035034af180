"""The iteration table that `verbose=True` prints. It fits a terminal of 80 columns."""

import sys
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


def _say(text: str, indent: int = 0) -> None:
    """A symbol that the stream's code page lacks is escaped, so that printing never costs the result."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    text = text.encode(encoding, "backslashreplace").decode(encoding)
    print(textwrap.fill(text, _WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False), flush=True)


def print_heading(problem: Problem) -> None:
    _say(repr(problem).strip("<>"))
    print(" ".join(f"{heading:>{width}}" for heading, _, width, _ in _COLUMNS), flush=True)


def print_choice(method: str, reason: str) -> None:
    _say(f"method: {method}")
    _say(f"why: {reason}", indent=5)


def print_retreat(method: str, last: Step) -> None:
    is_ray = last.outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED)
    usual = f"the problem seems {last.outcome.name.lower()}" if is_ray else "its error stalled"
    _say(f"{method} gave up: {last.reason or usual}")


def print_step(progress: Progress) -> None:
    cells = (f"{getattr(progress, name):>{width}{style}}" for _, name, width, style in _COLUMNS)
    print(" ".join(cells), flush=True)


def print_ending(result: Result) -> None:
    own = result.certificate
    _say(result.message)
    errors = f"primal {own.primal_residual:.1e}, dual {own.dual_residual:.1e}, gap {own.gap:.1e}"
    _say(f"{errors} (proof: {own.method})")
    _say(f"{result.status}: objective {result.objective:.10g}, bound {result.bound:.10g}")
