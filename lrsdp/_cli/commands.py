"""`lrsdp solve` and `lrsdp certify`."""

import argparse
from typing import Any

import lrsdp

from .destinations import check_destinations, check_result_name
from .options import add_command, add_solver_options, add_verify_option
from .report import print_report
from .running import exit_code, finish, note, run_solver

_PROBLEM_HELP = "the problem: sparse or dense SDPA, or a SeDuMi .mat file; compressed or not"


def register(subcommands: Any) -> None:
    parser = add_command(subcommands, "solve", "solve the semidefinite program in a file", _solve)
    parser.add_argument("file", metavar="FILE", help=_PROBLEM_HELP)
    parser.add_argument("--start", metavar="SOLUTION", help="start from a result saved with --output")
    add_solver_options(parser, "the whole result, as a .npz archive", "the convergence and the spectrum of X")

    parser = add_command(subcommands, "certify", "check a solution, or a ray, against its problem", _certify)
    parser.add_argument("file", metavar="FILE", help=_PROBLEM_HELP)
    parser.add_argument(
        "solution",
        metavar="SOLUTION",
        help="a result saved by `lrsdp solve --output`, or a .npz archive of `factor` and `multipliers`, "
        "or of a `ray`",
    )
    add_verify_option(parser)


def _read_problem(path: str) -> tuple["lrsdp.Problem", str]:
    from .._formats import read_with_format

    problem, kind = read_with_format(path)
    goal = "maximise" if problem.maximize else "minimise"
    sizes = f"order {problem.n:,}, rows {problem.m:,}, blocks {len(problem.blocks):,}"
    return problem, f"read {path}: {kind}; {goal}; {sizes}"


def _core_result(result: Any, path: str) -> "lrsdp.Result":
    if not isinstance(result, lrsdp.Result):
        raise ValueError(f"{path} holds a plugin's result, but this command takes one of `lrsdp solve`")
    return result


def _solve(options: argparse.Namespace) -> int:
    check_destinations(options)
    if options.output:
        check_result_name(options.output)
    problem, summary = _read_problem(options.file)
    start = _core_result(lrsdp.load(options.start), options.start) if options.start else None
    note(summary + f"; starting from {options.start}" * (start is not None))
    result = run_solver(options, lrsdp.solve, problem, start=start)
    details = {"n": problem.n, "m": problem.m}
    return finish(
        options, result, details, lambda path: lrsdp.save(result, path), ["convergence", "spectrum"]
    )


def _certify(options: argparse.Namespace) -> int:
    from .._formats.archives import read_archive
    from .._formats.results import result_in

    (problem, summary), arrays = _read_problem(options.file), read_archive(options.solution)
    if "format" not in arrays and ("ray" in arrays or {"factor", "multipliers"} <= set(arrays)):
        answer = {name: arrays[name] for name in ("factor", "multipliers", "ray") if name in arrays}
        unused = ", ".join(name for name in arrays if name not in answer)
        found = f"the arrays {', '.join(answer)}" + f"; left out: {unused}" * bool(unused)
    else:
        answer = {"factor": _core_result(result_in(arrays, options.solution), options.solution)}
        found = "a saved result"
    note(f"{summary}; and {options.solution}: {found}")
    certificate = lrsdp.certify(problem, **answer, tol=options.tol, verify=options.verify)
    status = lrsdp.Status(certificate.claim if certificate.holds else "inaccurate")
    bound = certificate.bound if status == "optimal" else certificate.proved_bound
    print_report(
        {"status": str(status), "objective": certificate.objective, "bound": bound}, certificate, options.json
    )
    return exit_code(status)
