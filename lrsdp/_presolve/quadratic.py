"""Turns ½ rᵀWr into the plain fit ½‖Fr‖² with FᵀF = W, for engines that know no weights.

F leaves out what is rounding error in W. The certificate does not: it reads W itself.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from .._linalg.arrays import EPSILON, Floats, Integers
from .._model.compiled import CompiledProblem
from .._model.iterate import Iterate
from .._model.weights import Weights
from .reduction import REAL_CONES, RELATIONS, Reduction, understands

_LARGEST_GROUP = 8000  # of rows that W couples; their factor is dense, and this one has 3·10⁷ entries


@understands(*REAL_CONES, *RELATIONS, "weights")
def factor_weights(problem: CompiledProblem) -> Reduction | None:
    if problem.weights is None or np.bincount(problem.weights.groups).max() > _LARGEST_GROUP:
        return None
    hard = (~problem.is_least_squares).nonzero()[0]
    soft = problem.is_least_squares.nonzero()[0]
    m = problem.m
    lone, roots = _roots(problem.weights)
    scales, identity = problem.weights.scales, sp.eye_array(len(soft), format="csr")
    parts = [identity[lone], *(sp.csr_array(root) @ identity[order] for order, root in roots)]
    F = sp.vstack(parts, format="csr") @ sp.diags_array(scales)
    pick, count = sp.eye_array(m + 1, format="csr"), F.shape[0]
    factored = replace(
        problem,
        stack=problem.stack.recombined(sp.vstack([pick[hard], F @ pick[soft], pick[[m]]], format="csr")),
        b=np.append(problem.b[hard], F @ problem.b[soft]),
        signs=np.pad(problem.signs[hard], (0, count)),
        variances=np.append(np.zeros(len(hard)), np.ones(count)) if count else None,
        weights=None,
    )

    def reduce(point: Iterate) -> Iterate:
        if point.multipliers is None:
            return point
        return replace(point, multipliers=np.append(point.multipliers[hard], F @ point.multipliers[soft]))

    def restore(point: Iterate) -> Iterate:
        """The residuals r, moved at the pivots until Fr is the vector of the least-squares multipliers."""
        if point.multipliers is None:
            return point
        multipliers = problem.products(point.factor, point.scalars)[:-1] - problem.b
        multipliers[hard], moves = point.multipliers[: len(hard)], np.zeros(len(soft))
        moves[lone], left = np.split(point.multipliers[len(hard) :] - F @ multipliers[soft], [len(lone)])
        for order, root in roots:
            own, left = np.split(left, [rank := len(root)])
            moves[order[:rank]] = solve_triangular(root[:, :rank], own, check_finite=False)
        multipliers[soft] += moves / scales
        return replace(point, multipliers=multipliers)

    return Reduction(factored, reduce, restore)


def _roots(weights: Weights) -> tuple[Integers, list[tuple[Integers, Floats]]]:
    """The rows with a positive weight of their own, and a pivoted Cholesky factor for each larger group."""
    labels, sizes, roots = weights.groups, np.bincount(weights.groups), []
    coupled = (sizes[labels] > 1).nonzero()[0]
    for members in np.split(coupled[np.argsort(labels[coupled], kind="stable")], sizes[sizes > 1].cumsum())[
        :-1
    ]:
        scaled = weights.matrix[members][:, members].toarray() / np.outer(*[weights.scales[members]] * 2)
        root, pivots, rank, _ = dpstrf(scaled, tol=len(members) * EPSILON)
        if rank:
            roots.append((members[pivots - 1], np.triu(root[:rank])))
    return ((sizes[labels] == 1) & (weights.matrix.diagonal() > 0)).nonzero()[0], roots
