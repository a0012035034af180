"""`auto` against the best single engine, on every problem of the catalogue.

python benchmarks/choice.py DATA [--only REGEX] [--limit 60] [--processes 1]

Times are CPU seconds on one thread; under half a second, the best of two. An engine is stopped once it has
taken as long as `auto`, since it can then no longer be the best. Where `auto` has no proof, the limit counts.
"""

import argparse
import multiprocessing
import pickle
import re
import signal
import time
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import catalogue
from harness import geometric_mean, one_thread, print_header, print_row

import lrsdp

ENGINES = (
    "fixed-diagonal",
    "identity-blocks",
    "interior",
    "chordal",
    "projection",
    "clarabel",
    "sparse-low-rank",
    "dense-low-rank",
)
_SHOWN = 1.5  # a problem with a larger ratio gets a row of its own
_FORK = multiprocessing.get_context("fork")  # so that each run finds the kernels loaded


class Run(NamedTuple):
    seconds: float
    method: str


def _solve(sender: Connection, problem: lrsdp.Problem, method: str, limit: float) -> None:
    runs = []
    for _ in range(2):
        fresh = pickle.loads(pickle.dumps(problem))  # without what an earlier solve has cached
        signal.setitimer(signal.ITIMER_REAL, limit)  # which ends the process
        started = time.process_time()
        try:
            result = lrsdp.solve(fresh, method=method)
        except (ValueError, MemoryError):  # the engine does not apply
            return
        if result.status not in ("optimal", "infeasible", "unbounded"):
            return
        runs.append(Run(time.process_time() - started, result.method))
        sender.send(min(runs))
        if runs[0].seconds > 0.5:
            return


def timed(problem: lrsdp.Problem, method: str, limit: float) -> Run | None:
    """None without a proof."""
    receiver, sender = _FORK.Pipe(duplex=False)
    process, run = _FORK.Process(target=_solve, args=(sender, problem, method, limit)), None
    process.start()
    process.join()
    while receiver.poll():
        run = receiver.recv()
    return run


def compared(k: int, limit: float) -> tuple[Run | None, Run | None]:
    problem = _ENTRIES[k].build()
    auto, best = timed(problem, "auto", limit), None
    for method in ENGINES:
        if auto and auto.method == method.removeprefix("sparse-"):
            allowed = 2 * auto.seconds
        else:
            allowed = min(own.seconds for own in (auto, best, Run(limit, "")) if own)
        run = timed(problem, method, allowed + 0.03)  # a first run also copies the pages that it touches
        best = min(filter(None, (best, run)), default=None)
    return auto, best


_ENTRIES: list[catalogue.Entry] = []


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", default="", help="a regular expression for `group name`")
    parser.add_argument("--limit", type=float, default=60.0)
    parser.add_argument("--processes", type=int, default=1)
    options = parser.parse_args()
    _ENTRIES.extend(
        own for own in catalogue.entries(options.data) if re.search(options.only, f"{own.group} {own.name}")
    )
    warnings.simplefilter("ignore")
    one_thread()
    catalogue.load_kernels()
    ratios, unsolved = defaultdict(list), []
    print_header("problem", "auto", "seconds", "best engine", "seconds", "ratio")
    with ProcessPoolExecutor(options.processes, _FORK) as pool:
        outcomes = pool.map(partial(compared, limit=options.limit), range(len(_ENTRIES)))
        for entry, (auto, best) in zip(_ENTRIES, outcomes, strict=True):
            if not (auto or best):
                unsolved.append(entry.name)
                continue
            auto = auto or Run(options.limit, "no proof")
            ratio = max(1.0, auto.seconds / (best or auto).seconds)
            ratios[entry.group].append(ratio)
            if best and ratio > _SHOWN:
                print_row(entry.name, auto.method, auto.seconds, best.method, best.seconds, ratio)
    print()
    print_header("problems", "number", "auto over the best engine", "at worst")
    for group, own in [*ratios.items(), ("all", [ratio for each in ratios.values() for ratio in each])]:
        print_row(group, len(own), geometric_mean(own), max(own))
    print(f"\nNo engine proves: {', '.join(unsolved) or 'none'}")


if __name__ == "__main__":
    main()
