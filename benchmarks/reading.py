"""Reading a million SDPA entries beside numpy.loadtxt, and graphs of a million and ten million edges.

python benchmarks/reading.py [sdpa | graphs]
"""

import argparse
import tempfile
import time
import timeit
from functools import partial
from operator import itemgetter
from pathlib import Path

import numpy as np
from harness import isolated, print_header, print_row
from lrsdp.plugins._graph import as_graph

import lrsdp
from lrsdp.plugins import files

GRAPH_FORMS = {  # the head and a row
    "edge list, `u v`": ("", "{0} {1}\n"),
    "CSV of names and weights": ("source,target,weight\n", "n{0},n{1},{2:.4f}\n"),
    "Gset": ("{n} {m}\n", "{0} {1} {2:.4f}\n"),
    "DIMACS": ("p edge {n} {m}\n", "e {0} {1}\n"),
    "Matrix Market": ("%%MatrixMarket matrix coordinate real general\n{n} {n} {m}\n", "{0} {1} {2:.4f}\n"),
}


def sdpa():
    generator, n, m, count = np.random.default_rng(0), 20_000, 50_000, 1_000_000
    i, j = np.sort(generator.integers(1, n + 1, (2, 2 * count)), axis=0)
    i, j = np.divmod(generator.permutation(np.unique(i * (n + 1) + j))[:count], n + 1)
    matrix = np.arange(count) % (m + 1)
    entries = np.column_stack([matrix, np.ones(count), i, j, generator.standard_normal(count)])
    head = f"{m}\n1\n{n}\n" + " ".join(map(repr, generator.random(m).tolist()))
    print_header("entries", "lrsdp.read, s", "numpy.loadtxt, s", "ratio")
    cases = {
        "sorted, 17 digits": (np.lexsort((j, i, matrix)), "%.16e"),
        "shuffled, 17 digits": (generator.permutation(count), "%.16e"),
        "sorted, 6 digits": (np.lexsort((j, i, matrix)), "%g"),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "problem.dat-s"
        for name, (order, style) in cases.items():
            np.savetxt(path, entries[order], f"%d %d %d %d {style}", header=head, comments="")
            readers = partial(lrsdp.read, path), partial(np.loadtxt, path, skiprows=4)
            ours, plain = (min(timeit.repeat(reader, number=1, repeat=3)) for reader in readers)
            print_row(name, ours, plain, ours / plain)


def write_graph(path, head, row, m):
    """A random graph of mean degree 20, in random order."""
    generator, n = np.random.default_rng(0), m // 10
    with open(path, "w") as file:
        file.write(head.format(n=n, m=m))
        for _ in range(m // 100_000):
            i, j = np.sort(generator.integers(1, n + 1, (2, 100_000)), axis=0).tolist()
            file.writelines(map(row.format, i, j, generator.random(100_000).tolist()))


def read_graph(path):
    started = time.process_time()
    if path is not None:
        as_graph(files.read_graph(path), combine="sum")
    return {"seconds": time.process_time() - started}


def graphs():
    idle = isolated(read_graph, None)["megabytes"]
    print_header("format", "10⁶ edges, s", "10⁷ edges, s", "ratio", "10⁶ edges, MB", "10⁷ edges, MB", "ratio")
    with tempfile.TemporaryDirectory() as folder:
        for name, (head, row) in GRAPH_FORMS.items():
            runs = []
            for m in (10**6, 10**7):
                write_graph(path := Path(folder) / "graph", head, row, m)
                runs.append(min((isolated(read_graph, path) for _ in range(2)), key=itemgetter("seconds")))
            seconds, memory = [run["seconds"] for run in runs], [run["megabytes"] - idle for run in runs]
            print_row(name, *seconds, seconds[1] / seconds[0], *memory, memory[1] / memory[0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", choices=["sdpa", "graphs"])
    chosen = parser.parse_args().table
    for table in [chosen] if chosen else ["sdpa", "graphs"]:
        {"sdpa": sdpa, "graphs": graphs}[table]()
