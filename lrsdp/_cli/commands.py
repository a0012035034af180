"""`lrsdp solve` and `lrsdp certify`."""

import argparse
from typing import Any

import lrsdp

from .options import add_command, add_solver_options
from .running import exit_code, finish, print_report, run_solver

_PROBLEM_HELP = "the problem: sparse or dense SDPA, or a SeDuMi .mat file; gzipped or not"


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


def _solve(options: argparse.Namespace) -> int:
    problem, start = lrsdp.read(options.file), options.start and lrsdp.load(options.start)
    result = run_solver(options, lrsdp.solve, problem, start=start)
    details = {"n": problem.n, "m": problem.m}
    return finish(
        options, result, details, lambda path: lrsdp.save(result, path), ["convergence", "spectrum"]
    )


def _certify(options: argparse.Namespace) -> int:
    from .._formats.results import read_archive

    problem, arrays = lrsdp.read(options.file), read_archive(options.solution)
    if "format" not in arrays and ("ray" in arrays or {"factor", "multipliers"} <= set(arrays)):
        answer = {name: arrays.get(name) for name in ("factor", "multipliers", "ray")}
    else:
        answer = {"factor": lrsdp.load(options.solution)}
    certificate = lrsdp.certify(problem, **answer, tol=options.tol)
    status = lrsdp.Status(certificate.claim if certificate.holds else "inaccurate")
    bound = certificate.bound if status == "optimal" else certificate.proved_bound
    print_report(
        {"status": str(status), "objective": certificate.objective, "bound": bound}, certificate, options.json
    )
    return exit_code(status)
