"""Which columns of a table are the coordinates of its points, and which their labels."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lrsdp.toolkit.arrays import Floats

from .cells import is_text
from .frame import Frame, counts_rows
from .names import names_label, suggests_label
from .source import listed

_WITH_UNIT = re.compile(
    r"[-+(]?[$€£¥] ?[-+]?[\d.,]+\)?|[-+]?[\d.,]+ ?[%$€£¥°]|"
    r"[-+]?\d*[.,]\d+ ?[^\W\d]+|\([\d.,]+\)|[\d.,]+-|'[-+\d.,]+|=\D*\d.*"
)
_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|mean|average", re.IGNORECASE)
_FEW_CLASSES = 20
_ROWS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Points:
    """One point a row of `coordinates`, whose columns have the `names`. `labels` holds the other columns.

    `summary` says what was read, and `notes` what could have been read in another way.
    """

    coordinates: Floats = field(repr=False)
    labels: dict[str, list[Any]] = field(default_factory=dict, repr=False)
    names: list[str] = field(default_factory=list, repr=False)
    summary: str = ""
    notes: tuple[str, ...] = ()


def read_point_table(frame: Frame) -> Points:
    """Columns that the options do not name are told apart by their headings and content."""
    source = frame.source
    source.forbids("weight", reading="points")
    chosen, text = frame.find(source.columns or ()), frame.find(source.labels or ())
    if both := [k for k in chosen if k in text]:
        raise source.refusal(f"{frame.titles(both)} cannot be in both --columns and --labels")
    last = [column[-1] for column in frame.columns if is_text(column)]
    if frame.lines is not None and any(map(_TOTAL.fullmatch, last)):
        raise frame.refusal("this row looks like a total, not a point; remove it", len(frame) - 1)
    filled = frame.filled()
    if not chosen:
        chosen = [
            k for k in filled if k not in text and (frame.matrix is not None or not _is_label(frame, k))
        ]
    if not chosen:
        raise frame.refusal("no column holds coordinates")
    coordinates = frame.numbers(chosen)
    if not source.columns and len(chosen) > 1:
        serial = _examine_whole_numbers(frame, chosen, coordinates)
        coordinates = (
            np.delete(coordinates, list(map(chosen.index, serial)), axis=1) if serial else coordinates
        )
        chosen = [k for k in chosen if k not in serial]
    taken = set(chosen)
    kept = [k for k in filled if k not in taken]
    source.used.append(f"coordinates: {frame.titles(chosen)}")
    if kept:
        is_guess = not source.columns and any(k not in text and frame.is_numeric(k) for k in kept)
        source.used.append(f"kept as labels: {frame.titles(kept)}" + " (--columns overrides)" * is_guess)
    labels = {frame.title(k): frame.columns[k].tolist() for k in kept}
    return Points(coordinates, labels, [frame.names[k] for k in chosen])


def _examine_whole_numbers(frame: Frame, columns: list[int], values: Floats) -> list[int]:
    """The columns that count the rows. Any other that may be a label is noted, or refused."""
    is_whole = np.ones(len(columns), dtype=bool)
    for start in range(0, len(values), _ROWS_AT_ONCE):
        part = values[start : start + _ROWS_AT_ONCE]
        is_whole &= (part == np.trunc(part)).all(axis=0)
    whole = {columns[place]: values[:, place] for place in np.flatnonzero(is_whole).tolist()}
    serial = [] if frame.matrix is not None else _serial_numbers(frame, columns, whole)
    doubtful = [
        k
        for k in columns
        if k not in serial and not _is_axis(frame, k) and _may_be_label(frame, k, columns, whole)
    ]
    if doubtful:
        names = [frame.names[k] for k in doubtful]
        doubt = f"{'the column' if len(names) == 1 else 'each of the columns'} {listed(names)}"
        frame.source.note(
            f"{doubt} may be a label or a coordinate, and is read as a coordinate. "
            f"--labels {','.join(names[:8])} leaves it out, and --columns names the coordinates"
        )
    return serial


def _is_axis(frame: Frame, k: int) -> bool:
    """A y without an x is more likely the class, as machine learning calls it."""
    name = frame.heading(k).lower()
    return name in ("x", "z") or (name == "y" and not {"x", "X"}.isdisjoint(frame.headings))


def _is_label(frame: Frame, k: int) -> bool:
    if names_label(frame.heading(k)) or frame.is_index(k):
        return True
    if not is_text(frame.columns[k]):
        return False
    name, sample = frame.names[k], frame.sample(k)
    with_units = [cell for cell in sample if _WITH_UNIT.fullmatch(cell[:100])]
    if 2 * len(with_units) > len(sample):
        cause = (
            f"column {name} holds {with_units[0][:40]!r}: save it as plain numbers, or give --labels {name}"
        )
        raise frame.refusal(
            f"{cause} to keep it as text", frame.columns[k][:500].tolist().index(with_units[0])
        )
    is_padded = all(cell.isdecimal() for cell in sample) and any(re.match(r"0\d", cell) for cell in sample)
    is_lost = _is_axis(frame, k) and not sample  # an empty z is a fault, where an empty remark is none
    return is_padded or not (frame.is_numeric(k) or is_lost)


def _may_be_label(frame: Frame, k: int, columns: list[int], whole: dict[int, Floats]) -> bool:
    if frame.heading(k) and suggests_label(frame.heading(k)):
        return True
    is_at_side = k in (columns[0], columns[-1])
    is_among_fractions = 2 * len(whole) <= len(columns) + 1
    if k not in whole or not (is_at_side or is_among_fractions):
        return False
    if whole[k].min() == whole[k].max():  # a constant changes no distance
        return False
    if len(whole) < len(columns):
        return True
    if len(columns) < 3:
        return False
    # Among whole numbers, a label stands at the side and has few values, or a new one in each row.
    count, beside = (len(np.unique(whole[j])) for j in (k, columns[len(columns) // 2]))
    return (count <= _FEW_CLASSES and 2 * count <= beside) or counts_rows(whole[k])


def _serial_numbers(frame: Frame, columns: list[int], whole: dict[int, Floats]) -> list[int]:
    """A column that counts the rows is a label. One that may be an id is left for the user to settle."""
    bare = [k for k in whole if all(cell.isdecimal() for cell in frame.sample(k))]
    serial: list[int] = []
    for k in bare:
        is_candidate = len(frame) > 3 and (len(bare) == 1 or k in (columns[0], columns[-1]))
        if not is_candidate or _is_axis(frame, k) or len(np.unique(whole[k])) < len(frame):
            continue
        if counts_rows(whole[k]) and k in (columns[0], columns[-1]) and len(serial) < len(columns) - 1:
            serial.append(k)
        elif len(bare) == 1 or (k == columns[0] and (np.diff(whole[k]) > 0).all()):
            name = frame.names[k]
            cause = f"column {name} is ambiguous: its distinct whole numbers may be ids"
            raise frame.refusal(f"{cause}. Give --labels {name}, or list the coordinates with --columns")
    return serial
