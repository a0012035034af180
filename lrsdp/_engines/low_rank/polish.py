"""Finishes a solve in which the rows alone fix the leading columns, as in recovery problems.

There the multipliers are far from unique. Their updates stop at the edge of the optimal set, where S
has spare zero eigenvalues, and the columns along those die very slowly. So the leading columns are
fitted to the rows. Unless the multipliers are good enough as they are, they are moved into the set.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator, lsqr

from ..._linalg.arrays import Floats, padded
from ..budget import Budget
from .lagrangian import Penalty, Point
from .model import Model
from .newton import newton_step
from .preconditioners import Preconditioners
from .rank import width_of

_LARGEST_ORDER = 3000  # S is decomposed as a dense matrix
_GAP = 1e-2  # between the eigenvalues of X that stay and those that go
_NOISE = 1e-15  # of the largest of them
_SPARE_ROWS = 1.2  # for each entry of the leading columns
_EXACT = 1e-11
_HEAVY = 1e20  # a penalty beside which the cost is nothing
_MOST_PRODUCTS, _MOST_LIFTED, _ROUNDS = 100, 60, 4


def leading_columns(model: Model, factor: Floats) -> Floats | None:
    """Those before a gap in the spectrum of X, if the rows are enough to fix them."""
    layout = model.layout
    is_plain = not (len(model.inequalities) or len(model.soft)) and model.face is None
    if not (is_plain and layout.block_is_psd.tolist() == [True] and 4 <= layout.n <= model.m / _SPARE_ROWS):
        return None
    half, is_complex = layout.n // 2, _is_complex(model, factor)
    columns = factor[:half] + 1j * factor[half:] if is_complex else factor
    squares, axes = np.linalg.eigh(columns.conj().T @ columns)
    squares = np.append(squares[::-1], 0.0)
    rank = int(np.argmax(squares[1:] < _GAP * squares[:-1])) + 1
    if not squares[rank] > _NOISE * squares[0] or model.m < _SPARE_ROWS * layout.n * rank:
        return None
    columns = columns @ axes[:, ::-1][:, :rank]
    return padded(np.vstack([columns.real, columns.imag]) if is_complex else columns, model.order)


def fitted(
    model: Model, factor: Floats, preconditioners: Preconditioners, accuracy: float, budget: Budget
) -> Floats | None:
    """Newton's method on ‖A(X) - b‖², for as long as it converges as it does near an exact fit."""
    point = Point(model, factor, Penalty(np.zeros(model.m), np.full(model.m, _HEAVY), 0.0))
    rank, last = width_of(factor), np.inf
    preconditioners.reconsider(rank)
    while (size := np.linalg.norm(point.multipliers) / _HEAVY) > accuracy:
        if not size < last / 2 or budget.expired:
            return None
        step = newton_step(point, preconditioners, rank, np.inf, budget)
        point, last = step.point, size
    preconditioners.release()
    return point.factor


def polished(
    model: Model,
    factor: Floats,
    multipliers: Floats,
    preconditioners: Preconditioners,
    allowance: float,
    budget: Budget,
) -> tuple[Floats, Floats] | None:
    """A factor and multipliers with S Y = 0 and S ⪰ -allowance·I, if they are near."""
    leading = leading_columns(model, factor) if model.order <= _LARGEST_ORDER else None
    if leading is None or (found := fitted(model, leading, preconditioners, _EXACT, budget)) is None:
        return None
    span = found[:, : width_of(found)]
    span = np.linalg.qr(np.hstack([span, _turned(span)]) if _is_complex(model, found) else span)[0]
    for _ in range(_ROUNDS):
        multipliers = _moved(model, multipliers, span, span[:, :0], 0.0, budget)
        if budget.expired:
            return None
        slack = model.dense_slack(multipliers)
        values, vectors = eigh(
            slack + span @ span.T, subset_by_index=(0, min(_MOST_LIFTED, model.order - span.shape[1]) - 1)
        )
        if values[0] >= -allowance:
            return found, multipliers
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

    product = model.cost_times(both) + _adjoint(model, multipliers, both)
    wanted = np.append(np.zeros(n * rank), level * np.eye(count)) - packed(product)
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
