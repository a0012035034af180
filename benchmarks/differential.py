"""Seeded random CVXPY models, with lrsdp's answer checked against Clarabel's.

python benchmarks/differential.py [--count 10000] [--first 0] [--seeds S ...] [--processes 1]

No verdict uses lrsdp's certificate. CVXPY recomputes the constraints and the objective at each point, and a
dispute goes to Clarabel at tight tolerances and to SCS. The exit status is 1 after "false" or "raises".

agrees       the same status and value, and lrsdp's point is feasible and attains that value
unsolved     Clarabel has an answer and lrsdp has none
raises       lrsdp raised something other than SolverError
false        lrsdp's point fails its check, or the answers differ and nothing shows that Clarabel is wrong
peer wrong   the answers differ, and the evidence is against Clarabel
only lrsdp   Clarabel has no answer, and nothing refutes that of lrsdp
neither      no answer from either
"""

import argparse
import math
import multiprocessing
import os
import sys
import traceback
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import random_models
from harness import print_header, print_row

from lrsdp.interfaces.cvxpy import LRSDP

VERDICTS = ("agrees", "unsolved", "raises", "false", "peer wrong", "only lrsdp", "neither")
_DEFINITE = (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED)
_TOLERANCE = 1e-4  # well above what either solver aims for, so that a miss is an error and not rounding
_EXACT = 1e-9  # without an interior, a violation can buy its square root in value, which is within tolerance
_SECONDS = 10.0  # hundreds of times what a model needs
_TIGHT = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12, "max_iter": 500}
_TIGHT |= {"tol_infeas_abs": 1e-12, "tol_infeas_rel": 1e-12}
_SCS = {"eps_abs": 1e-10, "eps_rel": 1e-10, "eps_infeas": 1e-10, "max_iters": 50_000}


class Answer(NamedTuple):
    status: str
    value: float = math.nan  # as the solver reports it
    violation: float = math.inf  # the largest scaled one at its point, counting a value that is not attained
    engine: str = ""
    message: str = ""

    def __str__(self) -> str:
        if not math.isfinite(self.value):
            return self.status
        return f"{self.status} {self.value:.8g} (violation {self.violation:.0e})"


class Comparison(NamedTuple):
    seed: int
    verdict: str
    ours: Answer
    peer: Answer
    reason: str = ""

    def __str__(self) -> str:
        return (
            f"{self.seed} [{random_models.describe(self.seed)}] lrsdp {self.ours}, Clarabel {self.peer}: "
            + "; ".join(filter(None, (self.verdict, self.reason, self.ours.engine, self.ours.message)))
        )


def compare(seed: int) -> Comparison:
    with warnings.catch_warnings(action="ignore"):
        problem = random_models.model(seed)
        ours, peer = _ask_lrsdp(problem), _ask_peer(problem, cp.CLARABEL)
        verdict, reason = _judge(problem, ours, peer)
    return Comparison(seed, verdict, ours, peer, reason)


def _ask_lrsdp(problem: cp.Problem) -> Answer:
    try:
        problem.solve(solver=LRSDP(time_limit=_SECONDS))
    except cp.SolverError:
        return Answer(cp.SOLVER_ERROR)
    except Exception as error:
        modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
        is_ours = any(name.startswith("lrsdp.") for name in modules)
        return Answer("raises", engine="lrsdp" if is_ours else "CVXPY", message=repr(error))
    result = (problem.solver_stats.extra_stats or {}).get("result")  # CVXPY settles a constant model itself
    return _checked(problem)._replace(
        engine=str(result.method) if result else "none", message=result.message if result else ""
    )


def _ask_peer(problem: cp.Problem, solver: str, **options: Any) -> Answer:
    return _checked(problem) if _solves(problem, solver, **options) else Answer(cp.SOLVER_ERROR)


def _solves(problem: cp.Problem, solver: str, **options: Any) -> bool:
    for variable in problem.variables():  # CVXPY fails to compile some atoms whose arguments have values
        variable.value = None
    try:
        problem.solve(solver=solver, warm_start=False, **options)
    except BaseException as error:  # a panic in Clarabel is no Exception
        if isinstance(error, KeyboardInterrupt | SystemExit):
            raise
        return False
    return True


