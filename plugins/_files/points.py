"""Tables of points: which rows are data, and which columns are coordinates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lrsdp.toolkit.arrays import Floats

from .table import Table, is_missing, is_number

_LABEL_NAME = re.compile(
    r"(.*[ _.-])?(id|idx|index|label|class|target|category|group|"
    r"cluster|name)|no\.?|nr\.?|#|row|unnamed: \d+",
    re.IGNORECASE,
)
_CAMEL_ID = re.compile(r".*[a-z](Id|ID)")
_WITH_UNIT = re.compile(
    r"[-+(]?[$€£¥] ?[-+]?[\d.,]+\)?|[-+]?[\d.,]+ ?[%$€£¥°]|"
    r"[-+]?\d*[.,]\d+ ?[^\W\d]+|\([\d.,]+\)|[\d.,]+-|'[-+\d.,]+|=.*\d.*"
)
_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|mean|average", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Points:
    coordinates: Floats
    labels: dict[str, list[str]] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)  # of the coordinates


def read_points(
    table: Table, header: bool | None = None, columns: Sequence[str] = (), labels: Sequence[str] = ()
) -> Points:
    """`columns` and `labels` hold names or numbers from 1. Other columns are told apart by their content."""
    end, width = table.without_footnotes(), table.usual_width
    start = _first_data_row(table, end, width, header)
    heading = table.rows[start - 1] if start and header is not False else []
    if len(heading) == width - 1 and table.delimiter in " \t":
        heading = ["", *heading]  # R leaves out the heading of its row names
    if len(heading) < width or (table.delimiter == " " and len(heading) > width):
        heading = []  # a title
    width = max(
        width,
        len(heading),
        *(len(row) for row in table.rows[start:end] if heading and len(row) <= len(heading)),
    )
    rows = range(start, end)
    if not rows:
        raise table.refusal("there is no data below the header", end - 1)
    for k in rows:
        if len(table.rows[k]) > width:
            raise table.refusal(f"this row has {len(table.rows[k])} cells, but the others have {width}", k)
    if any(_TOTAL.fullmatch(cell) for cell in table.rows[end - 1]):
        raise table.refusal("this row looks like a total, not a point; remove it", end - 1)
    names = [
        heading[k] if k < len(heading) and heading[k] and heading.count(heading[k]) == 1 else str(k + 1)
        for k in range(width)
    ]
    cells = [[row[k] if k < len(row) else "" for row in table.rows[start:end]] for k in range(width)]
    chosen, text = ([_column(table, name, names) for name in given] for given in (columns, labels))
    filled = [k for k in range(width) if any(cells[k]) or (heading and heading[k])]
    if not chosen:
        undecided = [k for k in filled if k not in text]
        chosen = [
            k
            for k in undecided
            if not _is_label(table, rows, cells[k], names[k], bool(heading) and not heading[k])
        ]
        chosen = _without_serial_numbers(table, rows, cells, names, chosen)
    if not chosen:
        raise table.refusal("no column holds coordinates", start)
    coordinates = table.numbers(rows, chosen, [names[k] for k in chosen])
    kept = {
        names[k] if names[k] != str(k + 1) else f"column {k + 1}": cells[k] for k in filled if k not in chosen
    }
    return Points(coordinates, kept, [names[k] for k in chosen])


def _first_data_row(table: Table, end: int, width: int, header: bool | None) -> int:
    body = table.rows[end // 2 : end][:200]
    numeric = [
        k for k in range(width) if 2 * sum(k < len(row) and is_number(row[k]) for row in body) > len(body)
    ]

    def is_data(row: list[str]) -> bool:
        cells = [row[k] for k in numeric if k < len(row) and row[k]]
        if table.delimiter == " " and len(row) != width:
            return is_number(row[0]) and is_number(row[-1])  # a title in words may hold a year
        return any(is_number(cell) for cell in cells) or (
            len(cells) == len(numeric) and all(map(is_missing, cells))
        )

    start = next((k for k in range(end) if is_data(table.rows[k])), 0) if numeric else 0
    # pandas numbers its columns when they have no names.
    counting = [cell for cell in table.rows[start] if cell]
    is_counting = len(counting) > 1 and any(
        counting == list(map(str, range(first, first + len(counting)))) for first in (0, 1)
    )
    has_fractions = all(
        any(re.search(r"[.,]", cell) for cell in row) for row in table.rows[start + 1 : end][:20]
    )
    if header is None:
        return start + (start == 0 and is_counting and (has_fractions or not table.rows[0][0]))
    return max(start, 1) if header else start


def _column(table: Table, name: str, names: list[str]) -> int:
    if name in names:
        return names.index(name)
    if name.isdecimal() and 1 <= int(name) <= len(names):
        return int(name) - 1
    raise table.refusal(f"there is no column {name!r}; the columns are {', '.join(names[:20])}", 0)


def _is_label(table: Table, rows: range, cells: list[str], name: str, is_unnamed: bool) -> bool:
    if _LABEL_NAME.fullmatch(name) or _CAMEL_ID.fullmatch(name) or (is_unnamed and name == "1"):
        return True
    sample = [cell for cell in cells[:500] if not is_missing(cell)]
    with_units = [cell for cell in sample if _WITH_UNIT.fullmatch(cell)]
    if 2 * len(with_units) > len(sample):
        cause = (
            f"column {name} holds {with_units[0]!r}: save it as plain "
            f"numbers, or give --labels {name} to keep it as text"
        )
        raise table.refusal(cause, rows[cells.index(with_units[0])])
    is_padded = all(cell.isdecimal() for cell in sample) and any(re.match(r"0\d", cell) for cell in sample)
    return is_padded or not any(cells) or 2 * sum(map(is_number, sample)) < len(sample)


def _without_serial_numbers(
    table: Table, rows: range, cells: list[list[str]], names: list[str], chosen: list[int]
) -> list[int]:
    """A column that counts the rows is a label. One that may be an id is left for the user to settle."""
    whole = {
        k: np.array(cells[k], dtype=np.int64)
        for k in chosen
        if all(re.fullmatch(r"\d{1,18}", cell, re.ASCII) for cell in cells[k])
    }
    distinct = [k for k, values in whole.items() if len(np.unique(values)) == len(values) > 3]
    if len(chosen) == 1 or not distinct:
        return chosen
    kept = list(chosen)
    for k in (k for k in distinct if names[k].lower() not in ("x", "y", "z")):
        if (
            np.ptp(whole[k]) == len(rows) - 1
            and whole[k].min() <= 1
            and k in (chosen[0], chosen[-1])
            and len(kept) > 1
        ):
            kept.remove(k)
        elif len(whole) == 1 or (k == chosen[0] and (np.diff(whole[k]) > 0).all()):
            cause = f"column {names[k]} is ambiguous: its distinct whole numbers may be ids"
            raise table.refusal(
                f"{cause}. Give --labels {names[k]}, or list the coordinates with --columns", rows[0]
            )
    return kept
