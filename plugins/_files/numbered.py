"""Graphs whose nodes are numbered, below a line of sizes: Gset, METIS and DIMACS."""

import re

import numpy as np
import scipy.sparse as sp

from lrsdp import FormatError
from lrsdp.toolkit.arrays import Floats, Integers
from lrsdp.toolkit.files import check_declared

from .._graph import Edges
from .cells import is_number, whole
from .delimited import split_table
from .layout import data_end, leave_out
from .names import named_ends
from .source import Source, counted
from .table import Table

_TEXT_OPTIONS = ("comments", "decimal", "encoding")
_PROBLEM_LINE = re.compile(r"(?m)^[ \t]*[pP][ \t]+([a-zA-Z]+)[ \t]+(\d{1,15})[ \t]+(\d{1,15})\b.*")
_DIMACS_COMMENT = re.compile(r"(?m)^[ \t]*c.*")


def check_nodes(source: Source, n: int, m: int, line: int | None = None) -> None:
    if n < 1:
        raise source.refusal("the number of nodes must be at least 1", line)
    check_declared(source.path, "the number of nodes", n, 2 * m, None if line is None else int(line))


def numbered_edges(
    table: Table, rows: range, n: int, width: int, skipped: int = 0, may_count_from_0: bool = False
) -> Edges:
    """Rows of `width` cells: `skipped` others, two nodes of 1 to n, and perhaps a weight."""
    table.check_width(rows, width)
    values = table.numbers(rows, width, skipped)
    ends = values[:, :2]
    first = 0 if may_count_from_0 and len(ends) and ends.min() == 0 else 1
    if len(faults := np.flatnonzero(((ends < first) | (ends >= n + first) | (ends % 1 != 0)).any(axis=1))):
        why = ", which holds since there is a node 0" * (first == 0)
        raise table.refusal(f"a node is outside the range {first} to {n + first - 1}{why}", rows[faults[0]])
    is_weighted = values.shape[1] > 2
    table.source.used += [
        f"numbered from {first}",
        f"weight: {f'column {width}' if is_weighted else 'none, so 1'}",
    ]
    weights = values[:, 2].copy() if is_weighted else np.ones(len(rows))
    lines = table.lines[rows.start : rows.stop]
    return Edges(list(range(first, first + n)), ends.astype(np.int64) - first, weights, lines=lines)


def check_count(table: Table, promised: int, found: int, row: int, items: str = "edges") -> None:
    if found != promised:
        cut = "; the file is cut short" * (found < promised)
        raise table.refusal(f"this line promises {promised} {items}, but {found} follow{cut}", row)


def read_sized(table: Table, wants_graph: bool) -> Edges | None:
    """A Gset or METIS graph, or None if the first row does not give the sizes."""
    source = table.source
    row = next((k for k in range(min(10, len(table))) if is_number(table.row(k)[0])), 0)
    sizes = table.whole_numbers(row) or []
    if source.format == "metis":
        if not 2 <= len(sizes) <= 4:
            raise table.refusal("a METIS file starts with the numbers of nodes and edges", row)
        return _as_metis(table, row, _metis(table, row, sizes))
    if source.format == "gset":
        if len(sizes) != 2 and (len(sizes) != 3 or sizes[0] != sizes[1]):
            raise table.refusal("a Gset file starts with the numbers of nodes and edges", row)
        return _gset(table, row, sizes[0], sizes[-1])
    if source.format or not 2 <= len(sizes) <= 4 or any(map(named_ends, table.rows(range(row)))):
        return None
    n, m, count = sizes[0], sizes[1], data_end(table) - row - 1
    is_ragged = count > 0 and np.ptp(table.widths[row + 1 :]) > 0
    if count <= n and (row == 0 or is_ragged) and source.header is None and not source.columns:
        # The lists of neighbours must agree with each other and with the sizes, which chance does not do.
        try:
            graph = _metis(table, row, sizes)
        except FormatError:
            if wants_graph and len(np.unique(table.widths[row + 1 :])) > 2:
                raise
        else:
            return _as_metis(table, row, graph)
    if len(sizes) == 2 and (
        (count and table.widths[row + 1 :].max() == 3 <= table.usual_width) or count == m == 0
    ):
        is_table = not wants_graph and None in map(whole, table.row(min(row + 1, len(table) - 1))[:2])
        return None if is_table else _gset(table, row, n, m)
    if source.header is None and not source.columns and row == 0:
        _doubt_sizes(table, sizes, count)
    return None


def _doubt_sizes(table: Table, sizes: list[int], count: int) -> None:
    """Sizes above edges of their own width look like one more edge."""
    rows = table.rows(range(1, min(count, 2000) + 1))
    nodes = [whole(cell) for row in rows for cell in row[:2]]
    if count < 2 or None in nodes:
        return
    n, m, largest = sizes[0], sizes[-1], max(node or 0 for node in nodes)
    doubt = "the first line is ambiguous: it may be an edge, or the sizes (the numbers of nodes and edges)"
    has_form = largest <= n and (len(sizes) == 2 or sizes[:-1] == [n, n])
    if has_form and count > 2 and (m == count or (m > n and count in (2 * m, m / 2))):
        raise table.refusal(f"{doubt}. Give --format edges or --format gset", 0)
    is_cut = has_form and count > 2 and m > n + 1
    is_reordered = count in sizes[:2] and largest < count and {largest, largest + 1} & set(sizes[:2])
    if (has_form and m == count) or is_cut or is_reordered:
        table.source.note(f"{doubt}; read as an edge. --header skips it", table.lines[0])


