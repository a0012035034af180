"""A semidefinite program at a fixed rank, as a quadratic program in the entries of its factor."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, Integers
from ..._model.iterate import Iterate
from .form import Form
from .program import LINEAR, Derivatives, Program, Terms


class Subproblem:
    """Block k of the factor has `widths[k]` columns. Everything is in the problem's own units.

    The variables are Y, the scalars, and Z = VᵀY for the factors V of `LowRank` data, which keeps the
    Hessian sparse. The rows are the problem's `form.kept`, then those that define Z, then QᵀY = 0 for
    the face. `Y`, `Z`, `link_rows` and `face_rows` hold these numbers, with -1 beyond a block's width.
    """

    def __init__(self, form: Form, widths: Integers) -> None:
        self.form, layout = form, form.problem.layout
        self.rank = max(1, int(widths.max()))

        def numbered(blocks: Integers, first: int) -> tuple[Integers, int]:
            exists = np.arange(self.rank) < widths[blocks, None]
            numbers = first - 1 + np.cumsum(exists).reshape(exists.shape)
            return np.where(exists, numbers, -1), first + int(exists.sum())

        self.Y, count = numbered(layout.block_of, 0)
        self.scalars = count + np.arange(len(layout.scalar_indices))
        self.Z, self._n = numbered(form.blocks_of(form.vectors), count + len(self.scalars))
        self.link_rows, count = numbered(form.blocks_of(form.vectors), len(form.kept))
        self.face_rows, self._m = numbered(form.blocks_of(form.face_basis), count)

    @cached_property
    def program(self) -> Program:
        form, problem, layout = self.form, self.form.problem, self.form.problem.layout
        lower, upper = np.full(self._n, -np.inf), np.full(self._n, np.inf)
        lower[self.scalars[~layout.is_free[layout.scalar_indices]]] = 0.0
        upper[self.scalars[form.is_confined[layout.scalar_indices]]] = 0.0
        units = np.full(self._n, math.sqrt(form.unit))
        units[self.scalars] = form.unit
        signs, b, added = problem.signs[form.kept], problem.b[form.kept], (0, self._m - len(form.kept))
        row_lower = np.pad(np.where(signs > 0, -np.inf, b), added)
        row_upper = np.pad(np.where(signs < 0, np.inf, b), added)
        return Program(self._terms(), row_lower, row_upper, lower, upper, units)

    def _terms(self) -> Terms:
        form, Y, Z, layout = self.form, self.Y, self.Z, self.form.problem.layout
        row_of = np.append(np.arange(len(form.kept)), self._m)
        matrix, i, j, values = form.stack.entries()
        rows, values, is_scalar = row_of[matrix], np.where(i == j, values, 2 * values), ~layout.is_psd[i]
        scalars = self.scalars[np.searchsorted(layout.scalar_indices, i[is_scalar])]
        weights = form.vector_weights.tocoo()
        squared = Z[weights.col]
        parts = [
            (rows[:, None], Y[i], Y[j], values[:, None] * (Y[i] >= 0)),
            (rows[is_scalar], scalars, LINEAR, values[is_scalar]),
            (row_of[weights.row, None], squared, squared, weights.data[:, None] * (squared >= 0)),
            (self.link_rows, Z, LINEAR, -1.0 * (Z >= 0)),
        ]
        for numbers, basis in ((self.link_rows, form.vectors), (self.face_rows, form.face_basis)):
            entries = sp.coo_array(basis)
            present = Y[entries.row] >= 0
            parts.append((numbers[entries.col], Y[entries.row], LINEAR, entries.data[:, None] * present))
        return Terms.joined(parts)

    def variables(self, point: Iterate) -> Floats:
        factor = np.pad(
            point.factor[:, : self.rank], [(0, 0), (0, max(0, self.rank - point.factor.shape[1]))]
        )
        factor = factor * (self.Y >= 0)
        return np.concatenate(
            [factor[self.Y >= 0], point.scalars, (self.form.vectors.T @ factor)[self.Z >= 0]]
        )

    def row_multipliers(self, x: Floats, multipliers: Floats) -> Floats:
        """Those of the problem's rows, followed by the ones that suit them best on the linear rows."""
        rows, derivatives = np.zeros(self._m), Derivatives(self.program)
        rows[: len(self.form.kept)] = multipliers[self.form.kept]
        rows[self.link_rows[self.Z >= 0]] = derivatives.lagrangian_gradient(x, rows)[self.Z[self.Z >= 0]]
        pull = np.append(derivatives.lagrangian_gradient(x, rows), 0.0)[self.Y]
        rows[self.face_rows[self.face_rows >= 0]] = -(self.form.face_basis.T @ pull)[self.face_rows >= 0]
        return rows

    def iterate(self, x: Floats, row_multipliers: Floats) -> Iterate:
        """The rows of the face get no multipliers here: see `Form.completed`."""
        problem, multipliers = self.form.problem, np.zeros(self.form.problem.m)
        multipliers[self.form.kept] = row_multipliers[: len(self.form.kept)]
        scalars = np.clip(x[self.scalars], self.program.lower[self.scalars], self.program.upper[self.scalars])
        return Iterate(np.append(x, 0.0)[self.Y], problem.clipped(multipliers), scalars)
