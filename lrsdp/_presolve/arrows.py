"""Second-order cones as PSD blocks with an arrow pattern, for engines that know no other cone.

2 x₀ x₁ >= ‖(x₂, ...)‖² just when x₀ = √2 X₀₀, x₁ = √2 Σ X_jj and x_{j+1} = 2 X₀ⱼ for some X ⪰ 0, with j >= 1.
One column of X's factor is enough, and the data stays as sparse as it was, but for x₁'s.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._model.compiled import CompiledProblem
from .._model.cones import PSD
from .._model.iterate import Iterate
from .._model.layout import Layout
from .._model.stack import MatrixStack
from .reduction import PLAIN_CONES, RELATIONS, SECOND_ORDER_CONES, Reduction, understands


def has_arrows(problem: CompiledProblem) -> bool:
    """Whether every cone of vectors can be restated so."""
    return all(cone.arrow_heads is not None for cone, _ in problem.layout.vector_cones)


@understands(*PLAIN_CONES, *SECOND_ORDER_CONES, *RELATIONS)
def as_arrows(problem: CompiledProblem) -> Reduction | None:
    stack, layout = problem.stack, problem.layout
    if not layout.vector_cones:
        return None
    is_vector = layout.is_in_vector[layout.starts]
    arrows = Layout(
        [
            PSD(max(2, own.size - 1)) if flag else own
            for own, flag in zip(layout.blocks, is_vector, strict=True)
        ]
    )
    moved = np.arange(layout.n) + (arrows.starts - layout.starts)[layout.block_of]
    others = np.flatnonzero(~layout.is_in_vector)
    places = np.flatnonzero(~layout.is_in_vector[stack.rows])
    # (place in the old pattern, i, j, factor) for each new entry
    terms: list[tuple[Any, ...]] = [(places, moved[stack.rows[places]], moved[stack.columns[places]], 1.0)]
    batches = []
    for cone, indices in layout.vector_cones:
        own, size = stack.diagonal_positions[indices], indices.shape[1]
        new = moved[indices[:, :1]] + np.arange(max(2, size - 1))
        assert cone.arrow_heads is not None
        for k, (first, rest) in enumerate(cone.arrow_heads):
            terms += [
                (own[:, [k]], new[:, :1], new[:, :1], first),
                (own[:, [k]], new[:, 1:], new[:, 1:], rest),
            ]
        terms.append((own[:, 2:], new[:, :1], new[:, 1 : size - 1], 1.0))
        batches.append((indices, new, cone.arrow_heads))
    source, i, j, factors = (
        np.concatenate([a.ravel() for a in arrays])
        for arrays in zip(*(np.broadcast_arrays(*term) for term in terms), strict=True)
    )
    entries = (
        stack.coefficients @ sp.csr_array((factors, (source, np.arange(len(i)))), (len(stack.rows), len(i)))
    ).tocoo()
    vectors = sp.csc_array(
        (stack.vectors.data, moved[stack.vectors.indices], stack.vectors.indptr),
        (arrows.n, stack.vectors.shape[1]),
    )
    restated = MatrixStack.from_entries(
        stack.count,
        arrows.n,
        (entries.row, i[entries.col], j[entries.col], entries.data),
        vectors,
        stack.vector_weights,
    )

    def reduce(point: Iterate) -> Iterate:
        factor = np.zeros((arrows.n, max(2, point.factor.shape[1])))
        diagonal = layout.diagonal(layout.projected(point.scalars))
        factor[moved[others], : point.factor.shape[1]] = point.factor[others]
        for indices, new, heads in batches:
            x = diagonal[indices]
            x[:, :2] = np.linalg.solve(heads, x[:, :2].T).T
            top = np.sqrt(np.maximum(x[:, :1], 0.0))
            rest = x[:, 2:] / (2 * np.where(top > 0, top, np.inf))
            factor[new[:, :1], 0], factor[new[:, 1 : x.shape[1] - 1], 0] = top, rest
            factor[new[:, 1], 1] = np.sqrt(np.maximum(x[:, 1] - np.square(rest).sum(axis=1), 0.0))
        return Iterate(factor, point.multipliers, diagonal[~layout.is_psd & ~layout.is_in_vector])

    def restore(point: Iterate) -> Iterate:
        factor, diagonal = np.zeros((layout.n, point.factor.shape[1])), np.zeros(layout.n)
        factor[others] = point.factor[moved[others]]
        diagonal[~layout.is_psd & ~layout.is_in_vector] = point.scalars
        for indices, new, heads in batches:
            rows = point.factor[new]
            squares = np.square(rows).sum(axis=2)
            diagonal[indices[:, :2]] = np.column_stack([squares[:, 0], squares[:, 1:].sum(axis=1)]) @ heads.T
            diagonal[indices[:, 2:]] = 2 * np.vecdot(rows[:, :1], rows[:, 1 : indices.shape[1] - 1])
        return Iterate(factor, point.multipliers, diagonal[layout.scalar_indices])

    return Reduction(replace(problem, stack=restated, layout=arrows), reduce, restore)
