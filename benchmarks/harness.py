"""What the benchmarks share: isolated runs with peak memory, and Markdown tables."""

import math
import multiprocessing
import os
import resource
import sys
from collections.abc import Callable, Iterable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits


def isolated(
    job: Callable[..., dict[str, Any]], *arguments: Any, timeout: float | None = None
) -> dict[str, Any]:
    """Run a module-level function in a fresh process, and add its peak memory as `megabytes`.

    The job times itself, so that it can leave out reading files and loading cached kernels.
    """
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_report, args=(sender, job, arguments))
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(timeout) else {"status": "timeout"}
    except EOFError:
        return {"status": "crashed"}
    finally:
        process.kill()
        process.join()


def _report(sender: Connection, job: Callable[..., dict[str, Any]], arguments: tuple[Any, ...]) -> None:
    sender.send({**job(*arguments), "megabytes": _peak_megabytes()})


def _peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux ru_maxrss starts from the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    )


def one_thread() -> None:
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpool_limits(1)


def print_header(*headings: str) -> None:
    print_row(*headings)
    print("|" + "---|" * len(headings), flush=True)


def print_row(*cells: Any) -> None:
    print("| " + " | ".join(_cell(cell) for cell in cells) + " |", flush=True)


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def geometric_mean(values: Iterable[float]) -> float:
    logarithms = [math.log(value) for value in values]
    return math.exp(sum(logarithms) / len(logarithms)) if logarithms else math.nan
