"""The semidefinite program that users state."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._linalg.arrays import Floats, Integers, Sparse, is_real, real_array, whole_number
from .assembly import Assembly
from .bounds import with_bounds
from .compiled import CompiledProblem
from .cones import Block, Nonnegative
from .embedding import Embedding
from .layout import Layout
from .low_rank import LowRank, with_sparse
from .stack import MatrixStack
from .weights import Weights

_SIGN_OF_RELATION = {"=": 0, "==": 0, "<=": 1, ">=": -1, "~": 0}
_RELATION_OF_SIGN = np.array(["=", "<=", ">="])


class Problem:
    """Minimise (or maximise) C•X subject to A[i]•X (=, <=, >=) b[i], with X in the cone of `blocks`.

    C and each A[i] is an n × n NumPy array, SciPy sparse matrix or `LowRank`. A matrix that is not
    symmetric stands for its symmetric part, which has the same product with X. `relations` is one
    of "=", "<=", ">=", "~", or one per row. A row with "~" is no constraint: it adds ½(A[i]•X - b[i])² to
    the objective, or takes that away when maximising. `blocks` defaults to a single PSD block, or a
    Hermitian one if the data is complex. The data is copied.

    `lower` and `upper` bound the entries of X: a number holds in every PSD block, and an n × n array,
    which may have infinite entries, wherever X has an entry. The bounds count in `m`, after the rows.

    `constant` is added to the objective. `weights` is a positive semidefinite matrix W with a row for each
    "~" row. Together those then add ½ rᵀWr for their residuals r, which are also their multipliers.
    """

    _compiled: CompiledProblem

    def __init__(
        self,
        C: Any,
        A: Iterable[Any],
        b: Any,
        relations: str | Sequence[str] = "=",
        maximize: bool = False,
        blocks: Sequence[Block] | None = None,
        *,
        lower: Any = None,
        upper: Any = None,
        constant: float = 0.0,
        weights: Any = None,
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
        own = _compile(assembly, b, relations, maximize, constant, weights)
        self._compiled = with_bounds(own, lower, upper)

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
        lower: Any = None,
        upper: Any = None,
        constant: float = 0.0,
        weights: Any = None,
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
        problem = cls.__new__(cls)
        own = _compile(assembly, b, relations, maximize, constant, weights)
        problem._compiled = with_bounds(own, lower, upper)
        return problem

    def __getstate__(self) -> dict[str, Any]:
        """The fields of every release's pickles."""
        own = self._compiled
        return {
            "_stack": own.stack,
            "_layout": own.layout,
            "_b": own.b,
            "_signs": own.signs,
            "_sense": own.sense,
            "_softness": own.variances,
            "_constant": own.constant,
            "_weights": None if own.weights is None else own.weights.matrix,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._compiled = CompiledProblem(
            state["_stack"],
            state["_layout"],
            state["_b"],
            state["_signs"],
            state["_sense"] < 0,
            state.get("_softness"),
            state.get("_constant", 0.0),
            None if state.get("_weights") is None else Weights(state["_weights"]),
        )

    @property
    def n(self) -> int:
        """The order of X, which is the sum of the block sizes."""
        return sum(block.size for block in self.blocks)

    @property
    def m(self) -> int:
        """The number of constraints."""
        return self._compiled.m

    @property
    def C(self) -> Sparse | LowRank:
        return _matrix(self._compiled, self.m)

    @property
    def A(self) -> Sequence[Sparse | LowRank]:
        """The constraint matrices, each built when it is asked for."""
        return _ConstraintMatrices(self._compiled)

    @property
    def b(self) -> Floats:
        b = self._compiled.b.view()
        b.flags.writeable = False
        return b

    @property
    def relations(self) -> NDArray[np.str_]:
        return np.where(self._compiled.is_least_squares, "~", _RELATION_OF_SIGN[self._compiled.signs])

    @property
    def maximize(self) -> bool:
        return self._compiled.maximize

    @property
    def constant(self) -> float:
        return self._compiled.constant

    @property
    def weights(self) -> Sparse | None:
        """None if each least-squares row has the weight 1."""
        return None if self._compiled.weights is None else self._compiled.weights.matrix.copy()

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self._compiled.layout.blocks

    def evaluate(self, factor: Any) -> tuple[float, Floats]:
        """The objective and the vector of A[i]•X, for a factor of X or a list like `Result.blocks`."""
        products = self._compiled.products(*self._compiled.layout.stack(factor, "factor"))
        return self._compiled.objective(products) + self.constant, products[:-1]

    def slack(self, multipliers: Any) -> Sparse | LowRank:
        """S = C + Σ multipliers[i] A[i], with -C when maximising. It supports `@` and `.toarray()`.

        The least-squares rows' multipliers are first multiplied by `weights`.
        """
        values, weights = self._compiled.slack_terms(self._compiled.checked_multipliers(multipliers))
        stack = self._compiled.stack
        return _shown(self._compiled.layout, stack.symmetric(values).copy(), stack.basis, weights)

    def bound_multipliers(self, multipliers: Any) -> Sparse:
        """Z, with S = C + Σ λ_i A[i] - Z over the other rows: positive where a lower bound holds X up.

        It gathers `lower`, `upper` and every other inequality on one entry of a PSD block.
        """
        own = self._compiled
        values, _ = own.stack.combination(
            np.append(-own.checked_multipliers(multipliers) * own.is_bound, 0.0)
        )
        bounds = _shown(own.layout, own.stack.symmetric(values).copy(), np.zeros((own.n, 0)), np.zeros(0))
        return sp.csr_array(bounds)

    def standard_form(self) -> "Problem":
        """The same problem with equalities only: a last Nonnegative block has one slack per inequality."""
        rows = np.flatnonzero(self._compiled.signs)
        if len(rows) == 0:
            return self
        stack, slacks = self._compiled.stack, self._compiled.n + np.arange(len(rows))
        added = (rows, slacks, slacks, self._compiled.signs[rows].astype(np.float64))
        entries: Any = tuple(np.concatenate(pair) for pair in zip(stack.entries(), added, strict=True))
        vectors = sp.vstack([stack.vectors, sp.csc_array((len(rows), stack.vectors.shape[1]))])
        layout = Layout([*self.blocks, Nonnegative(len(rows))])
        stack = MatrixStack.from_entries(self.m + 1, layout.n, entries, vectors, stack.vector_weights)
        return stated(
            replace(self._compiled, stack=stack, layout=layout, signs=np.zeros_like(self._compiled.signs))
        )

    def __repr__(self) -> str:
        blocks = list(self.blocks) if len(self.blocks) <= 4 else f"{len(self.blocks)} blocks"
        return f"<Problem: {'maximise' if self.maximize else 'minimise'}, n={self.n}, m={self.m}, {blocks}>"


def compiled(problem: Problem | CompiledProblem) -> CompiledProblem:
    """The one way from a user's problem to its insides."""
    if isinstance(problem, CompiledProblem):
        return problem
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be an lrsdp.Problem; got {type(problem).__name__}")
    return problem._compiled


def stated(problem: CompiledProblem) -> Problem:
    """The inverse of `compiled`."""
    public = Problem.__new__(Problem)
    public._compiled = problem
    return public


def _compile(
    assembly: Assembly, b: Floats, relations: str | Sequence[str], maximize: bool, constant: Any, weights: Any
) -> CompiledProblem:
    if maximize not in (True, False):
        raise ValueError(f"maximize must be True or False; got {maximize!r}")
    if not (is_real(constant) and math.isfinite(constant)):
        raise ValueError(f"constant must be a finite real number; got {constant!r}")
    signs = _signs(relations, len(b))
    is_least_squares = np.broadcast_to(np.asarray(relations, dtype=str) == "~", b.shape)
    stack, squares = assembly.finish(), int(np.count_nonzero(is_least_squares))
    checked = None if weights is None else Weights.checked(weights, squares)
    return CompiledProblem(
        stack,
        assembly.layout,
        b,
        signs,
        bool(maximize),
        variances=1.0 * is_least_squares if squares else None,
        constant=float(constant),
        weights=checked if squares else None,
    )


class _ConstraintMatrices(Sequence[Any]):
    def __init__(self, problem: CompiledProblem) -> None:
        self._problem = problem

    def __len__(self) -> int:
        return self._problem.m

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        return [self[k] for k in chosen] if isinstance(chosen, range) else _matrix(self._problem, chosen)


def _matrix(problem: CompiledProblem, k: int) -> Sparse | LowRank:
    stack = problem.stack
    if stack.vector_weights.indptr[k] == stack.vector_weights.indptr[k + 1]:
        return _shown(problem.layout, stack.sparse_part(k), np.zeros((stack.n, 0)), np.zeros(0))
    vectors, weights = stack.factors(k)
    return _shown(problem.layout, stack.sparse_part(k), vectors.toarray(), weights)


def _shown(layout: Layout, sparse: Sparse, vectors: Any, weights: Floats) -> Sparse | LowRank:
    if layout.is_complex:
        sparse, vectors, weights = Embedding(layout).matrix(sparse, vectors, weights)
    return with_sparse(vectors, weights, sparse) if len(weights) else sparse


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
        raise ValueError(f'{place} must be "=", "<=", ">=" or "~"; got {str(names.flat[k])!r}')
    return np.broadcast_to(signs, (m,)).copy()
