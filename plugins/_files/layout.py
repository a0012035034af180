"""Which rows of a table are its title, its header, its data and its footnotes."""

import re

import numpy as np

from .cells import is_complex, is_missing, is_number, is_word, rough_value
from .delimited import split_cells
from .frame import Frame
from .names import could_name_nodes, named_ends, names_identifier, names_weight, suggests_label
from .source import counted
from .table import Table

_MOST_TITLE_ROWS = 100
_SAMPLE_ROWS = 200
_CHOICE = "Give --header or --no-header"
_PROSE = frozenset(("a", "an", "and", "by", "for", "from", "in", "of", "on", "per", "the", "with"))


def data_end(table: Table) -> int:
    """The number of rows before any closing lines of prose."""
    end = len(table)
    while end > max(1, len(table) - _MOST_TITLE_ROWS) and table.usual_width > 1:
        row = table.row(end - 1)
        is_prose = row[0].endswith(":") if table.delimiter == " " else len(row) == 1 and " " in row[0]
        if not is_prose or is_number(row[0]) or table.recurs(row[0], end - 1):
            break
        end -= 1
    return end


def leave_out(table: Table, rows: range | list[int], role: str) -> None:
    if len(rows):
        first = f"line {table.lines[rows[0]]}: {' '.join(table.row(rows[0]))[:40]!r}"
        table.source.left_out.append(f"{counted(len(rows), f'{role} line')} ({first})")


def frame_of(table: Table, holds_edges: bool) -> Frame:
    """Whatever is not data is reported. Edges differ from points in that their cells may all be text."""
    source, end = table.source, data_end(table)
    numeric = table.numeric_columns(end)
    start = 0
    while start < min(end - 1, _MOST_TITLE_ROWS) and _is_above_data(table, start, numeric, holds_edges):
        if source.header is False and table.widths[start] == len(numeric):
            break
        start += 1
    header = None if source.header is False else _header_among(table, start, holds_edges)
    if header is None and source.header is not False:
        if holds_edges and not any(numeric[:2]):
            start = _below_titles_of_two_words(table, start, end)
        if source.header or _is_header(table, start, end, numeric, holds_edges):
            header, start = start, start + 1
    if start >= end:
        raise table.refusal("there is no data below the header", end - 1)
    headings = [] if header is None else table.row(header)
    if header is not None:
        source.used.append(f"header on line {table.lines[header]}")
    elif source.header is None:
        headings = _commented_header(table, start, numeric, holds_edges)
    leave_out(table, [k for k in range(start) if k != header], "title")
    leave_out(table, range(end, len(table)), "footnote")

    rows, width = range(start, end), max(table.usual_width, len(headings))
    if headings and len(headings) == width - 1 and _has_row_names(table, rows, holds_edges):
        headings = ["", *headings]
    if holds_edges and not headings:
        table.check_width(rows, width)
    if len(faults := np.flatnonzero(table.widths[start:end] > width)):
        k = rows[faults[0]]
        raise table.refusal(f"this row has {table.widths[k]} cells, but the others have {width}", k)
    if table.delimiter == " " and headings:  # with no mark for an empty cell, the others would shift
        table.check_width(rows, max(table.usual_width, 1), "a row")
    headings += [""] * (width - len(headings) if headings else 0)
    return Frame(source, table.columns(rows, width), headings, table.lines[start:end], table.delimiter)


def _has_row_names(table: Table, rows: range, holds_edges: bool) -> bool:
    """R leaves out the heading of its row names."""
    names = [row[0] for row in table.rows(rows[:_SAMPLE_ROWS])]
    if holds_edges:
        return table.usual_width > 2 and names == [str(k + 1) for k in range(len(names))]
    return table.delimiter in " \t"


