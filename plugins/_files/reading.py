"""Tells a file's format from its content, reads it, and gives the account of that."""

import re
from dataclasses import replace

import numpy as np

from lrsdp.toolkit.files import decode, read_unpacked

from .._graph import Edges
from . import attributed, matrix_market, numbered, records, tsplib
from .arrays import read_arrays
from .delimited import split_table
from .frame import Frame
from .meaning import GRAPH_FORMATS, POINT_FORMATS, interpret
from .points import Points
from .source import Source, counted
from .table import Table

Content = Edges | Points | Table | Frame | matrix_market.Matrix

_DELIMITED = {
    ",": "CSV",
    ";": "CSV with semicolons",
    "\t": "TSV",
    " ": "text in columns",
    "|": "text with bars",
}
_UNSUPPORTED_BINARY = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as .xlsx or CSV",
    rb"PK\x03\x04.{26}mimetype": "an OpenDocument file; save it as .xlsx or CSV",
    rb"\x89HDF|MATLAB \d": "HDF5 or MATLAB data; save the table or matrix as .npz or CSV",
    rb"ARROW1": "Feather; save it as Parquet",
    rb"\x80[\x02-\x05]": "a pickle, which could run code and is never read; save it as CSV or .npz",
}
_UNSUPPORTED_TEXT = {
    r"(%.*+\s*+)*+\*(vertices|network)\b": "Pajek",
    r"(strict\s+)?(di)?graph\b[^\n{]*\s*\{\s": "Graphviz",
    r"@relation\b|(%.*+\s*+)++@relation\b": "ARFF",
}


def read(source: Source, wanted: str | None) -> Edges | Points:
    """`wanted` is "graph" or "points". With None, or with "points" where it is plain, the content decides."""
    formats = {"graph": GRAPH_FORMATS}.get(wanted or "", GRAPH_FORMATS + POINT_FORMATS)
    if source.format not in (None, *formats):
        raise ValueError(f"format must be one of {', '.join(formats)}; got {source.format!r}")
    if source.decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ","; got {source.decimal!r}')
    if source.format in GRAPH_FORMATS or (source.weight and not source.format):
        wanted = "graph"
    source.items = {"graph": "edges", "points": "points"}.get(wanted or "", "data")
    content = _content(source, wanted)
    if not isinstance(content, Edges | Points):
        content = interpret(content, source, wanted)
    if isinstance(content, Points):
        rows, columns = content.coordinates.shape
        counts = counted(rows, "point") + f" in {counted(columns, 'dimension')}" * (
            source.format != "distances"
        )
        return replace(content, summary=source.summary(counts), notes=tuple(source.notes))
    if not content.nodes:
        raise source.refusal("the graph is empty: it has no nodes")
    if loops := np.count_nonzero(content.ends[:, 0] == content.ends[:, 1]):
        source.left_out.append(counted(int(loops), "self-loop"))
    counts = f"{counted(len(content.nodes), 'node')}, {counted(len(content.ends), 'listed edge')}"
    return replace(content, summary=source.summary(counts), notes=tuple(source.notes), path=source.path)


def _content(source: Source, wanted: str | None) -> Content:
    content, source.layers = read_unpacked(source.path)
    for mark, kind in _UNSUPPORTED_BINARY.items():
        if re.match(mark, content, re.DOTALL):
            raise source.refusal(f"this is {kind}")
    if content.startswith(b"PK\x03\x04") and b"[Content_Types].xml" in content:
        return records.read_workbook(content, source)
    if content.startswith((b"PK\x03\x04", b"\x93NUMPY")):
        return read_arrays(content, source)
    if content.startswith(b"PAR1") and b"\0" in content:
        return records.read_parquet(content, source)
    text = _text(content, source)
    del content
    return _text_content(text, source, wanted)


def _text(content: bytes, source: Source) -> str:
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!(?i:utf))([-\w]+)""", content)
    encoding = source.encoding or (declared[1].decode() if declared else None)
    text = decode(content, source.path, encoding)
    if encoding is None and not text.isascii() and b"\0" not in content:
        try:
            content.decode()
        except UnicodeDecodeError as error:
            doubt = (
                "this is not UTF-8, so the text is read as Windows-1252. --encoding names another code page"
            )
            source.note(doubt, content.count(b"\n", 0, error.start) + 1)
    return text


def _text_content(text: str, source: Source, wanted: str | None) -> Content:
    if matrix_market.is_matrix_market(text):
        return matrix_market.read_matrix_market(text, source)
    if attributed.is_markup(text):
        return attributed.read_graphml(text, source)
    if attributed.is_gml(text):
        return attributed.read_gml(text, source)
    if records.is_json(text):
        return records.read_json(text, source)
    if tsplib.is_tsplib(text):
        return tsplib.read_tsplib(text, source, wanted == "graph")
    if source.format not in ("edges", "points") and numbered.is_dimacs(text):
        return numbered.read_dimacs(text, source)
    for mark, kind in _UNSUPPORTED_TEXT.items():
        if re.match(mark, text[: 1 << 16].lstrip(), re.IGNORECASE):
            raise source.refusal(f"this is a {kind} file, which is not supported; save it as GraphML or CSV")
    if (
        attributed.has_dictionaries(text)
        and source.format != "points"
        and not (source.columns or source.labels)
    ):
        return attributed.read_dictionaries(text, source)
    source.forbids("sheet", reading="a text file")
    table = split_table(text, source, " " if source.format == "metis" else None)
    source.kind = _DELIMITED.get(table.delimiter, "delimited text")
    return table
