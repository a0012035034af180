"""Writes sparse SDPA files."""

import numpy as np
import scipy.sparse as sp

from .._model.cones import Free, Nonnegative
from .._model.layout import Layout
from .._model.problem import Problem, compiled
from .._model.stack import MatrixStack
from .atomic import replacing
from .sdpa_notes import Entries, Notes
from .text import FilePath

_MOST_EXPANDED_ENTRIES = 50_000_000
_LINES_AT_ONCE = 100_000


def write(problem: Problem, path: FilePath) -> None:
    """Write a sparse SDPA file, compressed if its name says so. `read` gives the same numbers back.

    SDPA only maximises, over equalities and PSD or nonnegative blocks. Any other problem is written
    in that form, with comment lines from which `read` restores it. `LowRank` data is multiplied out.
    """
    form, standard = compiled(problem), compiled(problem.standard_form())
    if features := form.features:
        raise ValueError(f"the SDPA format cannot hold {features}; pickle the problem instead")
    layout, entries = _with_split_scalars(standard.layout, _expanded(standard.stack))
    matrix, i, j, values = entries
    values = np.where(matrix == problem.m, -form.sense * values, values)
    matrix, block = (matrix + 1) % (problem.m + 1), layout.block_of[i]
    order = np.lexsort((j, i, matrix))
    columns = [
        array[order]
        for array in (matrix, block + 1, i - layout.starts[block] + 1, j - layout.starts[block] + 1, values)
    ]
    free = tuple(k for k, cone in enumerate(problem.blocks, 1) if isinstance(cone, Free))
    notes = Notes(problem.maximize, len(values), standard is not form, free, problem.constant)
    head = [
        *notes.lines(len(layout.blocks)),
        str(problem.m),
        str(len(layout.blocks)),
        " ".join(map(str, np.where(layout.block_is_psd, layout.sizes, -layout.sizes).tolist())),
        " ".join(map(repr, problem.b.tolist())),
    ]
    with replacing(path, compress=True) as stream:
        stream.write("".join(f"{line}\n" for line in head).encode())
        for start in range(0, len(values), _LINES_AT_ONCE):
            rows = zip(*(column[start : start + _LINES_AT_ONCE].tolist() for column in columns), strict=True)
            stream.write("".join(f"{k} {b} {p} {q} {value!r}\n" for k, b, p, q, value in rows).encode())


def _expanded(stack: MatrixStack) -> Entries:
    parts, total = [stack.entries()], 0
    for k in np.flatnonzero(np.diff(stack.vector_weights.indptr)).tolist():
        vectors, weights = stack.factors(k)
        total += (
            min(
                len(np.unique(vectors.indices)) ** 2,
                int(np.square(np.diff(vectors.indptr), dtype=np.int64).sum()),
            )
            // 2
        )
        if total > _MOST_EXPANDED_ENTRIES:
            raise ValueError(
                f"SDPA has no factored form, and the LowRank data would take over {_MOST_EXPANDED_ENTRIES:,} "
                "entries; pickle the problem instead"
            )
        upper = sp.triu(vectors @ sp.diags_array(weights) @ vectors.T, format="coo")
        parts.append((np.full(upper.nnz, k), upper.row, upper.col, upper.data))
    if len(parts) == 1:
        return parts[0]
    matrix, i, j, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    return MatrixStack.from_entries(stack.count, stack.n, (matrix, i, j, values)).entries()


def _with_split_scalars(layout: Layout, entries: Entries) -> tuple[Layout, Entries]:
    """Each Free block becomes a Nonnegative one of twice the size: x⁺, and then x⁻."""
    split = Layout(
        [Nonnegative(2 * block.size) if isinstance(block, Free) else block for block in layout.blocks]
    )
    matrix, i, j, values = entries
    block, free = layout.block_of[i], layout.is_free[i]
    shift = (split.starts - layout.starts)[block]
    minus = (i + shift + layout.sizes[block])[free]
    return split, (
        np.concatenate([matrix, matrix[free]]),
        np.concatenate([i + shift, minus]),
        np.concatenate([j + shift, minus]),
        np.concatenate([values, -values[free]]),
    )
