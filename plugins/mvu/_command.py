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
    "set_aside": "stray points; they have a position, but no part in the certificate",
    "cut_edges": "false bridges between folds",
    "bridges": "edges that hold the unfolding back; see the message",
    "stress": "the relative error of the edge lengths after the local fit",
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
    measured = parser.add_argument_group("measured points")
    measured.add_argument(
        "--robust",
        action="store_true",
        help="set stray points aside, reduce the noise, and cut false bridges",
    )
    measured.add_argument(
        "--refine",
        action="store_true",
        help="then fit the edge lengths; this step is local, and not certified",
    )
    measured.add_argument(
        "--components",
        type=int,
        metavar="D",
        help="the surface's dimension, for these two (default: --dim, or 2)",
    )
    add_solver_options(
        parser,
        f"the embedding with the labels, {TABLE_HELP}",
        "the embedding, its spectrum and the convergence",
        ["auto", "low-rank", "barrier", "lagrangian", "interior", "ipopt"],
    )
    add_file_options(parser, takes_points=True)


def _run(options: argparse.Namespace) -> int:
    from .._files.output import check_table_name, joined, write_embedding
    from ._command_files import content_and_labels

    content, labels = content_and_labels(options)
    check_table_name(options.output, content.n)
    result = _unfolded(options, content)
    details = {
        "kappa": result.kappa,
        "singular_values": result.singular_values.tolist(),
        "nodes": len(result.nodes),
        "edges": len(result.edges),
    }
    if result.components.any():
        labels = joined(labels, {"component": _membership(result, content).tolist()})
    if options.robust:
        details |= {"set_aside": int(result.outliers.sum()), "cut_edges": len(result.cut_edges)}
        labels = joined(labels, {"outlier": result.outliers.astype(int).tolist()})
    if result.bridges is not None:
        details["bridges"] = len(result.bridges)
    if result.stress is not None:
        details["stress"] = result.stress
    points = result.positions if options.robust or options.refine else result.embedding
    first = "tension" if options.robust or options.refine or result.bridges is not None else "embedding"
    pictures = [first, "spectrum", "convergence"]
    return finish(
        options, result, details, lambda path: write_embedding(path, points, labels), pictures, _MEANINGS
    )


def _membership(result: Any, content: Any) -> Any:
    """Each input's component, counting from 1. One that is no node gets that of the nearest node."""
    import numpy as np

    if len(result.nodes) == content.n:
        return result.components + 1
    nodes = np.array(result.nodes)
    return (
        result.components[content.subset(nodes).nearest(content.narrowed(content.data, nodes), 1)[:, 0]] + 1
    )


def _unfolded(options: argparse.Namespace, content: Any) -> Any:
    from .._graph import Graph, components, describe_components
    from ._preparation import NEIGHBOURS, Recipe
    from ._shapes import SHAPES
    from ._solve import solve
    from ._unfold import unfolded

    def refuse(
        labels: Any, ways: str = "a larger -k, --disconnected join, or --disconnected separate"
    ) -> None:
        if options.disconnected is None and labels.any():
            raise ValueError(
                f"the graph has {describe_components(labels)}, so its unfolding is unbounded. Give {ways}"
            )

    if options.components is not None and not (options.robust or options.refine):
        raise ValueError("--components is for --robust and --refine; --dim limits the dimensions of a solve")
    if options.components is not None and options.components < 1:
        raise ValueError(f"--components must be at least 1; got {options.components}")
    own, disconnected = {"dim": options.dim, "isometric": options.isometric}, options.disconnected or "raise"
    if isinstance(content, Graph):
        refuse(components(content.n, content.edges)[1], "--disconnected separate")
        return run_solver(options, solve, content, disconnected=disconnected, **own)
    k = SHAPES.get(options.sample, NEIGHBOURS) if options.k is None else options.k
    width = (options.dim or 2) if options.components is None else options.components
    recipe = Recipe(k, None, width, options.robust, options.refine, disconnected, refuse)
    return run_solver(options, lambda **given: unfolded(content, recipe, given).result, **own)
