"""Splits text into rows of cells, and reads the numbers in them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lrsdp import FormatError
from lrsdp.toolkit.arrays import Floats
from lrsdp.toolkit.files import FilePath, refusal

_SAMPLE_LINES = 200
_EXPONENT = r"(?:[eEdD][+-]?\d+)?"
_SPELLINGS = {
    point: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{groups} '’]\d{{3}})+|\d+)(?:[{point}]\d*)?|[{point}]\d+){_EXPONENT}",
        re.ASCII,
    )
    for point, groups in ((".", ","), (",", "."))
}
_PLAIN = re.compile(r"[-+.eE0-9\n]*")
_MISSING = re.compile(r"|[-?.]|[+-]?(nan|inf|infinity)|n/?a|null|none|#[A-Z/0!?]+|#+", re.IGNORECASE)


def is_number(cell: str) -> bool:
    return any(spelling.fullmatch(cell) for spelling in _SPELLINGS.values())


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


@dataclass(frozen=True, eq=False)
class Table:
    """The rows that are neither empty nor comments, each without its trailing empty cells."""

    path: FilePath
    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    decimal: str | None  # as the user gave it

    def refusal(self, cause: str, row: int) -> FormatError:
        return refusal(self.path, cause, self.lines[row])

    @property
    def usual_width(self) -> int:
        counts = Counter(map(len, reversed(self.rows)))
        return max(counts, key=lambda width: (counts[width], width))

    def without_footnotes(self) -> int:
        """The number of rows before any closing lines of prose."""
        end, is_wide = len(self.rows), self.usual_width > 1
        while end > 1 and is_wide and self._is_prose(self.rows[end - 1]):
            end -= 1
        return end

    def _is_prose(self, row: list[str]) -> bool:
        if self.delimiter == " ":
            return row[0].endswith(":")
        return len(row) == 1 and " " in row[0] and not is_number(row[0])

    def numbers(self, rows: range, columns: Sequence[int], names: Sequence[str]) -> Floats:
        """These cells as numbers, all under one convention for the decimal mark."""
        cells = [row[k] if k < len(row) else "" for row in self.rows[rows.start : rows.stop] for k in columns]

        def fault(position: int, cause: str) -> FormatError:
            row, column = divmod(position, len(columns))
            return self.refusal(f"column {names[column]} {cause}", rows[row])

        if self.decimal != "," and self.delimiter != ";" and _PLAIN.fullmatch("\n".join(cells)):
            try:
                values = np.array(cells, dtype=np.float64)
                if np.isfinite(values).all():
                    return values.reshape(len(rows), len(columns))
            except ValueError:
                pass  # the careful way names the cell
        fits = {
            mark: np.array([bool(spelling.fullmatch(cell)) for cell in cells])
            for mark, spelling in _SPELLINGS.items()
        }
        mark = self.decimal or max(fits, key=lambda mark: fits[mark].sum())
        if not fits[mark].all():
            k = int(np.argmin(fits[mark]))
            if is_missing(cells[k]):
                raise fault(k, f"has no value ({cells[k]!r})" if cells[k] else "has an empty cell")
            kind = f"a number with {mark!r} as its decimal mark" if is_number(cells[k]) else "a number"
            raise fault(k, f"holds {cells[k][:40]!r}, which is not {kind}")
        if self.decimal is None and all(fit.all() for fit in fits.values()):
            doubtful = ",." if self.delimiter == ";" else ","
            for k, cell in enumerate(cells):
                if any(sign in cell for sign in doubtful):
                    raise fault(
                        k,
                        f"holds {cell!r}, which is ambiguous: the mark may group "
                        "thousands. Give --decimal . or --decimal ,",
                    )
        plain = str.maketrans({**dict.fromkeys(",. '’"), mark: ".", "d": "e", "D": "e"})
        values = np.array([cell.translate(plain) for cell in cells], dtype=np.float64)
        if not np.isfinite(values).all():
            raise fault(int(np.argmin(np.isfinite(values))), "holds a number that is too large")
        return values.reshape(len(rows), len(columns))


def split_table(text: str, path: FilePath, decimal: str | None = None) -> Table:
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)  # Excel's own hint
    if declared:
        text = text[declared.end() - 1 :]
    if "#" in text or "%" in text:
        text = re.sub(r"(?m)^[ \t]*(?:%|#(?![A-Z/0]+[!?]|N/A|\w*[,;\t][-+\d])).*", "", text)
    last_lines = [line for line in text.rsplit("\n", 4 * _SAMPLE_LINES)[-4 * _SAMPLE_LINES :] if line.strip()]
    sample = "\n".join(last_lines[-_SAMPLE_LINES:])
    delimiter = declared[1] if declared else max("\t;|, ", key=lambda candidate: _fitness(sample, candidate))
    try:
        numbered = _rows(text, delimiter)
    except csv.Error as error:
        raise refusal(path, f"the table's quotation marks do not pair up ({error})") from None
    if not numbered:
        raise refusal(path, "the file holds no data")
    return Table(path, [row for _, row in numbered], [line for line, _ in numbered], delimiter, decimal)


def _rows(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(
        io.StringIO(text.replace("\t", " ") if delimiter == " " else text),
        delimiter=delimiter,
        skipinitialspace=True,
    )
    rows = []
    for cells in reader:
        row = [cell.strip() for cell in cells]
        while row and not row[-1]:
            row.pop()
        if row:
            rows.append((reader.line_num, row))
    return rows


def _fitness(sample: str, delimiter: str) -> tuple[bool, float]:
    """Whether the delimiter splits most lines, and how few of its cells hide further numbers."""
    try:
        rows = [row for _, row in _rows(sample, delimiter)]
    except csv.Error:
        return False, 0.0
    cells = [cell for row in rows for cell in row]
    if 2 * sum(len(row) > 1 for row in rows) < max(len(rows), 1):
        return False, float(delimiter == ",")
    joined = sum(
        not is_number(cell) and bool(re.search(r"\d[\t;|, ]+[-+.]?\d|[\t;|]", cell)) for cell in cells
    )
    return True, -round(joined / len(cells), 1)
