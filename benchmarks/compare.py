"""lrsdp and its peers side by side, under one thread limit and one checker.

python benchmarks/compare.py --data DATA [--lorads EXE] [--sdplr EXE] [--mixing EXE] [--plot FILE]

CSDP and SDPA are taken from the PATH. A peer that is not there is left out.
"""

import argparse
import csv
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import generated
import numpy as np
import peers
import scipy.sparse as sp
from checker import errors
from comparison_report import Table, plot, print_summary, print_table_header, print_table_row
from harness import isolated
from sdplib import LOW_RANK_FAMILIES

import lrsdp
from lrsdp.plugins import maxcut, mvu

Runs = dict[str, Callable[[], peers.Outcome]]
Suite = Iterator[tuple[str, lrsdp.Problem, Runs]]
_SHORT = 1.0  # seconds; a run this short is repeated, for every solver alike, and its best time is kept


def _timed(solve: Callable[[], Any], warm_up: Callable[[], Any]) -> tuple[Any, float]:
    warm_up()  # imports, and loads the compiled kernels from their cache
    started = time.perf_counter()
    result = solve()
    return result, time.perf_counter() - started


def _solve_sdp(problem: lrsdp.Problem, tol: float) -> peers.Outcome:
    def warm_up() -> None:
        small = generated.matrix_completion(400)[0]
        lrsdp.solve(small, method="low-rank")
        lrsdp.solve(generated.cycle_theta(11)[0], method="interior")
        lrsdp.solve(maxcut.problem(sp.diags_array([np.ones(998), np.ones(999)], offsets=[2, 1])))

    result, seconds = _timed(lambda: lrsdp.solve(problem, tol=tol), warm_up)
    return {
        "status": result.status,
        "seconds": seconds,
        "blocks": result.blocks,
        "multipliers": result.multipliers,
    }


def _unfold(graph: sp.sparray, method: str) -> peers.Outcome:
    small = mvu.neighbourhood_graph(mvu.sample("helix", 600), 6)
    result, seconds = _timed(lambda: mvu.solve(graph, method=method), lambda: mvu.solve(small))
    multipliers = np.append(
        result.multipliers, 2 / len(result.nodes)
    )  # any centring multiplier over 1/n will do
    return {
        "status": result.status,
        "seconds": seconds,
        "blocks": [result.embedding],
        "multipliers": multipliers,
    }


def _in_new_process(limit: float, job: Callable[..., peers.Outcome], *arguments: Any) -> peers.Outcome:
    outcome = isolated(job, *arguments, timeout=limit + 5)  # the grace is for starting Python
    return outcome | {"seconds": limit} if outcome["status"] == "timeout" else outcome


class Suites:
    """Each method yields (name, problem, {solver: run}), ours first."""

    def __init__(self, options: argparse.Namespace, folder: Path) -> None:
        self._options, self._folder = options, folder

    def _ours(self, problem: lrsdp.Problem, tol: float = 1e-6) -> Callable[[], peers.Outcome]:
        return partial(_in_new_process, 10 * self._options.limit, _solve_sdp, problem, tol)

    def _peers(self, problem: lrsdp.Problem, names: str, limit: float) -> Runs:
        options, path = self._options, self._folder / "problem.dat-s"
        path.unlink(missing_ok=True)
        lrsdp.write(problem, path)
        # Not every reader skips comment lines.
        path.write_text("".join(line for line in path.read_text().splitlines(True) if line[0] not in '"*'))
        programs = {
            "CSDP": (peers.csdp, shutil.which("csdp")),
            "SDPA": (partial(peers.sdpa, threads=options.threads), shutil.which("sdpa")),
            "LoRADS": (peers.lorads, options.lorads),
            "SDPLR": (peers.sdplr, options.sdplr),
        }
        runs: Runs = {
            name: partial(run, program, path, problem, limit)
            for name, (run, program) in programs.items()
            if program
        }
        runs["SCS"] = partial(_in_new_process, limit, peers.scs, problem)
        if problem.n > options.scs_order:
            runs["SCS"] = lambda: {"status": "not run"}
        return {name: runs[name] for name in names.split() if name in runs and name not in options.without}

    def _sdplib(self, is_low_rank: bool) -> Iterator[tuple[str, lrsdp.Problem]]:
        with (self._options.data / "sdplib" / "optima.csv").open() as table:
            rows = [row for row in csv.DictReader(table) if row["kind"] == "regular"]
        for row in rows:
            is_large = bool(LOW_RANK_FAMILIES.match(row["name"])) and int(row["n"]) >= 250
            if is_large == is_low_rank and re.search(self._options.only, row["name"]):
                yield row["name"], lrsdp.read(self._options.data / "sdplib" / f"{row['name']}.dat-s.gz")

    def _beside(self, problem: lrsdp.Problem, names: str, limit: float) -> Runs:
        return {"lrsdp": self._ours(problem), **self._peers(problem, names, limit)}

    def sdplib_low_rank(self) -> Suite:
        for name, problem in self._sdplib(is_low_rank=True):
            yield name, problem, self._beside(problem, "CSDP SDPA LoRADS SDPLR SCS", self._options.limit)

    def sdplib_other(self) -> Suite:
        for name, problem in self._sdplib(is_low_rank=False):
            yield name, problem, self._beside(problem, "CSDP SDPA", 10 * self._options.limit)

    def completion(self) -> Suite:
        for n in (4000, 20_000):
            problem = generated.matrix_completion(n)[0]
            yield f"n = {n:,}", problem, self._beside(problem, "LoRADS", 10 * self._options.limit)

    def max_cut(self) -> Suite:
        options = self._options
        paths = [path for path in (options.data / "gset").glob("G*.txt") if path.stem[1:].isdigit()]
        for path in sorted(paths, key=lambda path: int(path.stem[1:])):
            if not re.search(options.only, path.stem):
                continue
            n, (i, j, weights) = int(path.read_text().split()[0]), np.loadtxt(path, skiprows=1).T
            problem = maxcut.problem(sp.coo_array((weights, (i.astype(int) - 1, j.astype(int) - 1)), (n, n)))
            runs = {"lrsdp": self._ours(problem), "lrsdp to 1e-4": self._ours(problem, 1e-4)}
            if options.mixing:
                copy = Path(shutil.copyfile(path, self._folder / "graph.txt"))
                runs["Mixing"] = partial(peers.mixing, options.mixing, copy, problem, options.limit)
            yield path.stem, problem, runs | self._peers(problem, "LoRADS", options.limit)

    def unfolding(self) -> Suite:
        for shape, k in mvu.SHAPES.items():
            if re.search(self._options.only, shape):
                graph = mvu.neighbourhood_graph(
                    np.load(self._options.data / "points" / f"{shape}_1600.npz")["X"], k
                )
                run = partial(_in_new_process, 10 * self._options.limit, _unfold, graph)
                yield (
                    shape,
                    mvu.problem(graph),
                    {"lrsdp": partial(run, "auto"), "Ipopt": partial(run, "ipopt")},
                )


