"""Searches for rays with each exponential cone replaced by a polyhedral one.

A ray that has no use for such a cone lies on its flat face, or on that of its dual. An interior point comes
near it only logarithmically, and never near enough for a proof.
"""

from dataclasses import replace

import numpy as np

from .._linalg.arrays import Floats
from .._model.compiled import CompiledProblem
from .._model.cones import Block, Exponential, Free, Nonnegative
from .._model.layout import Layout
from .._model.stack import MatrixStack


def _with_exponentials_as(layout: Layout, blocks: list[Block]) -> Layout:
    return Layout(
        [new for own in layout.blocks for new in (blocks if isinstance(own, Exponential) else [own])]
    )


def relaxed(problem: CompiledProblem) -> CompiledProblem | None:
    """Only y, z >= 0 is left, so a proof that this is infeasible holds for the problem."""
    if Exponential not in problem.traits:
        return None
    return replace(problem, layout=_with_exponentials_as(problem.layout, [Free(1), Nonnegative(2)]))


def on_flat_faces(problem: CompiledProblem) -> tuple[CompiledProblem, Floats] | None:
    """To x <= 0, y = 0 and z >= 0, with the factors that turn its scalars into the problem's."""
    if Exponential not in problem.traits:
        return None
    stack, layout, turns = problem.stack, problem.layout, np.ones(problem.n)
    starts = layout.starts[[isinstance(own, Exponential) for own in layout.blocks]]
    turns[starts], turns[starts + 1] = -1.0, 0.0
    matrix, i, j, values = stack.entries()
    entries = matrix, i, j, values * turns[i]
    stack = MatrixStack.from_entries(stack.count, stack.n, entries, stack.vectors, stack.vector_weights)
    flat = replace(problem, stack=stack, layout=_with_exponentials_as(layout, [Nonnegative(3)]))
    return flat, turns[layout.scalar_indices]