def _is_above_data(table: Table, k: int, numeric: list[bool], holds_edges: bool) -> bool:
    """A title or a header: it has text where the data has numbers, or does not have the data's shape."""
    row, width = table.row(k), len(numeric)
    cells = [cell for cell, is_numeric in zip(row, numeric, strict=False) if is_numeric and cell]
    if holds_edges and not any(numeric[:2]):
        is_node = any(table.recurs(cell, k) for cell in row[:2]) and not named_ends(row)
        if (
            is_node
            and k == 0
            and any(map(is_word, cells))
            and len(row) == width
            and table.source.header is None
        ):
            text = next(filter(is_word, cells))[:40]
            cause = f"the first line has the text {text!r} in the place of a weight, but looks like an edge"
            raise table.refusal(f"{cause}. Correct the weight, or give --header if it is a header", k)
        if is_node:
            return False
    elif holds_edges and len(row) == width == 2 and table.source.header is None:
        is_edge = not named_ends(row) and all(is_word(cell) and table.recurs(cell, k) for cell in row)
        if is_edge:
            raise table.refusal(f"this line may be a header or an edge, as its names recur. {_CHOICE}", k)
    if len(row) != width and (table.delimiter == " " or holds_edges):
        if holds_edges:
            is_odd = len(row) == 1 or len(row) > width or any(numeric[:2]) or bool(named_ends(row))
            return (
                is_odd
                and not is_number(row[0])
                and (table.delimiter == " " or not any(map(is_number, cells)))
            )
        return any(numeric) and not (is_number(row[0]) and is_number(row[-1]))  # a title may hold a year
    if not any(numeric) or any(is_number(cell) or is_complex(cell) for cell in cells):
        return False
    return any(map(is_word, cells)) or (len(row) < width and not all(map(is_missing, row)))


def _header_among(table: Table, start: int, holds_edges: bool) -> int | None:
    """Of the rows above the data, the one that names the columns. Another may give their units."""
    width, fitting = table.usual_width, []
    for k in range(start):
        found = table.widths[k]
        if holds_edges and named_ends(table.row(k)) and (found <= width or table.delimiter != " "):
            return k
        is_short = found == width - 1 and table.delimiter in " \t" and k == start - 1 and found > 1
        if found == width or is_short or (found > width and table.delimiter != " "):
            fitting.append(k)
    if not fitting:
        return None
    return fitting[-1] if table.delimiter == " " else max(fitting, key=lambda k: sum(map(bool, table.row(k))))


def _below_titles_of_two_words(table: Table, start: int, end: int) -> int:
    """Rows that look like edges are a title only if a header follows, and nothing else mentions them."""
    for k in range(start + 1, min(start + 10, end - 1)):
        if named_ends(table.row(k)):
            is_new = not any(table.recurs(cell, j) for j in range(start, k + 1) for cell in table.row(j)[:2])
            return k if is_new else start
    return start


def _is_header(table: Table, start: int, end: int, numeric: list[bool], holds_edges: bool) -> bool:
    """The first row has the form of data. Only its values can show that it is a header."""
    row, below = table.row(start), table.rows(range(start + 1, min(end, start + _SAMPLE_ROWS)))
    if not below:
        return bool(named_ends(row)) or (not holds_edges and all(map(is_word, row)))
    filled = [cell for cell in row if cell]
    is_counting = len(filled) > 1 and filled in [list(map(str, range(k, k + len(filled)))) for k in (0, 1)]
    if is_counting and not row[0]:  # pandas numbers the columns that have no names
        return True
    if holds_edges and not row[0] and all(other[0] for other in below) and all(map(is_word, row[1:])):
        return True  # and it leaves its row names unnamed
    if not holds_edges:
        return (
            _heads_points(table, start, below, numeric, is_counting)
            if any(numeric)
            else all(map(is_word, row))
        )
    if not any(numeric[:2]):
        return is_counting or _heads_names(table, start, below, numeric)
    if is_counting and row[0] == "0" and table.delimiter != " ":
        doubt = "the first line may be an edge, or the column numbers that pandas writes as a header"
        if len(row) > 2 and all(re.search("[.,]", other[-1]) for other in below):
            table.source.note(
                f"{doubt}; read as a header. --no-header reads it as an edge", table.lines[start]
            )
            return True
        if any(other[:2] == row[:2] for other in below):
            raise table.refusal(f"{doubt}. {_CHOICE}", start)
        table.source.note(f"{doubt}; read as an edge. --header skips it", table.lines[start])
    return False


