"""Sparse symmetric LDLᵀ with inertia: rslab, with SciPy's SuperLU as the second back end."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu

from .arrays import Floats, Sparse
from .sparse import compressed, lengths, mirrored, transposed, with_values
from .threads import fork_safe, thread_limit

_PARALLEL_FLOPS = 5e7  # below this, waking a thread pool costs more than it saves
_COUNT = """
import pickle, sys, rslab
print(rslab.analyze(pickle.load(sys.stdin.buffer), path="ldlt", threads=1, ordering="amd").factor_nnz)"""


@dataclass(frozen=True)
class Factorisation:
    """`negative` counts the negative eigenvalues; `solve` takes a vector or a matrix of columns."""

    negative: int
    solve: Callable[[Floats], Floats]


class SparseLDL:
    """The analysis of one pattern, for any number of factorisations.

    `lower` is the lower triangle in CSC form, with sorted indices and the whole diagonal stored.
    """

    def __init__(self, lower: Sparse, **analysis_options: Any) -> None:
        import rslab

        self._indices, self._indptr, self._shape = lower.indices, lower.indptr, lower.shape
        pattern = sp.csc_matrix((np.ones(lower.nnz), lower.indices, lower.indptr), shape=lower.shape)
        self._analysis: Any = fork_safe(
            rslab.analyze, pattern, path="ldlt", threads=thread_limit(), **analysis_options
        )
        self.factorisations = 0

    @property
    def fill(self) -> int:
        """The number of entries in the factor."""
        return self._analysis.factor_nnz

    @cached_property
    def flops(self) -> float:
        return float(self._analysis.estimate_memory()["factor_flops"])

    def factor(self, values: Floats) -> Factorisation | None:
        """Factor the matrix with these values in the order of `lower.data`; None if it is singular."""
        self.factorisations += 1
        try:
            factors = fork_safe(
                self._analysis.factor, values, threads=thread_limit() if self.flops > _PARALLEL_FLOPS else 1
            )
        except (RuntimeError, ValueError, ArithmeticError):
            return None
        _, negative, zero = factors.inertia
        if zero or factors.n_perturbed:
            return None

        def solve(right: Floats) -> Floats:
            right = np.ascontiguousarray(right)
            return fork_safe(factors.solve if right.ndim == 1 else factors.solve_many, right)

        return Factorisation(negative, solve)

    def factor_shifted(
        self,
        values: Floats,
        diagonal: Floats,
        shifts: Iterable[float],
        negative: int = 0,
        poll: Callable[[], None] = lambda: None,
    ) -> Factorisation:
        """Adds t·diag(`diagonal`), for the first t that leaves so many eigenvalues negative, or raises."""
        for shift in shifts if np.isfinite(values).all() else ():
            shifted = values.copy()
            shifted[self._indptr[:-1]] += shift * diagonal
            if (factors := self.factor(shifted)) is not None and factors.negative == negative:
                return factors
            poll()
        raise np.linalg.LinAlgError("no shift makes the matrix definite")

    def checked_inertia(self, values: Floats, generator: np.random.Generator) -> int | None:
        """The number of negative eigenvalues, from a factorisation that has passed a residual check."""
        matrix = mirrored(compressed(sp.csc_array, values, self._indices, self._indptr, self._shape))
        factors = self.factor(values)
        if factors is None:
            return None
        if not _is_backward_stable(matrix, factors, generator):
            factors = factor_with_superlu(matrix)
            if factors is None or not _is_backward_stable(matrix, factors, generator):
                return None
        return factors.negative


def factor_with_superlu(matrix: Sparse) -> Factorisation | None:
    """With diagonal pivots, the U of an LU factorisation is D Lᵀ, and its diagonal gives the inertia."""
    try:
        lu = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    if not np.array_equal(lu.perm_r, lu.perm_c):
        return None
    return Factorisation(int((lu.U.diagonal() < 0).sum()), lu.solve)


def _is_backward_stable(matrix: Sparse, factors: Factorisation, generator: np.random.Generator) -> bool:
    """Whether a random system is solved to rounding error.

    Its solution leans on the eigenvectors nearest zero, which are the ones whose signs are at stake.
    """
    right = generator.standard_normal(matrix.shape[0])
    solution = factors.solve(right)
    residual = np.linalg.norm(matrix @ solution - right)
    return bool(
        residual
        <= 1e-13 * np.linalg.norm(with_values(matrix, np.abs(matrix.data)) @ np.abs(solution) + np.abs(right))
    )


def affordable_analysis(
    lower: Sparse, fill: float, is_screened: bool = True, limit: float | None = None
) -> SparseLDL | None:
    """None if the factor looks as if it had over `fill` entries, or has more than that or the `limit`.

    The look saves the analysis, which is itself slow on large expander-like graphs.
    """
    if is_screened and not separators_look_small(lower, fill):
        return None
    analysis = SparseLDL(lower, ordering="amd")
    return analysis if analysis.fill <= (limit or fill) else None


def counted_fill(lower: Sparse, most: float) -> float:
    """The factor's entries, or infinity if memory does not suffice to count them.

    The analysis grows with the fill, and aborts when memory runs out. So where the factor may be far
    over `most`, another process runs that risk.
    """
    if separators_look_small(lower, most) or getattr(sys, "frozen", False):  # which has no interpreter
        return SparseLDL(lower, ordering="amd").fill
    counted = subprocess.run(
        [sys.executable, "-c", _COUNT],
        input=pickle.dumps(with_values(lower, np.ones(lower.nnz))),
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        capture_output=True,
        check=False,
    )
    return np.inf if counted.returncode else int(counted.stdout.split()[-1])


def separators_look_small(lower: Sparse, fill: float) -> bool:
    if lower.shape[0] ** 2 <= 100 * fill:
        return True
    return widest_separator(transposed(mirrored(with_values(lower, np.ones(lower.nnz))))) ** 2 <= 20 * fill


def widest_separator(pattern: Sparse) -> int:
    """A generous guess at the order of the largest dense front in a factor of this symmetric pattern.

    It is the widest level of a breadth-first search. Hubs are left out, as an ordering puts them last.
    """
    n = pattern.shape[0]
    graph = sp.csr_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), shape=pattern.shape)
    ordinary = np.flatnonzero(lengths(graph) <= 10 * np.sqrt(n))
    if len(ordinary) == 0:
        return n
    if len(ordinary) < n:
        graph = graph[ordinary][:, ordinary]
    count, labels = connected_components(graph, directed=False)
    levels = dijkstra(graph, indices=int(np.argmax(labels == np.bincount(labels).argmax())), unweighted=True)
    widest = np.bincount(levels[np.isfinite(levels)].astype(np.int64)).max()
    cycles = (graph.nnz - np.count_nonzero(graph.diagonal())) // 2 - len(ordinary) + count
    return int(min(widest, cycles))
