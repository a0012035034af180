"""Numbers as SDPA files spell them: between any punctuation, with Fortran exponents, before remarks."""

import math
import re

PUNCTUATION = ",;{}()[]"
_NUMBER = re.compile(r"([+-]?(?:\d++\.?\d*+|\.\d++))(?:[eEdD]([+-]?\d+)|([+-]\d{3}))?", re.ASCII)
_SPACED = str.maketrans(PUNCTUATION, " " * len(PUNCTUATION))
_REMARK = re.compile(r'["*#%=].*')


def words(line: str) -> list[str]:
    """The words of a line before any remark."""
    return _REMARK.sub("", line).translate(_SPACED).split()


def number(word: str) -> float | None:
    """The word's value if it is a finite number. Fortran writes 1.0D-05, and 1.0-100 for want of room."""
    match = _NUMBER.fullmatch(word)
    value = math.nan if match is None else float(f"{match[1]}e{match[2] or match[3] or 0}")
    return value if math.isfinite(value) else None
