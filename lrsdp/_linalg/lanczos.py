"""Lanczos recurrences: a probabilistic proof of a floor under the spectrum, and an estimate of it."""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from .._arrays import Floats

FAILURE_PROBABILITY = 1e-9

Product = Callable[[Floats], Floats]


def _recurrence(multiply: Product, n: int, generator: np.random.Generator) -> Iterator[tuple[float, float]]:
    """The pairs (α_j, β_j) of β_j q_{j+1} = (S - α_j) q_j - β_{j-1} q_{j-1}, from a random unit q_0."""
    current = generator.standard_normal(n)
    current /= np.linalg.norm(current)
    previous, beta = np.zeros(n), 0.0
    while True:
        following = multiply(current)
        previous *= beta
        following -= previous
        alpha = float(current @ following)
        following -= np.multiply(current, alpha, out=previous)
        beta = float(np.linalg.norm(following))
        yield alpha, beta
        if beta == 0:
            return
        following /= beta
        previous, current = current, following


def proves_floor(
    multiply: Product, n: int, floor: float, max_steps: int, generator: np.random.Generator
) -> bool:
    """Whether λ_min > floor has been shown, wrongly with probability at most FAILURE_PROBABILITY.

    Each Lanczos vector is q_j = p_j(S) q_0 and has length 1, so an eigenpair (t, u) has
    |p_j(t)| |uᵀq_0| <= 1. While T_j - floor·I is positive definite, the roots of p_j lie above the
    floor, and |p_j(t)| >= |p_j(floor)| for every t below it. For a uniformly random q_0,
    P(|uᵀq_0| <= δ) <= δ √(2n/π). So once |p_j(floor)| >= 1/δ, an eigenvalue below the floor needs
    that unlucky start. The argument does not use orthogonality, so none is enforced.
    """
    needed = math.log(math.sqrt(2 * n / math.pi) / FAILURE_PROBABILITY)
    log_growth, carried = 0.0, 0.0
    for alpha, beta in islice(_recurrence(multiply, n, generator), max_steps):
        pivot = alpha - floor - carried  # of the LDLᵀ factorisation of T_j - floor·I
        if not pivot > 0:
            return False
        if beta == 0:
            return True
        log_growth += math.log(pivot / beta)
        if log_growth >= needed:
            return True
        carried = beta * beta / pivot
    return False


def lowest_ritz_value(multiply: Product, n: int, steps: int, generator: np.random.Generator) -> float:
    """An estimate of λ_min from above. It is never a proof."""
    alphas, betas = np.array(list(islice(_recurrence(multiply, n, generator), min(steps, n)))).T
    return float(eigvalsh_tridiagonal(alphas, betas[:-1], select="i", select_range=(0, 0))[0])
