"""The iteration table that `verbose=True` prints."""

from .._model.problem import Problem
from .result import Progress, Result

# heading, field of Progress, width, format
_COLUMNS = (
    ("step", "iteration", 5, "d"),
    ("method", "method", 14, "s"),
    ("rank", "rank", 5, "d"),
    ("objective", "objective", 16, ".8e"),
    ("bound", "bound", 16, ".8e"),
    ("primal", "primal_residual", 8, ".1e"),
    ("dual", "dual_residual", 8, ".1e"),
    ("gap", "gap", 8, ".1e"),
    ("seconds", "seconds", 8, ".2f"),
)


def print_heading(problem: Problem) -> None:
    print(repr(problem).strip("<>"))
    print(" ".join(f"{heading:>{width}}" for heading, _, width, _ in _COLUMNS), flush=True)


def print_step(progress: Progress) -> None:
    print(
        " ".join(f"{getattr(progress, name):>{width}{style}}" for _, name, width, style in _COLUMNS),
        flush=True,
    )


def print_ending(result: Result) -> None:
    certificate = result.certificate
    print(
        f"{result.status}: objective {result.objective:.10g}, bound {result.bound:.10g}, "
        f"primal {certificate.primal_residual:.1e}, dual {certificate.dual_residual:.1e}, "
        f"gap {certificate.gap:.1e} (proof: {certificate.method}). " + result.message,
        flush=True,
    )
