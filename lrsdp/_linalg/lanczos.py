"""Lanczos recurrences: a probabilistic proof of a lower bound on the spectrum, and an estimate of it."""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np
from scipy.linalg import eigh_tridiagonal, eigvalsh_tridiagonal
from scipy.linalg.blas import daxpy, ddot, dscal

from .arrays import Floats

FAILURE_PROBABILITY = 1e-9
_GAP_STEPS = 40  # enough to show a gap with which a proof takes a few hundred
_INVARIANT = 1e-10  # so small a β ends a run, since what follows would be rounding error
_DOUBLE_ENTRIES, _BASIS_ENTRIES, _STORED_STEPS = 4e6, 3e7, 40  # a longer run is made twice instead of stored

Product = Callable[[Floats], Floats]


def _recurrence(
    multiply: Product, start: Floats, known: Floats | None = None
) -> Iterator[tuple[Floats, float, float]]:
    """The (q_j, α_j, β_j) of β_j q_{j+1} = (S - α_j) q_j - β_{j-1} q_{j-1}, kept orthogonal to `known`."""
    current = start if known is None else start - known @ (known.T @ start)
    current = current / math.sqrt(current.dot(current))
    previous, beta = current, 0.0
    while True:
        following = daxpy(previous, multiply(current), a=-beta)
        alpha = ddot(current, following)
        following = daxpy(current, following, a=-alpha)
        if known is not None and known.size:
            following -= known @ (known.T @ following)
        beta = math.sqrt(ddot(following, following))
        yield current, alpha, beta
        if beta == 0:
            return
        previous, current = current, dscal(1 / beta, following)


def proves_lower_bound(
    multiply: Product,
    n: int,
    lower: float,
    max_steps: int,
    generator: np.random.Generator,
    needs_gap: bool = False,
    is_late: Callable[[], bool] = lambda: False,
) -> bool:
    """Whether λ_min > lower has been shown, wrongly with probability at most FAILURE_PROBABILITY.

    Each Lanczos vector is q_j = p_j(S) q_0 and has length 1, so an eigenpair (t, u) has
    |p_j(t)| |uᵀq_0| <= 1. While T_j - lower·I is positive definite, the roots of p_j lie above the
    bound, and |p_j(t)| >= |p_j(lower)| for every t below it. For a uniformly random q_0,
    P(|uᵀq_0| <= δ) <= δ √(2n/π). So once |p_j(lower)| >= 1/δ, an eigenvalue below the bound needs
    that unlucky start. The argument does not use orthogonality, so none is enforced.

    With `needs_gap` it gives up early if the spectrum shows no gap above its lowest cluster.
    """
    needed = math.log(math.sqrt(2 * n / math.pi) / FAILURE_PROBABILITY)
    log_growth, carried, steps = 0.0, 0.0, []
    for _, alpha, beta in islice(_recurrence(multiply, generator.standard_normal(n)), max_steps):
        pivot = alpha - lower - carried  # of the LDLᵀ factorisation of T_j - lower·I
        if not pivot > 0:
            return False
        if beta == 0:
            return True
        log_growth += math.log(pivot / beta)
        if log_growth >= needed:
            return True
        carried = beta * beta / pivot
        steps.append((alpha, beta))
        if is_late() or (needs_gap and len(steps) == _GAP_STEPS and _looks_gapless(*np.array(steps).T)):
            return False
    return False


def _looks_gapless(alphas: Floats, betas: Floats) -> bool:
    """Whether the lowest Ritz values are spaced like Chebyshev's nodes, as on a full interval."""
    values = eigvalsh_tridiagonal(alphas, betas[:-1])
    second, third = (values[1:3] - values[0]) / (values[len(values) // 2] - values[0])
    spacing = (math.pi / len(values)) ** 2  # of the first two nodes; the third lies at three times this
    return bool(second > 0.3 * spacing and third < 4.5 * spacing)


def tridiagonal(
    multiply: Product,
    start: Floats,
    steps: int,
    known: Floats | None = None,
    basis: Floats | None = None,
    is_late: Callable[[], bool] = lambda: False,
) -> tuple[list[float], list[float]]:
    """The α and β of a run of at most this many steps. Its vectors go to the rows of `basis`."""
    alphas, betas = list[float](), [0.0]
    for vector, alpha, beta in islice(_recurrence(multiply, start, known), steps):
        if basis is not None:
            basis[len(alphas)] = vector
        alphas.append(alpha)
        betas.append(beta)
        if not beta > _INVARIANT * (abs(alpha) + betas[-2]) or is_late():
            break
    return alphas, betas[1:]


def lowest_ritz_value(
    multiply: Product,
    n: int,
    steps: int,
    generator: np.random.Generator,
    is_late: Callable[[], bool] = lambda: False,
) -> float:
    """An estimate of λ_min from above. It is never a proof."""
    alphas, betas = tridiagonal(multiply, generator.standard_normal(n), min(steps, n), is_late=is_late)
    return float(eigvalsh_tridiagonal(alphas, betas[:-1], select="i", select_range=(0, 0))[0])


def lowest_ritz_vectors(
    multiply: Product,
    start: Floats,
    known: Floats,
    steps: int,
    count: int,
    is_late: Callable[[], bool] = lambda: False,
    below: float = math.inf,
) -> Floats:
    """Up to `count` estimates of the lowest eigenvectors orthogonal to the orthonormal columns `known`.

    After the first, only those with a value under `below` are formed.
    """
    steps = min(steps, 2 * (len(start) - known.shape[1]))
    if steps <= 0:
        return np.zeros((len(start), 0))
    known = np.asfortranarray(known)
    # A vector's rounding counts only squared in its Rayleigh quotient, so a large basis has single precision.
    precision: Any = np.float64 if steps * len(start) <= _DOUBLE_ENTRIES else np.float32
    is_stored = steps * len(start) <= _BASIS_ENTRIES or steps <= _STORED_STEPS
    basis = np.empty((steps, len(start)), precision) if is_stored else None
    alphas, betas = tridiagonal(multiply, start, steps, known, basis, is_late)
    wanted = (0, min(count, len(alphas)) - 1)
    values, weights = eigh_tridiagonal(alphas, betas[:-1], select="i", select_range=wanted)
    weights = weights[:, : max(1, np.count_nonzero(values < below))]
    if basis is not None:
        return (basis[: len(weights)].T @ weights.astype(precision)).astype(np.float64, copy=False)
    again, vectors = _recurrence(multiply, start, known), np.zeros((len(start), weights.shape[1]))
    for rows in np.array_split(weights, len(weights) // 16 + 1):
        vectors += np.array([vector for vector, _, _ in islice(again, len(rows))]).T @ rows
        if is_late():
            break
    return vectors
