"""Rows v vᵀ•X = 0 beside the diagonal, such as the balance row of a bisection. Each says that Uᵀv = 0.

The sweeps see the term ν‖Uᵀv + o‖² of an augmented Lagrangian, whose offset o follows Uᵀv. So a weak ν will
do, which slows them little. A point that is handed out is first put back on the rows exactly.
"""

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Flags, padded
from ..._linalg.sparse import lengths
from ..._model.compiled import CompiledProblem
from ..._model.iterate import Iterate
from ..._presolve.face import Face, find_face
from ..common.tuning import LowRank as tuning


def are_balances(problem: CompiledProblem, is_row: Flags) -> bool:
    """Whether these rows, and no others, are semidefinite with b = 0, and the others are equalities."""
    terms = lengths(problem.stack.vector_weights)[:-1][is_row]
    if not 0 < terms.min() <= terms.sum() <= tuning.WIDEST_FACE or problem.signs[~is_row].any():
        return False
    face = find_face(problem)
    return face is not None and np.array_equal(face.rows, is_row.nonzero()[0])


def balanced(problem: CompiledProblem, face: Face, point: Iterate, allowance: float) -> Iterate:
    """With the face's rows met, and their multipliers. `allowance` is the η that the tolerance allows."""
    from ..common.spheres import Spheres

    assert point.multipliers is not None
    (n, rank), diagonal = point.factor.shape, np.vecdot(point.factor, point.factor)
    spheres = Spheres(np.arange(n), sp.eye_array(n, format="csr"), diagonal, face.columns(n))
    moved = spheres.retracted(padded(point.factor, n))
    factor = point.factor if moved is None else np.ascontiguousarray(moved[:, :rank])
    return Iterate(factor, face.completed(problem, point.multipliers, allowance))
