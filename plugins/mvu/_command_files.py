"""The input and output of `lrsdp mvu`, whose file may hold points or a graph."""

import argparse
import io
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrsdp.toolkit.arrays import Floats
from lrsdp.toolkit.commands import note
from lrsdp.toolkit.files import decode, read_archive, read_bytes, refusal, replacing

from .._files.graphs import graph_table, gset_header, is_matrix_market, named_ends, read_graph
from .._files.output import write_csv
from .._files.points import Points, read_points
from .._files.table import Table, is_number
from .._graph import Graph, as_graph, components, describe_components
from ._neighbours import neighbourhood_graph
from ._shapes import SHAPES, sample

Labels = dict[str, list[Any]]
_DEFAULT_NEIGHBOURS = 6


def graph_and_labels(options: argparse.Namespace) -> tuple[Graph, Labels]:
    content = Points(sample(options.sample, options.size, options.seed)) if options.sample else _read(options)
    labels: Labels
    joins = options.disconnected == "join"
    if isinstance(content, Points):
        k = SHAPES.get(options.sample, _DEFAULT_NEIGHBOURS) if options.k is None else options.k
        graph = as_graph(neighbourhood_graph(content.coordinates, k, connect=joins), combine="shortest")
        labels, ways = content.labels, "a larger -k, --disconnected join, or --disconnected separate"
    elif joins or options.k is not None:
        raise ValueError(f"{options.file} holds a graph, but -k and --disconnected join are for points")
    else:
        graph, labels, ways = content, {"node": content.nodes}, "--disconnected separate"
    count, membership = components(graph.n, graph.edges)
    if count > 1 and options.disconnected is None:
        raise ValueError(
            f"the graph has {describe_components(membership)}, so its unfolding is unbounded. Give {ways}"
        )
    return graph, labels | ({"component": (membership + 1).tolist()} if count > 1 else {})


def _read(options: argparse.Namespace) -> Points | Graph:
    path, content = options.file, read_bytes(options.file)
    if content.startswith((b"PK\x03\x04", b"\x93NUMPY")):
        return _read_arrays(path, content)
    text = decode(content, path, options.encoding)
    table = graph_table(text, path, options.decimal)
    wants_points = options.format == "points" or options.columns or options.labels or options.k is not None
    is_graph = options.format in ("edges", "gset") or is_matrix_market(text)
    if is_graph or (not wants_points and _holds_edges(table)):
        return read_graph(text, table, "shortest", options.format, options.header)
    points = read_points(table, options.header, options.columns, options.labels)
    if points.labels:
        shown = ", ".join(points.names) if len(points.names) <= 8 else f"{len(points.names)} columns"
        note(f"coordinates: {shown}; kept as labels: {', '.join(points.labels)}")
    return points


def _read_arrays(path: str, content: bytes) -> Points | Graph:
    arrays = read_archive(path)
    if "[Content_Types].xml" in arrays:
        raise refusal(path, "this is a spreadsheet; save it as CSV")
    if {"format", "shape", "data"} <= set(arrays):
        return as_graph(sp.load_npz(io.BytesIO(content)), combine="shortest")
    tables = [name for name, array in arrays.items() if np.ndim(array) == 2 or len(arrays) == 1]
    if "X" not in arrays and len(tables) != 1:
        raise refusal(
            path, f"expected the points in an array named X, or in the only table; found {', '.join(arrays)}"
        )
    return Points(arrays["X" if "X" in arrays else tables[0]])


def _holds_edges(table: Table) -> bool:
    """Whole numbers can be points or edges; they are edges only if they look like nothing else."""
    if gset_header(table) is not None or any(named_ends(row) for row in table.rows[:10]):
        return True
    width = table.usual_width
    rows = [row for row in table.rows if len(row) == width]
    if width not in (2, 3):
        return False
    first, second = ({row[k] for row in rows[1:]} for k in (0, 1))
    if not any(map(is_number, first | second)):
        return bool(first & second)
    if not all(cell.isdecimal() for cell in first | second) or not all(map(is_number, rows[0])):
        return False
    nodes = set(map(int, first | second))
    if sum(row[0] == row[1] for row in rows) <= len(rows) / 1000 and max(nodes) <= len(nodes) + 1:
        note("reading the file as an edge list; give --format points if it holds points")
        return True
    cause = (
        "the file is ambiguous: whole numbers may be points or edges. Give --format points or --format edges"
    )
    raise table.refusal(cause, 0)


def write_embedding(path: str, embedding: Floats, labels: Labels) -> None:
    if not path.lower().endswith((".npy", ".npz")):
        write_csv(
            path, [*labels.items(), *((f"mvu{k}", axis.tolist()) for k, axis in enumerate(embedding.T, 1))]
        )
        return
    with replacing(path) as file:
        if path.lower().endswith(".npy"):
            np.save(file, embedding)
        else:
            arrays: dict[str, Any] = {f"labels.{name}": values for name, values in labels.items()}
            np.savez(file, embedding=embedding, **arrays)
