"""The first four items of an SDPA file: m, the number of blocks, their sizes, and the right-hand side."""

import re
from dataclasses import dataclass

import numpy as np

from .._linalg.arrays import Floats
from .limits import LARGEST_SIZE, check_declared
from .numbers import number, words
from .text import FilePath, FormatError, refusal


@dataclass(frozen=True, eq=False)
class Header:
    sizes: list[int]  # negative for a diagonal block
    b: Floats
    body_offset: int  # in characters
    body_line: int


class _Lines:
    def __init__(self, text: str, path: FilePath) -> None:
        self.text, self.path, self.offset, self.line = text, path, 0, 0

    def refusal(self, cause: str) -> FormatError:
        return refusal(self.path, cause, max(self.line, 1))

    def next_words(self, wanted: str) -> list[str]:
        while self.offset < len(self.text):
            end = self.text.find("\n", self.offset) + 1 or len(self.text)
            found = words(self.text[self.offset : end])
            self.offset, self.line = end, self.line + 1
            if found:
                return found
        raise self.refusal(f"the file ends before {wanted}; it is cut short, or is not an SDPA file")

    def numbers(self, count: int, wanted: str, suffix: str = "") -> list[float]:
        """`count` numbers that may wrap over lines. Words may follow them, but no further numbers."""
        values: list[float] = []
        while len(values) < count:
            line = [word.rstrip(suffix) for word in self.next_words(wanted)]
            needed = count - len(values)
            for word in line[:needed]:
                if (value := number(word)) is None:
                    raise self.refusal(f"expected a finite number for {wanted}, but found {word[:40]!r}")
                values.append(value)
            if len(line) > needed and number(line[needed]) is not None:
                raise self.refusal(f"more numbers than the {count} expected for {wanted}")
        return values

    def count(self, wanted: str, least: int) -> int:
        value = self.numbers(1, wanted)[0]
        if value != int(value) or value < least:
            raise self.refusal(f"{wanted} must be a whole number, at least {least}; found {value:g}")
        if value > LARGEST_SIZE:
            raise self.refusal(f"{wanted} is {value:.0f}, over the limit of {LARGEST_SIZE:,}")
        return int(value)


def read_header(text: str, path: FilePath) -> Header:
    lines = _Lines(text, path)
    m = lines.count("the number of constraints", least=0)
    sizes = lines.numbers(lines.count("the number of blocks", least=1), "the block sizes", suffix="Ss")
    if any(size == 0 or size != int(size) for size in sizes):
        raise lines.refusal("each block size must be a whole number other than 0")
    if (order := sum(map(abs, sizes))) > LARGEST_SIZE:
        raise lines.refusal(f"the blocks add up to order {order:.0f}, over the limit of {LARGEST_SIZE:,}")
    sizes_line, b = lines.line, _plain_line(lines, m)
    if b is None:
        b = np.array(lines.numbers(m, "the right-hand side"))
    check_declared(path, "the order of X", int(order), len(text) - lines.offset, sizes_line)
    return Header([int(size) for size in sizes], b, lines.offset, lines.line + 1)


def _plain_line(lines: _Lines, m: int) -> Floats | None:
    """The usual case, read at once: the next line holds m plain numbers and nothing else."""
    end = lines.text.find("\n", lines.offset) + 1 or len(lines.text)
    line = lines.text[lines.offset : end]
    if m == 0 or not re.fullmatch(r"[-+.eE0-9\s,{}()]*", line):
        return None
    try:
        values = np.array(words(line), dtype=np.float64)
    except ValueError:
        return None
    if len(values) != m or not np.isfinite(values).all():
        return None
    lines.offset, lines.line = end, lines.line + 1
    return values
