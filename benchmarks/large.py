"""Generated problems beyond the reach of interior-point methods, solved with defaults.

python benchmarks/large.py [--only REGEX]
"""

import argparse
import re
import time
from functools import partial
from typing import Any

import generated
from checker import errors
from harness import isolated, print_header, print_row

import lrsdp

CASES = {
    "matrix completion, rank 3": (partial(generated.matrix_completion, 20_000), 1e-6),
    "Lovász θ, random bipartite graph": (partial(generated.bipartite_theta, 10_000), 1e-4),
    "Lovász θ, odd cycle": (partial(generated.cycle_theta, 10_001), 1e-4),
    "sensor localisation, spread out": (partial(generated.sensor_localisation, 2000), 1e-4),
    "sensor localisation, any solution": (partial(generated.sensor_localisation, 2000, spread=False), 1e-4),
    "binary quadratic, X >= 0": (partial(generated.doubly_nonnegative, 500), 1e-6),
}


def run(name: str) -> dict[str, Any]:
    build, tol = CASES[name]
    problem, value = build()
    started = time.perf_counter()
    result = lrsdp.solve(problem, tol=tol)
    return {
        "seconds": time.perf_counter() - started,
        "status": result.status,
        "result": result,
        "value": value,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a regular expression for the names to run")
    parser.add_argument("--time-limit", type=float, default=900)
    options = parser.parse_args()
    print_header(
        "problem", "n", "m", "tol", "status", "rank", "proof", "seconds", "peak MB", "error", "off optimum"
    )
    for name, (build, tol) in CASES.items():
        if not re.search(options.only, name):
            continue
        problem, outcome = build()[0], isolated(run, name, timeout=options.time_limit)
        cells: list[Any] = [None] * 6
        if result := outcome.get("result"):
            figures = errors(problem, result.blocks, result.multipliers)
            off = outcome["value"] and abs(figures["objective"] / outcome["value"] - 1)
            cells = [
                result.rank,
                result.certificate.method,
                outcome["seconds"],
                outcome["megabytes"],
                figures["error"],
                off,
            ]
        print_row(name, problem.n, problem.m, tol, outcome["status"], *cells)


if __name__ == "__main__":
    main()
