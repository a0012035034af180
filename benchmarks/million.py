"""Millions of rows on the low-rank path, stated as plain problems and certified to 1e-5.

python benchmarks/million.py [--only REGEX] [--threads 1 2] [--baseline SCRIPT] [--lorads EXE]

SCRIPT is a solver to set beside ours. It is run on one thread with `theta D` or `completion N`, makes the
same problem, and prints its own time as ", <seconds> s,".
"""

import argparse
import os
import re
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import generated
import numpy as np
import peers
from harness import isolated, print_header, print_row

import lrsdp

TOL = 1e-5


class Case(NamedTuple):
    build: Callable[..., tuple[lrsdp.Problem, float | None]]
    sizes: tuple[int, ...]
    small: tuple[int, ...]  # for a solve that loads the kernels
    baseline: str = ""
    is_sparse: bool = False  # with linear rows alone, so that an SDPA file can hold it


theta, completion = partial(Case, generated.hypercube_theta), partial(Case, generated.oblong_completion)
CASES = {
    "θ of the 18-cube": theta((18,), (10,), "theta"),
    "θ of the 20-cube": theta((20,), (10,)),
    "completion, n = 100,000": completion((100_000,), (2000,), "completion", True),
    "completion, n = 500,000": completion((500_000,), (2000,)),
    "noisy ratings, 20,000 × 5,000": Case(generated.noisy_ratings, (20_000, 5000, 12), (600, 300, 8)),
    "max-cut, two communities": Case(generated.max_cut, (100_000,), (1000,), is_sparse=True),
    "bisection of the same graph": Case(generated.bisection, (100_000,), (1000,)),
}


def run(name: str, limit: float) -> dict[str, Any]:
    case = CASES[name]
    lrsdp.solve(case.build(*case.small)[0], tol=1e-3, method="low-rank")
    problem = case.build(*case.sizes)[0]
    started = time.perf_counter()
    result = lrsdp.solve(problem, tol=TOL, time_limit=limit)
    return {"seconds": time.perf_counter() - started, "status": result.status, "result": result}


def error(problem: lrsdp.Problem, result: lrsdp.Result) -> float:
    """The worse of the primal residual and the gap, from the answer's arrays. The eigenvalue is left out."""
    objective, values = problem.evaluate(result.blocks)
    is_fitted, multipliers = problem.relations == "~", result.multipliers
    bound = (problem.b + is_fitted * multipliers / 2) @ multipliers * (1 if problem.maximize else -1)
    primal = np.linalg.norm((values - problem.b)[~is_fitted]) / (1 + np.abs(problem.b).max())
    return float(max(primal, abs(objective - bound) / (1 + abs(objective) + abs(bound))))


def baseline(script: str, case: Case) -> str:
    outcome = peers.script(Path(script), [case.baseline, *map(str, case.sizes)], r", ([\d.]+) s,")
    return f"{outcome['seconds']:.3g} / {outcome['megabytes']:,.0f}"


def lorads(executable: str, problem: lrsdp.Problem, limit: float) -> str:
    with tempfile.TemporaryDirectory() as folder:
        lrsdp.write(problem, path := Path(folder) / "problem.dat-s")
        outcome = peers.lorads(executable, path, problem, limit)
    if outcome["status"] != "finished":
        return outcome["status"]
    return f"{outcome['seconds']:.3g} / {outcome['megabytes']:,.0f} / {outcome['error']:.0e}†"


def allow_threads(count: int) -> None:
    """For the processes that start from here on."""
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = str(count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", default="", help="a regular expression for the names to run")
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--baseline", metavar="SCRIPT")
    parser.add_argument("--lorads", metavar="EXE")
    parser.add_argument("--time-limit", type=float, default=900)
    parser.add_argument("--peer-limit", type=float, default=120)
    options = parser.parse_args()
    timings = [f"{count} thread{'s' * (count > 1)}" for count in options.threads]
    print_header("problem", "n", "m", "status", "rank", "error", *timings, "baseline", "LoRADS")
    for name, case in CASES.items():
        if not re.search(options.only, name):
            continue
        outcomes = []
        for count in options.threads:
            allow_threads(count)
            outcomes.append(isolated(run, name, options.time_limit))
        allow_threads(1)
        problem, result = case.build(*case.sizes)[0], outcomes[0].get("result")
        print_row(
            name,
            problem.n,
            problem.m,
            ", ".join(dict.fromkeys(own["status"] for own in outcomes)),
            result and result.rank,
            result and f"{error(problem, result):.0e}",
            *(
                f"{own['seconds']:.3g} / {own['megabytes']:,.0f}" if "result" in own else None
                for own in outcomes
            ),
            baseline(options.baseline, case) if options.baseline and case.baseline else None,
            lorads(options.lorads, problem, options.peer_limit)
            if options.lorads and case.is_sparse
            else None,
        )


if __name__ == "__main__":
    main()
