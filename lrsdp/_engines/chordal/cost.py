"""What the interior-point method would take on the cliques."""

import numpy as np

from ..._linalg.resources import can_compile, fits_in_memory
from ..._model.compiled import CompiledProblem
from ..._presolve.arrows import has_arrows
from ..._presolve.chordal import clique_tree, front_seconds, may_have_small_cliques
from ..common.cost import CALL, ENTRY
from ..common.tuning import Chordal as tuning
from ..settings import Settings

_PAIR_BYTES = 100  # for two unknowns that share a cone, at the peak of the analysis


def least_seconds(problem: CompiledProblem) -> float:
    """With cliques that cost nothing."""
    return tuning.LOADING_SECONDS + tuning.STEPS * (3000 * CALL + 200 * ENTRY * (problem.n + problem.m))


def estimate(problem: CompiledProblem, settings: Settings) -> float | None:
    """Rows that join distant cliques add to this, and the engine gives way if they add too much."""
    is_auto, least = settings.method == "auto", least_seconds(problem)
    if is_auto and not (least <= tuning.MOST_SECONDS and can_compile() and may_have_small_cliques(problem)):
        return None
    if not has_arrows(problem) or (tree := clique_tree(problem)) is None:
        return None
    shapes = [own.shape for _, own in problem.layout.vector_cones]
    step = tree.seconds + sum(count * front_seconds(size, 0) for count, size in shapes)
    squares = sum(own.unknowns**2 for own in tree.cliques) + sum(count * size**2 for count, size in shapes)
    seconds, size = least + tuning.STEPS * step, _PAIR_BYTES * squares / 2
    is_split = len(tree.cliques) > np.count_nonzero(problem.layout.block_is_psd)
    if is_auto and not (is_split and seconds <= tuning.MOST_SECONDS and size <= tuning.AFFORDABLE_BYTES):
        return None
    return seconds if fits_in_memory(size) else None
