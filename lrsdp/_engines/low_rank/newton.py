"""One truncated Newton step on the augmented Lagrangian."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy

from ..._linalg.arrays import Floats
from ..budget import Budget
from .lagrangian import Point
from .preconditioners import Preconditioner

_FORCING = 0.1  # CG stops when its residual has fallen by this factor
_MOST_PRODUCTS = 300
_MOST_BEND_PRODUCTS = 20


@dataclass(frozen=True, eq=False)
class NewtonStep:
    point: Point
    radius: float
    products: int
    fall: float
    on_boundary: bool


class _Solution(NamedTuple):
    direction: Floats
    length: float  # in the preconditioner's norm
    products: int
    on_boundary: bool


def newton_step(point: Point, precondition: Preconditioner, radius: float, budget: Budget) -> NewtonStep:
    """Search along the curve Y + tD + t²B, where D is the Newton direction inside a trust region.

    A straight step changes the rows by t² A(DDᵀ), which a large penalty punishes long before the
    Newton model runs out. Where that matters, a second solve finds the bend B that cancels it.
    """
    model, factor = point.model, point.factor
    direction, length, products, on_boundary = _minimise_model(
        point, point.gradient, precondition, radius, _MOST_PRODUCTS, budget
    )
    cost_direction = model.cost_times(direction)
    costs = [2 * np.vdot(point.cost_product, direction), np.vdot(cost_direction, direction)]
    changes = [model.differential(factor, direction), model.rows_at(direction)]
    stretch = point.stiffness * changes[1]
    bend = None
    if stretch @ changes[1] > -0.1 * np.vdot(point.gradient, direction):
        limit = min(_MOST_BEND_PRODUCTS, products)
        bend, _, more, _ = _minimise_model(point, point.pull(stretch), precondition, math.inf, limit, budget)
        products += more
        costs[1] += 2 * np.vdot(point.cost_product, bend)
        costs += [2 * np.vdot(cost_direction, bend), np.vdot(model.cost_times(bend), bend)]
        changes[1] += model.differential(factor, bend)
        changes += [model.differential(direction, bend), model.rows_at(bend)]
    t, fall = point.line_search(np.array(costs), np.array(changes))
    moved = factor + t * direction
    if bend is not None:
        moved += t * t * bend
    if t < 0.7 and length > 0:
        radius = length * min(max(2 * t, 0.25), 0.7)
    elif on_boundary:
        radius = length * min(2 * t, 4.0)
    return NewtonStep(Point(model, moved, point.penalty), radius, products, fall, on_boundary)


def _minimise_model(
    point: Point, gradient: Floats, precondition: Preconditioner, radius: float, limit: int, budget: Budget
) -> _Solution:
    """Steihaug's conjugate gradients: stop at a small residual, or on the trust region's boundary.

    Without a boundary, negative curvature ends the run where it stands.
    """
    shape = gradient.shape
    residual, step = -gradient.ravel(), np.zeros(gradient.size)
    search = precondition(residual.reshape(shape)).ravel()
    alignment = float(residual @ search)
    target = _FORCING**2 * alignment
    # step·step, step·search and search·search in the preconditioner's norm, by recurrence
    step_square, overlap, search_square = 0.0, 0.0, alignment
    products = 0
    while products < limit and alignment > max(target, 1e-290) and not (products and budget.expired):
        image = point.hessian_times(search.reshape(shape)).ravel()
        products += 1
        curvature = float(search @ image)
        if radius < math.inf:
            room = max(0.0, radius**2 - step_square)
            to_boundary = (math.sqrt(overlap**2 + search_square * room) - overlap) / search_square
            if alignment >= to_boundary * curvature:
                return _Solution(daxpy(search, step, a=to_boundary).reshape(shape), radius, products, True)
        if not curvature > 0:
            break
        length = alignment / curvature
        step, residual = daxpy(search, step, a=length), daxpy(image, residual, a=-length)
        step_square += length * (2 * overlap + length * search_square)
        preconditioned = precondition(residual.reshape(shape)).ravel()
        previous, alignment = alignment, float(residual @ preconditioned)
        memory = alignment / previous
        search = daxpy(search, preconditioned, a=memory)
        overlap = memory * (overlap + length * search_square)
        search_square = alignment + memory**2 * search_square
    return _Solution(step.reshape(shape), math.sqrt(step_square), products, False)
