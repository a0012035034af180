"""Regenerates Tables 1, 2, 4 and 5 of Pulkkinen (2013) on seeded samples of its eight shapes.

python benchmarks/paper.py [--tables 1 2 4 5] [--shapes helix spiral] [--time-limit 600]

Published figures stand in brackets. The published times, from other hardware, are in docs/paper.md.
"""

import argparse
import time
from functools import cache

import networkx as nx
from harness import geometric_mean, isolated, print_header, print_row
from mvu import check, shape_graph

from lrsdp.plugins import mvu

SIZES = (800, 1600, 2500, 4000)
TOLERANCE = 1e-6  # of the timed solves

# As published: edges and ranks at the four sizes, and singular values at n = 1,600.
EDGES = {
    "helix": (4800, 9600, 15000, 24000),
    "incomplete_tire": (5702, 11548, 18457, 29764),
    "s_roll": (5933, 11839, 18741, 29690),
    "spiral": (14899, 32354, 52408, 65605),
    "swiss_roll": (5807, 11653, 18451, 29560),
    "trefoil_knot": (6611, 13083, 20607, 32695),
    "trefoil_ribbon": (8065, 17665, 28137, 46001),
    "twin_peaks": (5889, 11688, 18582, 29666),
}
RANKS = {
    "helix": (4, 4, 4, 4),
    "incomplete_tire": (2, 3, 3, 2),
    "s_roll": (2, 2, 3, 3),
    "spiral": (3, 3, 3, 2),
    "swiss_roll": (3, 3, 3, 3),
    "trefoil_knot": (2, 2, 2, 2),
    "trefoil_ribbon": (2, 2, 2, 2),
    "twin_peaks": (2, 3, 3, 2),
}
SINGULAR_VALUES = {
    "helix": (233.71, 233.71, 0.0482, 0.0482),
    "incomplete_tire": (146.88, 40.23, 0.0474),
    "s_roll": (105.49, 57.85),
    "spiral": (48.36, 1.03, 0.17),
    "swiss_roll": (1059.82, 191.17, 2.73),
    "trefoil_knot": (155.82, 131.55),
    "trefoil_ribbon": (146.43, 136.75),
    "twin_peaks": (34.68, 26.98, 0.000684),
}


@cache
def unfolded(shape, n, tol, time_limit):
    return mvu.solve(shape_graph(shape, n), tol=tol, time_limit=time_limit)


def timed(shape, n, method, time_limit):
    graph = shape_graph(shape, n)
    mvu.solve(nx.path_graph(200), method=method)  # loads the compiled kernels, and Ipopt
    started = time.perf_counter()
    result = mvu.solve(graph, method=method, tol=TOLERANCE, time_limit=time_limit)
    return {"result": result, "seconds": time.perf_counter() - started}


def unless_optimal(result):
    return "" if result.status == "optimal" else f", {result.status}"


def edges(arguments):
    print_header("shape", "k", *(f"n = {n:,}" for n in SIZES))
    for shape in arguments.shapes:
        counts = [mvu.problem(shape_graph(shape, n)).m - 1 for n in SIZES]  # the last row is the centring
        cells = [f"{ours:,} ({theirs:,})" for ours, theirs in zip(counts, EDGES[shape], strict=True)]
        print_row(shape, mvu.SHAPES[shape], *cells)


def times(arguments):
    """A run counts when the bracket that `check` recomputes is within the tolerance."""
    print_header("shape", "n", "default, s", "Ipopt, s", "ratio", "default's gap", "Ipopt's gap")
    limit, ratios = arguments.time_limit, {}
    for shape in arguments.shapes:
        for n in SIZES[:1] + SIZES[3:] * (shape == "swiss_roll"):  # compare.py times n = 1,600
            runs = [
                check(isolated(timed, shape, n, method, limit, timeout=2 * limit + 120))
                for method in ("auto", "ipopt")
            ]
            is_solved = [run["status"] == "optimal" and run["width"] <= 1.01 * TOLERANCE for run in runs]
            cells = [
                run["seconds"] if solved else str(run["status"]).replace("optimal", "check failed")
                for run, solved in zip(runs, is_solved, strict=True)
            ]
            ratios[shape, n] = cells[1] / cells[0] if all(is_solved) else None
            gaps = [run.get("width") for run in runs]
            print_row(shape, n, *cells, ratios[shape, n], *gaps)
    counted = [ratio for (_, n), ratio in ratios.items() if n == SIZES[0] and ratio is not None]
    print(
        f"\nGeometric mean of the ratio at n = {SIZES[0]}: {geometric_mean(counted):.3g}, over the "
        f"{len(counted)} of {len(arguments.shapes)} shapes that both methods solved."
    )


def ranks(arguments):
    print_header("shape", *(f"n = {n:,}" for n in SIZES))
    for shape in arguments.shapes:
        results = [unfolded(shape, n, arguments.tol, arguments.time_limit) for n in SIZES]
        pairs = zip(results, RANKS[shape], strict=True)
        print_row(shape, *(f"{ours.rank}{unless_optimal(ours)} ({theirs})" for ours, theirs in pairs))


def singular_values(arguments):
    def shown(values, k):
        return "-" if k >= len(values) else f"{values[k]:.2f}" if values[k] >= 0.1 else f"{values[k]:.2e}"

    print_header("shape", "σ₁", "σ₂", "σ₃", "σ₄")
    for shape in arguments.shapes:
        result = unfolded(shape, 1600, arguments.tol, arguments.time_limit)
        cells = [f"{shown(result.singular_values, k)} ({shown(SINGULAR_VALUES[shape], k)})" for k in range(4)]
        print_row(shape + unless_optimal(result), *cells)


TABLES = {
    1: ("edges", edges),
    2: ("times", times),
    4: ("ranks", ranks),
    5: ("singular values at n = 1,600", singular_values),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--tables", type=int, nargs="+", choices=list(TABLES), default=list(TABLES))
    parser.add_argument("--shapes", nargs="+", choices=list(mvu.SHAPES), default=list(mvu.SHAPES))
    parser.add_argument("--time-limit", type=float, default=600, help="seconds for each solve")
    parser.add_argument("--tol", type=float, default=1e-8, help="for Tables 4 and 5")
    arguments = parser.parse_args()
    for number in arguments.tables:
        title, print_table = TABLES[number]
        print(f"\nTable {number}: {title}\n")
        print_table(arguments)


if __name__ == "__main__":
    main()
