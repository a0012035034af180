"""The dual of the problem on its cliques, whose multipliers are the entries of X.

With a copy of each entry for each clique, and rows that equate the copies, an answer of low rank leaves those
rows' multipliers undetermined, and the Schur complement loses twice the digits. So the entries stay single,
and the problem is read as

    minimise cᵀx   subject to   E x = b,   G x in the cones,

where x holds the entries, the scalars, and a slack for each inequality. The reduced problem is its dual,

    minimise bᵀλ   subject to   Gᵀz - Eᵀλ = c,   z in the cones,   λ free

(Zhang and Lavaei 2021). A scalar that only one row reads is first solved for, which removes a λ.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Flags, Floats, Integers, Sparse, largest_by_label
from ..._linalg.sparse import lengths, owners
from ..._model.compiled import CompiledProblem
from ..._model.cones import PSD, Block, Free, Nonnegative
from ..._model.iterate import Iterate
from ..._model.layout import Layout
from ..._model.stack import MatrixStack
from ..reduction import PLAIN_CONES, RELATIONS, SECOND_ORDER_CONES, Reduction, understands
from .cliques import CliqueTree, clique_tree
from .entries import CliqueEntries

_NARROW = 60  # unknowns in a row whose scalar is solved for, since its cone then joins them all to each other
_ROUNDING = 1e-15  # of X's largest eigenvalue


@understands(*PLAIN_CONES, *SECOND_ORDER_CONES, *RELATIONS)
def split_along_cliques(problem: CompiledProblem) -> Reduction | None:
    if (own := decomposed(problem)) is None:
        return None
    return Reduction(own.reduced, own.reduce, own.restore, keeps_values=False)


def decomposed(problem: CompiledProblem) -> "Decomposition | None":
    return None if (tree := clique_tree(problem)) is None else Decomposition(problem, tree)


class Decomposition:
    """The `reduced` problem has a row for each unknown that is left, and one for each least-squares term.

    Its blocks are the cliques; a scalar for each of the problem's that has a cone; one for each slack; and λ.
    """

    def __init__(self, problem: CompiledProblem, tree: CliqueTree) -> None:
        self.problem, self.entries = problem, CliqueEntries(tree)
        layout, m, count = problem.layout, problem.m, self.entries.count
        self._units = np.where(problem.norms > 0, problem.norms, 1.0)[:-1]
        self._inequalities = problem.signs.nonzero()[0]
        self._scalars = slice(count, count + len(layout.scalar_indices))
        matrices = np.unique(tree.nodes.node[layout.is_psd])
        self._diagonal = self.entries.at(matrices, matrices)[0]
        self._data = data = self._on_unknowns(tree.stack)
        slacks = sp.diags_array(1.0 * problem.signs, shape=(m, m), format="csc")[:, self._inequalities]
        self._rows = E = sp.hstack([sp.diags_array(1 / self._units) @ data[:-1], slacks], format="csr")
        self._cost = np.append(problem.sense * data[[m]].toarray(), np.zeros(slacks.shape[1]))
        b, has_cone = problem.b / self._units, np.arange(E.shape[1]) >= count
        has_cone[self._scalars] = ~layout.is_free[layout.scalar_indices]

        self._solved, self._defined, self._pivots = rows, columns, pivots = self._definitions(has_cone)
        self._kept, self._left = np.delete(np.arange(m), rows), np.delete(np.arange(E.shape[1]), columns)
        spread = sp.csr_array((1 / pivots, (columns, rows)), E.shape[::-1])
        # x = shift + basis · v
        self._shift, self._basis = spread @ b, (sp.eye_array(E.shape[1]) - spread @ E).tocsc()[:, self._left]

        self._held = np.flatnonzero(has_cone)
        self._scales = self._cone_scales()
        self.reduced = self._dual(b)

    def _dual(self, b: Floats) -> CompiledProblem:
        """Its S is h + H x, with a row of H for each of its places (i, j)."""
        problem, kept, (i, j, G, blocks) = self.problem, self._kept, self._cones()
        H, h = sp.vstack([G, -self._rows[kept]], format="csr"), np.append(np.zeros(len(i)), b[kept])
        # The dual of a term r² / 2s is sλ² / 2, which is a row that fits λ to zero.
        is_squared = np.append(np.zeros(len(i), dtype=bool), problem.is_least_squares[kept])
        fitted = sp.eye_array(len(h), format="csc")[:, is_squared]
        variances = (self._units**2 * problem.inverse_variances)[problem.is_least_squares]
        cost = sp.csr_array((h + H @ self._shift)[:, None])
        terms = sp.hstack([H @ self._basis, fitted, cost], format="coo")
        layout = Layout([*blocks, Free(len(kept))] if len(kept) else blocks)
        i, j = (np.append(own, np.flatnonzero(layout.is_free))[terms.row] for own in (i, j))
        stack = MatrixStack.from_entries(terms.shape[1], layout.n, (terms.col, i, j, terms.data))
        sides = np.pad(self._cost @ self._basis, (0, len(variances)))
        signs, padded = np.zeros(len(sides), dtype=np.int8), np.pad(variances, (len(self._left), 0))
        return CompiledProblem(stack, layout, sides, signs, False, padded if len(variances) else None)

    def _on_unknowns(self, stack: MatrixStack) -> Sparse:
        """The rows and C, as a matrix on the entries and the scalars."""
        layout = self.problem.layout
        unknowns, weights = self.entries.at(stack.rows.astype(np.int64), stack.columns.astype(np.int64))
        places = stack.diagonal_positions[layout.scalar_indices]
        unknowns[places] = np.arange(self._scalars.start, self._scalars.stop)
        parts = weights * stack.multiplicity, unknowns, np.arange(len(unknowns) + 1)
        return stack.coefficients @ sp.csr_array(parts, (len(unknowns), self._scalars.stop))

    def _definitions(self, has_cone: Flags) -> tuple[Integers, Integers, Floats]:
        """Rows, each with the last scalar that it alone reads, and that one's coefficient."""
        E, row = self._rows, owners(self._rows)
        is_lone = np.bincount(E.indices, minlength=E.shape[1]) == 1
        is_lone[: self.entries.count] = False
        is_lone &= ~has_cone | (self._cost == 0)  # a big-M cost would swamp the others
        layout = self.problem.layout
        is_long = layout.is_in_vector & (layout.sizes[layout.block_of] > _NARROW)
        is_lone[self._scalars] &= ~is_long[layout.scalar_indices]
        is_usable = is_lone[E.indices] & ~self.problem.is_least_squares[row]
        chosen = np.flatnonzero(is_usable & ((lengths(E) <= _NARROW)[row] | ~has_cone[E.indices]))
        chosen = chosen[np.lexsort((E.indices[chosen], row[chosen]))]
        chosen = chosen[np.diff(row[chosen], append=-1) != 0]
        return row[chosen], E.indices[chosen], E.data[chosen]

    def _cone_scales(self) -> Floats:
        """For each scalar in a cone. The longest row of each cone gets the length 1, as a clique's have."""
        leaders = np.arange(len(self._cost))
        layout, scalars = self.problem.layout, self.problem.layout.scalar_indices
        if layout.leaders is not None:
            leaders[self._scalars] -= scalars - layout.leaders[scalars]
        sizes = largest_by_label(leaders, np.sqrt(self._basis.power(2).sum(axis=1)), len(leaders))
        return 1 / np.where(sizes > 0, sizes, 1.0)[leaders[self._held]]

    def _cones(self) -> tuple[Integers, Integers, Sparse, list[Block]]:
        """The reduced problem's places (i, j) with a cone, G, and the blocks."""
        parts, start = [], 0
        blocks: list[Block] = []
        for group in self.entries.groups:
            count, order = group.indices.shape
            (a, b), firsts = np.triu_indices(order), start + order * np.arange(count)[:, None]
            parts.append((firsts + a, firsts + b, group.unknowns[:, a, b], group.signs[:, a, b]))
            blocks, start = blocks + [PSD(order)] * count, start + group.indices.size
        own = start + np.arange(len(self._held))
        parts.append((own, own, self._held, self._scales))
        i, j, unknowns, signs = (
            np.concatenate([each.ravel() for each in part]) for part in zip(*parts, strict=True)
        )
        blocks += [block for block in self.problem.layout.blocks if not isinstance(block, PSD | Free)]
        blocks += [Nonnegative(len(self._inequalities))] if len(self._inequalities) else []
        return i, j, sp.csr_array((signs, unknowns, np.arange(len(i) + 1)), (len(i), len(self._cost))), blocks

    def unknowns(self, multipliers: Floats) -> Floats:
        """x, from the reduced problem's multipliers."""
        return self._shift + self._basis @ multipliers[: len(self._left)]

    def trace(self, x: Floats) -> float:
        """Σ |X_jj|"""
        return float(np.abs(x[self._diagonal]).sum() + np.abs(x[self._scalars]).sum())

    def products(self, x: Floats) -> Floats:
        """As `CompiledProblem.products`."""
        return self._data @ x[: self._scalars.stop]

    def multipliers(self, scalars: Floats) -> Floats:
        """The problem's own, from the reduced problem's scalars."""
        found, slack = np.zeros(self.problem.m), -self._cost
        slack[self._held] += scalars[: len(self._held)] * self._scales
        found[self._kept] = scalars[len(self._held) :]
        found[self._solved] = slack[self._defined] / self._pivots
        return self.problem.clipped(found / self._units)

    def points(
        self, x: Floats, multipliers: Floats, levels: Iterable[float], width: int
    ) -> Iterator[Iterate]:
        """For each of the falling levels, without the cliques' eigenvalues under that times the largest."""
        spectra, scalars = self.entries.spectra(x), self.problem.layout.projected(x[self._scalars])
        for level in levels:
            yield Iterate(self.entries.completed(spectra, level, width), multipliers, scalars)

    def restore(self, point: Iterate) -> Iterate:
        assert point.multipliers is not None
        x, multipliers = self.unknowns(point.multipliers), self.multipliers(point.scalars)
        return next(self.points(x, multipliers, [_ROUNDING], self.entries.largest))

    def reduce(self, point: Iterate) -> Iterate:
        problem = self.problem
        x = np.append(self.entries.of_factor(point.factor), point.scalars)
        errors = (self.products(x)[:-1] - problem.b) / self._units
        x = np.append(x, -(problem.signs * errors)[self._inequalities])
        forces = self._units * (0.0 if point.multipliers is None else point.multipliers)
        slack = self._cost + forces @ self._rows
        roots = self.entries.split(slack[: self.entries.count])
        factor, start = np.zeros((self.reduced.n, 2 * self.entries.largest)), 0
        for own in roots:
            rows = own.reshape(-1, own.shape[1])
            factor[start : (start := start + len(rows)), : own.shape[1]] = rows
        multipliers = np.append(x[self._left], errors[problem.is_least_squares])
        return Iterate(factor, multipliers, np.append(slack[self._held] / self._scales, forces[self._kept]))
