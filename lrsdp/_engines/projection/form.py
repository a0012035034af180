"""The problem with a slack for each inequality: min cᵀx + fits, A x = b, x in K."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh

from ..._linalg.arrays import Floats
from ..vectorised import Vectorised


@dataclass(frozen=True, eq=False)
class Projection:
    """`x` is the point of K nearest to `source`. `pairs` are the eigenpairs of each batch of PSD blocks."""

    source: Floats
    x: Floats
    pairs: list[tuple[Floats, Floats]]

    @property
    def rank(self) -> int:
        return max((int((values > 0).sum(axis=1).max()) for values, _ in self.pairs), default=1)


class Form:
    def __init__(self, vectorised: Vectorised) -> None:
        self.vectorised, signs = vectorised, vectorised.problem.signs
        self.inequalities = rows = np.flatnonzero(signs)
        slacks = sp.csr_array(
            (signs[rows].astype(np.float64), (rows, np.arange(len(rows)))), (len(signs), len(rows))
        )
        self.A = sp.hstack([vectorised.A, slacks], format="csr")
        self.b, self.softness, self.c = (
            vectorised.b,
            vectorised.softness,
            np.pad(vectorised.c, (0, len(rows))),
        )
        is_dense = self.A.nnz >= 0.2 * self.A.shape[0] * self.A.shape[1]
        self.rows = self.A.toarray() if is_dense else self.A
        self.columns = self.rows.T if is_dense else sp.csr_array(self.A.T)

    def project(self, source: Floats) -> Projection:
        own, x, pairs = self.vectorised, np.empty(len(source)), []
        for cone, places in own.scalar_cones:
            x[places] = cone.projected(source[places])
        np.maximum(source[own.size :], 0.0, out=x[own.size :])
        for batch in own.batches:
            matrices = batch.matrices(source)
            if batch.count == 1:
                values, vectors = (
                    part[None]
                    for part in eigh(matrices[0].T, driver="evd", overwrite_a=True, check_finite=False)
                )
            else:
                values, vectors = np.linalg.eigh(matrices)
            pairs.append((values, vectors))
            # The side with fewer eigenvalues is the cheaper to multiply out.
            above, below = int((values > 0).sum(axis=1).max()), int((values < 0).sum(axis=1).max())
            side = slice(batch.size - above, None) if above <= below else slice(below)
            sizes = np.maximum(values[:, side] if above <= below else -values[:, side], 0.0)
            root = vectors[:, :, side] * np.sqrt(sizes)[:, None, :]
            x[batch.span] = batch.packed(root @ root.mT) + (0.0 if above <= below else source[batch.span])
        return Projection(source, x, pairs)
