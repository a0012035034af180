"""A quadratically constrained quadratic program, with its exact sparse derivatives."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._linalg.arrays import Floats, Integers

LINEAR = -1  # in place of a term's second variable


class Terms(NamedTuple):
    """Term k adds values[k] · x[first[k]] · x[second[k]] to function rows[k], where x[LINEAR] = 1."""

    rows: Integers
    first: Integers
    second: Integers
    values: Floats

    @classmethod
    def joined(cls, parts: Iterable[tuple[Any, Any, Any, Any]]) -> "Terms":
        """Each part is broadcast to one shape."""
        flat = [[array.ravel() for array in np.broadcast_arrays(*part)] for part in parts]
        *indices, values = (np.concatenate(arrays) for arrays in zip(*flat, strict=True))
        rows, first, second = (index[values != 0].astype(np.int64) for index in indices)
        return cls(rows, first, second, values[values != 0].astype(np.float64))


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise function m subject to row_lower <= functions 0..m-1 <= row_upper and lower <= x <= upper.

    `units` holds the size that each variable is expected to have.
    """

    terms: Terms
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    units: Floats

    @property
    def n(self) -> int:
        return len(self.lower)

    @property
    def m(self) -> int:
        return len(self.row_lower)

    def function_units(self) -> Floats:
        """The largest term of each function, with every variable at its unit."""
        units, largest = np.append(self.units, 1.0), np.zeros(self.m + 1)
        rows, first, second, values = self.terms
        np.maximum.at(largest, rows, np.abs(values * units[first] * units[second]))
        return np.where(largest > 0, largest, 1.0)

    def scaled(self, function_units: Floats) -> "Program":
        """The program in x / units, with each function divided by its unit."""
        units, (rows, first, second, values) = np.append(self.units, 1.0), self.terms
        return Program(
            Terms(rows, first, second, values * units[first] * units[second] / function_units[rows]),
            self.row_lower / function_units[:-1],
            self.row_upper / function_units[:-1],
            self.lower / self.units,
            self.upper / self.units,
            np.ones(self.n),
        )

    def with_penalised_variables(self, units: Floats) -> "Program":
        """Adds free variables, each with ½ (x / unit)² in the objective."""
        added, unlimited = self.n + np.arange(len(units)), np.full(len(units), np.inf)
        return replace(
            self,
            terms=Terms.joined([self.terms, (self.m, added, added, 0.5 / units**2)]),
            lower=np.append(self.lower, -unlimited),
            upper=np.append(self.upper, unlimited),
            units=np.append(self.units, units),
        )

    def elastic(self, count: int) -> "Program":
        """Minimise the squared violation of the first `count` rows, which are the added last variables."""
        rows, (owners, first, second, values) = np.arange(count), self.terms
        constraints = (owners, first, second, values * (owners < self.m))
        terms = Terms.joined([constraints, (rows, self.n + rows, LINEAR, -1.0)])
        return replace(self, terms=terms).with_penalised_variables(self.function_units()[:count])


class Derivatives:
    """The callbacks that cyipopt asks for. Jacobian and Hessian are fixed linear maps of x and of λ."""

    def __init__(self, program: Program) -> None:
        n, m, (rows, first, second, values) = program.n, program.m, program.terms
        self._n, self._m = n, m
        curved = second != LINEAR
        i, j, curvatures, owners = first[curved], second[curved], values[curved], rows[curved]

        keys, place = np.unique(np.concatenate([rows * n + first, owners * n + j]), return_inverse=True)
        self._rows, self._columns = np.divmod(keys, n)
        self._count = int(np.searchsorted(self._rows, m))  # the objective's gradient follows the Jacobian
        by_first, by_second = place[: len(rows)], place[len(rows) :]
        self._offsets = np.bincount(by_first[~curved], values[~curved], len(keys))
        entries = np.concatenate([by_first[curved], by_second]), np.concatenate([j, i])
        self._slopes = sp.csr_array((np.tile(curvatures, 2), entries), (len(keys), n))

        keys, place = np.unique(np.maximum(i, j) * n + np.minimum(i, j), return_inverse=True)
        self._lower_triangle = np.divmod(keys, n)
        self._curvatures = sp.csr_array((curvatures * (1 + (i == j)), (place, owners)), (len(keys), m + 1))
        self._x = np.full(n, np.nan)

    def _evaluate(self, x: Floats) -> None:
        if not np.array_equal(x, self._x):
            self._x, varying = x.copy(), self._slopes @ x
            self._gradients = varying + self._offsets
            # xᵀQx as xᵀ(Qx) forms differences first, which keeps the digits of a short edge far from 0.
            summands = (varying / 2 + self._offsets) * x[self._columns]
            self._values = np.bincount(self._rows, summands, self._m + 1).astype(np.float64)

    def objective(self, x: Floats) -> float:
        self._evaluate(x)
        return float(self._values[-1])

    def constraints(self, x: Floats) -> Floats:
        self._evaluate(x)
        return self._values[:-1]

    def gradient(self, x: Floats) -> Floats:
        self._evaluate(x)
        gradient = np.zeros(self._n)
        gradient[self._columns[self._count :]] = self._gradients[self._count :]
        return gradient

    def lagrangian_gradient(self, x: Floats, multipliers: Floats) -> Floats:
        self._evaluate(x)
        weighted = self._gradients * np.append(multipliers, 1.0)[self._rows]
        return np.bincount(self._columns, weighted, self._n).astype(np.float64)

    def jacobianstructure(self) -> tuple[Integers, Integers]:
        return self._rows[: self._count], self._columns[: self._count]

    def jacobian(self, x: Floats) -> Floats:
        self._evaluate(x)
        return self._gradients[: self._count]

    def hessianstructure(self) -> tuple[Integers, Integers]:
        return self._lower_triangle

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        return self._curvatures @ np.append(multipliers, objective_factor)
