"""Sparse and dense SDPA files."""

import io
import re
import warnings
from collections.abc import Iterator
from itertools import islice

import numpy as np

from .._linalg.arrays import Floats, Integers
from .._model.compiled import CompiledProblem
from .._model.cones import PSD, Nonnegative
from .._model.layout import Layout
from .._model.problem import Problem, stated
from .._model.stack import MatrixStack
from .numbers import PUNCTUATION, number, words
from .sdpa_header import Header, read_header
from .sdpa_notes import Entries, read_notes
from .text import FilePath, FormatError, refusal

# A section's title stands alone or before numbers, unlike a comment that merely starts with the word.
_SECTION = re.compile(
    r"""^[ \t"*#%]*+(?:begin[ _]?)?(?:int(?:eger)?s?|rank[_-]?1)
    (?:[ _-]?(?:section|variables?|vars?|constraints?))?(?:[ \t"*:=,;][ \t"*:=,;\d]*+)?$""",
    re.MULTILINE | re.IGNORECASE | re.VERBOSE,
)
# Under a looser title, a section shows itself by listing one index a line, each behind a star.
_LISTED_INDEX = re.compile(
    r"^[ \t]*+\*[ \t*]*+(?:integer|integrality|ints?\b|binar|rank[ _-]?(?:1|one)\b).*+"
    r"\n\s*+\*[ \t]*\d+[ \t]*$",
    re.MULTILINE | re.IGNORECASE,
)
_ENTRY = np.dtype([("indices", np.int64, 4), ("value", np.float64)])
_PLAIN = bytes.maketrans(b"Dd" + PUNCTUATION.encode(), b"ee" + b" " * len(PUNCTUATION))


def read_sdpa(text: str, path: FilePath) -> Problem:
    _refuse_sections(text, path)
    header = read_header(text, path)
    layout = Layout([PSD(size) if size > 0 else Nonnegative(-size) for size in header.sizes])
    body = _Body(text[header.body_offset :], header, layout, path)
    entries = body.entries()
    if notes := read_notes(text[: header.body_offset], path):
        return notes.restore(layout, entries, header.b, body.refusal)
    # Nothing marks the end of a sparse file, but a cut leaves the last rows with no entries.
    last = int(entries[0][entries[0] < len(header.b)].max(initial=-1))
    if len(header.b) and len(entries[0]) == 0:
        raise body.refusal("the file ends before its first matrix entry; it is cut short")
    if header.b[last + 1 :].any():
        missing = f"matrices {last + 2} to {len(header.b)} have no entries, but a nonzero right-hand side"
        raise body.refusal(f"{missing}; the file is cut short")
    stack = MatrixStack.from_entries(len(header.b) + 1, layout.n, entries)
    return stated(CompiledProblem(stack, layout, header.b, np.zeros(len(header.b), dtype=np.int8), True))


def _refuse_sections(text: str, path: FilePath) -> None:
    """Other solvers hide these in comments. Without them the file states another problem."""
    lowered = text.lower()
    if not any(word in lowered for word in ("int", "bin", "rank")):
        return
    if found := _SECTION.search(text) or _LISTED_INDEX.search(text):
        title = found[0].strip().split("\n")[0][:40]
        is_rank = re.match(r"(?i)\W*(begin.?)?rank", title) is not None
        cause = f"{'rank constraints' if is_rank else 'integer variables'} are not supported"
        line = text.count("\n", 0, found.start()) + 1
        raise refusal(path, f"the file has the section {title}: {cause}", line)


