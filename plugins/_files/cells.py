"""Cells of text, and the numbers that people spell in them."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lrsdp.toolkit.arrays import Floats

from .source import Source

Cells: TypeAlias = NDArray[Any]  # of TEXT, or of numbers where the format has types
Fault = Callable[[int, int, str], Exception]  # from a row, a column and a cause

TEXT = np.dtypes.StringDType()
UNCOMPUTED = "#UNCOMPUTED!"  # stands for a formula that a workbook stores no value of
BATCH = 1 << 14  # cells are Python objects only this many at a time
_EXPONENT = r"(?:[eEdD][+-]?\d+)?"
_SPELLINGS = {
    point: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{groups} '’]\d{{3}})+|\d+)(?:[{point}]\d*)?|[{point}]\d+){_EXPONENT}",
        re.ASCII,
    )
    for point, groups in ((".", ","), (",", "."))
}
_PLAIN = re.compile(r"[-+.eE0-9]*")
_MISSING = re.compile(r"|[-?.]|[+-]?(nan|inf|infinity)|n/?a|<na>|null|none|#[A-Z/0!?]+|#+", re.IGNORECASE)
_COMPLEX = re.compile(r"\(?(?=[-+]?\.?\d)[-+\d.e ]+[ij]\)?")
_WHOLE = re.compile(r"(\d{1,15})(?:[.,]0+)?", re.ASCII)


def is_number(cell: str) -> bool:
    return any(spelling.fullmatch(cell) for spelling in _SPELLINGS.values())


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_complex(cell: str) -> bool:
    return _COMPLEX.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    """Text, as opposed to a number or the lack of one."""
    return not (is_number(cell) or is_missing(cell) or is_complex(cell))


def whole(cell: str) -> int | None:
    return int(found[1]) if (found := _WHOLE.fullmatch(cell)) else None


def rough_value(cell: str) -> float:
    """Good enough to judge a cell by; NaN for text."""
    mark = next((mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell)), None)
    return np.nan if mark is None else float(cell.translate(_translation(mark)))


def is_text(column: Cells) -> bool:
    return column.dtype.kind == "T"


def batches(column: Cells) -> Iterator[tuple[slice, list[Any]]]:
    for start in range(0, len(column), BATCH):
        yield (span := slice(start, start + BATCH)), column[span].tolist()


def numbers(columns: Sequence[Cells], source: Source, delimiter: str, fault: Fault) -> Floats:
    """The columns side by side as finite numbers, all under one convention for the decimal mark."""
    values = np.empty((len(columns[0]), len(columns)))
    spelt = []
    for k, column in enumerate(columns):
        if column.dtype.kind == "c":
            raise fault(0, k, "is complex; only real data is supported")
        if not is_text(column):
            with np.errstate(all="ignore"):
                values[:, k] = column
            if not np.isfinite(values[:, k]).all():
                row = int(np.argmin(np.isfinite(values[:, k])))
                raise fault(row, k, f"has no value ({values[row, k]})")
        else:
            spelt.append(k)
    allows_point = source.decimal != "," and delimiter != ";"
    if not all(_read_plainly(columns[k], values[:, k], allows_point) for k in spelt):
        mark = _decimal_mark({k: columns[k] for k in spelt}, source, delimiter, fault)
        plain = _translation(mark)
        for k in spelt:
            for span, cells in batches(columns[k]):
                values[span, k] = "\n".join(cells).translate(plain).split("\n")
    if not np.isfinite(values).all():
        row, k = np.argwhere(~np.isfinite(values))[0]
        raise fault(row, k, "holds a number that is too large")
    return values


def _translation(mark: str) -> dict[int, Any]:
    return str.maketrans({**dict.fromkeys(",. '’"), mark: ".", "d": "e", "D": "e"})


def _read_plainly(column: Cells, values: Floats, allows_point: bool) -> bool:
    for span, cells in batches(column):
        joined = "".join(cells)
        if not _PLAIN.fullmatch(joined) or (not allows_point and "." in joined):
            return False
        try:
            values[span] = np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            return False  # the careful way names the cell
    return True


def _decimal_mark(columns: dict[int, Cells], source: Source, delimiter: str, fault: Fault) -> str:
    misfits: dict[str, list[tuple[int, int]]] = {mark: [] for mark in _SPELLINGS}  # the first of each batch
    counts, doubts = dict.fromkeys(_SPELLINGS, 0), []
    doubtful = re.compile("[,.]" if delimiter == ";" else ",")
    for k, column in columns.items():
        for span, cells in batches(column):
            for mark, spelling in _SPELLINGS.items():
                fits = list(map(bool, map(spelling.fullmatch, cells)))
                counts[mark] += sum(fits)
                if not all(fits):
                    misfits[mark].append((span.start + fits.index(False), k))
            if doubtful.search("".join(cells)):
                doubts.append((span.start + next(i for i, c in enumerate(cells) if doubtful.search(c)), k))
    mark = source.decimal or max(counts, key=counts.__getitem__)
    is_mixed = source.has_typed_numbers and any(is_number(columns[k][row]) for row, k in doubts)
    if source.decimal is None and doubts and (is_mixed or not any(misfits.values())):
        row, k = min(doubts)
        cause = f"holds {columns[k][row]!r}, which is ambiguous: the mark may group thousands"
        raise fault(row, k, f"{cause}. Give --decimal . or --decimal ,")
    if misfits[mark]:
        row, k = min(misfits[mark])
        raise fault(row, k, _why_not(columns[k][row], mark))
    return mark


def _why_not(cell: str, mark: str) -> str:
    if cell == UNCOMPUTED:
        return "has a formula with no stored value; open the workbook in a spreadsheet program, and save it"
    if is_missing(cell):
        return f"has no value ({cell!r})" if cell else "has an empty cell"
    if is_complex(cell):
        return f"holds {cell[:40]!r}, which is complex; only real data is supported"
    kind = f"a number with {mark!r} as its decimal mark" if is_number(cell) else "a number"
    return f"holds {cell[:40]!r}, which is not {kind}"
