"""The numbers of a compiled CVXPY model, read straight from its tensors.

CVXPY's own way goes through dozens of sparse matrices, and takes as long as the solve of a small model.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, Integers, Sparse
from ..._linalg.sparse import compressed, summed, transposed

_KNOWN_SERIES = ("1.9.",)  # of CVXPY. The tensors are its insides, so any other version evaluates them itself
_MOST_ENTRIES = 100_000  # in more, CVXPY's fixed costs are lost, and its way needs less memory


class Numbers(NamedTuple):
    """minimise cᵀx + ½xᵀPx + constant   subject to   h - Ax ∈ cones"""

    c: Floats
    P: Sparse | None
    constant: float
    A: Sparse
    h: Floats


def evaluated(program: Any, version: str) -> Numbers | None:
    """None for a program that is best left to CVXPY."""
    has_bounds = any(getattr(program, name, True) is not None for name in ("lb_tensor", "ub_tensor"))
    if not version.startswith(_KNOWN_SERIES) or has_bounds:
        return None
    if not (program.formatted or program.total_param_size):
        is_small = sp.issparse(program.A) and program.A.nnz <= _MOST_ENTRIES
        return _without_parameters(program) if is_small and program.constraints else None
    is_known = program.formatted and program.reduced_A.problem_data_index is not None
    return _at_parameters(program) if is_known and program.total_param_size and program.P is None else None


def _without_parameters(program: Any) -> Numbers:
    """Each tensor is one long column, which lists its matrix in Fortran's order."""
    count, width, tensor = program.constr_size, program.x.size, program.A.tocsc()
    columns, rows = np.divmod(tensor.indices[: tensor.nnz], count)
    values = np.where(rows < program.cone_dims.zero, tensor.data[: tensor.nnz], -tensor.data[: tensor.nnz])
    rows, is_constant = _rows_by_cone(program.constraints, count)[rows], columns == width
    h = np.bincount(rows[is_constant], -values[is_constant], count).astype(np.float64)
    A = transposed(summed(values[~is_constant], columns[~is_constant], rows[~is_constant], (width, count)))
    objective, P = program.q.toarray().ravel(), None
    if program.P is not None:
        tensor = program.P.tocsc()
        columns, rows = np.divmod(tensor.indices, width)
        P = transposed(summed(tensor.data, columns, rows, (width, width)))
    return Numbers(objective[:-1], P, objective[-1], A, h)


def _rows_by_cone(constraints: list[Any], count: int) -> Integers:
    """CVXPY lists a constraint's rows argument by argument, and a solver wants them cone by cone."""
    places, start = np.arange(count), 0
    for constraint in constraints:
        size = constraint.size
        if len(constraint.args) > 1:
            cones, lines = constraint.args[0].size, places[start : start + size]
            ends = np.cumsum([own.size // cones for own in constraint.args]).tolist()
            table = lines.reshape(cones, -1)
            lines[:] = np.concatenate([table[:, a:b].ravel() for a, b in zip([0, *ends], ends, strict=False)])
        start += size
    return places


def _at_parameters(program: Any) -> Numbers:
    """For a linear program that CVXPY has evaluated once."""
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
    return Numbers(objective[:-1], None, objective[-1], A, h)
