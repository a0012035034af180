"""Chordal decomposition: a sparse PSD block is replaced by the small blocks of its cliques.

X can be completed to a semidefinite matrix just when its blocks on the cliques of a chordal pattern are
semidefinite (Grone, Johnson, Sá and Wolkowicz 1984), and S is semidefinite just when it is a sum of such
blocks (Agler, Helton, McCullough and Rodman 1988).
"""

from .cliques import clique_tree, front_seconds, may_have_small_cliques
from .decomposition import Decomposition, decomposed, split_along_cliques

__all__ = [
    "Decomposition",
    "clique_tree",
    "decomposed",
    "front_seconds",
    "may_have_small_cliques",
    "split_along_cliques",
]
