"""Whether a table or a matrix holds points, edges, a graph's adjacency, or distances."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lrsdp.toolkit.arrays import Floats
from lrsdp.toolkit.files import check_expansion

from .._graph import Edges, matrix_edges
from .arrays import array_frame
from .cells import is_number, rough_value
from .edge_list import read_edge_list
from .frame import Frame
from .layout import data_end, frame_of
from .matrix_market import Matrix
from .names import named_ends
from .numbered import read_sized
from .points import Points, read_point_table
from .source import Source
from .table import Table

GRAPH_FORMATS = ("edges", "gset", "metis", "adjacency")
POINT_FORMATS = ("points", "distances")
_SQUARE_FORMATS = ("adjacency", "distances")
_SAMPLE_ROWS = 500
_DOUBT = "whole numbers may be points or edges"


def interpret(content: Table | Frame | Matrix, source: Source, wanted: str | None) -> Edges | Points:
    """`wanted` is "graph", "points", or None for either."""
    if isinstance(content, Matrix):
        return _from_matrix(content, source, wanted)
    if isinstance(content, Table):
        may_be_sized = source.format in (None, "gset", "metis") and (wanted != "points" or not source.columns)
        if may_be_sized and (graph := read_sized(content, wanted == "graph")):
            return graph
    elif source.format in ("gset", "metis"):
        raise source.refusal(f"--format {source.format} does not apply to this format ({source.kind})")
    if source.format in _SQUARE_FORMATS or (source.format is None and _is_symmetric_table(content)):
        return _from_square(content, source, wanted)
    is_graph = wanted == "graph" or (source.format is None and _holds_edges(content, source, wanted))
    frame = frame_of(content, is_graph) if isinstance(content, Table) else content
    if is_graph and source.format is None and not source.columns and _has_its_rows_as_columns(frame):
        return _from_square(frame, source, "graph")
    if is_graph:
        return read_edge_list(frame)
    points = read_point_table(frame)
    if source.format is None and not source.columns:
        _doubt_square(points.coordinates, source)
    return points


def _from_matrix(matrix: Matrix, source: Source, wanted: str | None) -> Edges | Points:
    values, (rows, columns) = matrix.values, matrix.values.shape
    is_sparse, is_square = sp.issparse(values), rows == columns
    if is_sparse and (source.format in POINT_FORMATS or (not is_square and wanted != "graph")):
        check_expansion(source.path, "sparse", 12 * values.nnz, 8 * rows * columns)
        dense = values.toarray()
        dense = np.where(dense == 0, dense.T, dense) if matrix.is_symmetric else dense
        return interpret(array_frame(dense, source), source, "points")
    if not is_sparse and not (is_square and wanted == "graph" and source.format != "edges"):
        return interpret(array_frame(values, source), source, wanted)
    source.identify(source.kind, ["adjacency"], "encoding", "decimal", "comments")
    source.used.append(f"numbered from {matrix.first}" + ", with 0 for no edge" * (not is_sparse))
    return replace(_adjacency(values, source), nodes=list(range(matrix.first, matrix.first + rows)))


def _adjacency(values: Floats, source: Source) -> Edges:
    try:
        return matrix_edges(values)
    except ValueError as error:
        raise source.refusal(str(error)) from None


def _head(content: Table | Frame, count: int) -> list[list[str]]:
    if isinstance(content, Table):
        return content.rows(range(min(count, len(content))))
    return [list(map(str, row)) for row in zip(*(c[:count].tolist() for c in content.columns), strict=True)]


def _is_symmetric_table(content: Table | Frame) -> bool:
    """Whether the numbers end in a symmetric square, after a row and a column of names at most."""
    if isinstance(content, Table):
        height, width = data_end(content), content.usual_width
    else:
        height, width = len(content), len(content.columns)
    if content.source.columns or width < 3 or abs(height - width) > 1:
        return False
    for n in range(min(height, width), max(2, max(height, width) - 2), -1):
        size = min(n, 40)  # a corner shows it; the whole is checked once it has been read
        if isinstance(content, Table):
            cells = [row[len(row) - n :][:size] for row in content.rows(range(height - n, height - n + size))]
        else:
            cells = [
                [str(c[height - n + k]) for c in content.columns[width - n :][:size]] for k in range(size)
            ]
        is_framed = n < width or n < height
        if all(len(row) == size for row in cells):
            corner = np.array([list(map(rough_value, row)) for row in cells])
            if (
                _is_symmetric(corner)
                and (n > 3 or not corner.diagonal().any())
                and (not is_framed or corner.any())
            ):
                return True
    return False


def _has_its_rows_as_columns(frame: Frame) -> bool:
    is_square = len(frame.headings) == len(frame) + 1 > 4
    return is_square and set(frame.headings[1:]) == set(map(str, frame.columns[0].tolist()))


def _is_symmetric(values: Floats) -> bool:
    with np.errstate(all="ignore"):
        return len(values) == values.shape[1] and bool(np.allclose(values, values.T, rtol=1e-6, atol=0))


def _doubt_square(values: Floats, source: Source) -> None:
    if 3 < len(values) == values.shape[1] and (not values.diagonal().any() or _is_symmetric(values)):
        doubt = "this square matrix may hold distances or a graph, but its rows are read as points"
        source.note(f"{doubt}. --format distances or --format adjacency says otherwise")


def _from_square(content: Table | Frame, source: Source, wanted: str | None) -> Edges | Points:
    if source.format is None and wanted != "graph":
        cause = "this is a square symmetric matrix, which may hold distances or a graph and not coordinates"
        raise source.refusal(f"{cause}. Give --format distances, --format adjacency or --format points")
    source.forbids("columns", "labels", "weight", reading="a square matrix")
    if isinstance(content, Table):
        if source.header is None:  # the shape settles what the values may not
            height, width = data_end(content), content.usual_width
            has_names = not content.row(0)[0] or not is_number(content.row(height - 1)[0])
            source.header = height > width - has_names
        content = frame_of(content, holds_edges=False)
    n, width = len(content), len(content.columns)
    if width - n not in (0, 1):
        raise source.refusal(f"expected a square matrix, but there are {n} rows and {width} columns")
    if source.format is None and width <= 4 and n <= 3:
        cause = "the file is ambiguous: its rows may be edges, or those of a square symmetric matrix"
        raise source.refusal(f"{cause}. Give --format edges or --format adjacency")
    values = content.numbers(range(width - n, width))
    names = content.columns[0].tolist() if width > n else content.headings
    headings = content.headings[width - n :]
    if width > n and len(set(headings)) == n and set(headings) == set(map(str, names)):
        place = {heading: k for k, heading in enumerate(headings)}
        values = values[:, [place[str(name)] for name in names]]
    if len(set(names)) < len(names):
        raise source.refusal("two rows or columns of the matrix have the same name")
    source.used.append(
        f"a square matrix of {'distances' if source.format == 'distances' else 'weights, 0 for no edge'}"
    )
    if source.format != "distances":
        return replace(_adjacency(values, source), nodes=[*(names or range(n))])
    if (values < 0).any() or values.diagonal().any():
        raise source.refusal("a matrix of distances has zeros on its diagonal, and no negative entry")
    return Points(values, {"node": names} if names else {})


def _holds_edges(content: Table | Frame, source: Source, wanted: str | None) -> bool:
    """Whole numbers can be points or edges; they are edges only if they look like nothing else."""
    if source.columns or source.labels:
        return False
    width = content.usual_width if isinstance(content, Table) else len(content.columns)
    rows = _head(content, _SAMPLE_ROWS if width < 100 else 11)
    if isinstance(content, Table):
        comments = list(content.comments.values())[:20]
        headers = [*rows[:10], *(line.lstrip("#% ").replace(",", " ").split() for line in comments)]
        rows = [row for row in rows if len(row) == width]
        heading = rows[0] if rows and not all(map(is_number, rows[0])) else []
    else:
        heading, headers = content.headings, [content.headings]
    body = rows[len(rows) > 1 :]
    for ends in filter(None, map(named_ends, headers)):
        if not any(rough_value(row[k]) % 1 > 0 for row in body for k in ends if k < len(row)):
            return True
    skipped = int(bool(rows) and isinstance(content, Table) and not rows[0][0])  # pandas's row names
    heading = rows[0][1:] if skipped else heading
    if wanted == "points" or width - skipped not in (2, 3) or not body:
        return False
    first, second = ({row[skipped + k] for row in body} for k in (0, 1))
    if not any(map(is_number, first | second)):
        return bool(first & second) or width == 2
    if not all(rough_value(cell) % 1 == 0 and rough_value(cell) >= 0 for cell in first | second):
        return False
    return _whole_numbers_are_edges(content, source, heading, all(map(str.isdecimal, first | second)))


def _whole_numbers_are_edges(
    content: Table | Frame, source: Source, heading: list[str], is_bare: bool
) -> bool:
    if [name.lower() for name in heading[:2]] == ["x", "y"]:
        return False
    if heading or not isinstance(content, Table):
        source.note(f"{_DOUBT}; read as points. Give --format edges if it holds edges")
        return False
    columns = content.columns(range(len(content)), 2)
    ends = np.column_stack([np.fromiter(map(_node, column), float, len(column)) for column in columns])
    ends = ends[np.isfinite(ends).all(axis=1)]
    nodes = np.unique(ends)
    is_likely = np.count_nonzero(ends[:, 0] == ends[:, 1]) <= len(ends) / 1000 and nodes[-1] <= len(nodes) + 1
    if is_bare and is_likely:
        source.note(f"{_DOUBT}; read as an edge list. Give --format points if it holds points")
        return True
    if is_bare or is_likely:
        raise source.refusal(f"the file is ambiguous: {_DOUBT}. Give --format points or --format edges")
    source.note(f"{_DOUBT}; read as points. Give --format edges if it holds edges")
    return False


def _node(cell: str) -> float:
    return float(cell) if cell.isdecimal() else rough_value(cell)
