"""Matrix Market files, sparse or dense."""

import io
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.io import mmread

from lrsdp.toolkit.arrays import Floats, Sparse
from lrsdp.toolkit.files import check_declared

from .delimited import split_table
from .numbered import check_count
from .source import Source

_FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern")
_SYMMETRIES = ("general", "symmetric", "hermitian", "skew-symmetric")
_INDEX, _VALUE = r"[1-9]\d{0,8}+", r"-?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d{1,3})?"


@dataclass(frozen=True, eq=False)
class Matrix:
    """`values` is dense or sparse. A sparse one that is symmetric may have only one triangle."""

    values: Any
    first: int = 0  # the number of the first row
    is_symmetric: bool = False


def is_matrix_market(text: str) -> bool:
    return re.match(r'[\s"]*%%?MatrixMarket', text, re.IGNORECASE) is not None


def read_matrix_market(text: str, source: Source) -> Matrix:
    source.kind = "Matrix Market"
    source.forbids("header", "comments", "sheet")
    banner = re.split(r'[\s,;"]+', text[:1000].lstrip().split("\n", 1)[0].lower().strip('"'))[1:5]
    if banner[2:3] == ["complex"]:
        raise source.refusal("the matrix is complex; only real data is supported", 1)
    _, layout, field, symmetry = banner if len(banner) == 4 else [""] * 4
    if layout not in ("coordinate", "array") or field not in _FIELDS or symmetry not in _SYMMETRIES:
        raise source.refusal(f"expected a real coordinate or array matrix; this is {' '.join(banner)!r}", 1)
    source.kind += f" ({layout}, {field}, {symmetry})"
    source.comments, is_sparse = True, layout == "coordinate"
    width = 1 if not is_sparse else 2 if field == "pattern" else 3
    text = re.sub(r"(?i)\A(\s*)\"?%%?MatrixMarket.*", r"\1", text)
    shape, entries = _quickly(text, width, source) or _carefully(text, width, source)
    if symmetry != "general" and shape[0] != shape[1]:
        raise source.refusal(f"a {symmetry} matrix must be square, but this is {shape[0]} by {shape[1]}")
    is_skew = symmetry == "skew-symmetric"
    if not is_sparse:
        return Matrix(_dense(entries, shape, symmetry, source), 1)
    # A graph needs no mirror image, and one made here would double a file that has both triangles.
    return Matrix(
        sp.coo_array(entries - entries.T) if is_skew else entries, 1, symmetry != "general" and not is_skew
    )


def _checked_shape(sizes: list[int], source: Source, line: int) -> tuple[int, int]:
    if min(sizes[:2]) < 1:
        raise source.refusal("the matrix has no rows or no columns", line)
    check_declared(source.path, "the number of nodes, or rows,", max(sizes[:2]), 2 * sizes[2], line)
    return sizes[0], sizes[1]


def _quickly(text: str, width: int, source: Source) -> tuple[tuple[int, int], Sparse] | None:
    """SciPy reads 1,5 as 1 and skips extra cells, so it is given only text that is plainly right."""
    head = re.match(r"(?:%.*+\n|\n)*+ *(\d{1,9}) +(\d{1,9}) +(\d{1,12}) *\n", text, re.ASCII)
    if width == 1 or head is None or source.decimal == ",":
        return None
    entry = "[ \t]++".join([_INDEX, _INDEX, _VALUE][:width])
    body, sizes = text[head.end() :].rstrip() + "\n", [int(size) for size in head.groups()]
    if body.count("\n") != sizes[2] or not re.fullmatch(rf"(?:[ \t]*+{entry}[ \t]*+\n)*+", body, re.ASCII):
        return None
    shape = _checked_shape(sizes, source, head[0].count("\n"))
    banner = f"%%MatrixMarket matrix coordinate {'real' if width == 3 else 'pattern'} general"
    try:
        matrix = sp.coo_array(mmread(io.BytesIO(f"{banner}\n{' '.join(map(str, sizes))}\n{body}".encode())))
    except (ValueError, OverflowError):
        return None
    return (shape, matrix) if np.isfinite(matrix.data).all() else None


def _carefully(text: str, width: int, source: Source) -> tuple[tuple[int, int], Floats | Sparse]:
    """Reads what spreadsheets and Fortran make of such a file, and names the line of a fault."""
    table = split_table(text, source, " " if width == 1 else None)
    sizes, rows = table.whole_numbers(0) or [], range(1, len(table))
    if len(sizes) != (2 if width == 1 else 3):
        raise table.refusal(f"expected the sizes: rows, columns{' and entries' * (width > 1)}", 0)
    if width == 1:
        return _checked_shape([*sizes, len(rows)], source, table.lines[0]), table.flat_numbers(rows)
    check_count(table, sizes[2], len(rows), 0, "entries")
    shape = _checked_shape(sizes, source, table.lines[0])
    table.check_width(rows, width, "an entry")
    values = table.numbers(rows, width)
    places = values[:, :2]
    if len(faults := np.flatnonzero(((places < 1) | (places > shape) | (places % 1 != 0)).any(axis=1))):
        raise table.refusal(f"this entry is outside the range of {shape[0]} by {shape[1]}", rows[faults[0]])
    weights = values[:, 2] if width == 3 else np.ones(len(rows))
    return shape, sp.coo_array((weights, tuple(places.T.astype(np.int64) - 1)), shape=shape)


def _dense(values: Floats, shape: tuple[int, int], symmetry: str, source: Source) -> Floats:
    """Column by column: all of the matrix, or its lower triangle."""
    n, skew = shape[0], int(symmetry == "skew-symmetric")
    wanted = n * shape[1] if symmetry == "general" else n * (n + 1) // 2 - skew * n
    if len(values) != wanted:
        cut = "; the file is cut short" * (len(values) < wanted)
        raise source.refusal(
            f"a matrix of these sizes takes {wanted} numbers, but there are {len(values)}{cut}"
        )
    if symmetry == "general":
        return values.reshape(shape, order="F")
    matrix, (j, i) = np.zeros(shape), np.triu_indices(n, skew)
    matrix[j, i], matrix[i, j] = -values if skew else values, values
    return matrix