class _Body:
    """The matrices. A fast parse is tried first, and lines are counted only to report a fault."""

    def __init__(self, text: str, header: Header, layout: Layout, path: FilePath) -> None:
        self._text, self._first_line, self._path = text, header.body_line, path
        self._m, self._layout = len(header.b), layout
        self._dense_counts = np.where(layout.block_is_psd, layout.sizes**2, layout.sizes)

    def _lines(self) -> Iterator[tuple[int, list[str]]]:
        for line, content in enumerate(io.StringIO(self._text), self._first_line):
            if found := words(content):
                yield line, found

    def refusal(self, cause: str, entry: int | None = None) -> FormatError:
        if entry is None:
            return refusal(self._path, cause, self._first_line + self._text.rstrip().count("\n"))
        return refusal(self._path, cause, next(islice(self._lines(), entry, None))[0])

    def entries(self) -> Entries:
        """(matrix, i, j, value) with i <= j, where F0 is matrix m."""
        first = next(self._lines(), (0, []))[1]
        if not first:
            return self._checked(np.zeros((4, 0), dtype=np.int64), np.zeros(0))
        looks_sparse = (
            len(first) >= 5
            and all(word.isdigit() for word in first[:4])
            and "{{" not in self._text[:99].replace(" ", "")
        )
        looks_sparse &= len(first) == 5 or (len(first) > 5 and number(first[5]) is None)
        if not looks_sparse and ("{" in self._text or self._has_dense_count()):
            return self._dense()
        try:
            return self._sparse()
        except FormatError:
            if self._has_dense_count() and any(
                len(line) != 5 or not line[0].isdigit() for _, line in self._lines()
            ):
                return self._dense()
            raise

    def _has_dense_count(self) -> bool:
        return sum(len(line) for _, line in self._lines()) == (self._m + 1) * int(self._dense_counts.sum())

    def _sparse(self) -> Entries:
        try:
            plain = io.BytesIO(self._text.encode().translate(_PLAIN))
            with warnings.catch_warnings():  # NumPy before 2.3 only warns when it reads 1.5 as the index 1
                warnings.filterwarnings("error", "loadtxt.*integer via a float", DeprecationWarning)
                table = np.loadtxt(plain, _ENTRY, comments="*", ndmin=1, encoding="ascii")
            indices, values = np.ascontiguousarray(table["indices"].T), table["value"].copy()
        except (ValueError, OverflowError, DeprecationWarning):
            rows = np.array([self._entry(line, found) for line, found in self._lines()])
            indices, values = rows[:, :4].T.astype(np.int64), rows[:, 4]
        return self._checked(indices, values)

    def _entry(self, line: int, found: list[str]) -> list[float]:
        if len(found) < 5 or (len(found) > 5 and number(found[5]) is not None):
            cause = (
                f"an entry is 5 numbers (matrix, block, row, column, value), but this line has {len(found)}"
            )
            raise refusal(self._path, cause + ("; the file may be cut short" if len(found) < 5 else ""), line)
        values = []
        for k, word in enumerate(found[:5]):
            value = number(word)
            if value is None or (k < 4 and (value != int(value) or abs(value) > 1e15)):
                wanted = "an index" if k < 4 else "a finite real number"
                raise refusal(self._path, f"expected {wanted}, but found {word[:40]!r}", line)
            values.append(value)
        if len(found) > 5 and re.fullmatch(r"[-+]|[-+]?[\d.]*(e[-+]?\d+)?[ij]", found[5]):
            raise refusal(self._path, "the value is complex; only real data is supported", line)
        return values

    def _checked(self, indices: Integers, values: Floats) -> Entries:
        (matrix, block, i, j), layout, m = indices, self._layout, self._m

        def forbid(faults: np.ndarray, cause: str) -> None:
            if faults.any():
                k = int(np.argmax(faults))
                raise self.refusal(cause.format(matrix=matrix[k], block=block[k], i=i[k], j=j[k]), k)

        forbid(~np.isfinite(values), "the value is not finite")
        forbid((matrix < 0) | (matrix > m), f"matrix {{matrix}} is outside the range 0 to {m}")
        forbid(
            (block < 1) | (block > len(layout.blocks)),
            f"block {{block}} is outside the range 1 to {len(layout.blocks)}",
        )
        low, high, own = np.minimum(i, j), np.maximum(i, j), block - 1
        forbid(
            (low < 1) | (high > layout.sizes[own]), "entry ({i}, {j}) is outside the range of block {block}"
        )
        if not layout.block_is_psd.all():
            forbid(
                (i != j) & ~layout.block_is_psd[own],
                "entry ({i}, {j}) is off the diagonal of the diagonal block {block}",
            )
        offsets = layout.starts[own] - 1
        low, high = low + offsets, high + offsets

        # An entry may stand twice, as in a file with both triangles, but only with one value.
        place = low * layout.n + high
        in_order = (matrix[1:] > matrix[:-1]) | ((matrix[1:] == matrix[:-1]) & (place[1:] > place[:-1]))
        if not in_order.all():
            fits = (m + 1) * layout.n**2 < 2**63
            order = np.argsort(matrix * layout.n**2 + place) if fits else np.lexsort((place, matrix))
            repeats = np.flatnonzero((np.diff(place[order]) == 0) & (np.diff(matrix[order]) == 0))
            clashes = np.zeros(len(values), dtype=bool)
            clashes[np.maximum(order[repeats], order[repeats + 1])] = (
                values[order[repeats]] != values[order[repeats + 1]]
            )
            forbid(
                clashes,
                "entry ({i}, {j}) of matrix {matrix}, block {block}, is a duplicate with a conflicting value",
            )
            values[order[repeats + 1]] = 0.0
        return np.where(matrix == 0, m, matrix - 1), low, high, values

    def _dense(self) -> Entries:
        layout, per_matrix = self._layout, int(self._dense_counts.sum())
        numbers, lines = [], []
        for line, found in self._lines():
            parsed = [number(word) for word in found]
            if None in parsed:
                raise refusal(
                    self._path,
                    f"expected a finite real number, but found {found[parsed.index(None)][:40]!r}",
                    line,
                )
            numbers += parsed
            lines += [line] * len(parsed)
        if len(numbers) != (wanted := (self._m + 1) * per_matrix):
            ending = "; the file is cut short" if len(numbers) < wanted else ""
            raise self.refusal(
                f"dense matrices of these sizes take {wanted} numbers, but there are {len(numbers)}{ending}"
            )
        own = np.repeat(np.arange(len(layout.blocks)), self._dense_counts)
        first = (np.cumsum(self._dense_counts) - self._dense_counts)[own]
        within, sizes, is_psd = np.arange(per_matrix) - first, layout.sizes[own], layout.block_is_psd[own]
        i, j = np.where(is_psd, within // sizes, within), within % sizes
        table = np.array(numbers, dtype=np.float64).reshape(-1, per_matrix)
        differs = table != table[:, np.where(is_psd, first + j * sizes + i, first + within)]
        if differs.any():
            matrix, k = np.argwhere(differs)[0]
            cause = (
                f"block {own[k] + 1} of matrix {matrix} is not symmetric at entry ({i[k] + 1}, {j[k] + 1})"
            )
            raise refusal(self._path, cause, lines[matrix * per_matrix + k])
        matrix, k = np.nonzero(table * (i <= j))
        starts = layout.starts[own[k]]
        return np.where(matrix == 0, self._m, matrix - 1), starts + i[k], starts + j[k], table[matrix, k]
