"""A CVXPY max-cut model, through lrsdp and through SCS.

python benchmarks/cvxpy_maxcut.py [--nodes 1000]
"""

import argparse
import time
from typing import Any

import cvxpy as cp
import networkx as nx
from checker import errors
from harness import isolated, print_header, print_row
from peers import factored

from lrsdp.interfaces.cvxpy import LRSDP
from lrsdp.plugins import maxcut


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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=1000)
    parser.add_argument("--time-limit", type=float, default=600)
    options = parser.parse_args()
    print_header("solver", "status", "rows", "solver, s", "CVXPY compiles, s", "with CVXPY, s", "error")
    for name in ("lrsdp", "SCS"):
        outcome = isolated(run, name, options.nodes, timeout=options.time_limit)
        print_row(
            name, *(outcome.get(key) for key in ("status", "rows", "solver", "compile", "seconds", "error"))
        )
