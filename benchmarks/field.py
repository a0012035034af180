"""Public problems beyond SDPLIB, and complex phase retrieval.

python benchmarks/field.py DATA [--only REGEX] [--limit 120] [--peer-limit 20]

DATA/field/index.csv lists the files with their groups and reference values. `--only` looks at both names.
Clarabel gets the problem without our presolve, at its default accuracy, and `certify` recomputes its error.
"""

import argparse
import csv
import re
import time
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from harness import isolated, print_header, print_row

import lrsdp
from lrsdp._engines.budget import Budget
from lrsdp._engines.clarabel import ClarabelEngine
from lrsdp._engines.settings import Settings
from lrsdp._model.problem import compiled

PHASE_LIFT = {"file": "phase-lift-500", "group": "generated", "optimum": "1"}


def name_of(file: str) -> str:
    return file.split(".mat")[0].split(".dat")[0]


def load(path: Path) -> lrsdp.Problem:
    if path.name != PHASE_LIFT["file"]:
        return lrsdp.read(path)
    signal, *probes = np.random.default_rng(0).standard_normal((3001, 500, 2)) @ [1, 1j]
    seen = np.abs(np.conj(probes) @ signal / np.linalg.norm(signal)) ** 2
    return lrsdp.Problem(np.eye(500), [lrsdp.LowRank(probe) for probe in probes], seen)


def error(certificate: lrsdp.Certificate) -> float:
    return max(certificate.primal_residual, certificate.dual_residual, certificate.gap)


def ours(path: Path, limit: float) -> dict[str, Any]:
    from catalogue import load_kernels  # which imports this module

    load_kernels()
    result = lrsdp.solve(load(path), time_limit=limit)
    found = {name: getattr(result, name) for name in ("status", "method", "objective", "seconds")}
    return found | {"error": error(result.certificate)}


def clarabel(path: Path) -> dict[str, Any]:
    import clarabel  # noqa: F401

    problem = load(path)
    engine = ClarabelEngine(compiled(problem), Settings(tol=1e-4), None)
    start = time.perf_counter()
    # Our guard counts a dense block where Clarabel alone may split it into cliques.
    with patch("lrsdp._engines.clarabel.engine.check_memory"):
        step = engine.advance(Budget(None))
    seconds = time.perf_counter() - start
    point = step.iterate()
    parts = compiled(problem).layout.split(point.factor, point.scalars)
    return {"status": f"{seconds:.2g} ({error(lrsdp.certify(problem, parts, point.multipliers)):.0e})"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", default="")
    parser.add_argument("--limit", type=float, default=120.0)
    parser.add_argument("--peer-limit", type=float, default=20.0)
    options = parser.parse_args()
    print_header(
        "problem", "status", "engine", "objective", "reference", "s (error)", "MB", "Clarabel, s (error)"
    )
    with (options.data / "field" / "index.csv").open(encoding="utf-8") as index:
        rows = [*csv.DictReader(index), PHASE_LIFT]
    for row in rows:
        if re.search(options.only, f"{row['file']} {row['group']}"):
            path = options.data / "field" / row["file"]
            own = isolated(ours, path, options.limit, timeout=options.limit + 60)
            has_peer = row["group"] in ("cones", "sparse")
            peer = isolated(clarabel, path, timeout=options.peer_limit)["status"] if has_peer else None
            found = (
                [f"{own['objective']:.8g}", row["optimum"], f"{own['seconds']:.3g} ({own['error']:.0e})"]
                if "error" in own
                else [None] * 3
            )
            print_row(
                name_of(path.name),
                own["status"],
                own.get("method"),
                *found,
                own.get("megabytes"),
                peer,
            )


if __name__ == "__main__":
    main()
