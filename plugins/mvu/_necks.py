"""Necks: a few edges between two parts of a neighbourhood graph that are otherwise far apart.

The doubtful edges are closed all at once, and each is opened again when its ends have a short detour.
A sheet closes up like that, around any small hole, and a bridge between two folds does not.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lrsdp.toolkit.arrays import Flags, Floats, Integers, Sparse

from .._graph import Graph, components
from ._neighbours import spanning_links
from ._network import DENSE_NODES

_PEAKS = 8  # of tension, around which all edges are doubtful
_PROBES = 15  # nodes at which the growth of the graph is measured
_SHEET_GROWTH = 2.6  # from two hops to four, in nodes: 2 on a curve or a ribbon, and 4 on a sheet
_THIN = 2  # a neck has at most 1 / this of the edges that cross the graph a few hops away


class Necks:
    def __init__(self, graph: Graph) -> None:
        self._n, self._edges, self._lengths = graph.n, graph.edges, graph.weights

    @cached_property
    def _rows(self) -> Sparse:
        """The adjacency matrix, with each edge's number as its entries."""
        places = self._edges.ravel(), self._edges[:, ::-1].ravel()
        return sp.csr_array((np.arange(self._edges.size) // 2, places), shape=(self._n, self._n))

    @cached_property
    def _adjacency(self) -> tuple[Integers, ...]:
        return tuple(own.astype(np.int64) for own in (self._rows.indptr, self._rows.indices, self._rows.data))

    @cached_property
    def _whole(self) -> Sparse:
        return self._pattern(np.ones(len(self._edges), dtype=bool))

    @cached_property
    def are_possible(self) -> bool:
        """On a curve every place is a neck, and a small graph has no parts that are far apart."""
        if self._n <= DENSE_NODES:
            return False
        near = self._whole[np.linspace(0, self._n - 1, _PROBES).astype(np.int64)] @ self._whole
        far = near @ self._whole @ self._whole
        return bool(np.median(np.diff(far.indptr) / np.diff(near.indptr)) >= _SHEET_GROWTH)

    def among(self, is_doubtful: Flags, hops: int) -> Flags:
        """Those of these edges, and of the long ones, that have no detour of so many hops."""
        from ._detours import reopen

        is_open = self._is_short & ~is_doubtful
        closed = self._by_length[~is_open[self._by_length]]
        is_open[self._links(is_open, closed)] = True
        reopen(self._adjacency, self._edges, closed, is_open, hops, np.zeros((2, self._n), dtype=np.int64))
        is_neck = ~is_open
        if is_neck.any():
            is_neck[is_neck] = self._is_thin(is_open)
        return is_neck

    def around_peaks(self, tensions: Floats) -> Flags:
        """The edges within a hop of the nodes that have the most tension, and more than their neighbours."""
        whole, is_near = self._whole, np.zeros(self._n, dtype=bool)
        peaks = np.flatnonzero(tensions == np.maximum.reduceat(tensions[whole.indices], whole.indptr[:-1]))
        is_near[whole[peaks[np.argsort(-tensions[peaks], kind="stable")[:_PEAKS]]].indices] = True
        return is_near[self._edges[:, 0]] | is_near[self._edges[:, 1]]

    @cached_property
    def _is_short(self) -> Flags:
        """The shorter half of the edges, each beside those around it. A bridge must cross a gap."""
        degrees = np.maximum(self._whole @ np.diff(self._rows.indptr), 1)
        scales = self._whole @ self.at_nodes(self._lengths) / degrees
        ratios = self._lengths / np.maximum(np.minimum(*scales[self._edges.T]), 1e-300)
        return ratios <= np.median(ratios)

    @cached_property
    def _by_length(self) -> Integers:
        return np.argsort(self._lengths)

    def at_nodes(self, values: Floats) -> Floats:
        return np.bincount(self._edges.ravel(), np.repeat(values, 2), self._n).astype(float)

    def _pattern(self, is_open: Flags) -> Sparse:
        """The adjacency matrix with a full diagonal."""
        rows = self._rows
        adjacency = sp.csr_array((is_open[rows.data], rows.indices, rows.indptr), shape=rows.shape)
        return adjacency + sp.eye_array(self._n, dtype=bool, format="csr")

    def _links(self, is_open: Flags, closed: Integers) -> Integers:
        """The first of these edges that keep the graph together."""
        count, labels = components(self._n, self._edges[is_open])
        return closed[spanning_links(count, labels[self._edges[closed]])]

    def _is_thin(self, is_open: Flags) -> Flags:
        """For each closed edge: False if its neck is nearly as wide as what it joins, as in a tube."""
        pattern, ends = self._pattern(is_open), self._edges[~is_open]
        _, firsts, neck_of = np.unique(neck_labels(self._n, ends), return_index=True, return_inverse=True)
        balls = pattern[ends[firsts].ravel()] @ pattern @ pattern
        reached = balls.astype(np.int64) @ pattern
        sections = (reached.sum(axis=1) - (reached * balls).sum(axis=1)).reshape(-1, 2).max(axis=1)
        return (_THIN * np.bincount(neck_of) <= sections)[neck_of]


def neck_labels(n: int, edges: Integers) -> Integers:
    """A number for each of these edges, which it shares with those that it touches."""
    return components(n, edges)[1][edges[:, 0]]
