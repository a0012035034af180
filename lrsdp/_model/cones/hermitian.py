"""Complex Hermitian semidefinite matrices, held as real ones of twice the order.

With Z = Y₁ + iY₂ and Y = [Y₁; Y₂], tr(M ZZᴴ) = [[Re M, -Im M], [Im M, Re M]] • YYᵀ. Every real factor
stands for a complex one, so no rows are needed to give YYᵀ any structure.
"""

from typing import Any

import numpy as np

from ..._linalg.arrays import Floats, number_array
from .cone import Block
from .psd import SemidefiniteCone

_NEGLIGIBLE = 1e-8  # of the longest column; X holds its square, which is rounding error


class Hermitian(Block):
    """A complex Hermitian positive semidefinite `size` × `size` block. Its factor Z has X = Z Zᴴ."""


class HermitianCone(SemidefiniteCone):
    block = Hermitian
    copies = 2

    @classmethod
    def stored(cls, given: Any, name: str) -> Floats:
        factor = np.atleast_1d(number_array(given, name))
        return np.concatenate([factor.real, factor.imag])

    @classmethod
    def shown(cls, stored: Floats) -> Any:
        """Real columns that differ by a phase alone become one."""
        real, imaginary = np.split(stored, 2)
        factor = real + 1j * imaginary
        if not np.isfinite(stored).all():
            return factor
        lengths = np.linalg.norm(factor, axis=1, keepdims=True)
        _, sizes, axes = np.linalg.svd(factor / np.where(lengths > 0, lengths, 1.0), full_matrices=False)
        return factor @ axes[: max(1, int(np.count_nonzero(sizes > _NEGLIGIBLE * sizes[0])))].conj().T
