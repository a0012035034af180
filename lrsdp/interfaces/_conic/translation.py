"""A conic program as CVXPY hands it over, and the Problem that stands for it through a series of solves."""

import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Floats, Sparse
from ..._linalg.sparse import by_rows
from ..._model.cones import Block, Exponential, Nonnegative, Power, SecondOrder
from .forms import best_form
from .program import Conic, FullMatrices, Quadratic


class Cones(NamedTuple):
    """In the order of the rows. A matrix has a row for every entry."""

    zero: int
    nonnegative: int
    second_order: list[int]
    matrices: list[tuple[int, ...]]
    exponential: int
    powers: list[float]


class Stated(NamedTuple):
    """minimise cᵀx + ½xᵀPx + constant   subject to   h - Ax ∈ cones"""

    c: Floats
    P: Sparse | None
    constant: float
    A: Sparse
    h: Floats
    cones: Cones


class Translation:
    def __init__(self, stated: Stated) -> None:
        self._fingerprint, (c, P, constant, A, h, cones) = _fingerprint(stated), stated
        G = by_rows(A)
        G.data *= -1
        if np.count_nonzero(G.data) < len(G.data):
            G.eliminate_zeros()
        start = cones.zero + cones.nonnegative + sum(cones.second_order)
        self.matrices = FullMatrices(G, h, start, cones.matrices)
        blocks: list[Block] = [Nonnegative(cones.nonnegative)] if cones.nonnegative else []
        blocks += [SecondOrder(size) if size > 1 else Nonnegative(1) for size in cones.second_order]
        blocks += [*self.matrices.blocks, *[Exponential()] * cones.exponential, *map(Power, cones.powers)]
        quadratic = Quadratic() if P is None else Quadratic.of(P)
        self.conic = Conic(c, quadratic, constant, self.matrices.G, self.matrices.h, cones.zero, blocks)
        del G  # a large model's form needs the memory
        self.form = best_form(self.conic)

    def follows(self, stated: Stated) -> bool:
        """Take on a program that differs in c, h and the constant alone. False for any other."""
        if _fingerprint(stated) != self._fingerprint or (h := self.matrices.constants(stated.h)) is None:
            return False
        conic = replace(self.conic, c=stated.c, constant=stated.constant, h=h)
        # The form rests on which constants are zero.
        form = self.form.moved(conic) if np.array_equal(h != 0, self.conic.h != 0) else None
        self.conic, self.form = conic, form or best_form(conic)
        return True


def _fingerprint(stated: Stated) -> tuple[object, ...]:
    """Of all but those three. It takes no copy, and is safe from a caller who changes the arrays in place."""
    digest, forms = hashlib.sha256(), []
    for matrix in [stated.A] if stated.P is None else [stated.A, stated.P]:
        forms.append((matrix.format, matrix.shape, matrix.nnz))
        for array in (matrix.data, matrix.indices, matrix.indptr):
            digest.update(np.ascontiguousarray(array).data)
    return stated.cones, forms, digest.digest()
