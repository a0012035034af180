"""Positive semidefinite matrices. Every factor stands for one, so only the dual side needs a test."""

from typing import ClassVar

import numpy as np

from ..._linalg.arrays import EPSILON, Floats
from ..._linalg.cholesky import has_cholesky_factor
from .cone import Block, Cone

_EIGENVALUE_ORDER = 160  # up to this order the bound is placed just under the computed eigenvalue


class PSD(Block):
    """A positive semidefinite `size` × `size` block."""


class SemidefiniteCone(Cone):
    block: ClassVar[type[Block]] = PSD
    is_factored = True

    def eigenvalue_bounds(self, slack: Floats, profile: Floats, least: float) -> Floats | None:
        """The proof is a Cholesky factorisation of S - tI."""
        count, size, _ = slack.shape
        if size > _EIGENVALUE_ORDER:
            slack.reshape(count, -1)[:, :: size + 1] -= least
            return np.full((count, 1), least) if all(map(has_cholesky_factor, slack)) else None
        spectra = np.linalg.eigvalsh(slack)
        margin = 4 * size * EPSILON * np.abs(spectra).max(axis=1) + np.finfo(np.float64).tiny
        bounds = np.maximum(spectra[:, 0] - margin, least)
        try:
            roots = np.linalg.cholesky(slack - bounds[:, None, None] * np.eye(size))
        except np.linalg.LinAlgError:
            return None
        return bounds[:, None] if (roots.diagonal(axis1=1, axis2=2) > 0).all() else None
