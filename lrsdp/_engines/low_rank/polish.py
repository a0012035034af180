"""Finishes a solve in which the rows alone fix the leading columns, as in recovery problems.

There the multipliers are far from unique. Their updates stop at the edge of the optimal set, where S
has spare zero eigenvalues, and the columns along those die very slowly. So the leading columns are
fitted to the rows by Gauss-Newton, and the multipliers are moved into the inside of the set.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator, lsqr

from ..._linalg.arrays import Floats
from ..budget import Budget
from .model import Model
from .products import padded

_LARGEST_ORDER = 3000  # S is decomposed as a dense matrix
_GAP = 1e-2  # between the eigenvalues of X that stay and those that go
_EXACT = 1e-11
_MOST_PRODUCTS, _MOST_LIFTED, _ROUNDS = 100, 60, 4


def polished(
    model: Model, factor: Floats, multipliers: Floats, allowance: float, budget: Budget
) -> tuple[Floats, Floats] | None:
    """A factor and multipliers with S Y = 0 and S ⪰ -allowance·I, if they are near."""
    layout = model.layout
    is_plain = not (len(model.inequalities) or len(model.soft)) and model.face is None
    if not (is_plain and layout.block_is_psd.tolist() == [True] and 4 <= layout.n <= _LARGEST_ORDER):
        return None
    half, is_complex = layout.n // 2, _is_complex(model, factor)
    axes, lengths, _ = np.linalg.svd(
        factor[:half] + 1j * factor[half:] if is_complex else factor, full_matrices=False
    )
    axes = np.vstack([axes.real, axes.imag]) if is_complex else axes
    lengths = np.append(lengths, 0.0)
    rank = int(np.argmax(lengths[1:] ** 2 < _GAP * lengths[:-1] ** 2)) + 1
    if not lengths[rank] > 0 or model.m < 1.2 * layout.n * rank:
        return None
    fitted = _fitted(model, padded(axes[:, :rank] * lengths[:rank], model.order), budget)
    if fitted is None:
        return None
    span = fitted[:, :rank]
    span = np.linalg.qr(np.hstack([span, _turned(span)]) if is_complex else span)[0]
    for _ in range(_ROUNDS):
        multipliers = _moved(model, multipliers, span, span[:, :0], 0.0, budget)
        if budget.expired:
            return None
        slack = model.dense_slack(multipliers)
        values, vectors = eigh(
            slack + span @ span.T, subset_by_index=(0, min(_MOST_LIFTED, layout.n - span.shape[1]) - 1)
        )
        if values[0] >= -allowance:
            return fitted, multipliers
        low = vectors[:, values < -3 * values[0]]
        multipliers = _moved(model, multipliers, span, low, -2 * values[0], budget)
    return None


def _turned(factor: Floats) -> Floats:
    """i times the complex columns whose real and imaginary parts are stacked here."""
    return np.vstack([-factor[len(factor) // 2 :], factor[: len(factor) // 2]])


def _is_complex(model: Model, factor: Floats) -> bool:
    """Whether the data cannot tell a column from i times it, so that two real columns may be one."""
    if len(factor) % 2:
        return False
    rows = model.rows_at(factor)
    return bool(np.linalg.norm(model.rows_at(_turned(factor)) - rows) <= _EXACT * np.linalg.norm(rows))


def _fitted(model: Model, factor: Floats, budget: Budget) -> Floats | None:
    """Gauss-Newton, for as long as it converges as it does near an exact fit."""
    last = np.inf
    while (size := np.linalg.norm(residual := model.b - model.rows_at(factor))) > _EXACT:
        if not size < last / 5 or budget.expired:
            return None
        step = _least_squares(
            lambda direction, Y=factor: model.differential(Y, direction.reshape(Y.shape)),
            lambda weights, Y=factor: 2 * _adjoint(model, weights, Y).ravel(),
            residual,
            factor.size,
            1e-3,
        )
        factor, last = factor + step.reshape(factor.shape), float(size)
    return factor


def _moved(
    model: Model, multipliers: Floats, span: Floats, low: Floats, level: float, budget: Budget
) -> Floats:
    """The nearest multipliers with S span = 0 and lowᵀ S low = level·I."""
    (n, rank), count = span.shape, low.shape[1]
    both = padded(np.hstack([span, low]), n)

    def packed(product: Floats) -> Floats:
        return np.append(product[:, :rank], low.T @ product[:, rank : rank + count])

    def transposed(errors: Floats) -> Floats:
        spread = [errors[: n * rank].reshape(n, rank), low @ errors[n * rank :].reshape(count, count)]
        return model.differential(both, padded(np.hstack(spread), n)) / 2

    wanted = np.append(np.zeros(n * rank), level * np.eye(count)) - packed(
        model.slack(multipliers).times(both)
    )
    if budget.expired:
        return multipliers
    return multipliers + _least_squares(
        lambda change: packed(_adjoint(model, change, both)),
        transposed,
        wanted,
        model.m,
        1e-2 if count else 1e-8,
    )


def _adjoint(model: Model, weights: Floats, columns: Floats) -> Floats:
    out = np.zeros(columns.shape)
    model.add_adjoint(weights, columns, out)
    return out


def _least_squares(
    times: Callable[..., Floats], transposed: Callable[..., Floats], right: Floats, size: int, fall: float
) -> Floats:
    operator = LinearOperator((len(right), size), times, transposed, dtype=np.float64)
    return lsqr(operator, right, atol=fall / 10, btol=fall, iter_lim=_MOST_PRODUCTS)[0]
