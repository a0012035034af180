"""Tables in Parquet, Excel and JSON."""

import io
import json
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np

from lrsdp import FormatError
from lrsdp.toolkit.files import check_expansion

from .arrays import spread
from .cells import BATCH, UNCOMPUTED, Cells
from .frame import Frame, cell_text, typed_column
from .source import Source, library, listed
from .table import Batch, Table, batch_of, table_of

SHEET_ROWS = 1_048_576
_ROWS_AT_ONCE = 256
_BYTES_A_CELL = 16


@contextmanager
def _reporting_damage(source: Source) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            yield
    except (FormatError, MemoryError):
        raise
    except Exception as error:  # these libraries let through whatever their parsers raise
        raise source.refusal(f"the {source.kind} file is damaged or cut short ({str(error)[:200]})") from None


def read_parquet(content: bytes, source: Source) -> Frame:
    source.kind = "Parquet"
    source.takes("columns", "labels", "weight")
    arrow, parquet = (library(name, "parquet", "Reading Parquet") for name in ("pyarrow", "pyarrow.parquet"))
    with _reporting_damage(source):
        file = parquet.ParquetFile(arrow.BufferReader(content))
        stored = sum(file.metadata.row_group(k).total_byte_size for k in range(file.num_row_groups))
        declared = 8 * file.metadata.num_rows * file.metadata.num_columns
        check_expansion(source.path, source.kind, len(content), max(stored, declared))
        parts, size = [], 0
        for part in file.iter_batches(BATCH, use_threads=False):  # lists and repeated strings expand further
            check_expansion(source.path, source.kind, len(content), size := size + part.nbytes)
            parts.append(part)
        table = arrow.Table.from_batches(parts, file.schema_arrow)
        if table.num_rows != file.metadata.num_rows:
            raise source.refusal(f"it promises {file.metadata.num_rows} rows, but holds {table.num_rows}")
        if not table.num_rows or not table.num_columns:
            raise source.refusal("the file holds no data")
        named = [
            item
            for name, column in zip(table.column_names, table.columns, strict=True)
            for item in spread(name, _arrow_values(arrow, column))
        ]
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        headings = [name for name, _ in named]
        marked = [k for k, name in enumerate(headings) if name in index and name.startswith("__index_level")]
        frame = Frame(source, [typed_column(values) for _, values in named], headings, index=marked)
    return frame


def _arrow_values(arrow: Any, column: Any) -> Any:
    kind = column.type
    if arrow.types.is_integer(kind) or arrow.types.is_floating(kind):
        return column.to_numpy()
    if arrow.types.is_temporal(kind):
        column = column.cast(arrow.string())
    return _stacked(column.to_pylist())


def _stacked(values: list[Any]) -> Any:
    """An array of objects; with a second axis if each is a list of one length."""
    lengths = {len(value) if isinstance(value, list) else 0 for value in values}
    width = lengths.pop() if len(lengths) == 1 else 0
    items = [item for value in values for item in value] if width else values
    return np.fromiter(items, object, len(items)).reshape((-1, width) if width else -1)


def read_workbook(content: bytes, source: Source) -> Table:
    source.kind = "Excel"
    source.forbids("encoding", "comments")
    openpyxl = library("openpyxl", "excel", "Reading Excel")
    with _reporting_damage(source):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # the stated ones are often wrong
        contents = {name: _content_of(sheet) for name, sheet in sheets.items()}
        filled = [name for name, found in contents.items() if found]
        name = _sheet_name(
            source, list(sheets), [name for name in filled if contents[name] == "table"] or filled
        )
        source.kind = f"Excel sheet {name!r}"
        if len(filled) > 1:
            source.left_out.append(f"sheets {listed(other for other in filled if other != name)}")
        rows = sheets[name].iter_rows(values_only=True)
        if _has_formulas(content):
            written = openpyxl.load_workbook(io.BytesIO(content), read_only=True)[name]
            written.reset_dimensions()
            rows = _with_formulas_marked(sheets[name], written, source)
        return table_of(source, _sheet_batches(rows, source, len(content)), "\t")


