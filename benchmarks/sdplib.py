"""Accuracy on SDPLIB, with defaults and with the low-rank engine alone.

python benchmarks/sdplib.py --data DATA [--only REGEX] [--columns auto low-rank]
"""

import argparse
import csv
import re
import time
from collections import Counter
from pathlib import Path

from checker import errors
from harness import print_header, print_row

import lrsdp

LOW_RANK_FAMILIES = re.compile("mcp|maxG|qpG|gpp|equalG|theta")


def verdict(row: dict[str, str], status: str, figures: dict[str, float]) -> str:
    """Whether the outcome is the right one for the problem's kind."""
    if row["kind"] in ("infeasible", "unbounded"):
        return "right" if status == row["kind"] else "MISSED"
    if status in ("infeasible", "unbounded") or (status == "optimal" and figures["error"] > 1e-6):
        return "FALSE"
    if not row["optimum"]:
        return "right"
    if row["kind"] == "ill-posed":
        return "right" if deviation(row, figures) <= 1e-4 else "MISSED"
    return "right" if status == "optimal" and deviation(row, figures) <= 2e-6 else "MISSED"


def deviation(row: dict[str, str], figures: dict[str, float]) -> float | None:
    return abs(figures["objective"] / float(row["optimum"]) - 1) if row["optimum"] else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds sdplib/")
    parser.add_argument("--only", default="", help="a regular expression for the names to run")
    parser.add_argument("--columns", nargs="+", default=["auto", "low-rank"], help="the methods to run")
    parser.add_argument("--time-limit", type=float, default=600)
    options = parser.parse_args()
    with (options.data / "sdplib" / "optima.csv").open() as table:
        rows = [row for row in csv.DictReader(table) if re.search(options.only, row["name"])]
    headings = ("seconds", "error", "off optimum")
    print_header("problem", "n", "m", *(text for method in options.columns for text in (method, *headings)))
    tally: Counter[tuple[str, str, str]] = Counter()
    for row in rows:
        problem, cells = lrsdp.read(options.data / "sdplib" / f"{row['name']}.dat-s.gz"), []
        for method in options.columns:
            if method == "low-rank" and not (
                LOW_RANK_FAMILIES.match(row["name"]) or row["name"][:3] == "inf"
            ):
                cells += [None] * 4
                continue
            started = time.perf_counter()
            result = lrsdp.solve(problem, method=method, time_limit=options.time_limit)
            seconds = time.perf_counter() - started
            figures = errors(problem, result.blocks, result.multipliers)
            outcome = verdict(row, result.status, figures)
            tally[method, row["kind"], outcome] += 1
            label = f"{result.status} ({result.method})" + ("" if outcome == "right" else f" {outcome}")
            cells += [label, seconds, figures["error"], deviation(row, figures)]
        print_row(row["name"], problem.n, problem.m, *cells)
    print()
    for (method, kind, outcome), count in sorted(tally.items()):
        print(f"{method}, {kind}: {count} {outcome}")


if __name__ == "__main__":
    main()
