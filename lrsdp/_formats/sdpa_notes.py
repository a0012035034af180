"""Comment lines that let an SDPA file hold what the format cannot state.

The file itself is an equivalent maximisation with equalities, which any solver reads. The notes
say how to get the original back:

    * lrsdp 1 minimise           the format version, and whether F0 is -C
    * lrsdp entries 120          the number of entries, which shows a file that is cut short
    * lrsdp slack 3              block 3, the last, has one slack per inequality
    * lrsdp free 2               block 2 holds x⁺ and then x⁻, for the free scalars x = x⁺ - x⁻
    * lrsdp constant 2.5         what the objective adds, which other solvers do not see
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._linalg.arrays import Floats, Integers
from .._model.compiled import CompiledProblem
from .._model.cones import Free
from .._model.layout import Layout
from .._model.problem import Problem, stated
from .._model.stack import MatrixStack
from .text import FilePath, FormatError, refusal

VERSION = 2  # version 1 has no constant, and is written wherever it will do
Entries = tuple[Integers, Integers, Integers, Floats]


@dataclass(frozen=True)
class Notes:
    maximize: bool
    entries: int
    has_slacks: bool
    free: tuple[int, ...]  # block numbers, from 1
    constant: float

    def lines(self, blocks: int) -> list[str]:
        version = VERSION if self.constant else 1
        notes = [f"{version} {'maximise' if self.maximize else 'minimise'}", f"entries {self.entries}"]
        notes += [f"constant {self.constant!r}"] * bool(self.constant)
        notes += [f"slack {blocks}"] * self.has_slacks + [f"free {block}" for block in self.free]
        return [f"* lrsdp {note}" for note in notes]

    def restore(
        self, layout: Layout, entries: Entries, b: Floats, refuse: Callable[[str], FormatError]
    ) -> Problem:
        (matrix, i, j, values), m = entries, len(b)
        advice = "; if the file was edited, delete its `* lrsdp` lines to read it as plain SDPA"
        if len(values) != self.entries:
            cut = ", so it is cut short" if len(values) < self.entries else ""
            raise refuse(
                f"the file has {len(values)} entries, but was written with {self.entries}{cut}{advice}"
            )
        blocks, signs = list(layout.blocks), np.zeros(m, dtype=np.int8)
        is_kept, is_consistent = np.ones(layout.n, dtype=bool), True
        if self.has_slacks:
            is_kept[layout.starts[-1] :] = False
            slacks = ~is_kept[i]
            rows, size = matrix[slacks], blocks.pop().size
            is_consistent = (
                bool(blocks) and not layout.block_is_psd[-1] and bool((np.abs(values[slacks]) == 1).all())
            )
            is_consistent &= len(rows) == len(np.unique(rows[rows < m])) == len(np.unique(i[slacks])) == size
            if is_consistent:
                signs[rows] = values[slacks]
        for block in self.free:
            if not 1 <= block <= len(blocks) or layout.block_is_psd[block - 1] or layout.sizes[block - 1] % 2:
                is_consistent = False
                break
            start, size = layout.starts[block - 1], layout.sizes[block - 1] // 2
            halves = [np.flatnonzero((first <= i) & (i < first + size)) for first in (start, start + size)]
            plus, minus = (half[np.lexsort((i[half], matrix[half]))] for half in halves)
            is_consistent &= np.array_equal(
                [matrix[plus], i[plus] + size, -values[plus]], [matrix[minus], i[minus], values[minus]]
            )
            is_kept[start + size : start + 2 * size], blocks[block - 1] = False, Free(size)
        if not is_consistent:
            raise refuse(f"the entries do not fit the file's notes on slack and free blocks{advice}")
        kept, place = is_kept[i], np.cumsum(is_kept) - 1
        if not self.maximize:
            values = np.where(matrix == m, -values, values)
        original = Layout(blocks)
        stack = MatrixStack.from_entries(
            m + 1, original.n, (matrix[kept], place[i[kept]], place[j[kept]], values[kept])
        )
        return stated(CompiledProblem(stack, original, b, signs, self.maximize, constant=self.constant))


def read_notes(head: str, path: FilePath) -> Notes | None:
    notes = (
        re.findall(r"^\s*\*\s+lrsdp\s+(\w+)\s+([\w.+-]+)\s*$", head, re.MULTILINE | re.ASCII)
        if "lrsdp" in head
        else []
    )
    if not notes or not notes[0][0].isdigit():
        return None
    (version, sense), details = notes[0], notes[1:]
    if int(version) > VERSION:
        raise refusal(
            path, f"its notes have format version {version}; this lrsdp reads up to {VERSION}, so upgrade it"
        )
    constants = [_number(value) for name, value in details if name == "constant"]
    details = [(name, value) for name, value in details if name != "constant"]
    counts = [int(value) for name, value in details if name == "entries" and value.isdigit()]
    is_known = all(name in ("entries", "slack", "free") and value.isdigit() for name, value in details)
    is_known &= len(constants) == (int(version) > 1) and math.isfinite(sum(constants))
    if sense not in ("minimise", "maximise") or len(counts) != 1 or not is_known:
        raise refusal(path, "its `* lrsdp` lines are damaged; delete them to read the file as plain SDPA")
    free = tuple(int(value) for name, value in details if name == "free")
    return Notes(sense == "maximise", counts[0], "slack" in dict(details), free, sum(constants, 0.0))


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
