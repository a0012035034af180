"""The semidefinite program that users state."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ._arrays import Floats, Integers, Sparse, real_array, whole_number
from ._assembly import Assembly
from ._blocks import Block, Layout, Nonnegative
from ._low_rank_matrix import LowRank, with_sparse
from ._stack import MatrixStack

_SIGN_OF_RELATION = {"=": 0, "==": 0, "<=": 1, ">=": -1}
_RELATION_OF_SIGN = np.array(["=", "<=", ">="])


class Problem:
    """Minimise (or maximise) C•X subject to A[i]•X (=, <=, >=) b[i], with X in the cone of `blocks`.

    C and each A[i] is an n × n NumPy array, SciPy sparse matrix or `LowRank`. A matrix that is not
    symmetric stands for its symmetric part, which has the same product with X. `relations` is one
    of "=", "<=", ">=", or one per row. `blocks` defaults to a single PSD block. The data is copied.
    """

    # Read throughout the package: the matrices (C last), the block indices, and per row the sign
    # that its multiplier must have (0 for "=", +1 for "<=", -1 for ">=").
    _stack: MatrixStack
    _layout: Layout
    _signs: Integers

    def __init__(
        self,
        C: Any,
        A: Iterable[Any],
        b: Any,
        relations: str | Sequence[str] = "=",
        maximize: bool = False,
        blocks: Sequence[Block] | None = None,
    ) -> None:
        if sp.issparse(A) or not isinstance(A, Iterable) or (isinstance(A, np.ndarray) and A.ndim == 2):
            raise ValueError("A must be a list of matrices, one per constraint; write [A] for a single one")
        matrices = list(A)
        b = _right_hand_side(b)
        if len(b) != len(matrices):
            raise ValueError(f"A has {len(matrices)} matrices, but b has {len(b)} entries")
        assembly = Assembly(C, len(b), blocks)
        for k, matrix in enumerate(matrices):
            assembly.add_matrix(k, matrix)
        self._adopt(assembly.finish(), assembly.layout, b, _signs(relations, len(b)), maximize)

    @classmethod
    def from_entries(
        cls,
        C: Any,
        rows: Any,
        i: Any,
        j: Any,
        values: Any,
        b: Any,
        relations: str | Sequence[str] = "=",
        maximize: bool = False,
        blocks: Sequence[Block] | None = None,
        *,
        extra: Mapping[int, Any] | None = None,
    ) -> "Problem":
        """Build a problem from entry arrays, with no Python object per row.

        Entry k adds `values[k]` to A[rows[k]] at (i[k], j[k]) and at its mirror image, so give each
        off-diagonal pair once. Indices start at 0. `extra` maps a row to a whole matrix (a
        `LowRank`, say) that is added to it.
        """
        b = _right_hand_side(b)
        assembly = Assembly(C, len(b), blocks)
        assembly.add_entries(rows, i, j, values)
        for row, matrix in (extra or {}).items():
            if whole_number(row, "a row in extra", minimum=0) >= len(b):
                raise ValueError(f"extra names row {row}, but b has {len(b)} entries")
            assembly.add_matrix(row, matrix)
        return cls._from_stack(assembly.finish(), assembly.layout, b, _signs(relations, len(b)), maximize)

    @classmethod
    def _from_stack(
        cls, stack: MatrixStack, layout: Layout, b: Floats, signs: Integers, maximize: bool
    ) -> "Problem":
        problem = cls.__new__(cls)
        problem._adopt(stack, layout, b, signs, maximize)
        return problem

    def _adopt(self, stack: MatrixStack, layout: Layout, b: Floats, signs: Integers, maximize: bool) -> None:
        if maximize not in (True, False):
            raise ValueError(f"maximize must be True or False; got {maximize!r}")
        self._stack, self._layout, self._signs = stack, layout, signs
        self._b = b.view()
        self._b.flags.writeable = False
        self._sense = -1.0 if maximize else 1.0  # the engines minimise sense · C•X

    @property
    def n(self) -> int:
        """The order of X: the sum of the block sizes."""
        return self._layout.n

    @property
    def m(self) -> int:
        """The number of constraints."""
        return len(self._b)

    @property
    def C(self) -> Sparse | LowRank:
        return _matrix(self._stack, self.m)

    @property
    def A(self) -> Sequence[Sparse | LowRank]:
        """The constraint matrices, each built when it is asked for."""
        return _ConstraintMatrices(self._stack)

    @property
    def b(self) -> Floats:
        return self._b

    @property
    def relations(self) -> NDArray[np.str_]:
        return _RELATION_OF_SIGN[self._signs]

    @property
    def maximize(self) -> bool:
        return self._sense < 0

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self._layout.blocks

    def evaluate(self, factor: Any) -> tuple[float, Floats]:
        """C•X and the vector of A[i]•X, for a factor of X or a list of blocks as in `Result.blocks`."""
        products = self._products(*self._layout.stack(factor, "factor"))
        return float(products[-1]), products[:-1]

    def slack(self, multipliers: Any) -> Sparse | LowRank:
        """S = C + Σ multipliers[i] A[i], with -C when maximising. It supports `@` and `.toarray()`."""
        values, weights = self._slack_terms(self._checked_multipliers(multipliers))
        sparse = self._stack.symmetric(values).copy()
        return with_sparse(self._stack.basis, weights, sparse) if len(weights) else sparse

    def standard_form(self) -> "Problem":
        """The same problem with equalities only: a last Nonnegative block has one slack per inequality."""
        rows = np.flatnonzero(self._signs)
        if len(rows) == 0:
            return self
        stack, slacks = self._stack, self.n + np.arange(len(rows))
        added = (rows, slacks, slacks, self._signs[rows].astype(np.float64))
        matrix, i, j, values = (np.concatenate(pair) for pair in zip(stack.entries(), added, strict=True))
        vectors = sp.vstack([stack.vectors, sp.csc_array((len(rows), stack.vectors.shape[1]))])
        layout = Layout([*self.blocks, Nonnegative(len(rows))])
        stack = MatrixStack.from_entries(
            self.m + 1, layout.n, (matrix, i, j, values), vectors, stack.vector_weights
        )
        return Problem._from_stack(stack, layout, self._b, np.zeros_like(self._signs), self.maximize)

    def __repr__(self) -> str:
        blocks = list(self.blocks) if len(self.blocks) <= 4 else f"{len(self.blocks)} blocks"
        return f"<Problem: {'maximise' if self.maximize else 'minimise'}, n={self.n}, m={self.m}, {blocks}>"

    def _products(self, factor: Floats, scalars: Floats) -> Floats:
        """A[0]•X, ..., A[m - 1]•X, C•X for a stacked point."""
        diagonal = np.zeros(self.n)
        diagonal[self._layout.scalar_indices] = scalars
        return self._stack.inner_products(factor, diagonal)

    def _violation(self, residual: Floats) -> Floats:
        """The part of A(X) - b that breaks each row's relation."""
        return np.where(self._signs * residual < 0, 0.0, residual)

    def _clipped(self, multipliers: Floats) -> Floats:
        """The multipliers with those of the wrong sign set to zero."""
        return np.where(self._signs * multipliers < 0, 0.0, multipliers)

    def _bound(self, multipliers: Floats) -> float:
        return float(-self._sense * (self._b @ multipliers)) + 0.0

    def _slack_terms(self, multipliers: Floats) -> tuple[Floats, Floats]:
        return self._stack.combination(np.append(multipliers, self._sense))

    def _checked_multipliers(self, multipliers: Any, name: str = "multipliers") -> Floats:
        array = real_array(multipliers, name)
        if array.shape != (self.m,):
            raise ValueError(f"{name} has shape {array.shape}, but the problem has {self.m} rows")
        return array