SUITES = ("unfolding", "max_cut", "sdplib_low_rank", "sdplib_other", "completion")


def _measured(problem: lrsdp.Problem, run: Callable[[], peers.Outcome]) -> peers.Outcome:
    outcome = run()
    if outcome.get("seconds", _SHORT) < _SHORT:
        outcome = min(outcome, run(), key=lambda each: each.get("seconds", np.inf))
    if "blocks" in outcome:
        outcome |= errors(problem, outcome.pop("blocks"), outcome.pop("multipliers"))
    return outcome


def _print_start_up() -> None:
    def seconds(code: str, **environment: str) -> float:
        script = f"import time; started = time.perf_counter(); {code}; print(time.perf_counter() - started)"
        return float(subprocess.check_output([sys.executable, "-c", script], env=os.environ | environment))

    small = "import lrsdp, numpy as np; lrsdp.solve(lrsdp.Problem(np.eye(20) + 1, [np.eye(20)], [1]))"
    roll = (
        "from lrsdp.plugins import mvu; mvu.solve(mvu.neighbourhood_graph(mvu.sample('swiss_roll', 1600), 6))"
    )
    cut = (
        "from lrsdp.plugins import maxcut; import networkx as nx; "
        "maxcut.solve(nx.gnm_random_graph(2000, 9000, 0))"
    )
    general = (
        f"import sys; sys.path.append({str(Path(__file__).parent)!r}); import generated, "
        "lrsdp; lrsdp.solve(generated.matrix_completion(1000)[0])"
    )
    print("\n### start_up\n\n| program, imports included | first run, s | later runs, s |\n|---|---|---|")
    programs = {
        "`import scipy.sparse.linalg`": "import scipy.sparse.linalg",
        "`import lrsdp`": "import lrsdp",
        "`from lrsdp import solve`": "from lrsdp import solve",
        "a 20 × 20 SDP": small,
        "matrix completion, n = 1,000": general,
        "MVU, 1,600 points": roll,
        "max-cut with rounding, 2,000 nodes": cut,
    }
    for name, code in programs.items():
        with tempfile.TemporaryDirectory() as cache:
            first, *later = (seconds(code, NUMBA_CACHE_DIR=cache) for _ in range(3))
        print(f"| {name} | {first:.3f} | {min(later):.3f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="the folder with sdplib/, gset/ and points/")
    parser.add_argument("--suites", nargs="+", choices=[*SUITES, "start_up"], default=[*SUITES, "start_up"])
    parser.add_argument("--only", default="", help="a regular expression for the problems to run")
    parser.add_argument("--without", nargs="+", default=[], metavar="PEER", help="peers to leave out")
    parser.add_argument("--scs-order", type=int, default=500, help="the largest n that SCS is given")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument(
        "--limit",
        type=float,
        default=60,
        help="seconds per peer; ten times this where it is the baseline for a total",
    )
    parser.add_argument("--plot", type=Path, help="write a plot of time, memory and error here")
    for peer in ("lorads", "sdplr", "mixing"):
        parser.add_argument(f"--{peer}", type=os.path.abspath, metavar="EXE")
    options = parser.parse_args()
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
        os.environ[variable] = str(options.threads)  # every solver runs in a child process
    tables: dict[str, Table] = {}
    with tempfile.TemporaryDirectory() as folder:
        for suite in (suite for suite in options.suites if suite in SUITES):
            table = tables[suite] = {}
            for name, problem, runs in getattr(Suites(options, Path(folder)), suite)():
                if not table:
                    print_table_header(suite, list(runs))
                table[name] = {solver: _measured(problem, run) for solver, run in runs.items()}
                print_table_row(name, table[name])
            print_summary(table)
            if options.plot:
                plot(tables, options.plot)
    if "start_up" in options.suites:
        _print_start_up()


if __name__ == "__main__":
    main()
