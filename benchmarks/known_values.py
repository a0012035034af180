"""Seeded, ill-conditioned models whose values are known exactly, against lrsdp's status and enclosure.

python benchmarks/known_values.py [--count 2000] [--verify] [--without-allowance] [--processes 1]

The exit status is 1 if an enclosure misses, or a status is false: `optimal` with a value that is 1e-4 off,
`infeasible` or `unbounded`. So that the allowance for rounding is tested, and not the solver's margins,
the smaller models' proofs are also handed points that are only a few roundings from the optimum.
`--without-allowance` sets that allowance to zero, and must fail.
"""

import argparse
import multiprocessing
import sys
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple
from unittest import mock

import cvxpy as cp
import exact_models
import numpy as np
from harness import print_header, print_row

import lrsdp
from lrsdp._enclosure import floating, lemmas
from lrsdp._linalg.arrays import EPSILON
from lrsdp._model.iterate import origin
from lrsdp._model.problem import compiled
from lrsdp._solver.verification import precise_run
from lrsdp._solver.verification.sizes import Sizes
from lrsdp.interfaces.cvxpy import LRSDP

VERDICTS = ("proved", "right", "unsolved", "false")
_TOLERANCE = 1e-4
_SHARP_ROWS, _NUDGES = 8, 30


class Record(NamedTuple):
    seed: int
    family: str
    has_interior: bool
    verdict: str
    misses: bool
    engine: str
    seconds: float


def judged(seed: int, verify: bool = False, has_allowance: bool = True) -> Record:
    family, (problem, value, has_interior) = exact_models.model(seed)
    data, chain, inverse = problem.get_problem_data(LRSDP(verify=verify))
    with ExitStack() as patches, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for module in () if has_allowance else (lemmas, floating):
            patches.enter_context(mock.patch.object(module, "allowance", lambda _, sizes: 0 * sizes))
        started = time.perf_counter()
        solution = chain.solve_via_data(problem, data)
        seconds, (result, posed, is_dual) = time.perf_counter() - started, _extra(solution)
        lowers, uppers = zip(
            result.certificate.enclosure, *_sharp_bounds(posed, np.random.default_rng(seed)), strict=True
        )
        verdict = "false" if solution["status"] in (cp.INFEASIBLE, cp.UNBOUNDED) else "unsolved"
        if solution["status"] == cp.OPTIMAL:
            problem.unpack_results(solution, chain, inverse)  # CVXPY recomputes the value from the point
            is_right = abs(problem.value - value) <= _TOLERANCE * (abs(value) or 1)
            verdict = "false" if not is_right else "proved" if result.certificate.verified else "right"
    misses = not max(lowers) <= (-value if is_dual else value) <= min(uppers)
    return Record(seed, family, has_interior, verdict, misses, result.method, seconds)


def _extra(solution: dict) -> tuple:
    own = solution["statistics"][cp.settings.EXTRA_STATS]
    return own["result"], own["problem"], own["dualised"]


def _sharp_bounds(posed: lrsdp.Problem, rng: np.random.Generator) -> Iterator[tuple[float, float]]:
    if (problem := compiled(posed)).m > _SHARP_ROWS:
        return
    best = precise_run.solved(problem, Sizes(problem, origin(problem)), 1e-20, 150, lambda: False).point
    sizes = Sizes(problem, best)
    for _ in range(_NUDGES):
        factor, multipliers, scalars = (
            lemmas.flushed(own * (1 + EPSILON * rng.integers(-2, 3, own.shape)))
            for own in (best.factor, best.multipliers, best.scalars)
        )
        room = EPSILON * 2.0 ** rng.integers(-2, 4)
        yield (
            floating.lower(
                problem, multipliers, lemmas.flushed(room * multipliers) * problem.layout.is_free.any()
            ),
            floating.upper(problem, factor, scalars, np.sqrt(room * sizes.primal)),
        )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--verify", action="store_true")
    parser.add_argument("--without-allowance", action="store_true")
    parser.add_argument("--processes", type=int, default=1)
    options = parser.parse_args()
    job = partial(judged, verify=options.verify, has_allowance=not options.without_allowance)
    with multiprocessing.Pool(options.processes) as pool:
        records = pool.map(job, range(options.first, options.first + options.count), chunksize=4)
    families = defaultdict(list)
    for own in records:
        families[own.family].append(own)
        if own.misses or own.verdict == "false":
            print(own)
    families["all with an interior"] = [own for own in records if own.has_interior]
    print_header("family", "models", *VERDICTS, "enclosure misses", "by more digits", "median s", "longest s")
    for name, own in families.items():
        verdicts, seconds = Counter(record.verdict for record in own), [record.seconds for record in own]
        counts = sum(record.misses for record in own), sum(record.engine == "precise" for record in own)
        print_row(
            name, len(own), *(verdicts[key] for key in VERDICTS), *counts, np.median(seconds), max(seconds)
        )
    return int(any(own.misses or own.verdict == "false" for own in records))


if __name__ == "__main__":
    sys.exit(main())
