"""`lrsdp mixing`"""

import argparse
from typing import Any

from lrsdp.toolkit.commands import add_command, add_solver_options, finish, run_solver

from .._commands import GRAPH_HELP, add_file_options, graph_in_file


def register(subcommands: Any) -> None:
    parser = add_command(subcommands, "mixing", "find the rates with which a graph mixes fastest", _run)
    parser.add_argument("file", metavar="FILE", help=f"{GRAPH_HELP}; a unit of rate costs the weight squared")
    add_solver_options(parser, "each edge's rate, as CSV", "the rates and the convergence")
    add_file_options(parser, ["edges", "gset"])


def _run(options: argparse.Namespace) -> int:
    from .._files.output import write_csv
    from ._solve import solve

    graph = graph_in_file(options, "shortest")
    result = run_solver(options, solve, graph)
    details = {"spectral_gap": result.spectral_gap, "gain": result.gain, "nodes": graph.n, "edges": graph.m}
    sources, targets = ([graph.nodes[k] for k in ends] for ends in result.edges.T)
    columns = [("source", sources), ("target", targets), ("rate", result.rates.tolist())]
    return finish(options, result, details, lambda path: write_csv(path, columns), ["rates", "convergence"])
