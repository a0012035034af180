"""Rows of cells that may differ in length, held in arrays so that millions of them fit."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain

import numpy as np

from lrsdp import FormatError
from lrsdp.toolkit.arrays import Floats, Integers

from .cells import TEXT, Cells, is_number, numbers, whole
from .source import Source

_SAMPLE_ROWS = 200


@dataclass(frozen=True, eq=False)
class Table:
    """The rows that are neither empty nor comments. A row's width leaves out its trailing empty cells."""

    source: Source
    cells: Cells
    starts: Integers
    widths: Integers
    lines: Integers
    delimiter: str
    comments: dict[int, str] = field(default_factory=dict)  # by line

    def __len__(self) -> int:
        return len(self.starts)

    def row(self, k: int) -> list[str]:
        return self.cells[self.starts[k] : self.starts[k] + self.widths[k]].tolist()

    def rows(self, rows: Iterable[int]) -> list[list[str]]:
        return [self.row(k) for k in rows]

    def refusal(self, cause: str, row: int) -> FormatError:
        return self.source.refusal(cause, self.lines[min(row, len(self) - 1)])

    def whole_numbers(self, row: int) -> list[int] | None:
        values = [whole(cell) for cell in self.row(row)]
        return None if None in values else [value or 0 for value in values]

    @cached_property
    def usual_width(self) -> int:
        counts = np.bincount(self.widths)
        return int(np.flatnonzero(counts == counts.max())[-1])

    def numeric_columns(self, end: int) -> list[bool]:
        """Which columns mostly hold numbers, judged well below any title or header."""
        body = self.rows(
            range(end // 2, min(end, end // 2 + max(3, _SAMPLE_ROWS * 50 // (50 + self.usual_width))))
        )
        return [
            2 * sum(k < len(row) and is_number(row[k]) for row in body) > len(body)
            for k in range(self.usual_width)
        ]

    def recurs(self, cell: str, row: int) -> bool:
        """Whether this cell also stands in another row. A node's name tends to; a title does not."""
        return bool(cell) and int(np.count_nonzero(self.cells == cell)) > self.row(row).count(cell)

    def columns(self, rows: range, width: int) -> list[Cells]:
        """Short rows are filled up with empty cells."""
        starts, widths = self.starts[rows.start : rows.stop], self.widths[rows.start : rows.stop]
        if not len(rows):
            return [self.cells[:0]] * width
        step = int(starts[1] - starts[0]) if len(rows) > 1 else width
        end = starts[-1] + width
        is_even = step >= width and (np.diff(starts) == step).all()
        if is_even and widths[-1] >= width:
            return [self.cells[starts[0] + k : end : step] for k in range(width)]
        if len(rows) * width > 100 * (len(self.cells) + 10_000):
            raise self.refusal(
                f"this row has far fewer cells than the {width:,} columns", rows[widths.argmin()]
            )
        return [self.cells[np.where(k < widths, starts + k, -1)] for k in range(width)]

    def check_width(self, rows: range, width: int, item: str = "an edge") -> None:
        widths = self.widths[rows.start : rows.stop]
        if len(faults := np.flatnonzero(widths != width)):
            found = widths[faults[0]]
            cause = "an empty cell, or the file is cut short" if found < width else "too many cells"
            raise self.refusal(
                f"{item} takes {width} cells here, but this row has {found}: {cause}", rows[faults[0]]
            )

    def numbers(self, rows: range, width: int, first: int = 0) -> Floats:
        return numbers(
            self.columns(rows, width)[first:],
            self.source,
            self.delimiter,
            lambda row, k, cause: self.refusal(f"column {first + k + 1} {cause}", rows[row]),
        )

    def flat_numbers(self, rows: range) -> Floats:
        """The cells of these rows, one after another."""
        starts, widths = self.starts[rows.start : rows.stop], self.widths[rows.start : rows.stop]
        ends = np.cumsum(widths)
        places = np.repeat(starts - (ends - widths), widths) + np.arange(widths.sum())
        return numbers(
            [self.cells[places]],
            self.source,
            self.delimiter,
            lambda k, _, cause: self.refusal(f"this row {cause}", rows[np.searchsorted(ends, k, "right")]),
        )[:, 0]


Batch = tuple[list[str], Integers, Integers]  # the cells of some rows, and each row's count of them and line


def batch_of(rows: Sequence[Sequence[str]], lines: Integers) -> Batch:
    cells = list(map(str.strip, chain.from_iterable(rows)))
    return cells, np.fromiter(map(len, rows), np.int64, len(rows)), lines


def table_of(
    source: Source, batches: Iterable[Batch], delimiter: str, comments: dict[int, str] | None = None
) -> Table:
    parts, places, offset = [], [np.zeros((3, 0), dtype=np.int64)], 0
    for texts, counts, lines in batches:
        cells = np.array(texts, dtype=TEXT)
        starts = np.cumsum(counts) - counts
        filled = np.append(-1, np.flatnonzero(cells != ""))
        widths = filled[np.searchsorted(filled, starts + counts) - 1] + 1 - starts
        places.append(np.array([offset + starts, widths, lines])[:, widths > 0])
        parts.append(cells)
        offset += len(cells)
    starts, widths, lines = np.concatenate(places, axis=1)
    if not len(starts):
        raise source.refusal("the file holds no data")
    del places
    cells = np.concatenate([*parts, np.array([""], dtype=TEXT)])  # the last fills up short rows
    return Table(source, cells, starts, widths, lines, delimiter, comments or {})
