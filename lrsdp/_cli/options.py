"""The options and exit codes that the subcommands share."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any

from .._engines import METHODS

OPTIMAL, NOT_CERTIFIED, BAD_INPUT, NO_SOLUTION, INTERRUPTED = 0, 1, 2, 3, 130
EXIT_CODES = (
    "Exit codes: 0 optimal; 1 not certified; 2 bad input; 3 proved infeasible or unbounded; "
    "130 Ctrl-C or SIGTERM (the best answer is still written)."
)


def add_command(
    subcommands: Any, name: str, summary: str, run: Callable[[argparse.Namespace], int]
) -> argparse.ArgumentParser:
    """Add a subcommand with `--json` and `--tol`. `run` takes the parsed options and gives the exit code."""
    description = f"{summary[0].upper()}{summary[1:]}."
    parser: argparse.ArgumentParser = subcommands.add_parser(
        name, help=summary, description=description, epilog=EXIT_CODES
    )
    parser.set_defaults(run=run)
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of text")
    parser.add_argument(
        "--tol", type=float, default=1e-6, help="what the certificate must show (default: 1e-6)"
    )
    return parser


def add_verify_option(parser: Any) -> None:
    parser.add_argument(
        "--verify", action="store_true", help="say optimal only if the exact optimum is enclosed to --tol"
    )


def add_solver_options(
    parser: argparse.ArgumentParser, output: str, picture: str, methods: Sequence[str] = METHODS
) -> None:
    """Add the options that `run_solver` and `finish` read. The two texts say what is written and drawn."""
    parser.add_argument("-o", "--output", metavar="FILE", help=f"write {output}; - is standard output")
    parser.add_argument("--plot", metavar="FILE", help=f"draw {picture} (.png, .svg or .pdf)")
    solver = parser.add_argument_group("solver")
    solver.add_argument("--method", choices=methods, default="auto", help="the engine (default: auto)")
    add_verify_option(solver)
    solver.add_argument("--rank", type=int, metavar="R", help="the starting rank")
    solver.add_argument("--max-rank", type=int, metavar="R", help="the most columns that the factor may have")
    solver.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="then report the best answer so far"
    )
    solver.add_argument(
        "--seed", type=int, default=0, help="the same seed gives the same answer (default: 0)"
    )
    solver.add_argument(
        "-v",
        "--verbose",
        action="store_true",
        help="report every figure, and print the steps to standard error",
    )
