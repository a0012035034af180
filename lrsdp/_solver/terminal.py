"""The width of a terminal, and the line of live progress that keeps within it."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:  # the command's help loads nothing numerical
    from .result import Progress


def is_watched() -> bool:
    """Whether the main thread is at work, with a terminal for its errors."""
    try:
        return threading.current_thread() is threading.main_thread() and sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no stream, or it is closed
        return False


def usable_width(stream: TextIO) -> int:
    """Some terminals wrap on writing their last column, so that is left out."""
    try:
        columns = os.get_terminal_size(stream.fileno()).columns
    except (OSError, ValueError):
        columns = 0
    return (columns or 80) - 1


def progress_line(seconds: float, step: "Progress | None", width: int) -> str:
    """Exactly `width` characters. What matters least comes last, and is dropped if it does not fit."""
    parts = ["starting", "(a first run compiles its kernels)"]
    if step is not None:
        parts = [
            f"gap {step.gap:.1e}",
            f"primal {step.primal_residual:.1e}",
            f"rank {step.rank}",
            step.method,
        ]
    line = f"{seconds:6.1f} s"
    for part in parts:
        if len(longer := f"{line}  {part}") > width:
            break
        line = longer
    return line[:width].ljust(width)


@contextmanager
def live_progress(is_wanted: bool, delay: float = 0.0) -> Iterator[Callable[["Progress"], None] | None]:
    """One line on the terminal, redrawn by a clock so that a long step does not look like a hang."""
    if not is_wanted:
        yield None
        return
    latest: Progress | None = None
    started, done, has_drawn = time.perf_counter(), threading.Event(), threading.Event()

    def remember(step: "Progress") -> None:
        nonlocal latest
        latest = step

    def draw() -> None:
        done.wait(delay)
        while not done.wait(0.25):
            has_drawn.set()
            line = progress_line(time.perf_counter() - started, latest, usable_width(sys.stderr))
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    clock = threading.Thread(target=draw, daemon=True)
    clock.start()
    try:
        yield remember
    finally:
        done.set()
        clock.join()
        if has_drawn.is_set():
            print(f"\r{' ' * usable_width(sys.stderr)}\r", end="", file=sys.stderr, flush=True)