def _checked(problem: cp.Problem) -> Answer:
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return Answer(problem.status)
    value, objective = float(problem.solution.opt_val), problem.objective.expr
    if not all(np.isfinite(own).all() for own in (value, *map(_dense, problem.variables()))):
        return Answer(problem.status)
    attained = objective <= value if _sense(problem) > 0 else objective >= value
    constraints = [*problem.constraints, attained]
    # Some atoms have a finite value outside their domain. The domains also hold the variables' attributes.
    domains = [own for row in constraints for side in row.args for own in side.domain]
    distinct = {tuple(map(str, (type(own), *own.args))): own for own in domains}
    return Answer(problem.status, value, max(map(_violation, [*constraints, *distinct.values()])))


def _dense(expression: Any) -> np.ndarray:
    value = expression.value
    return value.toarray() if hasattr(value, "toarray") else np.asarray(value)


def _violation(constraint: Any) -> float:
    """The scaled residual, or the distance where that is smaller.

    The residual misleads at the edge of a domain, where it is steep or undefined, and for the atoms that
    CVXPY approximates.
    """
    try:
        residual = np.abs(constraint.violation())
        sizes = [np.abs(_dense(side)) for side in constraint.args]
        is_entrywise = isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality)
        scaled = float(
            np.max(residual / (1 + (np.maximum(*sizes) if is_entrywise else max(map(np.max, sizes)))))
        )
    except (ValueError, TypeError, np.linalg.LinAlgError, cp.SolverError):
        scaled = math.nan
    scaled = math.inf if math.isnan(scaled) else scaled
    return scaled if scaled <= _TOLERANCE else min(scaled, _distance(constraint))


def _distance(constraint: Any) -> float:
    """The least change, relative to each entry of the point, that satisfies this one constraint."""
    point = [(variable, variable.value, _dense(variable)) for variable in constraint.variables()]
    radius = cp.Variable(nonneg=True)
    near = [cp.abs(variable - entries) <= radius * (1 + abs(entries)) for variable, _, entries in point]
    nearest = cp.Problem(cp.Minimize(radius), [constraint, *near])
    is_found = _solves(nearest, cp.CLARABEL) and nearest.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    for variable, value, _ in point:
        variable.save_value(value)
    # Clarabel's own error must not make the point pass for an exact one.
    return max(float(nearest.value), 10 * _EXACT) if is_found else math.inf


def _sense(problem: cp.Problem) -> int:
    return 1 if isinstance(problem.objective, cp.Minimize) else -1


def _match(first: Answer, second: Answer) -> bool:
    if first.status != second.status:
        return False
    is_close = math.isclose(first.value, second.value, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE)
    return first.status != cp.OPTIMAL or is_close


def _refutes(witness: Answer, claim: Answer, sense: int) -> bool:
    """Whether the witness holds a feasible point that the claim rules out."""
    if witness.violation > min(_EXACT, max(claim.violation, _EXACT**1.5)):
        return False
    if claim.status != cp.OPTIMAL:
        return claim.status == cp.INFEASIBLE
    return sense * (claim.value - witness.value) > _TOLERANCE * max(1, abs(claim.value), abs(witness.value))


def _is_infeasible(problem: cp.Problem) -> bool:
    """Clarabel says unbounded once it has a ray, whether or not there is a point to start from."""
    feasibility = cp.Problem(cp.Minimize(0), [*problem.constraints, *problem.objective.expr.domain])
    return _solves(feasibility, cp.CLARABEL) and feasibility.status == cp.INFEASIBLE


