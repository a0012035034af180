"""The lowest eigenpairs of each block of S, on the face."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._linalg.arrays import Floats, Integers
from ..._linalg.lanczos import lowest_ritz_vectors
from ..._model.dense_blocks import DenseBlocks
from ..._proof.dual_test import DENSE_ORDER
from .form import Form


class Spectrum(NamedTuple):
    """Column k of `vectors` holds, in each block's rows, the eigenvector for `values[block, k]`."""

    values: Floats
    vectors: Floats
    lowest: float  # over the scalars too


def lowest_pairs(
    form: Form,
    slack: tuple[Floats, Floats],
    count: int,
    lanczos_steps: int,
    generator: np.random.Generator,
) -> Spectrum:
    layout, stack = form.problem.layout, form.stack
    values, vectors = np.full((len(layout.blocks), count), np.inf), np.zeros((layout.n, count))
    face_blocks = form.blocks_of(form.face_basis)

    def face_of(indices: Integers) -> Floats:
        return form.face_basis[:, face_blocks == layout.block_of[indices[0]]][indices].toarray()

    for group in layout.groups:
        blocks, size = layout.block_of[group[:, 0]], group.shape[1]
        if size <= DENSE_ORDER:
            matrices = DenseBlocks(stack, group).assemble(*slack)
            for k in np.flatnonzero(np.isin(blocks, face_blocks)):
                face = face_of(group[k])
                projector = np.eye(size) - face @ face.T
                matrices[k] = projector @ matrices[k] @ projector
            eigenvalues, axes = np.linalg.eigh(matrices)
            values[blocks, :size], vectors[group, :size] = eigenvalues[:, :count], axes[:, :, :count]
            continue
        for block, indices in zip(blocks, group, strict=True):
            start = generator.standard_normal(len(indices))
            eigenvalues, axes = _ritz_pairs(
                form, slack, indices, face_of(indices), start, lanczos_steps, count
            )
            values[block, : len(eigenvalues)], vectors[indices, : len(eigenvalues)] = eigenvalues, axes

    diagonal = slack[0][stack.diagonal_positions]
    scalars = np.where(layout.is_free, -np.abs(diagonal), diagonal)[~layout.is_psd & ~form.is_confined]
    return Spectrum(values, vectors, float(min(values.min(), scalars.min(initial=np.inf))))


def _ritz_pairs(
    form: Form,
    slack: tuple[Floats, Floats],
    indices: Integers,
    face: Floats,
    start: Floats,
    steps: int,
    count: int,
) -> tuple[Floats, Floats]:
    matrix, factors = form.stack.symmetric(slack[0])[indices][:, indices], form.stack.basis[indices]
    transposed = factors.T

    def multiply(x: Floats) -> Floats:
        return matrix @ x + factors @ (slack[1] * (transposed @ x).T).T

    # A long run repeats its eigenvectors, so more are asked for, and the copies are removed.
    basis = scipy.linalg.orth(lowest_ritz_vectors(multiply, start, face, steps, 4 * count), rcond=1e-4)
    eigenvalues, rotation = np.linalg.eigh(basis.T @ multiply(basis))
    return eigenvalues[:count], basis @ rotation[:, :count]
