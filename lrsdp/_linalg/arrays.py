"""Array types, and the checks that every array from a user passes through."""

import math
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # a SciPy sparse array

EPSILON = float(np.finfo(np.float64).eps)
COLUMN_MULTIPLE = 4  # factors are padded with zero columns for the kernels' vector instructions
_SPAN, _CACHE_LINE = 1 << 16, 64


def number_array(values: Any, name: str) -> NDArray[Any]:
    """A float or complex copy of `values`, or a ValueError that names the array and its first bad entry."""
    try:
        array = np.asarray(values)
        array = np.array(array, dtype=np.complex128 if np.iscomplexobj(array) else np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not an array of numbers: {error}") from None
    if not np.isfinite(array).all():
        place = tuple(np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist())
        shown = place[0] if len(place) == 1 else place
        raise ValueError(f"{name} has the non-finite value {np.atleast_1d(array)[place]} at entry {shown}")
    return array


def number_entries(matrix: Any, name: str) -> tuple[tuple[int, int], Integers, Integers, NDArray[Any]]:
    """Shape, rows, columns and values of the stored entries of a dense or sparse matrix."""
    if not sp.issparse(matrix):
        matrix = number_array(matrix, name)
    if matrix.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but has shape {matrix.shape}")
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(matrix)
        return (matrix.shape[0], matrix.shape[1]), rows, columns, matrix[rows, columns]
    entries = matrix.tocoo()
    values = entries.data.astype(np.complex128 if np.iscomplexobj(entries.data) else np.float64)
    if not np.isfinite(values).all():
        k = np.flatnonzero(~np.isfinite(values))[0]
        raise ValueError(
            f"{name} has the non-finite value {values[k]} at entry ({entries.row[k]}, {entries.col[k]})"
        )
    return matrix.shape, entries.row, entries.col, values


def aligned_zeros(shape: tuple[int, ...], precision: Any = np.float64) -> Any:
    """It begins on a cache line, so that no short row lies on two."""
    store = np.zeros(math.prod(shape) + _CACHE_LINE, dtype=precision)
    skipped = -store.ctypes.data % _CACHE_LINE // store.itemsize
    return store[skipped : skipped + math.prod(shape)].reshape(shape)


def padded(factor: Floats, rows: int) -> Floats:
    """A copy with zeros added, up to this many rows and a width that the kernels take."""
    out = np.zeros((rows, (max(factor.shape[1] - 1, 0) // COLUMN_MULTIPLE + 1) * COLUMN_MULTIPLE))
    out[: len(factor), : factor.shape[1]] = factor
    return out


def real_array(values: Any, name: str) -> Floats:
    """As `number_array`, but complex values are refused."""
    return _real(number_array(values, name), name)


def real_entries(matrix: Any, name: str) -> tuple[tuple[int, int], Integers, Integers, Floats]:
    """As `number_entries`, but complex values are refused."""
    shape, rows, columns, values = number_entries(matrix, name)
    return shape, rows, columns, _real(values, name)


def _real(array: NDArray[Any], name: str) -> Floats:
    if np.iscomplexobj(array):
        raise ValueError(f"{name} is complex, but must be real")
    return array


def whole_number(value: Any, name: str, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < minimum:
        raise ValueError(f"{name} must be a whole number, at least {minimum}; got {value!r}")
    return int(value)


def check_flag(value: Any, name: str) -> None:
    if not isinstance(value, bool | np.bool_ | int) or value not in (0, 1):
        raise ValueError(f"{name} must be True or False; got {value!r}")


def largest(values: NDArray[Any]) -> float:
    """At least zero, and NaN if any value is. On short arrays argmax takes a third of the time of max."""
    return max(float(values.item(values.argmax())), 0.0) if values.size else 0.0


def largest_magnitude(values: Floats) -> float:
    if values.size > _SPAN and values.dtype == np.float64:
        return float(np.maximum(values.max(), -values.min()))
    return largest(np.abs(values))


def spans(count: int) -> list[slice]:
    """Pieces of a long array, so that a formula's temporaries stay in the cache. There is at least one."""
    return [slice(start, start + _SPAN) for start in range(0, count or 1, _SPAN)]


def length(vector: Floats) -> float:
    """The Euclidean norm, without overflow or underflow."""
    if 1e-200 < (square := np.vdot(vector, vector)) < 1e200:
        return math.sqrt(square)
    if not 0 < (unit := largest_magnitude(vector)) < np.inf:
        return unit
    return unit * math.sqrt(np.vdot(vector / unit, vector / unit))


def largest_by_label(labels: Integers, values: Floats, count: int) -> Floats:
    """For each of `count` labels, the largest of its values, and at least zero."""
    found = np.zeros(count)
    np.maximum.at(found, labels, values)
    return found


def median(values: Floats) -> float:
    """As NumPy's, whose checks take longer than sorting a few thousand numbers."""
    ordered, middle = np.sort(values), len(values) // 2
    return float(ordered[middle] if len(values) % 2 else (ordered[middle - 1] + ordered[middle]) / 2)


def is_real(value: Any) -> bool:
    return isinstance(value, Real) and not math.isnan(value)
