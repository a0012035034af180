"""Gset files, edge lists and Matrix Market files."""

import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lrsdp.toolkit.arrays import Floats, Integers
from lrsdp.toolkit.files import FilePath, refusal

from .._graph import Combine, Graph, as_graph
from .table import Table, is_missing, is_number, split_table

_MOST_NODES = 100_000_000
_FIRST_END = re.compile(
    r"(source|src|from|start|tail|head|origin|(node|vertex|id)[ _]?[1au])[ _]?(node)?[ _]?(id)?",
    re.IGNORECASE,
)
_SECOND_END = re.compile(
    r"(target|dst|dest(ination)?|to|end|head|tail|(node|vertex|id)[ _]?[2bv])[ _]?(node)?[ _]?(id)?",
    re.IGNORECASE,
)
_WEIGHT = re.compile(r"w|weight|length|distance|cost|value", re.IGNORECASE)
_WHOLE = re.compile(r"\d{1,15}(?:[.,]0+)?", re.ASCII)


def is_matrix_market(text: str) -> bool:
    return text.lstrip()[:14].lower() == "%%matrixmarket"


def graph_table(text: str, path: FilePath, decimal: str | None) -> Table:
    if "{" in text:  # networkx writes each edge's attributes as a dictionary
        if "'weight'" in text:
            text = re.sub(r"\{[^{}\n]*'weight': (?:np\.\w+\()?([^,})]+)[^{}\n]*\}", r"\1", text)
        text = re.sub(r"(?m)\{[^{}\n]*\}$", "1", text)
    return split_table(text, path, decimal)


def read_graph(
    text: str, table: Table, combine: Combine, kind: str | None = None, header: bool | None = None
) -> Graph:
    """Self-loops are dropped. An edge that is listed in both directions counts once."""
    if is_matrix_market(text):
        return _matrix_market(text, table, combine)
    if kind != "edges" and (row := gset_header(table, is_declared=kind == "gset")) is not None:
        n, m = _whole_numbers(table, row)
        return _numbered(table, row, n, m, combine)
    if kind == "gset":
        raise table.refusal("a Gset file starts with the numbers of nodes and edges", 0)
    return _edge_list(table, combine, header)


def _whole_numbers(table: Table, row: int) -> list[int]:
    if not all(_WHOLE.fullmatch(cell) for cell in table.rows[row]):
        raise table.refusal("expected the sizes, as whole numbers", row)
    return [int(re.split("[.,]", cell)[0]) for cell in table.rows[row]]


def gset_header(table: Table, is_declared: bool = False) -> int | None:
    """The row that holds "nodes edges", if this is a Gset file."""
    row = next((k for k, cells in enumerate(table.rows[:10]) if is_number(cells[0])), None)
    if row is None or len(table.rows[row]) != 2 or not all(map(_WHOLE.fullmatch, table.rows[row])):
        return None
    if any(map(named_ends, table.rows[:row])) and not is_declared:
        return None
    (n, m), body = _whole_numbers(table, row), table.rows[row + 1 :]
    if is_declared or (body and table.usual_width == 3) or (not body and m == 0):
        return row
    if m == len(body) > 2 and all(
        cell.isdecimal() and 1 <= int(cell) <= n for cells in body for cell in cells
    ):
        cause = "this line is ambiguous: it may be an edge, or the numbers of nodes and edges"
        raise table.refusal(f"{cause}. Give --format edges or --format gset", row)
    return None


def _matrix_market(text: str, table: Table, combine: Combine) -> Graph:
    banner = re.split(r"[\s,;]+", text.lstrip().split("\n", 1)[0].lower())[1:5]
    is_supported = len(banner) == 4 and banner[1] == "coordinate" and banner[3] in ("general", "symmetric")
    if not is_supported or banner[2] not in ("real", "double", "integer", "pattern"):
        raise refusal(
            table.path,
            f"a graph needs a real coordinate matrix, general or symmetric; this is {' '.join(banner)}",
            1,
        )
    sizes = _whole_numbers(table, 0)
    if len(sizes) != 3 or sizes[0] != sizes[1]:
        raise table.refusal("expected the sizes of a square matrix: rows, columns and entries", 0)
    return _numbered(table, 0, sizes[0], sizes[2], combine, 2 if banner[2] == "pattern" else 3)


def _numbered(table: Table, header: int, n: int, m: int, combine: Combine, width: int | None = None) -> Graph:
    """Edges between the nodes 1 to n, below a row that promises m of them."""
    rows = range(header + 1, table.without_footnotes())
    if not 1 <= n <= _MOST_NODES:
        raise table.refusal(f"the number of nodes must be between 1 and the limit of {_MOST_NODES:,}", header)
    if len(rows) != m:
        cut = "; the file is cut short" if len(rows) < m else ""
        raise table.refusal(f"this line promises {m} edges, but {len(rows)} follow{cut}", header)
    width = width or min(table.usual_width, 3)
    _check_width(table, rows, width)
    values = table.numbers(rows, range(width), ["1", "2", "3"])
    ends = values[:, :2]
    if len(faults := np.flatnonzero(((ends < 1) | (ends > n) | (ends % 1 != 0)).any(axis=1))):
        raise table.refusal(f"a node is outside the range 1 to {n}", rows[faults[0]])
    weights = values[:, 2] if width == 3 else np.ones(m)
    return _graph(table, rows, list(range(1, n + 1)), ends.astype(np.int64) - 1, weights, combine)


