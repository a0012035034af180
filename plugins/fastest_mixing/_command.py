"""`lrsdp mixing`"""

import argparse
from typing import Any

from lrsdp.toolkit.commands import add_command, add_solver_options, finish, run_solver

from .._commands import GRAPH_HELP, TABLE_HELP, add_file_options, graph_in_file

_MEANINGS = {
    "objective": "the spectral gap of the rates found",
    "bound": "no rates within the budget have a wider gap",
    "spectral_gap": "the walk mixes as exp(-this * time)",
    "gain": "times faster than with equal rates",
    "rank": "dimensions of the dual embedding",
    "enclosure": "holds the exact value of 1 / spectral gap",
    "proved_bound": "on the dual, whose value is 1 / spectral gap",
}


def register(subcommands: Any) -> None:
    parser = add_command(subcommands, "mixing", "find the rates with which a graph mixes fastest", _run)
    parser.add_argument("file", metavar="FILE", help=f"{GRAPH_HELP}; a unit of rate costs the weight squared")
    add_solver_options(parser, f"each edge's rate, {TABLE_HELP}", "the rates and the convergence")
    add_file_options(parser)


def _run(options: argparse.Namespace) -> int:
    from .._files.output import check_table_name, write_table
    from ._solve import solve

    graph = graph_in_file(options, "shortest")
    check_table_name(options.output, graph.m)
    result = run_solver(options, solve, graph)
    details = {"spectral_gap": result.spectral_gap, "gain": result.gain, "nodes": graph.n, "edges": graph.m}

    def write(path: str) -> None:
        sources, targets = ([graph.nodes[k] for k in ends] for ends in result.edges.T)
        write_table(path, {"source": sources, "target": targets, "rate": result.rates.tolist()})

    return finish(options, result, details, write, ["rates", "convergence"], _MEANINGS)
