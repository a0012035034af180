"""What each reduction of presolve earns: the problems that it acts on are solved again without it.

python benchmarks/reductions.py DATA [--only REGEX] [--limit 3] [--planted 400]

The problems are those of the catalogue that are proved within the limit, and planted ones in disguise.
Without the reduction, a solve may take ten times as long, or a second. Times are CPU seconds on one thread.
"""

import argparse
import pickle
import re
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import catalogue
from harness import geometric_mean, one_thread, print_header, print_row

import lrsdp
from lrsdp._presolve.reduction import Rule

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))

_RESTATEMENTS = {"as_real", "factor_weights", "as_arrows"}  # without which an engine cannot start
_QUICK = 0.1  # seconds; a shorter solve is made twice


def timed(stored: bytes, limit: float, without: str = "") -> tuple[float | None, set[str]]:
    """The time, if there is a proof, and the reductions that acted."""
    acted, apply, times = set(), Rule.__call__, []

    def watched(rule: Rule, problem: object) -> object:
        if (name := rule.find.__name__) == without or (reduction := apply(rule, problem)) is None:
            return None
        acted.add(name)
        return reduction

    while not times or (len(times) == 1 and times[0] < _QUICK):
        problem, started = pickle.loads(stored), time.process_time()
        with patch.object(Rule, "__call__", watched):
            status = lrsdp.solve(problem, time_limit=limit).status
        if status not in ("optimal", "infeasible", "unbounded"):
            return None, acted
        times.append(time.process_time() - started)
    return min(times), acted


def problems(data: Path, planted_cases: int) -> Iterator[catalogue.Entry]:
    import planted

    yield from catalogue.entries(data)
    for seed in range(planted_cases):
        yield catalogue.Entry("planted", f"planted-{seed}", planted.trial(seed).problem)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", default="", help="a regular expression for `group name`")
    parser.add_argument("--limit", type=float, default=3.0)
    parser.add_argument("--planted", type=int, default=400)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    one_thread()
    catalogue.load_kernels()
    ratios, lost = defaultdict(dict), defaultdict(int)
    for entry in problems(options.data, options.planted):
        if not re.search(options.only, f"{entry.group} {entry.name}"):
            continue
        stored = pickle.dumps(entry.build())
        seconds, acted = timed(stored, options.limit)
        for name in acted - _RESTATEMENTS if seconds else ():
            if (slower := timed(stored, max(1.0, 10 * seconds), without=name)[0]) is None:
                lost[name] += 1
            else:
                ratios[name][entry.name] = slower / seconds
    print_header("reduction", "acts on", "unsolved without it", "time of the others", "at worst", "on")
    for name in sorted({*ratios, *lost}):
        own = ratios[name] or {"": 1.0}
        worst, count = max(own, key=own.__getitem__), len(ratios[name]) + lost[name]
        print_row(name, count, lost[name], geometric_mean(own.values()), own[worst], worst)


if __name__ == "__main__":
    main()
