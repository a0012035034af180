"""Problems with a planted answer, in disguise: nothing false may be said of any of them.

python benchmarks/planted_suite.py [--cases 2000] [--methods auto low-rank]

Each case is solved, solved again and stopped early, and then `certify` gets forged answers to it.
"""

import argparse
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from harness import print_header, print_row

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
os.environ["OMP_NUM_THREADS"] = "1"


def outcome(seed: int, method: str, family: str | None) -> tuple[str, bool, list[str]]:
    import planted
    import planted_cones

    trial, result, faults = (
        planted_cones.examine(family, seed, method) if family else planted.examine(seed, method)
    )
    return (
        trial.kind,
        result.status == trial.kind,
        [f"{method}, {family}, seed {seed}: {fault}" for fault in faults],
    )


def main() -> None:
    from planted_cones import FAMILIES

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument(
        "--methods",
        nargs="+",
        default=[
            "auto",
            "low-rank",
            "dense-low-rank",
            "interior",
            "chordal",
            "projection",
            "clarabel",
            "ipopt",
        ],
    )
    parser.add_argument(
        "--cone-cases", type=int, default=400, help="for each further cone, with the default method"
    )
    options = parser.parse_args()
    kinds = "optimal", "infeasible", "unbounded"
    runs = [(method, None, options.cases) for method in options.methods]
    runs += [("auto", family, options.cone_cases) for family in FAMILIES if options.cone_cases]
    print_header("method", *(f"{kind}, solved" for kind in kinds), "solved", "false")
    every_fault = []
    with ProcessPoolExecutor() as pool:
        for method, family, count in runs:
            seeds = range(options.first, options.first + count)
            outcomes = list(pool.map(partial(outcome, method=method, family=family), seeds, chunksize=10))
            cases, solved = Counter(row[0] for row in outcomes), Counter(row[0] for row in outcomes if row[1])
            faults = [fault for row in outcomes for fault in row[2]]
            shares = (f"{solved[kind]:,} of {cases[kind]:,}" for kind in kinds)
            print_row(
                f"{method}, {family}" if family else method,
                *shares,
                f"{solved.total() / len(seeds):.2%}",
                len(faults),
            )
            every_fault += faults
    sys.exit("\n".join(every_fault) or 0)


if __name__ == "__main__":
    main()
