"""What the graph commands share. Like each `_command.py`, it imports nothing numerical until it runs."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._graph import Combine, Graph

GRAPH_HELP = "a Gset file, an edge list (node, node and an optional weight) or a Matrix Market file"


def add_file_options(parser: argparse.ArgumentParser, kinds: list[str]) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("reading the file", "Needed only where its content leaves a doubt.")
    group.add_argument("--format", choices=kinds, help="what the file holds")
    group.add_argument(
        "--header", action=argparse.BooleanOptionalAction, help="whether the first row holds names"
    )
    group.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: a point or a comma"
    )
    group.add_argument(
        "--encoding", help="such as cp1251 (default: as marked, or UTF-8, or else Windows-1252)"
    )
    return group


def graph_in_file(options: argparse.Namespace, combine: "Combine") -> "Graph":
    from lrsdp.toolkit.files import decode, read_bytes

    from ._files.graphs import graph_table, read_graph

    text = decode(read_bytes(options.file), options.file, options.encoding)
    return read_graph(
        text, graph_table(text, options.file, options.decimal), combine, options.format, options.header
    )
