"""What an interior-point solve would take, from counts alone."""

from typing import NamedTuple

import numpy as np

from ..._model.compiled import CompiledProblem

_ITERATIONS = 20
_FLOP_SECONDS = 1 / 3e10


class Cost(NamedTuple):
    seconds: float  # modelled, on the scale of the low-rank engine's account of work
    bytes: float


def estimate_cost(problem: CompiledProblem) -> Cost:
    layout, stack = problem.layout, problem.stack
    sizes = layout.sizes[layout.block_is_psd].astype(np.float64)
    order = float(problem.m + np.count_nonzero(layout.is_free))
    schur = 3e-8 * order**2 + 5e-10 * order * (stack.coefficients.indptr[-2] + stack.vectors.nnz)
    flops = order**3 / 3 + 30 * (sizes**3).sum()
    iteration = 1e-3 + schur + flops * _FLOP_SECONDS + 1e-7 * (sizes**2).sum()
    return Cost(_ITERATIONS * float(iteration), 8 * float(2 * order**2 + 20 * (sizes**2).sum()))
