"""Follows the central path from a huge infeasible start, in the steps of Coey, Kapelevich and Vielma (2023).

The residuals fall as μ does. As the start is far larger than the answer, they end far smaller than its
distance from the boundary, so that an exactly feasible point lies beside it wherever there is an interior.
"""

from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat

from ..._linalg.arrays import Floats
from .barriers import Numbers, dots, numbers
from .form import Form, matrix, times

_STEPS = (0.9999, 0.999, 0.99, 0.97, 0.94, 0.9, 0.85, 0.8, 0.7, 0.6, 0.5, 0.35, 0.2, 0.1, 0.03, 0.0)
_LONGER = 2  # a search starts this many steps above the last one taken
_PROXIMITY = 0.95  # the most of ‖s/μ + ∇f‖² in a cone's own norm. Under 1, s is inside the dual cone
_midpoints = np.frompyfunc(arb.mid, 1, 1)


class Point(NamedTuple):
    """Or several directions, one to a row."""

    x: Numbers
    s: Numbers
    multipliers: Numbers


class Path:
    def __init__(self, form: Form, sizes: Floats, mu: float) -> None:
        """x starts with these sizes."""
        self._form, self._last, self.mu = form, 0, arb(mu)
        x, s = np.full((2, len(sizes)), arb(0))
        for own in form.barriers:
            x[own.places], s[own.places] = own.centre(numbers(sizes[own.places]))
        self.point = Point(x, s * self.mu, np.full(len(form.rows), arb(0)))
        self._is_near(self.point)
        self._factor()

    def advance(self) -> float:
        """The share by which the residuals fell. Under zero if no step could be taken."""
        (x, s, _), zero = self.point, np.full(len(self.point.x), arb(0))
        pull = self._inverse_hessian(s) / self.mu
        first = self._directions(np.array([-pull, x * self._is_conic - pull]), [1, 0], [1, 0])
        bends = np.array([zero, zero])
        for own in self._form.barriers:
            bends[0][own.places], bends[1][own.places] = (own.curvature(d[own.places]) for d in first.x)
        bends[0] += first.x[0] * self._is_conic
        second = self._directions(bends, [0, 0], [0, 0])
        curve = matrix(np.vstack([np.hstack(self.point), np.hstack(first), np.hstack(second)]).T)
        for k in range(max(self._last - _LONGER, 0), len(_STEPS) + 2):
            ahead = _STEPS[min(k, len(_STEPS) - 1)]
            back = (1 - arb(ahead)) / 3 ** max(k + 1 - len(_STEPS), 0)
            moved = times(curve, np.array([[1, ahead, back, arb(ahead) * ahead, back * back]]))[0]
            if self._is_near(point := Point(*np.split(moved, [len(x), 2 * len(x)]))):
                self.point, self._last = point, min(k, len(_STEPS) - 1)
                self._factor()
                return ahead
        self._is_near(self.point)
        return -1.0

    def feasible(self) -> tuple[Numbers, Numbers]:
        """The nearest x that meets the rows, and the nearest λ whose S is zero at the free scalars."""
        step = self._directions(np.full((2, len(self.point.x)), arb(0)), [1, 0], [0, 1])
        return self.point.x + step.x[0], self.point.multipliers + step.multipliers[1]

    def _is_near(self, point: Point) -> bool:
        """Whether it is near the path. If so, the barriers and μ are left at that point."""
        barriers = self._form.barriers
        products = [dots(point.x[own.places], point.s[own.places]) for own in barriers]
        mu = (
            (sum((own.sum() for own in products), arb(0)) / self._form.degree).mid()
            if barriers
            else self.mu / 1e8
        )
        if not mu > 0:
            return False
        # By Cauchy–Schwarz this is no more than the distance, and far cheaper.
        for own, product in zip(barriers, products, strict=True):
            if (np.square((product / mu).astype(np.float64) - own.degree) > _PROXIMITY * own.degree).any():
                return False
        for own, product in zip(barriers, products, strict=True):
            if not own.move_to(point.x[own.places]):
                return False
            s = point.s[own.places]
            distances = ((dots(s, own.inverse_hessian(s)) / mu - 2 * product) / mu).astype(np.float64)
            if not (distances + own.degree < _PROXIMITY).all():
                return False
        self.mu = mu
        return True

    def _factor(self) -> None:
        """The residuals, and [[A H⁻¹ pulls / μ + variance, A_free], [pulls_free, 0]]."""
        form, (x, s, multipliers), m = self._form, self.point, len(self._form.rows)
        self.primal_residual = (
            form.b - times(form.A, x[None])[0] + multipliers * form.is_least_squares.astype(int)
        )
        self.dual_residual = form.c + times(form.pulls, multipliers[None])[0] - s
        scaled, self._is_conic = arb_mat(m, len(x)), np.zeros(len(x), dtype=int)
        for own, (rows, cones) in zip(form.barriers, form.touches, strict=True):
            self._is_conic[own.places] = 1
            if len(rows):
                places = own.places[cones]
                images = own.inverse_hessian(form.entries[rows[:, None], places], cones)
                for row, columns, values in zip(rows.tolist(), places.tolist(), images.tolist(), strict=True):
                    for column, value in zip(columns, values, strict=True):
                        scaled[row, column] = value
        schur = (scaled.mid() * form.pulls * (1 / self.mu)).tolist()
        for row, own in enumerate(schur):
            own[row] += int(form.is_least_squares[row])
            own += form.entries[row, form.free].tolist()
        schur += [[form.pulls[k, row] for row in range(m)] + [0] * len(form.free) for k in form.free.tolist()]
        self._system = arb_mat(schur) if schur else None

    def _inverse_hessian(self, vector: Numbers) -> Numbers:
        product = np.full(len(vector), arb(0))
        for own in self._form.barriers:
            product[own.places] = own.inverse_hessian(vector[own.places])
        return _midpoints(product)

    def _directions(self, targets: Numbers, primal: list[int], dual: list[int]) -> Point:
        """dx + H⁻¹ ds / μ = target. Each direction removes the residual of the sides that are marked."""
        form, m = self._form, len(self._form.rows)
        ds = np.outer(dual, self.dual_residual)
        moved = [
            own - self._inverse_hessian(d) / self.mu if is_on else own
            for own, d, is_on in zip(targets, ds, dual, strict=True)
        ]
        rhs = np.hstack(
            [times(form.A, np.array(moved)) - np.outer(primal, self.primal_residual), -ds[:, form.free]]
        )
        if self._system is not None:
            solution = self._system.solve(matrix(rhs.T), algorithm="approx")
            rhs = np.array(solution.transpose().tolist(), dtype=object)
        ds = (ds + times(form.pulls, rhs[:, :m])) * self._is_conic
        dx = targets - np.array([self._inverse_hessian(own) for own in ds]) / self.mu
        dx[:, form.free] = -rhs[:, m:]
        return Point(_midpoints(dx), ds, rhs[:, :m])
