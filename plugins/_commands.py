"""What the graph commands share. Like each `_command.py`, it imports nothing numerical until it runs."""

import argparse
from typing import TYPE_CHECKING, Any

from lrsdp.toolkit.commands import note

if TYPE_CHECKING:
    from ._files.points import Points
    from ._graph import Combine, Graph

GRAPH_HELP = "a graph: an edge list, Gset, METIS, DIMACS, GraphML, GML or a matrix; compressed or not"
TABLE_HELP = "as .csv, .tsv, .json, .jsonl, .xlsx, .parquet, .npy or .npz"
FILE_OPTIONS = ("format", "header", "comments", "decimal", "encoding", "sheet", "columns", "labels", "weight")


def add_file_options(parser: argparse.ArgumentParser, takes_points: bool = False) -> None:
    group = parser.add_argument_group("reading the file", "Needed only where its content leaves a doubt.")
    kinds = ["points", "distances"] * takes_points + ["edges", "gset", "metis", "adjacency"]
    group.add_argument("--format", choices=kinds, help="what the file holds")
    switch = argparse.BooleanOptionalAction
    group.add_argument("--header", action=switch, help="whether the first row holds names")
    group.add_argument("--comments", action=switch, help="whether lines that start with # or %% are comments")
    group.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: a point or a comma"
    )
    group.add_argument(
        "--encoding", help="such as cp1251 (default: as marked, or UTF-8, or else Windows-1252)"
    )
    group.add_argument("--sheet", help="of a workbook, by name or number")
    group.add_argument("--weight", metavar="A", help="the column or attribute that weighs the edges, or none")
    ends = "the two ends and perhaps the weight"
    lists = {"--columns": f"the coordinates or, with --format edges, {ends}" if takes_points else ends}
    if takes_points:
        lists["--labels"] = "columns to carry through as text"
    for name, meaning in lists.items():
        group.add_argument(
            name, type=lambda text: text.split(","), metavar="A,B", help=f"{meaning}, by name or number"
        )


def read_file(options: argparse.Namespace, wanted: str | None, combine: "Combine") -> "Graph | Points":
    """Read `options.file`, and say what was read."""
    from ._files.reading import read
    from ._files.source import Source, counted
    from ._graph import Edges, as_graph

    given: dict[str, Any] = {name: getattr(options, name, None) for name in FILE_OPTIONS}
    content = read(Source(options.file, **given), wanted)
    summary = content.summary
    result = as_graph(content, combine=combine) if isinstance(content, Edges) else content
    if isinstance(content, Edges) and (m := getattr(result, "m", 0)) < len(content.ends):
        rule = "repeats add up, and two directions count once" if combine == "sum" else "the shortest counts"
        is_merged = m < (content.ends[:, 0] != content.ends[:, 1]).sum()
        summary += f"; that makes {counted(m, 'edge')}" + f" ({rule})" * int(is_merged)
    note(summary)
    for doubt in content.notes:
        note(f"note: {doubt}")
    return result


def graph_in_file(options: argparse.Namespace, combine: "Combine") -> "Graph":
    from ._graph import Graph

    graph = read_file(options, "graph", combine)
    assert isinstance(graph, Graph)
    return graph
