"""Sparse semidefinite problems beside their peers: power grids, and the Lipschitz bound of a network.

python benchmarks/chordal.py grids DATA [--only REGEX] [--limit 60]
python benchmarks/chordal.py lipschitz [--width 200] [--limit 60]

Clarabel gets each grid in the form that it can split, under each of its ways to merge cliques, and is spared
the completion of X. Its error is what `certify` finds for its multipliers beside our X.
"""

import argparse
import itertools
import re
import time
from pathlib import Path
from typing import Any

import numpy as np
from field import error, name_of, ours
from harness import isolated, print_header, print_row

import lrsdp
from lrsdp._engines.clarabel.program import dual_program
from lrsdp._engines.dense.vectorised import Vectorised
from lrsdp._model.problem import compiled

MERGES = "none", "parent_child", "clique_graph"


def clarabel(path: Path, merge: str, is_compact: bool) -> dict[str, Any]:
    import clarabel

    form, settings = Vectorised(compiled(lrsdp.read(path))), clarabel.DefaultSettings()
    settings.verbose = settings.chordal_decomposition_complete_dual = False
    settings.chordal_decomposition_merge_method, settings.chordal_decomposition_compact = merge, is_compact
    program, start = dual_program(form), time.perf_counter()
    solution = clarabel.DefaultSolver(*program[:5], settings).solve()
    seconds = time.perf_counter() - start
    return {
        "status": str(solution.status),
        "seconds": seconds,
        "multipliers": form.unscaled_multipliers(np.array(solution.x[:-1])),
    }


def grids(data: Path, only: str, limit: float) -> None:
    print_header(
        "grid",
        "status",
        "objective",
        "rank",
        "s (error)",
        "MB",
        "Clarabel's best settings",
        "its status",
        "s (error)",
        "MB",
        "its fastest, s",
    )
    paths = [own for own in (data / "field").glob("grid-*") if re.search(only, own.name)]
    for path in sorted(paths, key=lambda own: own.stat().st_size):
        own, problem = isolated(ours, path, limit), lrsdp.read(path)
        answer, runs = lrsdp.solve(problem, time_limit=limit), []
        for merge, is_compact in itertools.product(MERGES, (True, False)):
            if "seconds" in (run := isolated(clarabel, path, merge, is_compact, timeout=limit)):
                run["error"] = error(lrsdp.certify(problem, answer.blocks, run["multipliers"]))
                runs.append(run | {"settings": merge + ", compact" * is_compact})
        peer: list[Any] = ["", "timeout", None, None, None]
        if best := min(runs, key=lambda run: (max(run["error"], 1e-6), run["seconds"]), default=None):
            peer = [
                best["settings"],
                best["status"],
                timed(best),
                best["megabytes"],
                min(run["seconds"] for run in runs),
            ]
        found = own["status"], f"{own['objective']:.8g}", answer.rank, timed(own), own["megabytes"]
        print_row(name_of(path.name), *found, *peer)


def timed(run: dict[str, Any]) -> str:
    return f"{run['seconds']:.3g} ({run['error']:.0e})"


def layers(width: int) -> list[np.ndarray]:
    """Of a network with three hidden layers, as they are before training."""
    generator, sizes = np.random.default_rng(0), [50, width, width, width, 10]
    return [
        generator.standard_normal((after, before)) * np.sqrt(2 / before)
        for before, after in itertools.pairwise(sizes)
    ]


def lipschitz_model(weights: list[np.ndarray]) -> tuple[Any, Any]:
    """LipSDP with one multiplier a neuron (Fazlyab et al. 2019), and its matrix inequality."""
    import cvxpy as cp

    *hidden, last = weights
    square, slopes = cp.Variable(), [cp.Variable(len(W), nonneg=True) for W in hidden]
    sizes = [hidden[0].shape[1], *map(len, hidden)]
    rows: list[list[Any]] = [[np.zeros((height, width)) for width in sizes] for height in sizes]
    rows[0][0] = square * np.eye(sizes[0])
    for k, (W, own) in enumerate(zip(hidden, slopes, strict=True), 1):
        rows[k][k], rows[k][k - 1] = 2 * cp.diag(own), -cp.multiply(own[:, None], W)
        rows[k - 1][k] = rows[k][k - 1].T
    rows[-1][-1] -= last.T @ last
    return cp.Problem(cp.Minimize(square), [inequality := cp.bmat(rows) >> 0]), inequality


def lipschitz_run(width: int, accuracy: float | None, limit: float) -> dict[str, Any]:
    """With an `accuracy` it is SCS's. `lowest` is the inequality's least eigenvalue, over its greatest."""
    from lrsdp.interfaces.cvxpy import LRSDP

    options = (
        {"solver": "SCS", "eps": accuracy, "time_limit_secs": limit} if accuracy else {"solver": LRSDP()}
    )
    model, inequality = lipschitz_model(layers(width))
    start = time.perf_counter()
    model.solve(**options)
    found = {"status": model.status, "seconds": time.perf_counter() - start - model.compilation_time}
    if inequality.expr.value is None:
        return found
    spectrum = np.linalg.eigvalsh(inequality.expr.value)
    return found | {"value": f"{model.value:.8g}", "lowest": f"{spectrum[0] / spectrum[-1]:.0e}"}


def lipschitz(width: int, limit: float) -> None:
    print_header("solver", "status", "bound squared", "least eigenvalue", "s", "MB")
    for accuracy in None, 1e-6:
        run = isolated(lipschitz_run, width, accuracy, limit)
        found = map(run.get, ("status", "value", "lowest", "seconds", "megabytes"))
        print_row(f"SCS at {accuracy:.0e}" if accuracy else "lrsdp", *found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["grids", "lipschitz"])
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--only", default="")
    parser.add_argument("--width", type=int, default=200)
    parser.add_argument("--limit", type=float, default=60.0)
    options = parser.parse_args()
    if options.kind == "lipschitz":
        lipschitz(options.width, options.limit)
    elif options.data is None:
        parser.error("grids needs DATA")
    else:
        grids(options.data, options.only, options.limit)


if __name__ == "__main__":
    main()
