"""A CVXPY max-cut model through lrsdp and its peers: a large one once, or a small one again and again.

python benchmarks/cvxpy_maxcut.py [--nodes 1000]
python benchmarks/cvxpy_maxcut.py loop [--nodes 20] [--solves 200]

In the loop the weights are a parameter, and every solver gets `warm_start=True`. The first two solves
compile the model and load kernels, so they are given apart.
"""

import argparse
import time
from typing import Any

import cvxpy as cp
import networkx as nx
import numpy as np
import scipy.sparse as sp
from checker import errors
from harness import isolated, print_header, print_row
from peers import factored

from lrsdp.interfaces.cvxpy import LRSDP
from lrsdp.plugins import maxcut

_LOOP_OPTIONS: dict[str, dict[str, Any]] = {
    "lrsdp": {},
    "SCS": {"solver": "SCS"},
    "SCS, eps 1e-6": {"solver": "SCS", "eps": 1e-6},
    "Clarabel": {"solver": "CLARABEL"},
}
_CHANGES = {"each moves by up to 1%": 0.01, "drawn afresh": None}


def run(name: str, nodes: int) -> dict[str, Any]:
    graph = nx.gnm_random_graph(nodes, 5 * nodes, seed=0)
    X = cp.Variable((nodes, nodes), PSD=True)
    diagonal = cp.diag(X) == 1
    model = cp.Problem(cp.Maximize(cp.sum(cp.multiply(nx.laplacian_matrix(graph), X)) / 4), [diagonal])
    started = time.perf_counter()
    model.solve(solver=LRSDP() if name == "lrsdp" else name)
    seconds, statistics, problem = time.perf_counter() - started, model.solver_stats, maxcut.problem(graph)
    rows = statistics.extra_stats["problem"].m if name == "lrsdp" else len(statistics.extra_stats["y"])
    error = errors(problem, factored(problem, [X.value]), diagonal.dual_value)["error"]
    return {
        "status": model.status,
        "rows": rows,
        "solver": statistics.solve_time,
        "compile": model.compilation_time,
        "seconds": seconds,
        "error": error,
    }


def loop(name: str, nodes: int, solves: int, change: float | None) -> dict[str, Any]:
    W, X = cp.Parameter((nodes, nodes), symmetric=True), cp.Variable((nodes, nodes), PSD=True)
    diagonal = cp.diag(X) == 1
    model = cp.Problem(cp.Maximize(cp.sum(cp.multiply(W, 1 - X)) / 4), [diagonal])
    generator, seconds, answers = np.random.default_rng(0), [], []
    weights = generator.random((nodes, nodes))
    for _ in range(2 + solves):
        drawn = generator.random((nodes, nodes))
        weights = drawn if change is None else weights * (1 + change * (2 * drawn - 1))
        W.value = np.triu(weights, 1) + np.triu(weights, 1).T
        started = time.perf_counter()
        model.solve(**_LOOP_OPTIONS[name] or {"solver": LRSDP()}, warm_start=True)
        seconds.append(time.perf_counter() - started)
        answers.append((model.status, W.value, X.value, diagonal.dual_value))
    found = []
    for _, weights, matrix, duals in answers:
        # The model's objective has the constant ΣW/4 where the Laplacian's has the degrees.
        problem, multipliers = maxcut.problem(sp.csr_array(weights)), duals + weights.sum(axis=1) / 4
        found.append(errors(problem, factored(problem, [matrix]), multipliers)["error"])
    return {
        "status": ", ".join(sorted({answer[0] for answer in answers})),
        "first": 1e3 * sum(seconds[:2]),
        "median": 1e3 * float(np.median(seconds[2:])),
        "mean": 1e3 * float(np.mean(seconds[2:])),
        "usual": float(np.median(found)),
        "worst": max(found),
    }


def _print_single(nodes: int, time_limit: float) -> None:
    print_header("solver", "status", "rows", "solver, s", "CVXPY compiles, s", "with CVXPY, s", "error")
    for name in ("lrsdp", "SCS"):
        outcome = isolated(run, name, nodes, timeout=time_limit)
        print_row(name, *map(outcome.get, ("status", "rows", "solver", "compile", "seconds", "error")))


def _print_loops(nodes: int, solves: int, time_limit: float) -> None:
    print_header(
        "weights",
        "solver",
        "status",
        "first two, ms",
        "median, ms",
        "mean, ms",
        "median error",
        "worst error",
    )
    for label, change in _CHANGES.items():
        for name in _LOOP_OPTIONS:
            outcome = isolated(loop, name, nodes, solves, change, timeout=time_limit)
            print_row(label, name, *map(outcome.get, ("status", "first", "median", "mean", "usual", "worst")))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kind", nargs="?", choices=["single", "loop"], default="single")
    parser.add_argument("--nodes", type=int, help="default: 1000, or 20 in the loop")
    parser.add_argument("--solves", type=int, default=200)
    parser.add_argument("--time-limit", type=float, default=600)
    options = parser.parse_args()
    if options.kind == "loop":
        _print_loops(options.nodes or 20, options.solves, options.time_limit)
    else:
        _print_single(options.nodes or 1000, options.time_limit)
