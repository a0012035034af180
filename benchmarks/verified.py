"""What `verify=True` proves and costs: on SDPLIB's strictly feasible problems, Gset and the MVU shapes.

python benchmarks/verified.py --data DATA [--only REGEX]

Each enclosure is held against the published optimum, where there is one, to the digits that it has.
"""

import argparse
import csv
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from harness import geometric_mean, print_header, print_row

import lrsdp
from lrsdp.plugins import files, maxcut, mvu

_LARGEST_ORDER, _MOST_NODES, _POINTS = 1000, 2000, 1600
_NO_INTERIOR = re.compile("gpp|equalG")
_PUBLISHED = 1e-7  # the relative accuracy of the published optima
_REPEAT_SECONDS = 1.0


def cases(data: Path) -> Iterator[tuple[str, str, Callable[..., Any], Callable[[], Any], float | None]]:
    with (data / "sdplib" / "optima.csv").open() as table:
        for row in csv.DictReader(table):
            if (
                row["kind"] == "regular"
                and int(row["n"]) <= _LARGEST_ORDER
                and not _NO_INTERIOR.match(row["name"])
            ):
                path, optimum = data / "sdplib" / f"{row['name']}.dat-s.gz", float(row["optimum"])
                family = re.sub(r"G?\d.*", "", row["name"])
                yield family, row["name"], lrsdp.solve, partial(lrsdp.read, path), optimum
    for path in sorted((data / "gset").glob("G*.txt")):
        if path.stem[1:].isdigit() and int(path.read_text().split(maxsplit=1)[0]) <= _MOST_NODES:
            yield "Gset", path.stem, partial(maxcut.solve, effort=0), partial(files.read_graph, path), None
    for shape, k in mvu.SHAPES.items():
        graph = partial(mvu.neighbourhood_graph, mvu.sample(shape, _POINTS), k, connect=True)
        yield "MVU", shape, mvu.solve, graph, None


def timed(solve: Callable[..., Any], load: Callable[[], Any], verify: bool) -> tuple[float, Any]:
    """The least of several runs, if they are short."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < _REPEAT_SECONDS:
        given, started = load(), time.perf_counter()
        result = solve(given, verify=verify)
        times.append(time.perf_counter() - started)
    return min(times), result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds sdplib/ and gset/")
    parser.add_argument("--only", default="", help="a regular expression for the names to run")
    options, families = parser.parse_args(), defaultdict(list)
    print_header("problem", "status", "width", "holds the published value", "seconds", "times the default")
    for family, name, solve, load, optimum in cases(options.data):
        if not re.search(options.only, name):
            continue
        if not families[family]:
            solve(load())  # loads the family's kernels
        (plain, _), (seconds, result) = (timed(solve, load, verify) for verify in (False, True))
        (lower, upper), size = result.certificate.enclosure, abs(result.objective)
        holds = None if optimum is None else lower - _PUBLISHED * size <= optimum <= upper + _PUBLISHED * size
        print_row(name, str(result.status), (upper - lower) / size, str(holds), seconds, seconds / plain)
        families[family].append((result.certificate.verified and holds is not False, seconds / plain))
    families["all"] = [record for own in families.values() for record in own]
    print()
    print_header("family", "problems", "enclosed", "times the default", "at worst")
    for family, own in families.items():
        enclosed, ratios = zip(*own, strict=True)
        print_row(family, len(own), sum(enclosed), geometric_mean(ratios), max(ratios))


if __name__ == "__main__":
    main()
