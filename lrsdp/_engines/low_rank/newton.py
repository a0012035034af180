"""One truncated Newton step on the augmented Lagrangian."""

import math
from dataclasses import dataclass

import numpy as np

from ..._linalg.steihaug import minimise_model
from ..budget import Budget
from ..common.tuning import LowRank as tuning
from .lagrangian import Point
from .preconditioners import Preconditioner


@dataclass(frozen=True, eq=False)
class NewtonStep:
    point: Point
    radius: float
    products: int
    fall: float
    on_boundary: bool


def newton_step(point: Point, precondition: Preconditioner, radius: float, budget: Budget) -> NewtonStep:
    """Search along the curve Y + tD + t²B, where D is the Newton direction inside a trust region.

    A straight step changes the rows by t² A(DDᵀ), which a large penalty punishes long before the
    Newton model runs out. Where that matters, a second solve finds the bend B that cancels it.
    """
    model, factor = point.model, point.factor
    direction, length, products, on_boundary = minimise_model(
        point.hessian_times,
        point.gradient,
        precondition,
        radius,
        tuning.MOST_PRODUCTS,
        lambda: budget.expired,
    )
    cost_direction = model.cost_times(direction)
    costs = [2 * np.vdot(point.cost_product, direction), np.vdot(cost_direction, direction)]
    changes = [model.differential(factor, direction), model.rows_at(direction)]
    stretch = point.stiffness * changes[1]
    bend = None
    if stretch @ changes[1] > -0.1 * np.vdot(point.gradient, direction):
        limit = min(tuning.BEND_PRODUCTS, products)
        bend, _, more, _ = minimise_model(
            point.hessian_times, point.pull(stretch), precondition, math.inf, limit, lambda: budget.expired
        )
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