class _ConstraintMatrices(Sequence[Any]):
    def __init__(self, stack: MatrixStack) -> None:
        self._stack = stack

    def __len__(self) -> int:
        return self._stack.count - 1

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        return [self[k] for k in chosen] if isinstance(chosen, range) else _matrix(self._stack, chosen)


def _matrix(stack: MatrixStack, k: int) -> Sparse | LowRank:
    if stack.vector_weights.indptr[k] == stack.vector_weights.indptr[k + 1]:
        return stack.sparse_part(k)
    vectors, weights = stack.factors(k)
    return with_sparse(vectors.toarray(), weights, stack.sparse_part(k))


def _right_hand_side(b: Any) -> Floats:
    array = np.atleast_1d(real_array(b, "b"))
    if array.ndim != 1:
        raise ValueError(f"b must be a vector, but has shape {array.shape}")
    return array


def _signs(relations: str | Sequence[str], m: int) -> Integers:
    names = np.asarray(relations, dtype=str)
    if names.shape not in ((), (m,)):
        raise ValueError(f"relations has shape {names.shape}, but the problem has {m} rows")
    signs = np.full(names.shape, 2, dtype=np.int8)
    for name, sign in _SIGN_OF_RELATION.items():
        signs[names == name] = sign
    if (signs == 2).any():
        k = np.flatnonzero(signs == 2)[0]
        place = f"relations[{k}]" if names.ndim else "relations"
        raise ValueError(f'{place} must be "=", "<=" or ">="; got {str(names.flat[k])!r}')
    return np.broadcast_to(signs, (m,)).copy()
