"""The nodes that the ends of edges name."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from lrsdp.toolkit.arrays import Integers

from .cells import BATCH, TEXT, Cells, batches, is_missing, is_number, is_text, rough_value
from .frame import Frame, typed_column
from .source import counted

_INTEGER = re.compile(r"(?:0|-?[1-9]\d{0,99})", re.ASCII)
_PADDED = re.compile(r"0\d|\+|-0$")
_SPREADSHEET_ERROR = re.compile(r"#(REF!|N/A|NAME\?|VALUE!|DIV/0!|NUM!|NULL!)")
_EXACT = 1e15  # above this, a number with an exponent has lost digits


def nodes_and_ends(frame: Frame, chosen: Sequence[int]) -> tuple[list[Hashable], Integers]:
    """Whole numbers in ascending order, however they are spelt; or else names, as they first appear."""
    columns = [frame.columns[k] for k in chosen]
    numbers = [_plain_integers(column) for column in columns]
    if numbers[0] is not None and numbers[1] is not None:
        return _numbered(np.column_stack([numbers[0], numbers[1]]))
    texts = [column if is_text(column) else typed_column(column.tolist()) for column in columns]
    labels = _Labels(frame, *_distinct(texts))
    labels.check([frame.heading(k) for k in chosen])
    return labels.merged()


def _distinct(columns: list[Cells], salt: str = "") -> tuple[list[str], Integers]:
    """The distinct cells as they first appear, and each cell's place among them.

    Hashes are sorted, because a dictionary of a million names misses the cache at every look-up.
    """
    hashes = np.empty((len(columns[0]), 2), dtype=np.int64)
    for k, column in enumerate(columns):
        for span, cells in batches(column):
            salted = [cell + salt for cell in cells] if salt else cells
            hashes[span, k] = np.fromiter(map(hash, salted), np.int64, len(cells))
    order = np.argsort(hashes, axis=None)
    places = hashes.ravel()
    places.sort()
    starts = np.flatnonzero(np.append(True, places[1:] != places[:-1]))
    firsts = np.minimum.reduceat(order, starts)
    places[order] = np.repeat(np.argsort(np.argsort(firsts)), np.diff(starts, append=len(order)))
    labels = [columns[first % 2][first // 2] for first in np.sort(firsts).tolist()]
    names, ends = np.array(labels, dtype=TEXT), places.reshape(-1, 2)
    spans = [slice(start, start + BATCH) for start in range(0, len(ends), BATCH)]
    if all((names[ends[span, k]] == columns[k][span]).all() for span in spans for k in (0, 1)):
        return labels, ends
    return _distinct(columns, salt + "+")  # two names had one hash


def _plain_integers(column: Cells) -> Integers | None:
    if not is_text(column):
        with np.errstate(all="ignore"):
            is_exact = column.dtype.kind != "c" and (np.abs(column.astype(float)) < _EXACT).all()
            return column.astype(np.int64) if is_exact and not (column % 1).any() else None
    values = np.empty(len(column), dtype=np.int64)
    for span, cells in batches(column):
        joined = " ".join(cells)
        if not re.fullmatch(r"[0-9 ]*", joined) or re.search(r" 0\d", f" {joined}"):
            return None
        try:
            values[span] = np.fromiter(map(int, cells), np.int64, len(cells))
        except (ValueError, OverflowError):
            return None
    return values


def _numbered(ends: Integers) -> tuple[list[Hashable], Integers]:
    if ends.min() < 0 or ends.max() > 4 * ends.size:
        nodes, places = np.unique(ends, return_inverse=True)
        return nodes.tolist(), places.reshape(-1, 2)
    is_used = np.zeros(ends.max() + 1, dtype=bool)
    is_used[ends] = True
    return [*np.flatnonzero(is_used).tolist()], (np.cumsum(is_used) - 1)[ends]


class _Labels:
    """The distinct spellings of the ends."""

    def __init__(self, frame: Frame, labels: list[str], ends: Integers) -> None:
        self._frame, self._labels, self._ends = frame, labels, ends
        self._words = [label for label in labels if label[:1].isalpha() or not is_number(label)]

    def _row(self, label: str) -> int:
        return int(np.argmax((self._ends == self._labels.index(label)).any(axis=1)))

    def _refusal(self, cause: str, label: str) -> Exception:
        return self._frame.refusal(cause, self._row(label))

    def check(self, headings: list[str]) -> None:
        frame, words = self._frame, self._words
        if "" in words:
            raise self._refusal("an edge has an empty cell in the place of a node", "")
        if error := next(filter(_SPREADSHEET_ERROR.fullmatch, words), None):
            raise self._refusal(f"an edge has no value ({error!r}) in the place of a node", error)
        if broken := next((word for word in words if "\n" in word), None):
            raise self._refusal("a node's name runs over several lines; check the quotation marks", broken)
        if all(name in words for name in headings):
            is_header = (self._ends == [self._labels.index(name) for name in headings]).all(axis=1)
            if is_header.any() and frame.source.header is None:
                cause = "this row repeats the header; remove it, or give --header if it is an edge"
                raise frame.refusal(cause, int(np.argmax(is_header)))
        if not words or 2 * len(words) >= len(self._labels):
            return
        if missing := next(filter(is_missing, words), None):
            raise self._refusal(f"an edge has no value ({missing!r}) in the place of a node", missing)
        doubt = f"most nodes are numbers, but not {words[0][:40]!r}; all are read as names"
        frame.source.note(doubt, None if frame.lines is None else frame.lines[self._row(words[0])])

    def merged(self) -> tuple[list[Hashable], Integers]:
        numbers = None if self._words else self._numbers()
        keys: list[Hashable]
        if numbers is None:
            keys = [unicodedata.normalize("NFC", label) for label in self._labels]
            nodes = list(dict.fromkeys(keys))
            self._note_lookalikes(nodes)
            if len(nodes) < len(keys):
                merged = counted(len(keys) - len(nodes), "name")
                self._frame.source.used.append(f"{merged} in two Unicode spellings, taken as one")
        else:
            keys, nodes = list(numbers), [*sorted(set(numbers))]
        place = {node: k for k, node in enumerate(nodes)}
        return nodes, np.array([place[key] for key in keys])[self._ends]

    def _note_lookalikes(self, nodes: list[Any]) -> None:
        seen: dict[str, str] = {}
        for node in nodes:
            plain = " ".join(unicodedata.normalize("NFKC", node).casefold().split()).rstrip(".,:;")
            if (other := seen.setdefault(plain, node)) != node:
                doubt = f"{other[:40]!r} and {node[:40]!r} are read as two nodes"
                self._frame.source.note(f"{doubt}; if they are one, spell them alike")
                return

    def _numbers(self) -> list[int] | None:
        """None where the numbers are names after all: 007 is not 7."""
        labels, source = self._labels, self._frame.source
        if any(map(_PADDED.match, labels)):
            return None
        values = []
        has_bare = any(label.isdecimal() for label in labels)
        for label in labels:
            if _INTEGER.fullmatch(label):
                values.append(int(label))
                continue
            is_grouped = re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+", label) is not None
            if is_grouped and source.decimal and source.decimal not in label:
                values.append(int(re.sub("[.,]", "", label)))
                continue
            if is_grouped and has_bare and not source.decimal and not source.columns:
                cause = (
                    f"the node {label!r} is ambiguous: the mark may group thousands, or this may be a table"
                )
                raise self._refusal(f"{cause} of points. Give --decimal . or --decimal ,", label)
            value = rough_value(
                label.replace(",", ".") if label.count(",") == 1 and "." not in label else label
            )
            if abs(value) < _EXACT and value % 1 == 0:
                values.append(int(value))
            elif source.columns or not re.search("[.,]", label):
                return None
            elif abs(value) < _EXACT:
                cause = f"the node {label[:40]!r} is a fraction; is this a table of points?"
                raise self._refusal(f"{cause} If it is a name, give the ends with --columns", label)
            else:
                raise self._refusal(
                    f"the node {label[:40]!r} has been rounded, so it may stand for several", label
                )
        return values
