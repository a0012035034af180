"""Clarabel (Goulart and Chen), a sparse interior-point solver, as an engine behind our certificate."""

from functools import partial

import numpy as np

from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._model.layout import Layout
from ..._presolve import has_forced_zeros
from ..._presolve.face import find_face
from ..contract import Bid
from ..settings import Settings
from ..vectorised import expanded_entries
from .engine import FIRST_ATTEMPT, ClarabelEngine

_ITERATIONS = 20
# Of its bid. Our own way takes about as long on a problem in standard form, and twice that on any other.
SHORT_SECONDS = 0.006
_MOST_SECONDS, _MOST_BYTES, _MEMORY_LIMIT = 300, 2e9, 16e9


def bid(problem: CompiledProblem, settings: Settings) -> Bid | None:
    if settings.method not in ("auto", "clarabel"):
        return None
    layout = problem.layout
    entries = expanded_entries(problem) + (0 if problem.weights is None else problem.weights.matrix.nnz / 2)
    iteration = (
        1e-4 + 2e-7 * (entries + layout.n + problem.m) + 1e-10 * entries**1.5 + _matrix_seconds(layout)
    )
    seconds, size = _ITERATIONS * iteration, 100 * entries + 60 * sum(width**2 for width in _widths(layout))
    if size > _MEMORY_LIMIT or (
        settings.method == "auto" and (seconds > _MOST_SECONDS or size > _MOST_BYTES)
    ):
        return None
    # On PSD blocks alone our own engines are faster, and its time is hard to foretell.
    is_reserve = (
        settings.method == "auto"
        and bool(layout.groups)
        and not layout.vector_cones
        and problem.weights is None
    )
    return Bid(
        name=ClarabelEngine.name,
        build=ClarabelEngine,
        seconds=seconds,
        unscaled=partial(ClarabelEngine, equilibrates=False),
        starts_cold=True,
        takes_weights=True,
        is_reserve=is_reserve,
    )


def has_short_path(problem: CompiledProblem, settings: Settings) -> bool:
    """Whether Clarabel should first have one try at the problem as it stands.

    Presolve would take longer than the solve of a tiny problem, and does little for a linear or quadratic
    program. It would also factor the weights, which Clarabel takes as they are. But a face needs it.
    """
    layout = problem.layout
    if settings.rank or settings.max_rank or (own := bid(problem, settings)) is None:
        return False
    is_linear = not (layout.groups or layout.vector_cones)
    is_quadratic = problem.weights is not None and 2 * _ITERATIONS * _matrix_seconds(layout) < own.seconds
    is_standard = not (np.count_nonzero(problem.signs) or np.count_nonzero(layout.is_free))
    if not (own.seconds <= SHORT_SECONDS * (2 - is_standard) or is_linear or is_quadratic):
        return False
    return not (layout.groups and (has_forced_zeros(problem) or find_face(problem)))


def _widths(layout: Layout) -> list[float]:
    return [size * (size + 1) / 2 for size in layout.sizes[layout.block_is_psd].tolist()]


def _matrix_seconds(layout: Layout) -> float:
    """For an iteration. It holds a dense matrix with a row for each entry of a PSD block."""
    return sum(3e-11 * width**3 + 5e-8 * width**2 for width in _widths(layout))


def short_path(problem: CompiledProblem, settings: Settings, start: Iterate | None) -> ClarabelEngine:
    """With PSD blocks, the primal way round is proved more often."""
    attempt = FIRST_ATTEMPT._replace(is_dual=not problem.layout.groups)
    return ClarabelEngine(problem, settings, start, [attempt], equilibrates=False)
