"""Searches for rays with each exponential cone replaced by a polyhedral one.

A ray that has no use for such a cone lies on its flat face, or on that of its dual. An interior point comes
near it only logarithmically, and never near enough for a proof.
"""

from dataclasses import replace

import numpy as np

from .._linalg.arrays import Flags, Floats
from .._model.compiled import CompiledProblem
from .._model.cones import Block, Free, Nonnegative
from .._model.layout import Layout
from .._model.stack import MatrixStack


def _flattened(layout: Layout, is_signed: Flags) -> Layout:
    """Each entry of a cone with a flat face becomes a scalar of its own."""
    blocks: list[Block] = []
    for block, cone, start in zip(layout.blocks, layout.cones, layout.starts, strict=True):
        is_flat = getattr(cone, "flat_face", None) is not None
        blocks += (
            [(Nonnegative if own else Free)(1) for own in is_signed[start : start + block.size]]
            if is_flat
            else [block]
        )
    return Layout(blocks)


def relaxed(problem: CompiledProblem) -> CompiledProblem | None:
    """Only the signs of the heads are left, so a proof that this is infeasible holds for the problem."""
    if all(cone.flat_face is None for cone, _ in problem.layout.vector_cones):
        return None
    return replace(problem, layout=_flattened(problem.layout, problem.layout.is_signed))


def on_flat_faces(problem: CompiledProblem) -> tuple[CompiledProblem, Floats] | None:
    """The problem on those faces, with the factors that turn its scalars into the problem's."""
    stack, layout, turns = problem.stack, problem.layout, np.ones(problem.n)
    for cone, indices in layout.vector_cones:
        turns[indices] = 1.0 if cone.flat_face is None else cone.flat_face
    if (turns == 1).all():
        return None
    matrix, i, j, values = stack.entries()
    entries = matrix, i, j, values * turns[i]
    stack = MatrixStack.from_entries(stack.count, stack.n, entries, stack.vectors, stack.vector_weights)
    flat = replace(problem, stack=stack, layout=_flattened(layout, np.ones(problem.n, dtype=bool)))
    return flat, turns[layout.scalar_indices]
