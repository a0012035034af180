"""Maximum variance unfolding and fastest mixing: accuracy, scaling, the paper's Table 3, and a profile.

python benchmarks/mvu.py reference --data FOLDER
python benchmarks/mvu.py scaling [--sizes 4000 40000]
python benchmarks/mvu.py table3 [--sizes 2500 5000] [--shapes helix spiral]
python benchmarks/mvu.py mixing --data FOLDER
python benchmarks/mvu.py profile --data FOLDER [--sizes 1600 40000]
"""

import argparse
import cProfile
import csv
import pstats
import time
from pathlib import Path

import networkx as nx
import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from harness import isolated, print_header, print_row
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh

from lrsdp.plugins import fastest_mixing, mvu

COLUMNS = ("nodes", "edges", "status", "rank", "factorisations", "width", "seconds", "megabytes")


def second_eigenvalue(n, edges, weights):
    """λ₂ of the Laplacian by SciPy alone, as a check on the solver's own."""
    incidence = sp.csr_array(
        (np.tile([1.0, -1.0], len(edges)), (np.repeat(np.arange(len(edges)), 2), edges.ravel())),
        shape=(len(edges), n),
    )
    laplacian = sp.csc_array(incidence.T @ sp.diags_array(weights) @ incidence)
    if n <= 5000:
        vector = scipy.linalg.eigh(laplacian.toarray(), subset_by_index=(1, 1))[1][:, 0]
    else:
        values, vectors = eigsh(laplacian, 2, sigma=-0.1, ncv=40, tol=1e-9)
        vector = vectors[:, values.argmax()]
    return weights @ (incidence @ vector) ** 2 / (n * vector.var())


def measured(solve, graph):
    """Time one solve. `check` later recomputes its bracket, so that the peak memory is the solver's."""
    solve(nx.path_graph(200))  # loads the compiled kernels
    started = time.perf_counter()
    result = solve(graph)
    seconds = time.perf_counter() - started
    return {
        "result": getattr(result, "unfolding", result),
        "gain": getattr(result, "gain", None),
        "seconds": seconds,
    }


def check(row):
    if "result" not in row:
        return row
    result = row["result"]
    n, (i, j), points = len(result.nodes), result.edges.T, result.embedding
    stretch = (np.square(points[i] - points[j]).sum(axis=1) / result.lengths**2).max()
    trace = n * points.var(axis=0).sum() / max(1.0, stretch)
    bound = result.multipliers @ result.lengths**2 / second_eigenvalue(n, result.edges, result.multipliers)
    return {
        **row,
        "nodes": n,
        "edges": len(i),
        "status": result.status,
        "rank": result.rank,
        "factorisations": result.history[-1].factorisations + 1,  # the proof follows the last step
        "trace": trace,
        "width": bound / trace - 1,
    }


def file_graph(path, k):
    return mvu.neighbourhood_graph(np.load(path)["X"], k) if k else scipy.io.mmread(path)


def shape_graph(shape, n):
    return mvu.neighbourhood_graph(mvu.sample(shape, n), mvu.SHAPES[shape], connect=True)


def unfold_file(path, k):
    return measured(mvu.solve, file_graph(path, k))


def unfold_shape(shape, n):
    return measured(mvu.solve, shape_graph(shape, n))


def mix_file(path):
    graph = sp.csr_array(scipy.io.mmread(path))
    labels = connected_components(graph, directed=False)[1]
    largest = np.flatnonzero(labels == np.bincount(labels).argmax())
    return measured(fastest_mixing.solve, graph[largest][:, largest])


def reference(arguments):
    print_header("input", *COLUMNS, "error")
    with (arguments.data / "mvu_optima.csv").open() as table:
        for known in csv.DictReader(table):
            path = arguments.data / known["file"]
            row = check(isolated(unfold_file, path, int(known["k"] or 0), timeout=arguments.timeout))
            error = abs(row["trace"] / float(known["trace"]) - 1) if "trace" in row else None
            print_row(path.stem, *map(row.get, COLUMNS), error)


def shapes(arguments):
    print_header("shape", *COLUMNS)
    for shape in arguments.shapes:
        for n in arguments.sizes:
            row = check(isolated(unfold_shape, shape, n, timeout=arguments.timeout))
            print_row(shape, *map({"nodes": n, **row}.get, COLUMNS))


def mixing(arguments):
    print_header("graph (largest component)", *COLUMNS, "gain")
    for path in sorted((arguments.data / "graphs").glob("*.mtx")):
        row = check(isolated(mix_file, path, timeout=arguments.timeout))
        print_row(path.stem, *map(row.get, (*COLUMNS, "gain")))


def profiled(source, *details):
    """Cumulative seconds in a few functions of one solve, whose main thread waits for the others."""
    graph = source(*details)
    mvu.solve(nx.path_graph(200), method="low-rank")
    with cProfile.Profile() as profiler:
        mvu.solve(graph, method="low-rank")
    entries = {(Path(key[0]).stem, key[2]): entry for key, entry in pstats.Stats(profiler).stats.items()}
    seconds = {name: entry[3] for name, entry in entries.items()}
    solvers = entries["factorisation", "solve"][4]
    solves = sum(times[3] for caller, times in solvers.items() if Path(caller[0]).stem == "_newton")
    parts = {
        "factorisations": seconds["_network", "stiffness_solver"],
        "their solves": solves,
        "eigenvalues": seconds["_spectrum", "lowest"] + seconds.get(("_barrier", "_deficit_within"), 0.0),
        "step lengths": seconds["_barrier", "_step"] - seconds["_network", "stiffness_solver"] - solves,
        "proof": seconds["_proof", "prove"],
    }
    total = max(entry[3] for entry in entries.values())
    return {"seconds": total, **parts, "the rest": total - sum(parts.values())}


def profile(arguments):
    parts = ("factorisations", "their solves", "eigenvalues", "step lengths", "proof", "the rest")
    print_header("input", "seconds", *parts)
    cases = {
        f"{shape}, {n:,}": (shape_graph, shape, n) for shape in arguments.shapes for n in arguments.sizes
    }
    if arguments.data:
        with (arguments.data / "mvu_optima.csv").open() as table:
            for known in csv.DictReader(table):
                if "usps" in known["file"] or "frey" in known["file"]:
                    path = arguments.data / known["file"]
                    cases[path.stem] = file_graph, path, int(known["k"] or 0)
    for name, case in cases.items():
        row = isolated(profiled, *case, timeout=arguments.timeout)
        print_row(name, row["seconds"], *(f"{row[part] / row['seconds']:.0%}" for part in parts))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(required=True)
    table3 = [shape for shape in mvu.SHAPES if shape != "trefoil_knot"]
    for name, run, names, sizes in (
        ("reference", reference, None, None),
        ("scaling", shapes, ["swiss_roll"], [4000, 40_000, 75_000, 250_000]),
        ("table3", shapes, table3, [2500, 5000, 12_500, 25_000, 50_000, 75_000]),
        ("mixing", mixing, None, None),
        ("profile", profile, ["swiss_roll"], [1600, 40_000]),
    ):
        command = commands.add_parser(name)
        command.set_defaults(run=run)
        command.add_argument("--data", type=Path, required=sizes is None, help="the data folder")
        command.add_argument("--timeout", type=float, default=3600, help="seconds for each solve")
        if sizes:
            command.add_argument("--sizes", type=int, nargs="+", default=sizes)
            command.add_argument("--shapes", nargs="+", choices=list(mvu.SHAPES), default=names)
    arguments = parser.parse_args()
    arguments.run(arguments)


if __name__ == "__main__":
    main()
