"""Columns of equal length under their headings, whatever format they came in."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lrsdp import FormatError
from lrsdp.toolkit.arrays import Floats, Integers

from .cells import TEXT, Cells, is_complex, is_missing, is_number, is_text, numbers
from .source import Source, listed

_SAMPLE_CELLS = 500
_LOOKALIKES = str.maketrans("\u2212\u00a0\u202f", "-  ")


@dataclass(frozen=True, eq=False)
class Frame:
    source: Source
    columns: list[Cells]
    headings: list[str]  # empty without a header
    lines: Integers | None = None  # in a text file
    delimiter: str = ""
    matrix: Any = None  # all the columns, where they are one array of real numbers
    index: Sequence[int] = ()  # the columns that the file marks as row names

    def __len__(self) -> int:
        return len(self.columns[0])

    @cached_property
    def names(self) -> list[str]:
        """Each column's heading if that is its own, and otherwise its number from 1."""
        counts, headings = Counter(self.headings), self.headings or [""] * len(self.columns)
        return [name if name and counts[name] == 1 else str(k + 1) for k, name in enumerate(headings)]

    def heading(self, k: int) -> str:
        """The heading if it is a name, and not a mere number."""
        return self.headings[k] if self.headings and not self.headings[k].isdecimal() else ""

    def title(self, k: int) -> str:
        is_named = bool(self.headings) and self.headings[k] == self.names[k]
        return self.names[k] if is_named else f"column {k + 1}"

    def titles(self, columns: Sequence[int]) -> str:
        return listed(map(self.title, columns))

    def refusal(self, cause: str, row: int = 0) -> FormatError:
        if self.lines is None:
            return self.source.refusal(f"row {row + 1}: {cause}")
        return self.source.refusal(cause, self.lines[row])

    def find(self, names: Sequence[str]) -> list[int]:
        """Columns by name, or else by number from 1."""
        found = []
        for name in names:
            if name in self.headings and name in self.names:
                found.append(self.headings.index(name))
            elif name.isdecimal() and len(name) < 10 and 1 <= int(name) <= len(self.columns):
                found.append(int(name) - 1)
            else:
                raise self.source.refusal(
                    f"there is no column {name!r}; the columns are {listed(self.names)}"
                )
        if len(set(found)) < len(found):
            raise self.source.refusal(f"a column is given twice in {listed(names)}")
        return found

    def is_index(self, k: int) -> bool:
        """pandas and R write their row names first, under no heading."""
        return k in self.index or (k == 0 and any(self.headings) and not self.headings[0])

    def filled(self) -> list[int]:
        """The columns that have a heading or a cell."""
        return [
            k
            for k, column in enumerate(self.columns)
            if not is_text(column) or (self.headings and self.headings[k]) or _has_cells(column)
        ]

    def sample(self, k: int) -> list[str]:
        """The first cells that hold a value; fewer of them in a wide table."""
        count = min(_SAMPLE_CELLS, 30 + 100 * _SAMPLE_CELLS // len(self.columns))
        return [cell for cell in map(str, self.columns[k][:count].tolist()) if not is_missing(cell)]

    def is_numeric(self, k: int) -> bool:
        if not is_text(self.columns[k]):
            return True
        sample = self.sample(k)
        count = sum(is_number(cell) or is_complex(cell) for cell in sample)
        return 2 * count >= len(sample) and _has_cells(self.columns[k])

    def numbers(self, chosen: Sequence[int]) -> Floats:
        def fault(row: int, k: int, cause: str) -> FormatError:
            may_be_header = row == 0 and self.lines is not None and not self.headings and "is not a" in cause
            advice = ". If this line is a header, give --header" * bool(may_be_header)
            return self.refusal(f"column {self.names[chosen[k]]} {cause}{advice}", row)

        if self.matrix is not None and np.isfinite(values := self.matrix.take(chosen, axis=1)).all():
            return values.astype(float, copy=False)
        return numbers([self.columns[k] for k in chosen], self.source, self.delimiter, fault)

    def whole_values(self, k: int) -> Floats | None:
        """The column's values, if they are all whole numbers."""
        for rows in (_SAMPLE_CELLS, len(self)):
            try:
                cells = [self.columns[k][:rows]]
                values = numbers(cells, self.source, self.delimiter, lambda *_: ValueError())[:, 0]
            except ValueError:
                return None
            if (values % 1).any():
                return None
        return values


def _has_cells(column: Cells) -> bool:
    return bool(column[0]) or bool((column != "").any())


def counts_rows(values: Floats | None) -> bool:
    """Whether the values are 0 or 1 and upwards, each once, in any order."""
    if (
        values is None
        or len(values) <= 3
        or values.min() not in (0, 1)
        or values.max() - values.min() != len(values) - 1
    ):
        return False
    return len(np.unique(values)) == len(values)


def typed_column(values: Any) -> Cells:
    """Numbers stay numbers. Anything else becomes text, and None an empty cell."""
    if isinstance(values, np.ndarray):
        if values.dtype.kind in "biufc":
            return values.astype(np.uint8) if values.dtype.kind == "b" else values
        values = (values.astype(str) if values.dtype.kind in "mM" else values).tolist()
    return np.array([cell_text(value) for value in values], dtype=TEXT)


def cell_text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    text = "" if value is None else str(value).strip()
    return (
        text if text.isascii() else text.translate(_LOOKALIKES).encode("utf-8", "backslashreplace").decode()
    )
