"""Steihaug's conjugate gradients: a quadratic model minimised inside a trust region."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy

from .arrays import Floats

Operator = Callable[[Floats], Floats]


class Solution(NamedTuple):
    direction: Floats
    length: float  # in the preconditioner's norm
    products: int
    on_boundary: bool


def minimise_model(
    hessian_times: Operator,
    gradient: Floats,
    precondition: Operator,
    radius: float,
    limit: int,
    is_late: Callable[[], bool],
    forcing: float = 0.1,
) -> Solution:
    """Stops when the residual has fallen by `forcing`, or on the trust region's boundary.

    Without a boundary, negative curvature ends the run where it stands.
    """
    shape = gradient.shape
    residual, step = -gradient.ravel(), np.zeros(gradient.size)
    search = precondition(residual.reshape(shape)).ravel()
    alignment = float(residual @ search)
    target = forcing**2 * alignment
    # step·step, step·search and search·search in the preconditioner's norm, by recurrence
    step_square, overlap, search_square = 0.0, 0.0, alignment
    products = 0
    while products < limit and alignment > max(target, 1e-290) and not (products and is_late()):
        image = hessian_times(search.reshape(shape)).ravel()
        products += 1
        curvature = float(search @ image)
        if radius < math.inf:
            room = max(0.0, radius**2 - step_square)
            to_boundary = (math.sqrt(overlap**2 + search_square * room) - overlap) / search_square
            if alignment >= to_boundary * curvature:
                return Solution(daxpy(search, step, a=to_boundary).reshape(shape), radius, products, True)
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
    return Solution(step.reshape(shape), math.sqrt(step_square), products, False)
