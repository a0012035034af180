"""What Clarabel would take, and when it should see a problem before presolve does."""

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats
from ..._linalg.ldl import counted_fill
from ..._linalg.resources import fits_in_memory, spare_memory
from ..._model.compiled import CompiledProblem
from ..._presolve import has_forced_zeros
from ..._presolve.face import find_face
from ..common.cost import CALL, ENTRY, FLOP
from ..common.tuning import Clarabel as tuning
from ..dense.vectorised import expanded_entries
from ..settings import Settings
from .program import Program

# For an entry of the data, of a block's Hessian, and of a factor.
_ENTRY_BYTES, _BLOCK_BYTES, _FILL_BYTES = 100, 60, 24


def estimate(problem: CompiledProblem, settings: Settings) -> float | None:
    if not all(cone.is_factored or cone.in_clarabel for cone in set(problem.layout.cones)):
        return None
    entries = _entries(problem)
    passes = 200 * ENTRY * (entries + problem.n + problem.m)
    seconds = tuning.STEPS * (100 * CALL + passes + 4 * FLOP * entries**1.5 + _block_seconds(problem))
    size = _bytes(problem)
    is_affordable = settings.method != "auto" or (
        seconds <= tuning.MOST_SECONDS and size <= tuning.AFFORDABLE_BYTES
    )
    return seconds if is_affordable and fits_in_memory(size) else None


def has_short_path(problem: CompiledProblem, settings: Settings) -> bool:
    """Whether Clarabel should first have one try at the problem as it stands.

    Presolve would take longer than the solve of a tiny problem, and does little for a linear or quadratic
    program. It would also factor the weights, which Clarabel takes as they are. But a face needs it.
    """
    layout = problem.layout
    is_barred = settings.rank or settings.max_rank or settings.method not in ("auto", "clarabel")
    if is_barred or (seconds := estimate(problem, settings)) is None:
        return False
    is_linear = not (layout.groups or layout.vector_cones)
    is_quadratic = problem.weights is not None and 2 * tuning.STEPS * _block_seconds(problem) < seconds
    is_standard = not (np.count_nonzero(problem.signs) or np.count_nonzero(layout.is_free))
    if not (seconds <= tuning.SHORT_SECONDS * (2 - is_standard) or is_linear or is_quadratic):
        return False
    return not (layout.groups and (has_forced_zeros(problem) or find_face(problem)))


def check_memory(problem: CompiledProblem, program: Program) -> None:
    """Rust aborts when memory runs out. So if a full factor would not fit, the fill is counted."""
    order = sum(program.G.shape)
    if fits_in_memory(_bytes(problem) + _FILL_BYTES * order**2 / 2):
        return
    most = (spare_memory() - _bytes(problem)) / _FILL_BYTES
    system = sp.block_array([[abs(program.P.T), None], [abs(program.G), sp.csr_array((len(program.h),) * 2)]])
    if most < 0 or counted_fill(sp.csc_array(system + sp.eye_array(order)), most) > most:
        raise MemoryError(
            f"Clarabel's factor of order {order:,} does not fit in {spare_memory() / 1e9:.1f} GB"
        )


def _entries(problem: CompiledProblem) -> float:
    return expanded_entries(problem) + (0 if problem.weights is None else problem.weights.matrix.nnz / 2)


def _widths(problem: CompiledProblem) -> Floats:
    """It holds a dense matrix with a row for each entry of a PSD block."""
    return problem.layout.orders * (problem.layout.orders + 1) / 2


def _bytes(problem: CompiledProblem) -> float:
    widths = _widths(problem)
    return _ENTRY_BYTES * _entries(problem) + _BLOCK_BYTES * float(widths.dot(widths))


def _block_seconds(problem: CompiledProblem) -> float:
    return sum((1.2 * FLOP * width + 50 * ENTRY) * width**2 for width in _widths(problem).tolist())
