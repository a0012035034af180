"""Splits text into a table: finds the delimiter, and tells comments from rows that start with # or %."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice, repeat

import numpy as np

from lrsdp.toolkit.files import check_expansion

from .cells import BATCH, is_number
from .names import named_ends
from .source import Source, counted
from .table import Batch, Table, batch_of, table_of

_SAMPLE_LINES, _SAMPLE_LETTERS = 200, 1 << 20
_CHUNK_LETTERS = 1 << 18
_BYTES_A_ROW = 60  # the least that a row takes once it is split
_MARKED = re.compile(r"(?m)^[ \t]*(?:%|#(?![A-Z/0]+[!?]|N/A)).*")  # but not a spreadsheet's error values


def split_table(text: str, source: Source, delimiter: str | None = None) -> Table:
    needed = _BYTES_A_ROW * text.count("\n")
    check_expansion(source.path, "table", needed, needed)  # only a lack of memory can refuse this
    if declared := re.match(r'"?sep=([^\n"])"?\n', text, re.IGNORECASE):  # Excel's own hint
        text, delimiter = text[declared.end() - 1 :], declared[1]
    bare, comments = _without_comments(text) if source.comments is not False else (text, {})
    delimiter = delimiter or _delimiter(bare if bare.strip() else text)
    if comments and source.comments is None:
        data = _marked_data(bare, comments, delimiter, source)
        if data:
            bare, comments = _without_comments(text, kept=data)
    if comments:
        source.left_out.append(counted(len(comments), "comment line"))
    return table_of(source, _batches(bare, delimiter, source), delimiter, comments)


def split_cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = [cell.strip() for cell in next(_reader([line], delimiter), [])]
    except csv.Error:
        return [line]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _without_comments(text: str, kept: frozenset[int] = frozenset()) -> tuple[str, dict[int, str]]:
    comments: dict[int, str] = {}
    line, offset = 1, 0

    def removed(found: re.Match[str]) -> str:
        nonlocal line, offset
        line, offset = line + text.count("\n", offset, found.start()), found.start()
        if line in kept:
            return found[0]
        comments[line] = found[0].strip()
        return ""

    return (_MARKED.sub(removed, text) if "#" in text or "%" in text else text), comments


def _marked_data(bare: str, comments: dict[int, str], delimiter: str, source: Source) -> frozenset[int]:
    """The lines that start as comments do, but are rows: of hashtags, say, or of colours such as #ff0000."""
    marked = {
        line: split_cells(comment, delimiter)
        for line, comment in comments.items()
        if re.match(r"[#%][^\s#%]", comment)
    }
    rows = [split_cells(line, delimiter) for line in _sample(bare)] if marked else []
    is_all_marked = len(rows) <= 1 < len(marked) and not any(is_number(row[0]) for row in rows if row)
    usual = list(marked.values())[-1] if is_all_marked else rows[-1] if rows else []
    if len(usual) < 2:
        return frozenset()
    shape = list(map(is_number, usual[1:]))
    first = next(iter(marked))
    is_above = first <= bare.count("\n", 0, len(bare) - len(bare.lstrip()))
    if is_above and marked[first][0] == "#" and len(marked[first]) == len(usual) and not is_all_marked:
        return frozenset([first])  # a header whose first column is named #
    fitting = {
        line: row
        for line, row in marked.items()
        if list(map(is_number, row[1:])) == shape and not named_ends([row[0][1:], *row[1:]])
    }
    if not fitting or is_number(usual[0]):
        return frozenset()
    line, row = next(iter(fitting.items()))
    doubt = f"{counted(len(fitting), 'row')} starting with {row[0][0]} may be {source.items} or comments"
    names = {row[0] for row in fitting.values()}
    if is_all_marked or any(names.intersection(row[1:2]) for row in (*rows, *fitting.values())):
        source.note(f"{doubt}; read as data, since other rows have such names. --comments skips them", line)
        return frozenset(fitting)
    if (
        delimiter == " "
        and not any(shape)
        and not any(row[1] in bare for row in islice(fitting.values(), 20))
    ):
        source.note(f"{doubt}; read as comments. --no-comments reads them as data", line)
        return frozenset()
    raise source.refusal(f"{doubt}. Give --comments to skip them, or --no-comments to read them", line)


