"""The numbers of a compiled CVXPY model at its parameters' values.

CVXPY's own way goes through a dozen sparse matrices, and takes as long as the proof of a small model.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, Sparse
from ..._linalg.sparse import compressed

_KNOWN_SERIES = ("1.9.",)  # of CVXPY. The tensors are its insides, so any other version evaluates them itself


def can_evaluate(program: Any, version: str) -> bool:
    """Whether the program is linear, has parameters, and has been evaluated by CVXPY once."""
    return bool(
        version.startswith(_KNOWN_SERIES)
        and program.formatted
        and program.total_param_size
        and program.P is None
        and getattr(program, "lb_tensor", True) is None
        and getattr(program, "ub_tensor", True) is None
        and program.reduced_A.problem_data_index is not None
    )


def evaluated(program: Any) -> tuple[Floats, float, Sparse, Floats]:
    """c, d, A and h of: minimise cᵀx + d subject to h - Ax ∈ cones."""
    values = np.ones(program.total_param_size + 1)  # the one that stays multiplies the constants
    for key, parameter in program.id_to_param.items():
        start = program.param_id_to_col[key]
        values[start : start + parameter.size] = np.asarray(parameter.value).ravel("F")
    objective, entries = program.q @ values, program.reduced_A.reduced_mat @ values
    rows, pointers, (count, width) = program.reduced_A.problem_data_index
    h, end = np.zeros(count), pointers[-2]  # the last column is h
    h[rows[end:]] = entries[end:]
    A = compressed(
        sp.csc_array, -entries[:end], rows[:end].copy(), pointers[:-1].copy(), (int(count), int(width) - 1)
    )
    return objective[:-1], objective[-1], A, h
