"""`lrsdp mvu`"""

import argparse
from typing import Any

from lrsdp.toolkit.commands import add_command, add_solver_options, finish, run_solver

from .._commands import GRAPH_HELP, TABLE_HELP, add_file_options

_MEANINGS = {
    "objective": "the spread: the sum of the points' squared distances from their centre",
    "bound": "no unfolding spreads wider",
    "kappa": "at least 1 proves the bound: the second eigenvalue of the multipliers' Laplacian",
    "singular_values": "the unfolding's extent along each axis",
    "rank": "dimensions that the unfolding uses",
}


def register(subcommands: Any) -> None:
    parser = add_command(subcommands, "mvu", "unfold points or a graph by maximum variance unfolding", _run)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help=f"points, one a row (text, Excel, Parquet, JSON lines, NumPy or TSPLIB); or {GRAPH_HELP}",
    )
    source.add_argument(
        "--sample", metavar="SHAPE", help="unfold a generated shape instead, such as swiss_roll or helix"
    )
    parser.add_argument("--size", type=int, metavar="N", help="points in the sample (default: 1600)")
    parser.add_argument(
        "-k",
        "--k",
        "--neighbours",
        "--neighbors",
        dest="k",
        type=int,
        help="neighbours of each point (default: 6)",
    )
    parser.add_argument(
        "--dim", type=int, help="solve in exactly this many dimensions, which may not be optimal"
    )
    parser.add_argument(
        "--disconnected",
        choices=["join", "separate"],
        help="join the components of a set of points by their shortest links, or unfold each on its own",
    )
    parser.add_argument(
        "--isometric",
        action="store_true",
        help="keep every edge at exactly its length, where otherwise it may shrink",
    )
    add_solver_options(
        parser,
        f"the embedding with the labels, {TABLE_HELP}",
        "the embedding, its spectrum and the convergence",
        ["auto", "low-rank", "barrier", "lagrangian", "interior", "ipopt"],
    )
    add_file_options(parser, takes_points=True)


def _run(options: argparse.Namespace) -> int:
    from .._files.output import check_table_name, write_embedding
    from ._command_files import graph_and_labels
    from ._solve import solve

    graph, labels = graph_and_labels(options)
    check_table_name(options.output, graph.n)
    disconnected = "separate" if options.disconnected == "separate" else "raise"
    result = run_solver(
        options, solve, graph, dim=options.dim, disconnected=disconnected, isometric=options.isometric
    )
    details = {
        "kappa": result.kappa,
        "singular_values": result.singular_values.tolist(),
        "nodes": graph.n,
        "edges": graph.m,
    }
    pictures = ["embedding", "spectrum", "convergence"]
    return finish(
        options,
        result,
        details,
        lambda path: write_embedding(path, result.embedding, labels),
        pictures,
        _MEANINGS,
    )
