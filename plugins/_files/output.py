"""CSV files that a spreadsheet opens as they were meant."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

from lrsdp.toolkit.files import replacing


def write_csv(path: str, columns: Sequence[tuple[str, Iterable[Any]]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", delimiter="\t" if path.lower().endswith(".tsv") else ",")
    writer.writerow(_as_text(name) for name, _ in columns)
    for row in zip(*(values for _, values in columns), strict=True):
        writer.writerow(_as_text(cell) if isinstance(cell, str) else cell for cell in row)
    content = text.getvalue()
    with replacing(path) as file:
        file.write(content.encode("ascii" if content.isascii() else "utf-8-sig"))  # Excel needs the mark


def _as_text(label: str) -> str:
    """An apostrophe keeps a spreadsheet from running a label as a formula."""
    is_formula = label.startswith(("=", "+", "-", "@", "\t", "\r")) and not re.fullmatch(
        r"-\d+(\.\d+)?", label
    )
    return f"'{label}" if is_formula else label
