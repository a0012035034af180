"""The entries of X that lie in some clique, as one vector of unknowns, and the way from that to a factor."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ..._linalg.arrays import Floats, Integers
from .cliques import CliqueTree

_NEGLIGIBLE = 1e-9  # of the largest eigenvalue of S on a clique, for one that is not divided by

Spectra = list[tuple[Floats, Any]]  # for each group, the eigenvalues and eigenvectors of its blocks


class Group(NamedTuple):
    """Cliques of one size and kind. Their real blocks are `signs` · x[`unknowns`], on these `indices`."""

    members: list[int]
    indices: Integers
    unknowns: Integers
    signs: Floats
    is_complex: bool


class CliqueEntries:
    """A real block has an unknown for each X_ij with i >= j. A complex one has the parts of (ZZᴴ)_ij."""

    def __init__(self, tree: CliqueTree) -> None:
        self._cliques, self._nodes = tree.cliques, tree.nodes
        by_kind = defaultdict(list)
        for k, clique in enumerate(tree.cliques):
            by_kind[len(clique.nodes), clique.is_complex].append(k)
        found = []
        for (_, is_complex), members in sorted(by_kind.items()):
            indices = np.array([tree.cliques[k].nodes for k in members])
            indices = np.hstack([indices, tree.nodes.partner[indices]]) if is_complex else indices
            found.append(
                Group(members, indices, *self._keys(indices[:, :, None], indices[:, None, :]), is_complex)
            )
        self._known = np.unique(np.concatenate([np.zeros(0, int), *(own.unknowns.ravel() for own in found)]))
        self.groups = [own._replace(unknowns=self._known.searchsorted(own.unknowns)) for own in found]
        self.count, self.largest = len(self._known), max((size for size, _ in by_kind), default=1)

    def _keys(self, a: Integers, b: Integers) -> tuple[Integers, Floats]:
        """A number for the unknown at each (a, b), and its sign there. Im Z_i Z̄_i has the sign 0."""
        i, j = self._nodes.node[a], self._nodes.node[b]
        sides = (a != i).astype(np.int64) - (b != j)
        signs = np.where(sides == 0, 1.0, sides * np.sign(i - j))
        return 2 * (np.maximum(i, j) * len(self._nodes.node) + np.minimum(i, j)) + (sides * signs != 0), signs

    def at(self, a: Integers, b: Integers) -> tuple[Integers, Floats]:
        """X_ab is this unknown times this number, once X is averaged over a common phase."""
        keys, signs = self._keys(a, b)
        return self._known.searchsorted(keys), signs / (1 + self._nodes.is_complex[a])

    def of_factor(self, factor: Floats) -> Floats:
        x = np.zeros(self.count)
        for group in self.groups:
            rows = factor[group.indices]
            X = rows @ rows.mT
            if group.is_complex:
                real, imaginary = np.split(rows, 2, axis=1)
                turned = np.concatenate([-imaginary, real], axis=1)
                X += turned @ turned.mT
            is_used = group.signs != 0
            x[group.unknowns[is_used]] = (X * group.signs)[is_used]
        return x

    def spectra(self, x: Floats) -> Spectra:
        found = []
        for group in self.groups:
            blocks, size = group.signs * x[group.unknowns], group.indices.shape[1] // 2
            if group.is_complex:
                blocks = blocks[:, :size, :size] + 1j * blocks[:, size:, :size]
            found.append(np.linalg.eigh(blocks))
        return list(found)

    def completed(self, spectra: Spectra, level: float, most: int) -> Floats:
        """A factor with these blocks, less their eigenvalues under `level` times the largest.

        It has as many columns as the widest block needs, and so the least rank of any completion. Each
        block's own factor is turned to agree with the rows that earlier cliques have set (Procrustes).
        """
        least = level * max((float(values.max()) for values, _ in spectra), default=0.0)
        width = min(most, max([1, *(int((values > least).sum(axis=1).max()) for values, _ in spectra)]))
        roots: list[Any] = [None] * len(self._cliques)
        for group, (values, vectors) in zip(self.groups, spectra, strict=True):
            own = (vectors * np.sqrt(values * (values > least))[:, None, :])[:, :, ::-1][:, :, :width]
            own = np.pad(own, [(0, 0), (0, 0), (0, width - own.shape[2])])
            for k, root in zip(group.members, own, strict=True):
                roots[k] = root
        is_complex = self._nodes.is_complex
        rows = np.zeros((len(is_complex), width), dtype=complex)
        for (nodes, shared, has_phase), root in zip(self._cliques, roots, strict=True):
            if shared:
                overlap = root[:shared].conj().T @ rows[nodes[:shared]]
                left, _, right = np.linalg.svd(overlap if has_phase else overlap.real)
                root = root @ (left @ right)
            rows[nodes[shared:]] = root[shared:]
        return rows.real + rows.imag[self._nodes.partner] * is_complex[:, None]

    def split(self, slack: Floats) -> list[Floats]:
        """For each group, factors of blocks that add up to S, whose product with each unknown is `slack`.

        From the leaves up, a clique takes the rows of S that it alone has, and the least that they need.
        """
        left, found = slack.copy(), [np.zeros(group.signs.shape) for group in self.groups]
        homes = {
            k: (g, place) for g, group in enumerate(self.groups) for place, k in enumerate(group.members)
        }
        for k, (nodes, shared, _) in reversed(list(enumerate(self._cliques))):
            g, place = homes[k]
            unknowns, signs = self.groups[g].unknowns[place], self.groups[g].signs[place]
            copies = np.bincount(unknowns.ravel(), np.abs(signs).ravel())[unknowns]
            S, is_own = signs * left[unknowns] / copies, np.arange(len(signs)) % len(nodes) >= shared
            values, vectors = np.linalg.eigh(S[is_own][:, is_own])
            is_kept = values > _NEGLIGIBLE * np.abs(S).max()
            root = S[:, is_own] @ vectors[:, is_kept] / np.sqrt(values[is_kept])
            np.subtract.at(left, unknowns, signs * (root @ root.T))
            found[g][place, :, : root.shape[1]] = root
        return found
