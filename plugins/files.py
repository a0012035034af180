"""Graphs and points from files, read as the command line reads them.

Each keyword is the command line's option of that name, so a message that says `--no-header` asks for
`header=False`. A doubt with one likely answer is a `UserWarning`, and any other a `lrsdp.FormatError`.
"""

import warnings
from collections.abc import Sequence
from os import fspath

from lrsdp.toolkit.files import FilePath

from ._files.points import Points
from ._files.reading import read
from ._files.source import Source
from ._graph import Edges

__all__ = ["Edges", "Points", "read_graph", "read_points"]


def read_graph(
    path: FilePath,
    *,
    format: str | None = None,
    columns: Sequence[str | int] | None = None,
    weight: str | int | None = None,
    header: bool | None = None,
    comments: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Edges:
    """Read a graph for `mvu.solve`, `maxcut.solve` or `fastest_mixing.solve`.

    Args:
        format: "edges", "gset", "metis" or "adjacency", where the content leaves a doubt.
        columns: The two ends and perhaps the weight, by name or by number from 1.
        weight: The column or attribute that holds the weights; "none" gives each edge the weight 1.
        header: Whether the first row holds names.
        comments: Whether lines that start with # or % are comments.
        decimal: The decimal mark, "." or ",".
        encoding: Of text that has no byte-order mark.
        sheet: Of a workbook, by name or by number from 1.
    """
    source = Source(fspath(path), format, header, comments, decimal, encoding, _name(sheet), _names(columns))
    source.weight = _name(weight)
    graph = read(source, "graph")
    assert isinstance(graph, Edges)
    _warn(graph.notes)
    return graph


def read_points(
    path: FilePath,
    *,
    format: str | None = None,
    columns: Sequence[str | int] | None = None,
    labels: Sequence[str | int] | None = None,
    header: bool | None = None,
    comments: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Points:
    """Read points, whose `coordinates` suit `mvu.neighbourhood_graph` and `mvu.MVU`.

    Args:
        format: "points" for a table that looks like a graph or like distances; or "distances", which gives
            the square matrix for `mvu.MVU(metric="precomputed")`.
        columns: The coordinates, by name or by number from 1.
        labels: Columns that are not coordinates.

    The other options are those of `read_graph`.
    """
    if format not in (None, "points", "distances"):
        raise ValueError(f'format must be "points" or "distances"; got {format!r}')
    source = Source(fspath(path), format, header, comments, decimal, encoding, _name(sheet), _names(columns))
    source.labels = _names(labels)
    points = read(source, "points")
    if not isinstance(points, Points):
        raise source.refusal('this file holds a graph: use read_graph or, for a table, give format="points"')
    _warn(points.notes)
    return points


def _name(given: str | int | None) -> str | None:
    return None if given is None else str(given)


def _names(given: Sequence[str | int] | None) -> list[str] | None:
    names = given.split(",") if isinstance(given, str) else () if given is None else given
    return [str(name) for name in names] or None


def _warn(notes: Sequence[str]) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=3)