def _check_width(table: Table, rows: range, width: int) -> None:
    for k in rows:
        if len(table.rows[k]) != width:
            cause = (
                "an empty cell, or the file is cut short" if len(table.rows[k]) < width else "too many cells"
            )
            raise table.refusal(
                f"an edge takes {width} cells here, but this row has {len(table.rows[k])}: {cause}", k
            )


def named_ends(row: list[str]) -> list[int] | None:
    """The columns of the two ends, if this row names them."""
    if [cell.lower() for cell in row[:2]] in (["u", "v"], ["i", "j"]) and all(
        map(_WEIGHT.fullmatch, row[2:])
    ):
        return [0, 1]
    first = next((k for k, cell in enumerate(row) if _FIRST_END.fullmatch(cell)), None)
    second = next((k for k, cell in enumerate(row) if _SECOND_END.fullmatch(cell) and k != first), None)
    return None if first is None or second is None else [first, second]


def _edge_list(table: Table, combine: Combine, header: bool | None) -> Graph:
    end, width = table.without_footnotes(), table.usual_width
    body = table.rows[end // 2 : end]
    is_numeric = [
        2 * sum(k < len(row) and is_number(row[k]) for row in body) > len(body) for k in range(width)
    ]
    names = next((k for k, row in enumerate(table.rows[: min(10, end - 1)]) if named_ends(row)), None)
    start = 0 if names is None or header is False else names + 1
    while start < end - 1 and header is not False and _is_heading(table.rows[start], is_numeric):
        start += 1
    rows = range(max(start, bool(header)), end)
    columns = [0, 1, 2][:width]
    if names is not None and header is not False:
        weighted = [k for k, cell in enumerate(table.rows[names]) if _WEIGHT.fullmatch(cell)]
        columns = named_ends(table.rows[names]) or []
        others = [k for k in range(width) if k not in columns and is_numeric[k] and k > max(columns)]
        if not weighted and len(others) > 1:
            raise table.refusal("several columns could hold the weights; name the right one `weight`", names)
        columns += (weighted or others)[:1]
    elif width not in (2, 3):
        cause = (
            "an edge list has 2 or 3 columns, or a header that names "
            f"source, target and weight; this has {width}"
        )
        raise table.refusal(cause, rows.start)
    _check_width(table, rows, max(width, max(columns) + 1))
    labels = [table.rows[k][column] for k in rows for column in columns[:2]]
    if "" in labels:
        raise table.refusal("an edge has an empty cell in the place of a node", rows[labels.index("") // 2])
    weights = (
        table.numbers(rows, columns[2:], [str(columns[2] + 1)])[:, 0]
        if len(columns) == 3
        else np.ones(len(rows))
    )
    distinct = list(dict.fromkeys(labels))
    keys: dict[str, Hashable] = {label: label for label in distinct}
    if all(_WHOLE.fullmatch(label) and not re.match(r"0\d", label) for label in distinct):
        numbers = {label: int(re.split("[.,]", label)[0]) for label in distinct}
        keys = {label: numbers[label] for label in sorted(distinct, key=numbers.__getitem__)}
    elif all(map(is_number, distinct)) and (odd := next((x for x in distinct if re.search("[.,]", x)), None)):
        raise table.refusal(
            f"the node {odd!r} is a fraction; is this a table of points?", rows[labels.index(odd) // 2]
        )
    place = {key: k for k, key in enumerate(dict.fromkeys(keys.values()))}
    ends = np.array([place[keys[label]] for label in labels]).reshape(-1, 2)
    return _graph(table, rows, list(place), ends, weights, combine)


def _is_heading(row: list[str], is_numeric: list[bool]) -> bool:
    """A title or a header: it has text where the edges have numbers, or does not have their shape."""
    if len(row) != len(is_numeric):
        return not is_number(row[0]) and (len(row) == 1 or len(row) > len(is_numeric) or any(is_numeric[:2]))
    cells = [cell for cell, numeric in zip(row, is_numeric, strict=True) if numeric]
    return bool(cells) and not any(is_number(cell) or is_missing(cell) for cell in cells)


def _graph(
    table: Table, rows: range, nodes: list[Hashable], ends: Integers, weights: Floats, combine: Combine
) -> Graph:
    n, keys = len(nodes), ends[:, 0] * len(nodes) + ends[:, 1]
    if combine == "shortest" and (weights < 0).any():
        raise table.refusal("an edge has a negative length", rows[int(np.argmax(weights < 0))])
    arcs, first, arc = np.unique(keys, return_index=True, return_inverse=True)
    merged = np.zeros(len(arcs)) if combine == "sum" else np.full(len(arcs), np.inf)
    (np.add if combine == "sum" else np.minimum).at(merged, arc, weights)
    i, j = np.divmod(arcs, n)
    mirror = np.searchsorted(arcs, j * n + i).clip(max=len(arcs) - 1)
    if combine == "sum" and len(
        clashes := np.flatnonzero((arcs[mirror] == j * n + i) & (merged[mirror] != merged))
    ):
        k = clashes[np.argmax(first[clashes])]
        cause = (
            f"the edge ({nodes[i[k]]}, {nodes[j[k]]}) is listed in both directions, with different weights"
        )
        raise table.refusal(cause, rows[first[k]])
    return replace(as_graph(sp.coo_array((merged, (i, j)), (n, n)), combine=combine), nodes=nodes)