def _judge(problem: cp.Problem, ours: Answer, peer: Answer) -> tuple[str, str]:
    if ours.status == "raises":
        is_cvxpys = ours.engine == "CVXPY" and peer.status == cp.SOLVER_ERROR
        return ("neither", "CVXPY raises with either solver") if is_cvxpys else ("raises", "")
    if ours.status not in _DEFINITE:
        return ("unsolved" if peer.status in _DEFINITE else "neither"), ""
    if ours.status == cp.OPTIMAL and ours.violation > _TOLERANCE:
        return "false", "its point violates a constraint or misses its value"
    if ours.status == cp.UNBOUNDED and _is_infeasible(problem):
        return "false", "the constraints alone are infeasible"
    if _match(ours, peer):
        return "agrees", ""
    tight, scs = _ask_peer(problem, cp.CLARABEL, **_TIGHT), _ask_peer(problem, cp.SCS, **_SCS)
    evidence = f"tight Clarabel {tight}, SCS {scs}"
    if any(_refutes(witness, ours, _sense(problem)) for witness in (peer, tight, scs)):
        return "false", f"a feasible point refutes it; {evidence}"
    if peer.status not in _DEFINITE:
        is_outvoted = tight.status in _DEFINITE and _match(tight, scs) and not _match(ours, scs)
        return ("false" if is_outvoted else "only lrsdp"), evidence
    if fault := _peer_fault(problem, ours, peer, tight, scs):
        return "peer wrong", f"{fault}; {evidence}"
    return "false", evidence


def _peer_fault(problem: cp.Problem, ours: Answer, peer: Answer, tight: Answer, scs: Answer) -> str:
    sense = _sense(problem)
    if _refutes(ours, peer, sense):
        return "lrsdp's point refutes Clarabel"
    # A tight run that ends inaccurate has usually still gone further than the default one.
    if tight.violation <= min(peer.violation, _TOLERANCE):
        tight = tight._replace(status=cp.OPTIMAL)
    # Nothing here checks a ray from SCS, so it cannot outvote two runs of Clarabel.
    firm = [tight] if _match(tight, peer) and scs.status != cp.OPTIMAL else [tight, scs]
    if any(_match(ours, own) and (own.status != cp.OPTIMAL or own.violation <= _TOLERANCE) for own in firm):
        return "a more accurate run sides with lrsdp"
    if peer.status == cp.OPTIMAL and peer.violation > _TOLERANCE:
        return "Clarabel's point fails its check"
    if (ours.status, peer.status) == (cp.INFEASIBLE, cp.UNBOUNDED):
        return "the constraints alone are infeasible" if _is_infeasible(problem) else ""
    if (ours.status, peer.status) == (cp.UNBOUNDED, cp.OPTIMAL):
        beyond = sense * (problem.objective.expr - peer.value) <= -1 - abs(peer.value)
        better = _ask_peer(cp.Problem(cp.Minimize(0), [*problem.constraints, beyond]), cp.CLARABEL)
        return "a far better point exists" if better.violation <= _EXACT else ""
    return ""


def _comparisons(seeds: Any, processes: int) -> Iterator[Comparison]:
    if processes == 1:
        yield from map(compare, seeds)
        return
    with multiprocessing.get_context("spawn").Pool(processes) as pool:
        yield from pool.imap(compare, seeds)


def _print_counts(heading: str, counts: dict[str, int]) -> None:
    print()
    print_header(heading, "models")
    for row in counts.items():
        print_row(*row)


def _summarise(records: list[Comparison]) -> None:
    verdicts = Counter(own.verdict for own in records)
    _print_counts("verdict", {verdict: verdicts[verdict] for verdict in VERDICTS})
    print()
    print_header("Clarabel's status", "models", "solved by lrsdp", "share")
    for statuses in (*((own,) for own in _DEFINITE), _DEFINITE):
        if group := [own for own in records if own.peer.status in statuses]:
            solved = sum(own.verdict in ("agrees", "peer wrong") for own in group)
            print_row(", ".join(statuses), len(group), solved, f"{solved / len(group):.2%}")
    answered = (own for own in records if own.verdict in ("agrees", "peer wrong", "only lrsdp"))
    _print_counts("solved by engine", dict(Counter(own.ours.engine for own in answered).most_common()))


def main() -> None:
    os.environ["LRSDP_RAISE_FAULTS"] = "1"  # a fallback would hide an internal fault
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--seeds", type=int, nargs="+", help="these alone, with a line for each")
    parser.add_argument("--processes", type=int, default=1)
    options = parser.parse_args()
    seeds, records = options.seeds or range(options.first, options.first + options.count), []
    for record in _comparisons(seeds, options.processes):
        records.append(record)
        if options.seeds or record.verdict not in ("agrees", "only lrsdp", "neither"):
            print(record, flush=True)
    _summarise(records)
    sys.exit(any(own.verdict in ("false", "raises") for own in records))


if __name__ == "__main__":
    main()
