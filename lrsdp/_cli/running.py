"""Runs a solve for a subcommand: early checks, live progress, and the report."""

import argparse
import json
import math
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._engines.budget import Budget, interruptible
from .destinations import check_destinations
from .options import INTERRUPTED, NO_SOLUTION, NOT_CERTIFIED, OPTIMAL

if TYPE_CHECKING:
    from .. import Certificate, Progress

_EXIT_CODE = {
    "optimal": OPTIMAL,
    "infeasible": NO_SOLUTION,
    "unbounded": NO_SOLUTION,
    "interrupted": INTERRUPTED,
}


def note(text: str) -> None:
    print(f"lrsdp: {text}", file=sys.stderr)


def run_solver(options: argparse.Namespace, solve: Callable[..., Any], *arguments: Any, **extra: Any) -> Any:
    check_destinations(options)
    shared = {
        name: getattr(options, name)
        for name in ("tol", "method", "rank", "max_rank", "time_limit", "seed", "verbose")
    }
    with (
        interruptible(Budget()),  # a plugin works before and after the core's solve, too
        _live_progress(sys.stderr.isatty() and not options.verbose) as callback,
        redirect_stdout(sys.stderr),
    ):
        return solve(*arguments, callback=callback, **shared, **extra)


@contextmanager
def _live_progress(is_wanted: bool) -> Iterator[Callable[["Progress"], None] | None]:
    """One line on the terminal, redrawn by a clock so that a long step does not look like a hang."""
    if not is_wanted:
        yield None
        return
    latest, started, done = (
        ["starting (a first run compiles its kernels)"],
        time.perf_counter(),
        threading.Event(),
    )

    def remember(step: "Progress") -> None:
        latest[0] = f"{step.method}  rank {step.rank}  gap {step.gap:.1e}  primal {step.primal_residual:.1e}"

    def draw() -> None:
        while not done.wait(0.25):
            print(
                f"\r{time.perf_counter() - started:6.1f} s  {latest[0]:<60}",
                end="",
                file=sys.stderr,
                flush=True,
            )

    clock = threading.Thread(target=draw, daemon=True)
    clock.start()
    try:
        yield remember
    finally:
        done.set()
        clock.join()
        print(f"\r{'':70}\r", end="", file=sys.stderr, flush=True)


def finish(
    options: argparse.Namespace,
    result: Any,
    details: Mapping[str, Any],
    write: Callable[[str], None],
    pictures: list[str],
) -> int:
    """Write the files and the report, and give the exit code. `pictures` are functions of `lrsdp.plot`."""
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
                print_report(figures, result.certificate, options.json)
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


def print_report(figures: Mapping[str, Any], certificate: "Certificate", as_json: bool) -> None:
    if as_json:
        print(json.dumps(_finite({**figures, "certificate": asdict(certificate)}), allow_nan=False))
        return
    for name, value in figures.items():
        shown = (
            " ".join(f"{item:.6g}" for item in value[:8]) + " ..." * (len(value) > 8)
            if isinstance(value, list)
            else value
        )
        print(f"{name.replace('_', ' '):<19}{format(shown, '.10g' if isinstance(shown, float) else '')}")
    if certificate.claim != "optimal" or figures["status"] in ("infeasible", "unbounded"):
        is_proved = certificate.holds or certificate.claim == "optimal"
        print(f"{'ray':<19}{'holds' if is_proved else 'does not hold'}")
        return
    print(f"{'certificate':<19}{'holds' if certificate.holds else 'does not hold'} at {certificate.tol:g}")
    for name in ("primal_residual", "dual_residual", "gap"):
        print(f"  {name.replace('_', ' '):<17}{getattr(certificate, name):.1e}")
    print(f"  {'equilibrated':<17}{certificate.equilibrated_residual:.1e}")
    row = "" if certificate.worst_row is None else f" (row {certificate.worst_row}, counting from 0)"
    print(f"  {'worst row':<17}{certificate.row_residual:.1e}{row}")
    print(f"  {'worst index':<17}{certificate.index_residual:.1e}")
    print(f"  {'worst part gap':<17}{certificate.part_gap:.1e}")
    print(f"  {'proved bound':<17}{certificate.proved_bound:.10g}")
    risk = (
        f", failure probability {certificate.failure_probability:g}"
        if certificate.failure_probability
        else ""
    )
    print(
        f"  {'least eigenvalue':<17}>= {certificate.min_eigenvalue:.1e} (proof: {certificate.method}{risk})"
    )


def _finite(value: Any) -> Any:
    """JSON has no infinity, so it becomes null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
