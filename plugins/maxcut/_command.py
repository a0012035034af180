"""`lrsdp maxcut`"""

import argparse
from typing import Any

from lrsdp.toolkit.commands import add_command, add_solver_options, finish, run_solver

from .._commands import GRAPH_HELP, TABLE_HELP, add_file_options, graph_in_file

_MEANINGS = {
    "status": "of the relaxation, not of the cut",
    "objective": "the value of the semidefinite relaxation",
    "bound": "no cut weighs more",
    "cut": "the weight of the edges between the sides",
    "distance": "the best cut is at most this much heavier",
}


def register(subcommands: Any) -> None:
    parser = add_command(subcommands, "maxcut", "find a heavy cut of a graph, and bound the heaviest", _run)
    parser.add_argument("file", metavar="FILE", help=GRAPH_HELP)
    parser.add_argument("--effort", type=float, default=1.0, help="scales the search for a cut (default: 1)")
    add_solver_options(parser, f"each node's side, {TABLE_HELP}", "the cut and the convergence")
    add_file_options(parser)


def _run(options: argparse.Namespace) -> int:
    from .._files.output import check_table_name, write_table
    from ._solve import solve

    graph = graph_in_file(options, "sum")
    check_table_name(options.output, graph.n)
    result = run_solver(options, solve, graph, effort=options.effort)
    details = {"cut": result.cut, "distance": result.distance, "nodes": graph.n, "edges": graph.m}

    def write(path: str) -> None:
        write_table(path, {"node": graph.nodes, "side": result.partition.astype(int).tolist()})

    return finish(options, result, details, write, ["cut", "convergence"], _MEANINGS)