def _has_formulas(content: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheets = (archive.read(name) for name in archive.namelist() if "sheets/" in name)
        return any(re.search(rb"[<:]f[ >/]", sheet) for sheet in sheets)


def _with_formulas_marked(computed: Any, written: Any, source: Source) -> Iterator[list[Any]]:
    """A library that writes formulas cannot compute them. It stores no value, or else zero."""
    results = set()
    for cells, originals in zip(computed.iter_rows(), written.iter_rows(), strict=True):
        row = [cell.value for cell in cells]
        for k in (k for k, original in enumerate(originals) if original.data_type == "f"):
            row[k] = UNCOMPUTED if row[k] is None and cells[k].data_type == "n" else row[k]
            results.add(row[k])
        yield row
    if results == {0}:
        source.note("every formula has the value 0, so it may never have been computed")


def _content_of(sheet: Any) -> str | None:
    found = None
    for row in islice(sheet.iter_rows(values_only=True), SHEET_ROWS):
        if count := len(row) - row.count(None):
            if count > 1 or any(isinstance(value, int | float) for value in row):
                return "table"
            found = "prose"
    return found


def _sheet_name(source: Source, names: list[str], filled: list[str]) -> str:
    if source.sheet is None:
        if len(filled) > 1:
            raise source.refusal(
                f"the workbook has the sheets {listed(filled)}. Give --sheet with one of them"
            )
        if not filled:
            raise source.refusal("the file holds no data")
        return filled[0]
    by_number = {str(k): name for k, name in enumerate(names, 1)}
    if source.sheet not in names and source.sheet not in by_number:
        raise source.refusal(f"there is no sheet {source.sheet!r}; the sheets are {listed(names)}")
    return source.sheet if source.sheet in names else by_number[source.sheet]


def _sheet_batches(rows: Iterator[Any], source: Source, packed: int) -> Iterator[Batch]:
    def spelt(value: Any) -> str:
        if not isinstance(value, float):
            return cell_text(value)
        source.has_typed_numbers = True
        return str(value).replace(".", source.decimal or ".")

    line, cells = 1, 0
    while batch := list(islice(rows, _ROWS_AT_ONCE)):
        cells += sum(map(len, batch))
        check_expansion(source.path, "Excel", packed, _BYTES_A_CELL * cells)
        if line > SHEET_ROWS:
            raise source.refusal(f"the sheet has more than Excel's limit of {SHEET_ROWS:,} rows")
        yield batch_of([list(map(spelt, row)) for row in batch], np.arange(line, line + len(batch)))
        line += len(batch)


def is_json(text: str) -> bool:
    """Not every brace starts JSON: a GUID has them too."""
    remarks = r"(?:\s*+(?:#|//|```).*+)*+"  # not JSON, but as a table the rest would be nonsense
    start = r'\s*+(\{\s*"[^\n]*?"\s*:|\[\s*[\[{]|\[[^\[\]\n]*\][ \t]*(\n|$))'
    return re.match(remarks + start, text) is not None


def read_json(text: str, source: Source) -> Frame:
    """One record a line, or a list of records. A record is an object or a list."""
    source.kind = "JSON lines"
    source.takes("columns", "labels", "weight", "encoding")
    records, lines = _json_values(text, source)
    if (
        len(records) == 1
        and isinstance(only := records[0], list)
        and only
        and isinstance(only[0], list | dict)
    ):
        source.kind, records, lines = "JSON records", only, None
    shape = type(records[0])
    for k, record in enumerate(records):
        if (
            type(record) is not shape
            or shape not in (dict, list)
            or (shape is list and len(record) != len(records[0]))
        ):
            raise source.refusal(
                f"record {k + 1} is not an object, or a list as long as the first",
                lines[k] if lines else None,
            )
    keys = list(
        {key: None for record in records for key in (record if shape is dict else range(len(record)))}
    )
    if not keys or (len(records) == 1 and any(isinstance(records[0][key], list | dict) for key in keys)):
        raise source.refusal(
            "expected one record a line, or a list of records; pandas calls that orient='records'"
        )
    check_expansion(source.path, "JSON", len(text), _BYTES_A_CELL * len(keys) * len(records))
    named: list[tuple[str, Cells]] = []
    for key in keys:
        values = [record.get(key) if shape is dict else record[key] for record in records]
        named += [(name, typed_column(part)) for name, part in spread(cell_text(key), _stacked(values))]
    headings = [name for name, _ in named] if shape is dict else []
    return Frame(
        source, [column for _, column in named], headings, None if lines is None else np.array(lines)
    )


def _json_values(text: str, source: Source) -> tuple[list[Any], list[int] | None]:
    def spelt(number: str) -> str:
        source.has_typed_numbers = True
        return number

    decoder = json.JSONDecoder(parse_float=spelt, parse_int=str, parse_constant=str)  # keeps every digit
    values, lines, line, start, offset = [], [], 1, 0, 0
    skip = re.compile(r"\S").search
    while found := skip(text, offset):
        line, start = line + text.count("\n", start, found.start()), found.start()
        try:
            value, offset = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise source.refusal(
                f"this is not valid JSON, or it is cut short ({error.msg})", error.lineno
            ) from None
        except RecursionError:
            raise source.refusal("the JSON is nested too deeply", line) from None
        values.append(value)
        lines.append(line)
    return values, lines