def _gset(table: Table, row: int, n: int, m: int) -> Edges:
    table.source.identify("Gset", ["gset"], *_TEXT_OPTIONS, "sheet")
    rows = range(row + 1, max(row + 1, data_end(table)))
    check_nodes(table.source, n, len(rows), table.lines[row])
    check_count(table, m, len(rows), row)
    leave_out(table, range(row), "title")
    leave_out(table, range(rows.stop, len(table)), "footnote")
    width = 3 if len(rows) and np.median(table.widths[rows.start : rows.stop]) > 2 else 2
    return numbered_edges(table, rows, n, width, may_count_from_0=True)


def _metis(table: Table, row: int, sizes: list[int]) -> Edges:
    """Line k lists the neighbours of node k, so empty lines count and comments do not."""
    (n, m, code, constraints), source = [*sizes, *[0, 1][len(sizes) - 2 :]], table.source
    if not re.fullmatch("[01]{1,3}", str(code)):
        raise table.refusal(f"a METIS format code has up to three digits 0 or 1; this is {code}", row)
    skipped, step = code // 100 + code // 10 % 10 * max(constraints, 1), 1 + code % 10
    rows = range(row + 1, len(table))
    lines, widths = table.lines[row:], table.widths[row + 1 :]
    places = lines - np.searchsorted(np.array(list(table.comments), dtype=np.int64), lines)
    owners, degrees = places[1:] - places[0] - 1, (widths - skipped) // step
    if len(faults := np.flatnonzero((widths < skipped) | ((widths - skipped) % step != 0) | (owners >= n))):
        cause = f"this line does not fit a METIS graph of {n} nodes with the format code {code:03}"
        raise table.refusal(cause, rows[faults[0]])
    check_count(table, 2 * m, int(degrees.sum()), row, "neighbours in a METIS graph")
    check_nodes(source, n, m + len(rows), lines[0])
    values = table.flat_numbers(rows)
    values = values[np.arange(len(values)) - np.repeat(np.cumsum(widths) - widths, widths) >= skipped]
    i, j, lines = np.repeat(owners, degrees), values[::step] - 1, np.repeat(lines[1:], degrees)
    weights = values[1::2] if step == 2 else np.ones(len(j))
    if len(faults := np.flatnonzero((j < 0) | (j >= n) | (j % 1 != 0) | (i == j))):
        raise source.refusal(
            f"a METIS neighbour is the node itself, or is outside 1 to {n}", lines[faults[0]]
        )
    ends = np.column_stack([i, j.astype(np.int64)])
    _check_mutual(source, n, ends[:, 0], ends[:, 1], weights, lines)
    source.used += ["numbered from 1", f"weight: {'after each neighbour' if step == 2 else 'none, so 1'}"]
    source.left_out += ["the nodes' own sizes and weights"] * (skipped > 0)
    once = i < j
    return Edges(list(range(1, n + 1)), ends[once], weights[once], lines=lines[once])


def _as_metis(table: Table, row: int, graph: Edges) -> Edges:
    source = table.source
    source.identify("METIS", ["metis"], *_TEXT_OPTIONS)
    leave_out(table, range(row), "title")
    if source.format is None and np.ptp(table.widths) == 0 and len(table) > 1:
        source.note("the rows may be edges, but fit as METIS lists of neighbours. --format edges reads edges")
    return graph


def _check_mutual(source: Source, n: int, i: Integers, j: Integers, weights: Floats, lines: Integers) -> None:
    for values in (np.ones(len(i)), weights):
        matrix = sp.csr_array((values, (i, j)), shape=(n, n))
        first, second = (matrix > matrix.T).nonzero()
        if len(first):
            a, b = first[0] + 1, second[0] + 1
            cause = f"in this METIS graph node {a} lists {b}, but {b} does not list {a} in the same way"
            raise source.refusal(cause, lines[np.argmax(i == first[0])])


def is_dimacs(text: str) -> bool:
    found = _PROBLEM_LINE.search(text, 0, 1 << 20)
    return found is not None and all(
        line.lstrip()[:1] in ("", "c", "C", "#", "%") for line in text[: found.start()].split("\n")
    )


def read_dimacs(text: str, source: Source) -> Edges:
    """`p edge n m`, then `e u v` or `a u v`, each with an optional weight. PACE leaves out the letter."""
    source.identify("DIMACS", [], "encoding", "decimal")
    found = _PROBLEM_LINE.search(text)
    assert found is not None
    kind, n, m, line = found[1].lower(), int(found[2]), int(found[3]), text.count("\n", 0, found.start()) + 1
    if kind in ("cnf", "wcnf", "sat", "min"):
        raise source.refusal(
            f"this DIMACS file states a {kind!r} problem, not a graph with one weight an edge", line
        )
    text, comments = _DIMACS_COMMENT.subn("", text.lower())
    text, others = re.subn(r"(?m)^[ \t]*[nvdx][ \t].*", "", text)
    source.left_out += [counted(comments, "comment line")] * (comments > 0)
    source.left_out += [f"{counted(others, 'line')} about nodes"] * (others > 0)
    source.comments = True
    table = split_table(text, source, " ")
    rows = range(1, len(table))
    check_nodes(source, n, len(rows), line)
    skipped = int(len(rows) > 0 and not is_number(table.row(1)[0]))
    if skipped and len(
        faults := np.flatnonzero(((marks := table.columns(rows, 1)[0]) != "e") & (marks != "a"))
    ):
        raise table.refusal("a line of a DIMACS graph starts with c, p, n, e or a", rows[faults[0]])
    if len(rows) != 2 * m:  # some files count an edge once, and list it in both directions
        check_count(table, m, len(rows), 0)
    width = skipped + 2 + int(len(rows) > 0 and table.widths[1] > skipped + 2)
    return numbered_edges(table, rows, n, width, skipped, may_count_from_0=True)
