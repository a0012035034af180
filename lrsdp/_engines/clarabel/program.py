"""A problem in Clarabel's terms, minimise ½vᵀPv + qᵀv with h - Gv in its cones, either way round."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._linalg.arrays import Floats, Integers, Sparse
from ..._linalg.sparse import identity_but_for, lengths, owners, summed, transposed
from ..._model.cones import Free
from ..contract import Outcome
from ..dense.vectorised import Vectorised

Entries = tuple[Integers, Integers, Floats]


class Program(NamedTuple):
    """`read` turns Clarabel's solution into x and λ. `suspicions` has the meaning of its two verdicts."""

    P: Sparse
    q: Floats
    G: Sparse
    h: Floats
    cones: list[Any]
    read: Callable[[Any], tuple[Floats, Floats]]
    suspicions: dict[str, Outcome]


def dual_program(form: Vectorised) -> Program:
    """Minimise bᵀλ + ½ Σ softness_i λ_i² with c + Aᵀλ in the dual cones, which it can split into cliques."""
    import clarabel

    signs, size, turn = form.problem.signs, form.size, _turn(form, is_dual=True)
    A, c = (form.A, form.c) if turn is None else (form.A @ transposed(turn), turn @ form.c)
    # One idle variable with a square. Clarabel takes no problem without a variable, and the starting point
    # that it gives a quadratic objective can save a third of the steps.
    squares, width = np.append(form.variances, 1.0), len(signs) + 1
    signed, soft = signs.nonzero()[0], squares.nonzero()[0]
    parts: list[Any] = [
        (A.indices, owners(A), -A.data),
        (size + np.arange(len(signed)), signed, -1.0 * signs[signed]),
    ]

    def read(solution: Any) -> tuple[Floats, Floats]:
        x = _finite(solution.z)[:size]
        return x if turn is None else transposed(turn) @ x, _finite(solution.x)[: len(signs)]

    return Program(
        _matrix([(soft, soft, squares[soft])], width, width),
        np.append(form.b, 0.0),
        _matrix(parts, size + len(signed), width),
        np.concatenate([c, np.zeros(len(signed))]),
        [*_cones(form, keeps_free=True), clarabel.NonnegativeConeT(len(signed))],
        read,
        {"PrimalInfeasible": Outcome.UNBOUNDED, "DualInfeasible": Outcome.INFEASIBLE},
    )


def primal_program(form: Vectorised) -> Program:
    """The problem itself. A least-squares row of several entries gets a variable, which its row defines."""
    import clarabel

    problem, A, size, turn = form.problem, form.A, form.size, _turn(form, is_dual=False)
    is_direct = problem.is_least_squares & (lengths(A) == 1)
    direct, defined = is_direct.nonzero()[0], (problem.is_least_squares & ~is_direct).nonzero()[0]
    equalities, inequalities = ((problem.signs == 0) & ~is_direct).nonzero()[0], problem.signs.nonzero()[0]
    order, turns = np.concatenate([equalities, inequalities]), np.where(problem.signs < 0, -1.0, 1.0)
    line, rows, width = np.zeros(problem.m, dtype=np.int64), owners(A), size + len(defined)
    line[order] = np.arange(len(order))

    is_held = np.ones(size, dtype=bool)
    is_held[form.free_places] = False
    held, cone_line, own = is_held.nonzero()[0], len(order) - 1 + is_held.cumsum(), ~is_direct[rows]
    i, j, values = (
        (held, held, np.ones(len(held))) if turn is None else (owners(turn), turn.indices, turn.data)
    )
    parts = [
        (line[rows[own]], A.indices[own], (A.data * turns[rows])[own]),
        (line[defined], np.arange(size, width), -np.ones(len(defined))),
        (cone_line[i[is_held[i]]], j[is_held[i]], -values[is_held[i]]),
    ]

    # The residual of least-squares row k is slopes[k] · v[places[k]] - rhs[k].
    places, slopes, rhs = np.zeros(problem.m, dtype=np.int64), np.ones(problem.m), form.b * is_direct
    places[direct], slopes[direct] = A.indices[A.indptr[direct]], A.data[A.indptr[direct]]
    places[defined] = np.arange(size, width)
    k, other, weights = _least_squares_weights(form)
    is_upper = places[k] <= places[other]
    quadratic = places[k][is_upper], places[other][is_upper], (weights * slopes[k] * slopes[other])[is_upper]
    pulls = np.bincount(places[k], weights * slopes[k] * rhs[other], width)

    def read(solution: Any) -> tuple[Floats, Floats]:
        x, z, multipliers = _finite(solution.x)[:size], _finite(solution.z), np.zeros(problem.m)
        x[held] = _finite(solution.s)[len(order) :]  # which lies inside the cones
        x = x if turn is None else turn @ x
        multipliers[order] = z[: len(order)] * turns[order]
        squared = direct if problem.weights is None else problem.is_least_squares.nonzero()[0]
        if len(squared):
            multipliers[squared] = (A @ x - form.b)[squared] / form.variances[squared]
        return x, multipliers

    return Program(
        _matrix([quadratic], width, width),
        np.concatenate([form.c, np.zeros(len(defined))]) - pulls,
        _matrix(parts, len(order) + len(held), width),
        np.concatenate([(form.b * turns)[order], np.zeros(len(held))]),
        [
            clarabel.ZeroConeT(len(equalities)),
            clarabel.NonnegativeConeT(len(inequalities)),
            *_cones(form, keeps_free=False),
        ],
        read,
        {"PrimalInfeasible": Outcome.INFEASIBLE, "DualInfeasible": Outcome.UNBOUNDED},
    )


def _least_squares_weights(form: Vectorised) -> Entries:
    """The entries, by row numbers, of the matrix that weighs the scaled residuals."""
    squared, weights = form.problem.is_least_squares.nonzero()[0], form.problem.weights
    if weights is None:
        return squared, squared, 1 / form.variances[squared]
    k, other, roots = owners(weights.matrix), weights.matrix.indices, np.sqrt(form.variances[squared])
    return squared[k], squared[other], weights.matrix.data / (roots[k] * roots[other])


def _matrix(parts: list[Entries], height: int, width: int) -> Sparse:
    """In CSC form."""
    i, j, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    return transposed(summed(values, j, i, (width, height)))


def _finite(values: list[float]) -> Floats:
    array = np.array(values)
    array[~np.isfinite(array)] = 0.0
    return array


def _turn(form: Vectorised, is_dual: bool) -> Sparse | None:
    """T, such that x is in our cones, or their duals, just when Tx is in Clarabel's. None stands for I."""
    batches: list[tuple[Integers, Floats]] = []
    for cone, places in form.scalar_cones:
        if cone.clarabel_map is not None:
            batches.append((places[:, : len(cone.clarabel_map)], cone.clarabel_map))
        elif is_dual and (maps := cone.dual_map()) is not None:
            batches.append((places, maps))
    return identity_but_for(batches, form.size)


def _cones(form: Vectorised, keeps_free: bool) -> list[Any]:
    """In the order of x. The dual of a Free block's cone is zero."""
    import clarabel

    pairs = zip(form.problem.layout.cones, form.problem.layout.blocks, strict=True)
    cones = [
        getattr(clarabel, cone.in_clarabel)(*cone.parameters(block))
        for cone, block in pairs
        if not cone.is_factored and (keeps_free or cone.block is not Free)
    ]
    return cones + [clarabel.PSDTriangleConeT(own.size) for own in form.batches for _ in range(own.count)]
