"""TSPLIB files: the coordinates of points, a matrix of weights, or a list of edges."""

import re

import numpy as np

from lrsdp.toolkit.arrays import Floats

from .._graph import Edges
from .cells import whole
from .delimited import split_table
from .numbered import check_nodes
from .points import Points
from .source import Source
from .table import Table

_KEYWORD = re.compile(r"(?m)^[ \t]*([A-Za-z][A-Za-z_]+)[ \t]*:?(.*)")
_MARK = re.compile(r"(?mi)^[ \t]*(NODE_COORD|EDGE_WEIGHT|EDGE_DATA|TOUR)_SECTION[ \t:]*$")
_EUCLIDEAN = ("EUC_2D", "EUC_3D", "CEIL_2D")


def is_tsplib(text: str) -> bool:
    return _MARK.search(text, 0, 1 << 16) is not None


def read_tsplib(text: str, source: Source, wants_graph: bool) -> Points | Edges:
    keywords = list(_KEYWORD.finditer(text))
    facts = {found[1].upper(): found[2].strip().upper() for found in keywords}
    sections = {
        found[1].upper(): (found.end(), following.start() if following else len(text))
        for found, following in zip(keywords, [*keywords[1:], None], strict=True)
        if found[1].upper().endswith("_SECTION")
    }
    source.identify("TSPLIB", ["points", "distances"], "encoding", "decimal")
    used = next(
        (f"{n}_SECTION" for n in ("EDGE_DATA", "EDGE_WEIGHT", "NODE_COORD") if f"{n}_SECTION" in sections),
        None,
    )
    if used is None or not (n := whole(facts.get("DIMENSION", ""))):
        raise source.refusal(
            "a TSPLIB file needs a DIMENSION, and a section of coordinates, weights or edges"
        )
    if len(sections) < sum(found[1].upper().endswith("_SECTION") for found in keywords):
        raise source.refusal("a section of this TSPLIB file stands twice")
    source.used.append(f"from {used}")
    source.left_out += [name for name in sections if name != used]
    start, end = sections[used]
    source.comments = True
    table = split_table("\n" * text.count("\n", 0, start) + text[start:end], source, " ")
    if used == "NODE_COORD_SECTION":
        if wants_graph:
            raise source.refusal("this file holds TSPLIB coordinates, which are points and not edges")
        return _points(table, n, facts.get("EDGE_WEIGHT_TYPE", "EUC_2D"))
    if source.format == "points":
        raise source.refusal("--format points does not apply: this TSPLIB file holds a graph")
    values = table.flat_numbers(range(len(table)))
    check_nodes(source, n, len(values))
    if used == "EDGE_DATA_SECTION":
        return _listed_edges(values, n, facts.get("EDGE_DATA_FORMAT", "EDGE_LIST"), source)
    edges = _weighted_edges(values, n, facts.get("EDGE_WEIGHT_FORMAT", "FULL_MATRIX"), source)
    if source.format != "distances":
        return edges
    matrix, (i, j) = np.zeros((n, n)), edges.ends.T
    matrix[j, i] = edges.weights
    matrix[i, j] = edges.weights
    return Points(matrix, {"node": edges.nodes})


def _points(table: Table, n: int, metric: str) -> Points:
    source, rows = table.source, range(len(table))
    if source.format == "distances":
        raise source.refusal("--format distances does not apply: this TSPLIB file holds coordinates")
    if len(table) != n:
        cut = "; the file is cut short" * (len(table) < n)
        raise table.refusal(f"DIMENSION promises {n} points, but there are {len(table)}{cut}", len(table) - 1)
    if metric not in _EUCLIDEAN and source.format is None:
        cause = f"its distances are of the type {metric}, not Euclidean"
        if metric != "ATT":
            raise source.refusal(f"{cause}. Give --format points to take the coordinates as Euclidean anyway")
        source.note(f"{cause}; the coordinates are read as they are, so lengths are √10 times TSPLIB's")
    width = 4 if metric.endswith("3D") or table.usual_width == 4 else 3
    table.check_width(rows, width, "a point")
    names = list("xyz"[: width - 1])
    source.used += [f"coordinates: {', '.join(names)}", "kept as labels: node"]
    return Points(table.numbers(rows, width, 1), {"node": table.columns(rows, 1)[0].tolist()}, names)


def _weighted_edges(values: Floats, n: int, layout: str, source: Source) -> Edges:
    found = re.fullmatch(r"FULL_MATRIX|(UPPER|LOWER)(_DIAG)?_(ROW|COL)", layout)
    if found is None:
        raise source.refusal(f"the EDGE_WEIGHT_FORMAT {layout[:40]!r} is not one of TSPLIB's matrices")
    gap = int(not found[2])
    wanted = n * (n + 1) // 2 - gap * n if found[1] else n * n
    if len(values) != wanted:
        cut = "; the file is cut short" * (len(values) < wanted)
        raise source.refusal(
            f"{layout} for {n} nodes takes {wanted} weights, but there are {len(values)}{cut}"
        )
    if not found[1]:
        i, j = np.divmod(np.arange(wanted), n)
    elif (found[1] == "UPPER") == (found[3] == "ROW"):
        i, j = np.triu_indices(n, gap)
    else:
        i, j = np.tril_indices(n, -gap)
    source.used.append(f"weight: {layout}, off its diagonal")
    return Edges(list(range(1, n + 1)), np.column_stack([i, j])[i != j], values[i != j])


def _listed_edges(values: Floats, n: int, layout: str, source: Source) -> Edges:
    """Pairs, or lists of a node and its neighbours. -1 ends each list, and the section."""
    if not len(values) or values[-1] != -1:
        raise source.refusal("the EDGE_DATA_SECTION does not end in -1; the file is cut short")
    values = values[:-1]
    if layout == "ADJ_LIST":
        is_owner = np.append(True, values[:-1] == -1)[: len(values)]
        owners = values[is_owner][np.cumsum(is_owner) - 1]
        values = np.column_stack([owners, values])[~is_owner & (values != -1)].ravel()
    if len(values) % 2 or ((values < 1) | (values > n) | (values % 1 != 0)).any():
        raise source.refusal(f"the EDGE_DATA_SECTION must pair nodes in the range 1 to {n}")
    source.used.append("weight: none, so 1")
    return Edges(list(range(1, n + 1)), values.astype(np.int64).reshape(-1, 2) - 1, np.ones(len(values) // 2))