def _reader(lines: Iterator[str] | list[str], delimiter: str) -> "csv.Reader":  # type: ignore[name-defined]
    if delimiter == " ":
        lines = (line.replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _chunks(text: str) -> Iterator[str]:
    """Whole lines, a few at a time, without the last one's end."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _CHUNK_LETTERS)
        end = len(text) if end < 0 else end
        yield text[start:end]
        start = end + 1


def _batches(text: str, delimiter: str, source: Source) -> Iterator[Batch]:
    if '"' in text:
        yield from _quoted_batches(text, delimiter, source)
        return
    line = 1
    for chunk in _chunks(text):
        rows = chunk.split("\n")
        if delimiter == " ":
            cells, counts = chunk.split(), np.fromiter(map(len, map(str.split, rows)), np.int64, len(rows))
        else:
            cells = list(map(str.strip, chunk.replace("\n", delimiter).split(delimiter)))
            counts = 1 + np.fromiter(map(str.count, rows, repeat(delimiter)), np.int64, len(rows))
        yield cells, counts, np.arange(line, line + len(rows))
        line += len(rows)


def _quoted_batches(text: str, delimiter: str, source: Source) -> Iterator[Batch]:
    lines = (f"{line}\n" for chunk in _chunks(text) for line in chunk.split("\n"))
    # The added empty line comes out as an empty row, unless an open quotation swallows it.
    reader, line, spans = _reader(chain(lines, ["\n"]), delimiter), 1, []
    try:
        while rows := list(islice(reader, BATCH)):
            heights = np.ones(len(rows), dtype=np.int64)
            if reader.line_num != line + len(rows) - 1:
                heights += ["".join(row).count("\n") for row in rows]
            firsts = line + np.cumsum(heights) - heights
            spans += firsts[heights > 1].tolist()
            yield batch_of(rows, firsts)
            line, is_open = reader.line_num + 1, bool(rows[-1])
    except csv.Error as error:
        raise source.refusal(
            f"the table's quotation marks do not pair up ({error})", reader.line_num
        ) from None
    if is_open:
        raise source.refusal(
            "the table's quotation marks do not pair up: this one is never closed", firsts[-1]
        )
    if spans:
        source.note(
            f"in {counted(len(spans), 'row')}, a cell in quotation marks runs over several lines", spans[0]
        )


def _sample(text: str) -> list[str]:
    """The last lines, which are least likely to be a title."""
    text = text.rstrip()
    lines = text[text.rfind("\n", 0, max(0, len(text) - _SAMPLE_LETTERS)) + 1 :].split("\n")
    return [line for line in lines if line.strip()][-_SAMPLE_LINES:]


def _delimiter(text: str) -> str:
    sample = _sample(text)
    joined = "\n".join(sample)
    scores = {mark: _fitness(sample, mark) for mark in "\t;|, " if mark in joined or mark in ", "}
    best = max(scores, key=scores.__getitem__)
    return " " if not scores[best][0] and re.fullmatch(r"[\d\s]*", joined) else best


def _fitness(sample: list[str], delimiter: str) -> tuple[bool, float]:
    """Whether the delimiter splits most lines, and how few of its cells hide further numbers."""
    rows = [row for line in sample if (row := split_cells(line, delimiter))]
    if 2 * sum(len(row) > 1 for row in rows) < max(len(rows), 1):
        return False, float(delimiter == ",")
    cells = [cell for row in rows for cell in row[:100]]
    joined = sum(
        not is_number(cell) and bool(re.search(r"\d[\t;|, ]+[-+.]?\d|[\t;|]", _undated(cell)))
        for cell in cells
    )
    return True, -round(joined / len(cells), 1)


def _undated(cell: str) -> str:
    """The space between a date and its time separates no columns."""
    return re.sub(r"(?<=\d) (?=\d\d?:\d\d)", "T", cell)
