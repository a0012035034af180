"""One truncated Newton step on the augmented Lagrangian."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._linalg.arrays import Floats
from ..._linalg.steihaug import minimise_model
from ..budget import Budget
from ..common.tuning import LowRank as tuning
from .lagrangian import Point
from .path import LONGEST_STEP, Path
from .preconditioners import Preconditioners


@dataclass(frozen=True, eq=False)
class NewtonStep:
    point: Point
    radius: float
    products: int
    fall: float
    on_boundary: bool


def newton_step(
    point: Point, preconditioners: Preconditioners, rank: int, radius: float, budget: Budget
) -> NewtonStep:
    """Search along the curve Y + tD + t²B, where D is the Newton direction inside a trust region.

    A straight step changes the rows by t² A(DDᵀ), which a large penalty punishes long before the
    Newton model runs out. Where that matters, a second solve finds the bend B that cancels it. On spheres
    B starts as their own curvature, which a stiff cost may punish in the same way.
    """
    model, factor, precondition = point.model, point.factor, preconditioners.at(point, rank)
    is_rough = preconditioners.is_diagonal(point, rank)
    hessian_times = point.hessian(is_rough)
    direction, length, products, on_boundary = minimise_model(
        hessian_times,
        point.gradient,
        precondition,
        radius,
        tuning.MOST_PRODUCTS,
        lambda: budget.expired,
    )
    bend, longest = point.way_back(direction), LONGEST_STEP
    if bend is not None:  # the curve leaves the spheres as t⁴
        share = float(np.linalg.norm(bend) / np.linalg.norm(factor))
        longest = math.sqrt(tuning.MOST_BEND / max(share, 1e-100))
    path = point.curve(direction, bend)
    stretch = path.stretch if bend is None else max(path.stretch, 2 * path.polynomial[4])
    is_cheap = products <= tuning.CHEAP_PRODUCTS and is_rough
    if stretch > -0.1 * np.vdot(point.gradient, direction) and not is_cheap:
        pull = point.restrict(point.pull(point.stiffness * model.rows_at(direction)))
        pull = pull if bend is None else pull + hessian_times(bend)
        limit = min(tuning.BEND_PRODUCTS, products)
        added, _, more, _ = minimise_model(
            hessian_times, pull, precondition, math.inf, limit, lambda: budget.expired
        )
        products, bend = products + more, added if bend is None else added + bend
        path = point.curve(direction, bend)

    del hessian_times
    preconditioners.record(products, rank)

    def factor_at(t: float) -> Floats:
        return factor + t * (direction if bend is None else direction + t * bend)

    moved, t, fall = descend(point, path, factor_at, min(longest, LONGEST_STEP))
    if t < 0.7 and length > 0:
        radius = length * min(max(2 * t, 0.25), 0.7)
    elif on_boundary:
        radius = length * min(2 * t, 4.0)
    return NewtonStep(moved, radius, products, fall, on_boundary)


def descend(
    point: Point, path: Path, factor_at: Callable[[float], Floats], longest: float = LONGEST_STEP
) -> tuple[Point, float, float]:
    """The best point on a path, its t, and the fall in L.

    The way back to the spheres is no part of the path. The step is halved until that costs little.
    """
    t = path.line_search(longest)
    while path.rise(t) > 0 and t > tuning.SHORTEST_STEP:  # a valley beyond a hill may lie higher
        t = path.line_search(t / 4)
    for _ in range(tuning.HALVINGS):
        fall, moved = -path.rise(t), Point(point.model, factor_at(t), point.penalty)
        if point.penalty.spheres is None:
            break
        (before, size), is_on_spheres = point.height, moved.penalty.spheres is not None
        if is_on_spheres and moved.height[0] <= before - tuning.KEPT_FALL * fall + tuning.HEIGHT_NOISE * size:
            break
        t, moved = t / 2, point
    return moved, t, fall
