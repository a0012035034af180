"""Conic problems that other packages hand to their solvers, through CVXPY, beside SCS and Clarabel.

python benchmarks/corpus.py DATA [--only REGEX] [--limit 5] [--method auto]

It reads `corpus/problems.jsonl.xz`, in DATA or beside it. A line is a JSON object with `name`, `status` and
`value`, and the data of min ½xᵀPx + cᵀx with b - Ax in SCS's `cones`. `A` and `P` list rows, columns and
values. Times are CPU seconds of a whole solve, with CVXPY's compilation; under a second, the best of two.
"""

import argparse
import json
import lzma
import math
import re
import time
import warnings
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from harness import geometric_mean, print_header, print_row

from lrsdp.interfaces.cvxpy import LRSDP

_AGREEMENT = 3e-4  # the references are values on which two solvers agree to 1e-4
_CLARABEL_ORDER = 80  # it holds a dense matrix with a row for each entry of a block


class Run(NamedTuple):
    verdict: str
    seconds: float
    engine: str


def find(data: Path) -> Path | None:
    paths = (folder / "corpus" / "problems.jsonl.xz" for folder in (data, data.resolve().parent))
    return next((path for path in paths if path.exists()), None)


def stated(record: dict[str, Any]) -> cp.Problem:
    sides, costs, cones = np.array(record["b"]), np.array(record["c"]), record["cones"]
    rows, columns, values = record["A"]
    A, x = sp.csr_array((values, (rows, columns)), (len(sides), len(costs))), cp.Variable(len(costs))
    sizes = [("z", cones["z"]), ("l", cones["l"]), *(("q", size) for size in cones["q"])]
    sizes += [
        *(("s", n * (n + 1) // 2) for n in cones["s"]),
        ("ep", 3 * cones["ep"]),
        ("p", 3 * len(cones["p"])),
    ]
    constraints, start = [], 0
    for kind, size in filter(lambda own: own[1], sizes):
        span, start = slice(start, start + size), start + size
        spread = _to_square(size) if kind == "s" else sp.eye_array(size)
        constraints.append(_member(kind, spread @ sides[span] - (spread @ A[span]) @ x, cones["p"]))
    cost = costs @ x
    if "P" in record:
        rows, columns, values = record["P"]
        cost += cp.quad_form(x, sp.csr_array((values, (rows, columns)), (x.size,) * 2), assume_PSD=True) / 2
    return cp.Problem(cp.Minimize(cost), constraints)


def _to_square(size: int) -> sp.csr_array:
    """From a triangle with √2 on the entries off its diagonal."""
    order = math.isqrt(2 * size)
    place = np.zeros((order, order), dtype=np.int64)
    place[np.triu_indices(order)] = place.T[np.triu_indices(order)] = np.arange(size)
    weights = np.where(np.eye(order), 1.0, math.sqrt(0.5))
    return sp.csr_array((weights.ravel(), place.ravel(), np.arange(order**2 + 1)))


def _member(kind: str, slack: Any, powers: list[float]) -> Any:
    if kind == "z":
        return slack == 0
    if kind == "l" or slack.size == 1:
        return slack >= 0
    if kind == "q":
        return cp.SOC(slack[0], slack[1:])
    if kind == "s":
        return cp.reshape(slack, (math.isqrt(slack.size),) * 2, order="F") >> 0
    triples = slack[::3], slack[1::3], slack[2::3]
    return cp.ExpCone(*triples) if kind == "ep" else cp.PowCone3D(*triples, np.array(powers))


def run(record: dict[str, Any], **options: Any) -> Run:
    seconds = math.inf
    for _ in range(2):
        problem, start = stated(record), time.process_time()
        try:
            problem.solve(**options)
        except cp.SolverError:
            return Run("unsolved", time.process_time() - start, "")
        if (seconds := min(seconds, time.process_time() - start)) > 1:
            break
    if problem.status not in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
        return Run("unsolved", seconds, "")
    is_right = problem.status == record["status"] and (
        problem.status != cp.OPTIMAL
        or abs(problem.value - record["value"]) <= _AGREEMENT * (abs(record["value"]) + 0.01)
    )
    is_ours = problem.solver_stats.solver_name == "LRSDP"
    engine = problem.solver_stats.extra_stats["result"].method if is_ours else ""
    return Run("right" if is_right else "wrong", seconds, engine)


def _print_group(name: str, rows: list[tuple[Run, ...]]) -> None:
    verdicts = Counter(ours.verdict for ours, *_ in rows)
    engines = Counter(ours.engine for ours, *_ in rows if ours.verdict == "right")
    ratios = [
        ours.seconds / min(times)
        for ours, *peers in rows
        if ours.verdict == "right" and (times := [own.seconds for own in peers if own.verdict == "right"])
    ]
    print_row(
        name,
        len(rows),
        f"{verdicts['right']} / {verdicts['unsolved']} / {verdicts['wrong']}",
        ", ".join(f"{engine} {count}" for engine, count in engines.most_common()),
        *(sum(row[k].verdict == "right" for row in rows) for k in (1, 2)),
        f"{geometric_mean(ratios):.2f}×",
        f"{max(ratios, default=math.nan):.1f}×",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", default="")
    parser.add_argument("--limit", type=float, default=5.0, help="seconds for each solve")
    parser.add_argument("--method", default="auto")
    options = parser.parse_args()
    if (path := find(options.data)) is None:
        parser.error(f"there is no corpus/problems.jsonl.xz in {options.data}, or beside it")
    warnings.simplefilter("ignore")
    groups = defaultdict(list)
    with lzma.open(path, "rt") as lines:
        for record in (own for own in map(json.loads, lines) if re.search(options.only, own["name"])):
            ours = run(record, solver=LRSDP(method=options.method), time_limit=options.limit)
            scs, clarabel = (
                run(record, solver=cp.SCS, time_limit_secs=options.limit),
                Run("too large", 0.0, ""),
            )
            if max(record["cones"]["s"], default=0) <= _CLARABEL_ORDER:
                clarabel = run(record, solver=cp.CLARABEL, time_limit=options.limit)
            groups[record["name"].partition("-")[0]].append((ours, scs, clarabel))
    peers = "SCS right", "Clarabel right"
    print_header(
        "source", "problems", "right / unsolved / wrong", "by engine", *peers, "our time", "at worst"
    )
    for name, rows in [*groups.items(), ("all", [row for own in groups.values() for row in own])]:
        _print_group(name, rows)


if __name__ == "__main__":
    main()
