"""Reading a million SDPA entries, beside numpy.loadtxt on the same file.

python benchmarks/reading.py
"""

import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np
from harness import print_header, print_row

import lrsdp

if __name__ == "__main__":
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
