"""Runs other solvers at their defaults on a file, and reads their answers back for the checker.

A time is the solver's own figure for the solve where it prints one, which leaves out reading and
writing files, and otherwise the wall time of its process.
"""

import math
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import lrsdp

Outcome = dict[str, Any]

# SDPA's defaults, with enough printed digits to check the answer, and without its dual matrix.
_SDPA_PARAMETERS = "100 1.0E-7 1.0E2 2.0 -1.0E5 1.0E5 0.1 0.2 0.9 1.0E-7 %+.16e NOPRINT %+.16e %+.16e"


def _run(command: list[Any], folder: Path, limit: float, time_pattern: str | None) -> tuple[Outcome, str]:
    log, peak, started = folder / "log.txt", 0.0, time.perf_counter()
    with (
        log.open("w") as output,
        subprocess.Popen(command, cwd=folder, stdout=output, stderr=output) as process,
    ):
        while process.poll() is None:
            with suppress(OSError, IndexError):
                status = Path(f"/proc/{process.pid}/status").read_text()
                peak = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
            if time.perf_counter() - started > limit:
                process.kill()
                return {"status": "timeout", "seconds": limit}, ""
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.002 if time.perf_counter() - started < 0.2 else 0.02)
    seconds, text = time.perf_counter() - started, log.read_text(errors="replace")
    if process.returncode < 0:
        return {"status": "crashed"}, text
    own = re.findall(time_pattern, text) if time_pattern else []
    return {"status": "finished", "seconds": float(own[-1]) if own else seconds, "megabytes": peak}, text


def factored(problem: lrsdp.Problem, matrices: list[np.ndarray]) -> list[np.ndarray]:
    """Blocks of X as the checker takes them. Negative eigenvalues are cut off, and so show as residual."""
    blocks = []
    for block, matrix in zip(problem.blocks, matrices, strict=True):
        if isinstance(block, lrsdp.PSD):
            values, vectors = np.linalg.eigh(matrix.reshape(block.size, block.size))
            blocks.append(vectors * np.sqrt(np.maximum(values, 0)))
        else:
            blocks.append(np.maximum(matrix, 0))
    return blocks


def csdp(executable: str, path: Path, problem: lrsdp.Problem, limit: float) -> Outcome:
    solution = path.with_suffix(".csdp")
    outcome, _ = _run([executable, path, solution], path.parent, limit, r"Total time: *(\S+)")
    if outcome["status"] != "finished":
        return outcome
    multipliers, entries = np.loadtxt(solution, max_rows=1, ndmin=1), np.loadtxt(solution, skiprows=1)
    matrices = []
    for k, block in enumerate(problem.blocks, 1):
        _, _, i, j, values = entries[(entries[:, 0] == 2) & (entries[:, 1] == k)].T
        upper = sp.coo_array((values, (i.astype(int) - 1, j.astype(int) - 1)), (block.size, block.size))
        matrices.append(
            (upper + sp.triu(upper, 1).T).toarray() if isinstance(block, lrsdp.PSD) else upper.diagonal()
        )
    return outcome | {"blocks": factored(problem, matrices), "multipliers": multipliers}


def sdpa(executable: str, path: Path, problem: lrsdp.Problem, limit: float, threads: int) -> Outcome:
    solution, parameters = path.with_suffix(".sdpa"), path.with_name("parameters.txt")
    parameters.write_text(_SDPA_PARAMETERS.replace(" ", " ;\n") + " ;\n")
    command = [executable, "-ds", path, "-o", solution, "-p", parameters, "-numThreads", str(threads)]
    outcome, _ = _run(command, path.parent, limit, r"main loop time = *(\S+)")
    if outcome["status"] != "finished":
        return outcome
    text, number = solution.read_text(), r"[+-]\d\.\d+e[+-]\d+"
    multipliers = np.array(re.findall(number, text.split("xVec =")[1].split("}")[0]), dtype=float)
    values = np.array(re.findall(number, text.split("yMat =")[1].split("main loop")[0]), dtype=float)
    counts = [block.size ** (2 if isinstance(block, lrsdp.PSD) else 1) for block in problem.blocks]
    matrices = np.split(values, np.cumsum(counts)[:-1])
    return outcome | {"blocks": factored(problem, matrices), "multipliers": multipliers}