def _heads_names(table: Table, start: int, below: list[list[str]], numeric: list[bool]) -> bool:
    row, line = table.row(start), table.lines[start]
    if any(is_numeric and is_number(cell) for cell, is_numeric in zip(row, numeric, strict=False)):
        return False
    doubt = f"the first line ({' '.join(row)[:60]}) may be a header or an edge"
    ends = named_ends(row, is_graph=True)
    recurring = [row[k] for k in ends or range(min(2, len(row))) if table.recurs(row[k], start)]
    if ends and recurring:
        if not all(map(could_name_nodes, recurring)) or row in below:
            raise table.refusal(f"{doubt}, since {recurring[0]!r} also stands below it. {_CHOICE}", start)
        table.source.note(f"{doubt}; read as an edge, as others name its nodes. --header skips it", line)
    if ends or recurring:
        return not recurring
    if any(map(names_weight, row[2:])) or names_identifier(row[0]):
        return True
    names = [cell for other in below for cell in other[:2]]
    if len(table) > _SAMPLE_ROWS or len(set(names)) < len(names):
        raise table.refusal(f"{doubt}, since no other edge has either of its nodes. {_CHOICE}", start)
    table.source.note(f"{doubt}; read as an edge. --header skips it", line)
    return False


def _heads_points(
    table: Table, start: int, below: list[list[str]], numeric: list[bool], is_counting: bool
) -> bool:
    """Years, wavelengths and column numbers are headings that look like coordinates."""
    row, line = table.row(start), table.lines[start]
    places = [k for k, cell in enumerate(row[: len(numeric)]) if numeric[k] and is_number(cell)]
    first = np.array([rough_value(row[k]) for k in places[:50]])
    rest = np.array([[rough_value(r[k]) if k < len(r) else np.nan for k in places[:50]] for r in below])
    rest = rest[np.isfinite(rest).all(axis=1)]
    if not places or not len(rest) or not np.isfinite(first).all():
        return False
    with np.errstate(all="ignore"):
        steps, low, high = np.diff(first), rest.min(axis=0), rest.max(axis=0)
        is_ordered = len(places) > 1 and ((steps > 0).all() or (steps < 0).all())
        is_even = is_ordered and len(places) > 2 and np.allclose(steps, steps[0])
        is_outside = len(rest) > 3 and (np.maximum(first - high, low - first) > high - low).all()
    is_whole = all(row[k].isdecimal() for k in places)
    has_fractions = all(any(re.search("[.,]", cell) for cell in other) for other in below[:20])
    years = [((values >= 1800) & (values <= 2200)).all() for values in (first, rest)]
    is_years = is_whole and years[0] and (is_outside or (is_ordered and (has_fractions or not years[1])))
    is_named = any(suggests_label(cell) for k, cell in enumerate(row[:3]) if k not in places)
    doubt = f"the first line may be a header of {'years' if is_years else 'numbers'}, or a point"
    if is_counting and has_fractions:
        table.source.note(f"{doubt}; read as a header, as pandas writes it. --no-header keeps it", line)
        return True
    if is_years or (is_ordered and is_outside and (is_whole or len(places) > 3)):
        raise table.refusal(f"{doubt}. {_CHOICE}", start)
    if is_counting or is_outside or is_even or is_named or (is_ordered and is_whole and has_fractions):
        table.source.note(f"{doubt}; read as a point. --header skips it", line)
    return False


def _commented_header(table: Table, start: int, numeric: list[bool], holds_edges: bool) -> list[str]:
    """numpy.savetxt and SNAP put the header in the last comment above the data."""
    line = max((line for line in table.comments if line < table.lines[start]), default=None)
    if line is None:
        return []
    for delimiter in (table.delimiter, ",", " "):
        names = split_cells(table.comments[line].lstrip("#% \t"), delimiter)
        is_prose = (
            delimiter == " " and len(names) > 2 and any(name in _PROSE for name in names[1:] if name != "a")
        )
        fits = len(names) == len(numeric) and all(map(is_word, names))
        if fits and (named_ends(names) or not (holds_edges or is_prose)):
            table.source.used.append(f"header in the comment on line {line} (--no-header ignores it)")
            return names
    return []
