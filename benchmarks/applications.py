"""Seventeen CVXPY models, with lrsdp, SCS and Clarabel side by side.

python benchmarks/applications.py [--seeds 0 1 2] [--only REGEX] [--limit 20] [--no-peers]

Times leave out CVXPY's compilation, and include our translation. Each error is recomputed by CVXPY: the
largest violation of a constraint, or the objective's relative distance from our proved optimum.
"""

import argparse
import math
import re
import time
import warnings
from typing import Any

import application_models
import cvxpy as cp
import numpy as np
from harness import geometric_mean, isolated, print_header, print_row

import lrsdp
from lrsdp.interfaces.cvxpy import LRSDP

_MODELS = {model.__name__: model for model in application_models.APPLICATIONS}
_CLARABEL_ORDER = 110  # it holds a dense matrix with a row for each entry of a block


def run(name: str, seed: int, solver: str, limit: float) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    options = {
        "lrsdp": {"time_limit": limit},
        "SCS": {"eps": 1e-6, "time_limit_secs": limit},
        "CLARABEL": {"tol_gap_abs": 1e-7, "tol_gap_rel": 1e-7, "tol_feas": 1e-7, "time_limit": limit},
    }[solver]
    chosen = LRSDP() if solver == "lrsdp" else solver
    for method in ("low-rank", "interior", "projection") if solver == "lrsdp" else ():  # loads the kernels
        lrsdp.solve(lrsdp.Problem(np.diag([1.0, 2]), [np.ones((2, 2))], [1]), method=method)
    problem = _MODELS[name](np.random.default_rng(seed))
    data, chain, inverse = problem.get_problem_data(chosen, solver_opts={})
    if solver == "CLARABEL" and max(data["dims"].psd, default=0) > _CLARABEL_ORDER:
        return {"status": "too large"}
    start = time.perf_counter()
    solution = chain.solve_via_data(problem, data, solver_opts=options)
    seconds = time.perf_counter() - start
    try:
        problem.unpack_results(solution, chain, inverse)
        violation = max((float(np.max(row.violation())) for row in problem.constraints), default=0.0)
    except (cp.SolverError, ValueError):
        return {"status": "failed"}
    engine = problem.solver_stats.extra_stats["result"].method if solver == "lrsdp" else ""
    found = {"value": float(problem.objective.value), "violation": violation}
    return {"status": problem.status, "seconds": seconds, "engine": engine, **found}


def cell(outcome: dict[str, Any], optimum: float) -> str:
    if outcome["status"] != "optimal":
        return str(outcome["status"]).replace("optimal_", "")
    error = max(outcome["violation"], abs(outcome["value"] - optimum) / (1 + abs(optimum)))
    return f"{outcome['seconds']:.2g} ({abs(error):.0e})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--only", default="")
    parser.add_argument("--limit", type=float, default=20.0, help="seconds for each solve")
    parser.add_argument("--no-peers", action="store_true")
    options = parser.parse_args()
    solvers = ["lrsdp"] if options.no_peers else ["lrsdp", "SCS", "CLARABEL"]
    print_header("model", "seed", "engine", *(f"{name}, s (error)" for name in solvers), "speed-up")
    ratios = []
    for name in filter(re.compile(options.only).search, _MODELS):
        for seed in options.seeds:
            outcomes = [
                isolated(run, name, seed, own, options.limit, timeout=options.limit + 30) for own in solvers
            ]
            times = [own["seconds"] if own["status"] == "optimal" else math.inf for own in outcomes]
            ratios.append(min([options.limit, *times[1:]]) / min(times[0], options.limit))
            cells = (cell(own, outcomes[0].get("value", math.nan)) for own in outcomes)
            print_row(name, seed, outcomes[0].get("engine"), *cells, None if options.no_peers else ratios[-1])
    if not options.no_peers:
        print(f"\nGeometric mean, with the limit for what is unsolved: {geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
