"""Runs a solve for a subcommand: from the early checks to the outputs and the exit code."""

import argparse
import sys
import tempfile
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

from .._engines.budget import Budget, interruptible
from .._solver.terminal import live_progress
from .destinations import check_destinations
from .options import INTERRUPTED, NO_SOLUTION, NOT_CERTIFIED, OPTIMAL
from .report import print_report

_EXIT_CODE = {
    "optimal": OPTIMAL,
    "infeasible": NO_SOLUTION,
    "unbounded": NO_SOLUTION,
    "interrupted": INTERRUPTED,
}


def note(text: str) -> None:
    """Tell the user something on standard error, apart from the report."""
    print(f"lrsdp: {text}", file=sys.stderr)


def run_solver(options: argparse.Namespace, solve: Callable[..., Any], *arguments: Any, **extra: Any) -> Any:
    """Check the outputs, then call `solve` with the solver options, showing progress on a terminal."""
    check_destinations(options)
    shared = {
        name: getattr(options, name)
        for name in ("tol", "method", "rank", "max_rank", "time_limit", "seed", "verbose")
    }
    if getattr(options, "verify", False):  # a plugin's own `solve` may predate the option
        shared["verify"] = True
    with (
        interruptible(Budget()),  # a plugin works before and after the core's solve, too
        live_progress(sys.stderr.isatty() and not options.verbose) as callback,
        redirect_stdout(sys.stderr),
    ):
        return solve(*arguments, callback=callback, **shared, **extra)


def finish(
    options: argparse.Namespace,
    result: Any,
    details: Mapping[str, Any],
    write: Callable[[str], None],
    pictures: list[str],
    meanings: Mapping[str, str] | None = None,
) -> int:
    """Write the files and the report, and give the exit code.

    `pictures` are functions of `lrsdp.plot`. `meanings` has a few words for the report to print beside
    a figure, by its name: one of `details`, or a standard one such as "objective".
    """
    figures = {"status": str(result.status), "objective": result.objective, "bound": result.bound, **details}
    figures |= {"rank": result.rank, "method": result.method, "seconds": round(result.seconds, 3)}
    figures["message"] = result.message
    with interruptible(Budget()):  # the answer is in hand, so only a second Ctrl-C may cost it
        try:
            if options.output:
                _write_or_rescue(write, options.output)
            if options.plot:
                _draw(result, pictures, options.plot)
        finally:
            with redirect_stdout(sys.stderr if options.output == "-" else sys.stdout):
                print_report(
                    figures,
                    result.certificate,
                    options.json,
                    meanings,
                    not getattr(options, "verbose", False),
                )
    return exit_code(result.status)


def _write_or_rescue(write: Callable[[str], None], path: str) -> None:
    """A disk can fill up, or a folder vanish, while the solve runs."""
    try:
        write(path)
    except BrokenPipeError:
        raise
    except OSError:
        with suppress(OSError):
            spare = str(
                Path(tempfile.mkdtemp(prefix="lrsdp-")) / ("answer" if path == "-" else Path(path).name)
            )
            write(spare)
            note(f"{path} could not be written, so the answer is in {spare}")
        raise


def exit_code(status: str) -> int:
    return _EXIT_CODE.get(status, NOT_CERTIFIED)


def _draw(result: Any, pictures: list[str], path: str) -> None:
    from matplotlib.figure import Figure

    from .. import plot
    from .._formats.atomic import replacing

    figure = Figure(figsize=(5.5 * len(pictures), 4.5), layout="constrained")
    for name, axes in zip(pictures, figure.subplots(1, len(pictures), squeeze=False)[0], strict=True):
        getattr(plot, name)(result, ax=axes)
    with replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=130)