def sdplr(executable: str, path: Path, problem: lrsdp.Problem, limit: float) -> Outcome:
    solution, parameters = path.with_suffix(".sdplr"), path.with_name("sdplr.params")
    if not parameters.exists():  # it asks for each parameter, and an empty answer takes the default
        subprocess.run(
            [executable, "gen_params"], input=b"\n" * 100, cwd=path.parent, capture_output=True, timeout=10
        )
    outcome, _ = _run([executable, path, parameters, "no-start", solution], path.parent, limit, None)
    if outcome["status"] != "finished" or not solution.exists():
        return outcome if outcome["status"] != "finished" else {"status": "crashed"}
    body = solution.read_text().split("special majiter")[0]
    dual, *parts = (
        np.array(part.split("\n", 1)[1].split(), dtype=float) for part in body.split("primal variable")
    )
    blocks = [
        part.reshape(-1, block.size).T if isinstance(block, lrsdp.PSD) else part**2
        for block, part in zip(problem.blocks, parts, strict=True)
    ]
    return outcome | {"blocks": blocks, "multipliers": -dual}


def lorads(executable: str, path: Path, problem: lrsdp.Problem, limit: float) -> Outcome:
    """LoRADS writes no solution, so its error is the worst of the three that it prints itself."""
    outcome, text = _run([executable, path], path.parent, limit, r"\nall_time: *(\S+)")
    if outcome["status"] != "finished":
        return outcome
    printed = re.findall(r"(?:Violation\(Inf\)|Infeasibility\(Inf\)|Dual Gap) *: *(\S+)", text)
    if not printed:
        return {"status": "crashed"}
    return outcome | {"error": max(map(float, printed)), "own_error": True}


def script(path: Path, arguments: list[str], time_pattern: str) -> Outcome:
    """A Python program that makes its own problem, and prints its own time."""
    with tempfile.TemporaryDirectory() as folder:
        return _run([sys.executable, path.resolve(), *arguments], Path(folder), math.inf, time_pattern)[0]


def mixing(executable: str, path: Path, problem: lrsdp.Problem, limit: float) -> Outcome:
    """`path` is a Gset file. Mixing gives no multipliers, so they are the ones that make Y stationary."""
    outcome, _ = _run([executable, "-s", "maxcut", path], path.parent, limit, r"iter +\d+ time (\S+)")
    if outcome["status"] != "finished":
        return outcome
    factor = np.loadtxt(f"{path}.sol")
    factor[~factor.any(axis=1), 0] = 1.0  # it leaves isolated nodes at zero, where any direction will do
    return outcome | {"blocks": [factor], "multipliers": ((problem.C @ factor) * factor).sum(axis=1)}


def scs(problem: lrsdp.Problem) -> Outcome:
    """Through CVXPY, for a problem with one PSD block. The time is SCS's own, set-up included."""
    import cvxpy as cp

    X, n = cp.Variable((problem.n, problem.n), PSD=True), problem.n
    rows = sp.vstack([matrix.reshape((1, n * n)) for matrix in problem.A]) @ cp.vec(X, order="C") == problem.b
    model = cp.Problem(cp.Maximize(problem.C.reshape((1, n * n)) @ cp.vec(X, order="C")), [rows])
    model.solve(solver=cp.SCS)
    seconds = model.solver_stats.solve_time + model.solver_stats.setup_time
    return {
        "status": "finished",
        "seconds": seconds,
        "blocks": factored(problem, [X.value]),
        "multipliers": rows.dual_value,
    }
