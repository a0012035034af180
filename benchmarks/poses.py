"""Pose graphs, solved with defaults, against the optima in the folder's index.csv.

python benchmarks/poses.py FOLDER [--only REGEX]
"""

import argparse
import csv
import re
import runpy
import time
from pathlib import Path
from typing import Any

from harness import isolated, print_header, print_row

import lrsdp

EXAMPLE = Path(__file__).resolve().parent.parent / "examples" / "pose_graph.py"


def run(path: str, repeats: int, time_limit: float) -> dict[str, Any]:
    """The least CPU time of a few solves, each of a problem built anew."""
    example, seconds = runpy.run_path(str(EXAMPLE)), []
    graph = example["read_g2o"](path)
    for _ in range(repeats):
        problem, started = example["relaxation"](graph), time.process_time()
        result = lrsdp.solve(problem, time_limit=time_limit)
        seconds.append(time.process_time() - started)
    cost = example["cost"](graph, *example["rounded_poses"](graph, result.factor))
    cells = [problem.n, result.method, result.rank, f"{result.bound:.7g}", f"{cost:.7g}", min(seconds)]
    return {"status": result.status, "cells": cells}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="g2o files, and an index.csv with `file` and `optimum`")
    parser.add_argument("--only", default="", help="a regular expression for the names to run")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=120)
    options = parser.parse_args()
    print_header(
        "graph",
        "reference",
        "status",
        "n",
        "engine",
        "rank",
        "bound",
        "poses' cost",
        "CPU seconds",
        "peak MB",
    )
    for row in csv.DictReader((options.folder / "index.csv").read_text("utf-8").splitlines()):
        if re.search(options.only, row["file"]):
            outcome = isolated(run, str(options.folder / row["file"]), options.repeats, options.time_limit)
            name, cells = row["file"].split(".")[0], outcome.get("cells", [None] * 6)
            print_row(name, row["optimum"], outcome["status"], *cells, outcome.get("megabytes"))


if __name__ == "__main__":
    main()
