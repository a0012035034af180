"""Max-cut: the Gset graphs, and one large sparse random graph.

python benchmarks/maxcut.py gset --data FOLDER [--tol 1e-6]
python benchmarks/maxcut.py random [--nodes 1000000] [--degree 5] [--tol 1e-4]
"""

import argparse
import csv
from pathlib import Path

import networkx as nx
import numpy as np
import scipy.sparse as sp
from harness import isolated, print_header, print_row
from scipy.sparse.linalg import eigsh, splu

from lrsdp.plugins import maxcut

COLUMNS = (
    "nodes",
    "edges",
    "status",
    "rank",
    "proof",
    "gap",
    "dual check",
    "relaxation s",
    "rounding s",
    "cut",
)
FACTORED_NODES = 50_000


def check_dual(slack):
    """Whether SciPy alone finds the slack positive semidefinite. The large case is no proof."""
    n = slack.shape[0]
    if n > FACTORED_NODES:
        shifted = sp.csr_array(slack + sp.eye_array(n))  # ARPACK's tolerance is relative
        lowest = eigsh(shifted, 1, which="SA", tol=1e-2, ncv=30, return_eigenvectors=False)[0] - 1
        return f"Ritz value {lowest:.1e}"
    shifted = sp.csc_array(slack + 1e-10 * sp.eye_array(n))
    lu = splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return "passed" if (lu.U.diagonal() > 0).all() and (lu.perm_r == lu.perm_c).all() else "FAILED"


def measured(upper, tol):
    """Solve, then recompute the objective, the bound and the cut from the returned arrays."""
    maxcut.solve(nx.gnm_random_graph(700, 2000, seed=0), tol=1e-8, effort=0.01)  # loads the compiled kernels
    result = maxcut.solve(upper, tol=tol)
    entries, weights = upper.tocoo(), sp.csr_array(upper + upper.T)
    cost = sp.csr_array(sp.diags_array(weights.sum(axis=1)) - weights) / 4
    lengths = np.sqrt(np.einsum("ij,ij->i", result.factor, result.factor))
    columns = (column / lengths for column in result.factor.T)
    objective, bound = sum(column @ (cost @ column) for column in columns), result.multipliers.sum()
    return {
        "nodes": upper.shape[0],
        "edges": upper.nnz,
        "status": result.status,
        "rank": result.rank,
        "proof": result.certificate.method,
        "objective": objective,
        "gap": (bound - objective) / (1 + abs(objective) + abs(bound)),
        "dual check": check_dual(sp.diags_array(result.multipliers) - cost),
        "relaxation s": result.relaxation_seconds,
        "rounding s": result.rounding_seconds,
        "cut": entries.data[result.partition[entries.row] != result.partition[entries.col]].sum(),
    }


def cut_file(path, tol):
    n = int(path.read_text().split(maxsplit=1)[0])
    i, j, weights = np.loadtxt(path, skiprows=1).T
    return measured(sp.csr_array((weights, (i.astype(int) - 1, j.astype(int) - 1)), shape=(n, n)), tol)


def cut_random(n, degree, tol):
    i, j = np.sort(np.random.default_rng(0).integers(n, size=(2, int(n * degree / 2))), axis=0)
    upper = sp.csr_array(sp.triu(sp.csr_array((np.ones(len(i)), (i, j)), shape=(n, n)), 1))
    upper.data[:] = 1.0
    return measured(upper, tol)


def gset(arguments):
    print_header("graph", *COLUMNS, "cut / best", "error")
    with (arguments.data / "gset" / "known.csv").open() as table:
        for known in csv.DictReader(table):
            path = arguments.data / "gset" / f"{known['name']}.txt"
            row = isolated(cut_file, path, arguments.tol, timeout=arguments.timeout)
            share = error = None
            if "cut" in row:
                share = f"{row['cut'] / float(known['best_cut']):.4f}"
                error = abs(row["objective"] / float(known["sdp_value"]) - 1) if known["sdp_value"] else None
            print_row(known["name"], *map(row.get, COLUMNS), share, error)


def random(arguments):
    print_header(*COLUMNS, "megabytes")
    row = isolated(cut_random, arguments.nodes, arguments.degree, arguments.tol, timeout=arguments.timeout)
    print_row(*map(row.get, (*COLUMNS, "megabytes")))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(required=True)
    for run, tol in ((gset, 1e-6), (random, 1e-4)):
        command = commands.add_parser(run.__name__)
        command.set_defaults(run=run)
        command.add_argument("--data", type=Path, required=run is gset, help="the data folder")
        command.add_argument("--tol", type=float, default=tol)
        command.add_argument("--timeout", type=float, default=3600, help="seconds for each solve")
        if run is random:
            command.add_argument("--nodes", type=int, default=1_000_000)
            command.add_argument("--degree", type=float, default=5, help="the mean degree")
    arguments = parser.parse_args()
    arguments.run(arguments)


if __name__ == "__main__":
    main()
