"""A table of answers, in the format that its file's name promises."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterable
from typing import Any, BinaryIO

import numpy as np

from lrsdp.toolkit.arrays import Floats
from lrsdp.toolkit.files import extension, replacing

from .source import library

Columns = dict[str, list[Any]]
_SHEET_ROWS, _SHEET_LETTERS = 1_048_575, 32_767
_LIBRARIES = {".xlsx": ("openpyxl", "excel"), ".parquet": ("pyarrow.parquet", "parquet")}


def check_table_name(path: str | None, rows: int = 0) -> None:
    """Everything that could keep a table of this many rows from being written under this name."""
    if not path:
        return
    kind = extension(path)
    if kind not in _WRITERS:
        known = ", ".join(name for name in _WRITERS if name)
        raise ValueError(f"cannot write {path}: the extension decides the format, and must be one of {known}")
    if kind in _LIBRARIES:
        library(*_LIBRARIES[kind], f"Writing {kind}")
    if kind == ".xlsx" and rows > _SHEET_ROWS:
        raise ValueError(f"cannot write {path}: {rows:,} rows are over Excel's limit of {_SHEET_ROWS:,}")


def joined(labels: Columns, answers: Columns) -> Columns:
    """Labels and then answers. A label that has an answer's name gains an underscore."""
    columns: Columns = {}
    for name, values in labels.items():
        own = name
        while own in answers or own in columns or (own != name and own in labels):
            own += "_"
        columns[own] = values
    return columns | answers


def write_table(path: str, columns: Columns) -> None:
    with replacing(path, compress=True) as file:
        _WRITERS[extension(path)](file, columns)


def write_embedding(path: str, embedding: Floats, labels: Columns) -> None:
    """NumPy's formats hold the embedding as one matrix."""
    if extension(path) not in (".npy", ".npz"):
        write_table(path, joined(labels, {f"mvu{k}": axis.tolist() for k, axis in enumerate(embedding.T, 1)}))
        return
    with replacing(path, compress=True) as file:
        if extension(path) == ".npy":
            np.save(file, embedding)
        else:
            _npz(file, {"embedding": embedding} | {f"labels.{name}": cells for name, cells in labels.items()})


def _rows(columns: Columns) -> Iterable[tuple[Any, ...]]:
    return zip(*columns.values(), strict=True)


def _delimited(delimiter: str, is_marked: bool = True) -> Callable[[BinaryIO, Columns], None]:
    def write(file: BinaryIO, columns: Columns) -> None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n", delimiter=delimiter)
        writer.writerow(map(_as_text, columns))
        for row in _rows(columns):
            writer.writerow(_as_text(cell) if isinstance(cell, str) else cell for cell in row)
        content = text.getvalue()
        encoding = "utf-8-sig" if is_marked and not content.isascii() else "utf-8"  # Excel needs the mark
        file.write(content.encode(encoding, "backslashreplace"))

    return write


def _as_text(label: str) -> str:
    """An apostrophe keeps a spreadsheet from running a label as a formula."""
    is_formula = label.startswith(("=", "+", "-", "@", "\t", "\r")) and not re.fullmatch(
        r"-\d+(\.\d+)?", label
    )
    return f"'{label}" if is_formula else label


def _records(columns: Columns) -> Iterable[str]:
    for row in _rows(columns):
        cells = (None if isinstance(cell, float) and not np.isfinite(cell) else cell for cell in row)
        yield json.dumps(dict(zip(columns, cells, strict=True)), default=str)


def _json(file: BinaryIO, columns: Columns) -> None:
    file.write(("[\n" + ",\n".join(_records(columns)) + "\n]\n").encode())


def _json_lines(file: BinaryIO, columns: Columns) -> None:
    file.writelines(f"{record}\n".encode() for record in _records(columns))


def _array(values: Any) -> Any:
    """Never one of objects, which only a pickle could hold."""
    array = np.asarray(values)
    is_rounded = array.dtype.kind == "f" and isinstance(values, list) and int in map(type, values)
    return np.array(list(map(str, values))) if array.dtype.hasobject or is_rounded else array


def _npy(file: BinaryIO, columns: Columns) -> None:
    arrays = {name: _array(values) for name, values in columns.items()}
    fields = [(name, array.dtype) for name, array in arrays.items()]
    np.save(file, np.rec.fromarrays(list(arrays.values()), dtype=fields))


def _npz(file: BinaryIO, columns: dict[str, Any]) -> None:
    arrays: dict[str, Any] = {name: _array(values) for name, values in columns.items()}
    np.savez(file, **arrays)


def _parquet(file: BinaryIO, columns: Columns) -> None:
    arrow, parquet = (library(name, "parquet", "Writing Parquet") for name in ("pyarrow", "pyarrow.parquet"))
    arrays = {name: _array(values) for name, values in columns.items()}
    arrays = {name: array.astype(str) if array.dtype.kind == "c" else array for name, array in arrays.items()}
    parquet.write_table(arrow.table(arrays), file)


def _workbook(file: BinaryIO, columns: Columns) -> None:
    openpyxl = library("openpyxl", "excel", "Writing Excel")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("lrsdp")

    def cell(value: Any) -> Any:
        if isinstance(value, float) or (isinstance(value, int) and abs(value) < 1e15):
            return value
        text = re.sub(
            r"[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", str(value)
        )  # not in XML
        made = openpyxl.cell.WriteOnlyCell(sheet, text[:_SHEET_LETTERS])
        made.data_type = "s"  # never a formula
        return made

    sheet.append(list(map(cell, columns)))
    for row in _rows(columns):
        sheet.append(list(map(cell, row)))
    book.save(file)


_WRITERS: dict[str, Callable[[BinaryIO, Columns], None]] = {
    "": _delimited(",", is_marked=False),  # a stream may have begun before the table
    **dict.fromkeys([".csv", ".txt", ".dat", ".out"], _delimited(",")),
    ".tsv": _delimited("\t"),
    ".json": _json,
    ".jsonl": _json_lines,
    ".ndjson": _json_lines,
    ".npy": _npy,
    ".npz": _npz,
    ".parquet": _parquet,
    ".xlsx": _workbook,
}
