"""Where the problem's blocks and scalars lie in the long vector."""

from itertools import pairwise

import numpy as np

from ..._linalg.arrays import Floats, Integers
from ..._model.layout import Layout
from .cones import Batch, Matrix, Scalars
from .entries import Entries
from .lorentz import Lorentz

SMALL_ORDER = 24  # up to here the blocks of one size are handled together


class Arrangement:
    """For each of `count` indices: `cone_of` it, or -1; the place of its `line`; and its column `within`."""

    def __init__(self, layout: Layout, scalars: Integers, count: int) -> None:
        groups = layout.groups
        small = [group for group in groups if group.shape[1] <= SMALL_ORDER]
        large = [row[None] for group in groups if group.shape[1] > SMALL_ORDER for row in group]
        if 0 < sum(group.size for group in small) <= SMALL_ORDER - len(scalars):
            # So few indices cost less as one block-diagonal matrix than as several cones.
            small = [np.concatenate([*(group.ravel() for group in small), scalars])[None]]
        elif len(scalars):
            small.append(scalars[:, None])
        self.cones: list[Batch] = []
        self.size = 0
        self.cone_of, self.line, self.within = np.full((3, count), -1)
        for indices in [*small, *large]:
            kind = Scalars if indices.shape[1] == 1 else Matrix if len(indices) == 1 else Batch
            self._add(kind(indices, self.size))
        for vectors, indices in layout.vector_cones:
            self._add(Lorentz(indices, self.size, vectors.heads.stop))

    def _add(self, cone: Batch) -> None:
        """A vector is a single line."""
        self.cone_of[cone.indices], self.within[cone.indices] = len(self.cones), np.arange(cone.size)
        self.line[cone.indices] = np.arange(self.size, cone.span.stop, cone.size).reshape(cone.count, -1)
        self.cones.append(cone)
        self.size = cone.span.stop

    def places(self, i: Integers, j: Integers) -> Integers:
        """Of the entries (i, j)."""
        return self.line[i] + self.within[j]

    def by_cone(self, owners: Integers, i: Integers, j: Integers, values: Floats) -> list[Entries]:
        """Entries of one triangle, as those of both on each cone."""
        order = np.argsort(self.cone_of[i].astype(np.min_scalar_type(len(self.cones))), kind="stable")
        copies = 1 + (i != j)[order]
        sources = order.repeat(copies)
        places = self.places(i, j)[sources]
        places[copies.cumsum() - 1] = self.places(j, i)[order]
        owners, values = owners[sources], values[sources]
        cuts = np.searchsorted(self.cone_of[i[sources]], np.arange(len(self.cones) + 1)).tolist()
        return [
            Entries(owners[start:stop], places[start:stop] - cone.span.start, values[start:stop])
            for cone, (start, stop) in zip(self.cones, pairwise(cuts), strict=True)
        ]
